"""A scenario to design with, from the few things that a field worker knows."""

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from numbers import Integral
from typing import Any

from shapely.geometry.base import BaseGeometry

from scrgroup.core._errors import InputError, raise_problems
from scrgroup.core._fit import announce
from scrgroup.core._scenario import Scenario
from scrgroup.core._settings import is_given
from scrgroup.design._changes import (
    Source,
    Values,
    changed,
    distinct_values,
    regrouped,
    swept,
    table_of,
    unchecked,
)
from scrgroup.design._field_terms import height_for_trap_rate, home_range_area
from scrgroup.design._pilot import PilotSource, piloted
from scrgroup.design._planned_survey import own_values, spatial
from scrgroup.io._files import FilePath
from scrgroup.io.scenarios._layout_settings import LAYOUT_SETTINGS
from scrgroup.io.scenarios._loading import load_scenario
from scrgroup.scr._data import Detectors
from scrgroup.scr.observation._curves import find_curve
from scrgroup.scr.observation._detection import Detection

_START = {
    "engine": "scr",
    "population": {"per": "100km2", "distribution": "poisson"},
    "analysis": {"corrections": ["none", {"kind": "pairwise", "simulations": 0}]},
}
_BUFFER, _SPACING = 4.0, 1.5  # in sigmas
_ANY_HEIGHT = 0.01
_UNLIKELY_HEIGHT = 0.5
_NEEDED = {
    "the detectors, as a number or a file (--detectors)": ("detectors.layout",),
    "a density (--density) or a number of animals (--animals)": (
        "population.density",
        "population.size",
    ),
    "a home range in km² (--home-range) or sigma (--sigma)": ("detection.sigma",),
    "detections per camera-day (--trap-rate) or g0 (--g0)": ("detection.g0", "detection.lambda0"),
}


