"""A scenario's values from a fit to pilot data."""

import itertools
import json
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from scrgroup.core._errors import InputError
from scrgroup.core._fit import Fit, announce
from scrgroup.core._scenario import Scenario
from scrgroup.core._settings import is_given, overridden
from scrgroup.dependence._stated_sizes import sizes_with_groupmates
from scrgroup.io._files import FilePath, read_bytes
from scrgroup.io.scenarios._loading import load_scenario, read_settings, with_full_paths
from scrgroup.scr._options import UNITS
from scrgroup.scr.observation._curves import Curve, find_curve


def with_pilot(
    scenario: Scenario | FilePath | Mapping[str, Any], pilot: Fit | FilePath
) -> Scenario:
    """A scenario whose density, detection function and grouping are a pilot survey's estimates.

    ``scenario`` is whatever ``load_scenario`` takes, and may leave those tables out. ``pilot`` is
    a fit, or the ``fit.json`` or folder to which one was saved. Grouping comes from its pairwise
    correction or group estimator. An occasion stays as long as the pilot's.
    """
    settings, document = _unchecked(scenario), _document(pilot)
    facts = document["diagnostics"]
    if facts.get("status") == "unconverged":
        raise InputError("the pilot's fit did not converge, so it has no estimates to plan with")
    rows: dict[str, list[Any]] = {}
    for row in document["estimates"]:
        if row["estimate"] is not None:
            rows.setdefault(row["parameter"], []).append(row)
    curve = find_curve(facts["detection_function"])
    if absent := [name for name in ("D", *curve.parameters) if name not in rows]:
        raise InputError(f"the pilot has no estimate of {' or '.join(absent)}")
    value = {name: found[0]["estimate"] for name, found in rows.items()}
    per = next(key for key, units in UNITS.items() if units.density_name == rows["D"][0]["unit"])
    detection, averaged = _typical_detection(rows, curve)
    defaults = {"population.distribution": facts.get("distribution", "poisson")}
    defaults["detectors.type"] = detector = facts["data"]["detector"]
    changes = {
        **{name: usual for name, usual in defaults.items() if not is_given(settings, name)},
        "population.size": None,
        "population.density": value["D"],
        "population.per": per,
        "detection": {"function": curve.kind, **detection},
        **(grouping := _grouping(value)),
    }
    result: Any = load_scenario(overridden(settings, changes))
    warnings = list(_several_levels(rows, ("D", *detection), averaged))
    if averaged:
        warnings.append(
            f"In the pilot, detection differs by {' and '.join(averaged)}. Its mean is used, "
            "with as many detections in all, so the predicted precision will be too good."
        )
    if facts.get("status") == "boundary":
        warnings.append(
            "The pilot's fit lies on a boundary, so its data do not fix all of these values. Try "
            "a simpler model or curve, or plan over a range."
        )
    if replaced := [
        name
        for name in ("population.density", "population.size", "detection", *grouping)
        if is_given(settings, name)
    ]:
        warnings.append(f"The pilot's estimates replace the scenario's {', '.join(replaced)}.")
    if not grouping:
        warnings.append(
            "The pilot has no estimate of grouping, so the scenario's own is kept. To get one, fit "
            "it with --correct pairwise or --estimator group."
        )
    elif any(session.get("summed") for session in facts["data"].get("sessions", ())):
        warnings.append(
            "The pilot's data are sums over occasions, so its cohesion is only rough. Fit the "
            "captures by occasion, or try a range of cohesion.strength."
        )
    if result.detectors.type != detector:
        warnings.append(
            f"The pilot had {detector} detectors, and the scenario has {result.detectors.type}; "
            "its detection function may not carry over."
        )
    announce(warnings)
    return result


def _unchecked(scenario: Any) -> Mapping[str, Any]:
    if isinstance(scenario, Mapping):
        return scenario
    if not isinstance(scenario, Scenario) and (path := Path(scenario)).is_file():
        return with_full_paths(read_settings(path), path.resolve().parent)
    return load_scenario(scenario).given()


def _document(pilot: Fit | FilePath) -> Mapping[str, Any]:
    if isinstance(pilot, Fit):
        document, source = pilot.to_dict(), "the pilot"
    else:
        file = Path(pilot) / "fit.json" if Path(pilot).is_dir() else Path(pilot)
        content, source = read_bytes(file), str(file)
        try:
            document = json.loads(content)
        except ValueError:
            document = {}
    try:
        units = [units.density_name for units in UNITS.values()]
        usable = document["diagnostics"]["data"]["detector"] and all(
            isinstance(row["estimate"], int | float | None)
            and (row["parameter"] != "D" or row["unit"] in units)
            for row in document["estimates"]
        )
        usable = usable and document["diagnostics"]["detection_function"]
    except (KeyError, TypeError):
        usable = False
    if not usable:
        raise InputError(f"{source} is not a spatial fit; `scrgroup fit ... --out DIR` saves one")
    return document


def _grouping(value: Mapping[str, float]) -> dict[str, Any]:
    """Groups of 1 + Poisson, in which an animal has as many groupmates as in the pilot."""
    if "cohesion" not in value or not value.keys() & {"groupmates", "group_size"}:
        return {}
    size = value.get("group_size", 1.0)
    if "groupmates" in value:
        size = sizes_with_groupmates(value["groupmates"]).mean_size
    return {
        "aggregation": {"kind": "poisson", "size": size},
        "cohesion": {"kind": "shared", "strength": value["cohesion"]},
    }


def _typical_detection(
    rows: Mapping[str, list[Any]], curve: Curve
) -> tuple[dict[str, float], list[str]]:
    """One curve for all animals and detectors, and what it is a mean over."""
    first = {name: rows[name][0] for name in curve.parameters}
    values = {name: row["estimate"] for name, row in first.items()}
    shares: dict[str, dict[Any, float]] = {}
    for row in rows.get("share", ()):
        name, level = [*row["at"].items()][-1]
        shares.setdefault(name, {}).setdefault(level, row["estimate"])
    shares = {k: v for k, v in shares.items() if any(k in r.get("at", ()) for r in first.values())}
    if shares:
        rate = spread = 0.0
        for levels in itertools.product(*(own.items() for own in shares.values())):
            at = dict(zip(shares, (level for level, _ in levels), strict=True))
            height, sigma = (_at_class(rows[name], at) for name in curve.parameters[:2])
            height *= math.prod(share for _, share in levels)
            rate, spread = rate + height, spread + height * sigma**2
        values |= {curve.height: rate, "sigma": math.sqrt(spread / rate)}
    if "detector_sd" not in rows:
        return values, list(shares)
    factor, height = math.exp(rows["detector_sd"][0]["estimate"] ** 2 / 2), values[curve.height]
    values[curve.height] = (
        height * factor if curve.height == "lambda0" else 1 - (1 - height) ** factor
    )
    return values, [*shares, "detector"]


def _at_class(rows: list[Any], levels: Mapping[str, Any]) -> float:
    fitting = (r for r in rows if all(r.get("at", {}).get(k, v) == v for k, v in levels.items()))
    return next(fitting, rows[0])["estimate"]


def _several_levels(
    rows: Mapping[str, list[Any]], names: tuple[str, ...], averaged: list[str]
) -> Iterator[str]:
    for name in names:
        at = rows[name][0].get("at", {}).items()
        if where := ", ".join(f"{key} = {level}" for key, level in at if key not in averaged):
            yield f"The pilot's {name} varies, and its value for {where} is used."