def design_scenario(
    *,
    habitat: FilePath | BaseGeometry | None = None,
    crs: str | None = None,
    exclude: FilePath | BaseGeometry | None = None,
    detectors: int | FilePath | Detectors | Sequence[Sequence[float]] | None = None,
    spacing: float | None = None,
    detector: str | None = None,
    occasions: int | None = None,
    density: float | None = None,
    per: str | None = None,
    animals: float | None = None,
    distribution: str | None = None,
    group_size: Values = None,
    cohesion: Values = None,
    home_range: float | None = None,
    sigma: Values = None,
    trap_rate: float | None = None,
    g0: float | None = None,
    lambda0: float | None = None,
    pilot: PilotSource | None = None,
    scenario: Source | None = None,
) -> Scenario:
    """A scenario for ``evaluate_design``, ``design_spacing`` or ``optimise_design``.

    It needs the detectors and their occasions, a density or a number of animals, a home range or
    sigma, and a trap rate or g0. What is stated comes first, then a ``pilot``, then a
    ``scenario``. Lengths are in metres. Several values of ``group_size``, ``cohesion`` or
    ``sigma`` are swept, and ``evaluate_design`` compares them.

    Args:
        habitat: The boundary within which animals live and detectors go, as a file or a polygon.
            Without one, habitat goes on beyond the detectors.
        crs: The projection of the coordinates, where no file gives it.
        exclude: Areas in which no detector may go.
        detectors: A number to lay on a grid; or their places, as a file, Detectors or [x, y] pairs.
        spacing: That grid's. The default is the widest with room, or 1.5 sigma without a boundary.
        detector: ``proximity`` (the default), ``count`` or ``multi``.
        occasions: The days for which each detector runs, unless their file gives the effort.
        density: Animals, and not groups, for each ``per``.
        per: ``ha``, ``km2`` or ``100km2``. The default is a scenario's own, or else ``100km2``.
        animals: In place of a density, the number within the boundary.
        distribution: Which precision the tables give and the searches improve: ``poisson`` (the
            default) for the density to expect in such habitat, ``fixed`` for the number present.
        group_size: The mean, of sizes that are 1 + Poisson. By default animals live alone.
        cohesion: From 0, for groupmates that only share a home range, to 1, for those that are
            always detected together. Left out it is 0, and the design warns of that.
        home_range: The km² in which an animal spends 95% of its time. For the half-normal curve
            that is a circle with a radius of 2.45 sigma.
        sigma: In place of a home range.
        trap_rate: Detections of the species per camera-day, over cameras all through the habitat.
            Each animal of a group counts, and at a proximity detector once a day at most. It rises
            with density, so g0 is set to give this rate at this density and home range.
        g0: In its place, the daily chance that a detector at an animal's centre detects it.
        lambda0: Or the daily number of encounters there, for the hazard half-normal curve.
        pilot: A spatial fit or its folder, as for ``with_pilot``.
        scenario: One to start from, as for ``load_scenario``. It may be incomplete.

    Raises:
        InputError: Something is missing, impossible, or given in two ways.
    """
    raise_problems(
        _given_twice(
            {"density": density, "animals": animals},
            {"home-range": home_range, "sigma": sigma},
            {"trap-rate": trap_rate, "g0": g0, "lambda0": lambda0},
        )
    )
    settings, warnings = _START if scenario is None else unchecked(scenario), list[str]()
    if settings.get("engine") != "scr":
        raise InputError(
            'these settings need a scenario with engine = "scr"; change any other with --set'
        )
    own_unit = table_of(settings, "population").get("per", "100km2")
    if pilot is not None:
        settings, warnings = piloted(settings, pilot)
    if per and density is None and animals is None:
        raise InputError("--per is the area of a density; give --density or --animals with it")
    changes = _stated({"population.distribution": distribution})
    if density is not None or animals is not None:
        stated = {"density": density, "size": animals, "per": per or own_unit}
        changes |= {f"population.{name}": value for name, value in stated.items()}
    if habitat is not None:
        changes["habitat"] = _area(habitat)
    if detectors is not None:
        changes["detectors"] = _layout(table_of(settings, "detectors"), detectors)
    settings = changed(settings, changes)
    if occasions is not None and not isinstance(
        table_of(settings, "detectors").get("effort"), int | float
    ):
        settings = changed(settings, {"detectors.effort": None})
    of_detectors = {"spacing": spacing, "type": detector, "occasions": occasions}
    of_detectors |= {"exclude": None if exclude is None else _area(exclude)}  # type: ignore[dict-item]
    settings = changed(settings, _stated({f"detectors.{k}": v for k, v in of_detectors.items()}))
    sigmas = distinct_values(sigma, "sigma")
    if trap_rate is not None and len(sigmas) > 1:
        raise InputError("a trap rate gives g0 for one sigma; give one, or --g0")
    settings = _with_curve(settings, g0, lambda0, trap_rate is not None, sigmas, home_range)
    settings = regrouped(settings, group_size, cohesion)
    raise_problems(_missing(settings, animals) if scenario is None else ())
    settings = changed(_in_open_country(settings), _stated({"habitat.crs": crs}))
    result = spatial(load_scenario(settings))
    if scenario is None and not result.detectors.occasions and (result.layout.effort == 1).all():
        raise InputError("a design needs the days for which detectors run (--occasions)")
    if cohesion is not None and group_size is None and not result.aggregation.groupmates:
        raise InputError("cohesion is that of groupmates; give --group-size too")
    if trap_rate is not None:
        name = result.detection.curve.height
        height = height_for_trap_rate(own_values(result)[0], trap_rate)
        result = result.replace({f"detection.{name}": height})
        if height > _UNLIKELY_HEIGHT:
            warnings.append(
                f"A trap rate of {trap_rate:g} per camera-day needs a {name} of {height:.2g}, "
                "which is very high for a camera. Is the rate per 100 camera-days?"
            )
    announce(warnings)
    return result


def _stated(values: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def _given_twice(*alternatives: Mapping[str, Any]) -> Iterator[str]:
    for ways in alternatives:
        if len(stated := _stated(ways)) > 1:
            yield f"give only one of {' and '.join(f'--{name}' for name in stated)}"


def _missing(settings: Mapping[str, Any], animals: float | None) -> Iterator[str]:
    for what, names in _NEEDED.items():
        if not any(is_given(settings, name) for name in names):
            yield f"a design needs {what}"
    if animals is not None and not table_of(settings, "habitat").keys() & {"file", "polygon"}:
        yield "a number of animals needs their boundary (--habitat); without one give --density"


def _area(place: FilePath | BaseGeometry) -> dict[str, Any]:
    return {"polygon": place} if isinstance(place, BaseGeometry) else {"file": place}


def _layout(table: Mapping[str, Any], detectors: Any) -> dict[str, Any]:
    """Other detectors, of the same type and for as long. A pattern that has a count is kept."""
    kept = {k: v for k, v in table.items() if k != "effort" or isinstance(v, int | float)}
    if isinstance(detectors, Integral):
        if "count" not in table and "separation" not in table:
            dropped = ("rows", "columns", "points", "file")
            kept = {k: v for k, v in kept.items() if k not in dropped} | {"layout": "grid"}
        return kept | {"count": detectors}
    kept = {name: value for name, value in kept.items() if name not in LAYOUT_SETTINGS}
    if isinstance(detectors, str | os.PathLike):
        return kept | {"layout": "file", "file": detectors}
    if not isinstance(detectors, Detectors):
        return kept | {"layout": "given", "points": detectors}
    if detectors.occasions > 1 or (detectors.effort != 1).any():
        kept |= {"effort": detectors.effort, "occasions": detectors.occasions}
    return kept | {"layout": "given", "points": detectors.xy.tolist()}


def _with_curve(
    settings: Mapping[str, Any],
    g0: float | None,
    lambda0: float | None,
    by_rate: bool,
    sigmas: Sequence[float],
    home_range: float | None,
) -> Mapping[str, Any]:
    """For a trap rate any height stands in, until the density and habitat are known."""
    table = table_of(settings, "detection")
    function = table.get("function", "halfnormal" if lambda0 is None else "hazard-halfnormal")
    curve, changes = find_curve(function), _stated({"g0": g0, "lambda0": lambda0})
    if by_rate:
        changes = {curve.height: _ANY_HEIGHT}
    if changes:
        changes = {"g0": None, "lambda0": None, "function": function, **changes}
        settings = changed(settings, {f"detection.{k}": v for k, v in changes.items()})
    if home_range is not None:
        if not 0 < home_range < math.inf:
            raise InputError(f"the home range must be above 0 km², not {home_range:g}")
        shape = (table.get(name, usual) for name, usual in curve.shape_parameters.items())
        sigmas = [math.sqrt(1e6 * home_range / home_range_area(Detection(curve, (1, 1, *shape))))]
    return swept(settings, "detection.sigma", sigmas) if sigmas else settings


def _in_open_country(settings: Mapping[str, Any]) -> Mapping[str, Any]:
    """Without a boundary, sigma says how far habitat matters and how to space a grid."""
    detectors, sigma = table_of(settings, "detectors"), table_of(settings, "detection").get("sigma")
    if not isinstance(sigma, int | float):
        return settings
    if not table_of(settings, "habitat"):
        widest = max(settings["sweep"].get("detection.sigma", [sigma]))
        settings = changed(settings, {"habitat.buffer": float(f"{_BUFFER * widest:.3g}")})
    unplaced = not detectors.keys() & {"spacing", "region", "candidates"}
    if "buffer" in table_of(settings, "habitat") and detectors.get("layout") == "grid" and unplaced:
        settings = changed(settings, {"detectors.spacing": float(f"{_SPACING * sigma:.2g}")})
    return settings
