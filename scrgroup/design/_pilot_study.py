"""A study that repeats a pilot survey under other groupings."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from scrgroup.core._analysis import ANSWER
from scrgroup.core._errors import InputError
from scrgroup.core._fit import Fit, announce
from scrgroup.core._registry import find, plugin_names
from scrgroup.core._scenario import Scenario
from scrgroup.core._settings import overridden
from scrgroup.design._changes import Values, distinct_values, regrouped
from scrgroup.design._pilot import Pilot, PilotSource, is_spatial, pilot_document
from scrgroup.design._planned_survey import Survey, spatial
from scrgroup.design._precision import Counts, expected_counts
from scrgroup.inference._comparison import ModelComparison
from scrgroup.io.scenarios._loading import load_scenario
from scrgroup.report._loading import load

_REPLICATES = 200
_USUAL_SIZES = (3, 6)
_NEARLY_ALONE = 1.5
_NEAR_AN_END = 0.1


def pilot_scenario(
    pilot: PilotSource, *, group_size: Values = None, cohesion: Values = None
) -> Scenario:
    """A study of how wrong the usual analysis of a survey would be, under several groupings.

    A spatial fit gives the detectors, their effort and type, the habitat, the density and the
    detection function. The study compares ordinary, Fletcher's and pairwise intervals, and the
    answers. Wherever it simplifies the fit, as by taking one of several sessions or one curve for
    all animals, it says so with a ``ScrgroupWarning``. A fit of another engine goes to its
    ``Scenario.from_pilot``.

    Args:
        pilot: A fit or a comparison of fits, or the folder to which one was saved.
        group_size: Mean sizes to try, each of 1 + Poisson. The default is solitary animals, the
            pilot's own size and twice that; or 1, 3 and 6 where the pilot shows no groups.
        cohesion: Values to try with each size, from 0 to 1. The default is 0, the pilot's and 1.

    Returns:
        A scenario of 200 replicates for each combination, ready for ``run``.

    Raises:
        InputError: The fit did not converge, or was saved without its detectors and habitat.
    """
    sizes, strengths = (
        distinct_values(group_size, "group size"),
        distinct_values(cohesion, "cohesion"),
    )
    if not is_spatial(document := pilot_document(pilot)):
        return _of_another_engine(pilot, sizes, strengths)
    found = Pilot.of(document).in_recorded_session()
    settings, simplified = _like_the_pilot(found)
    own_size, own_strength = found.grouping or (1.0, 0.5)
    own_size, own_strength = round(own_size, 1), round(own_strength, 2)
    if not sizes:
        larger = _USUAL_SIZES if own_size < _NEARLY_ALONE else (round(2 * own_size),)
        animals = spatial(load_scenario(settings)).animals
        sizes = [1, own_size, *(size for size in larger if size <= animals / 2)]
    if not strengths:
        ends = [end for end in (0, 1) if abs(end - own_strength) >= _NEAR_AN_END]
        strengths = [own_strength, *ends, *([0.5] if len(ends) == 1 else [])]
    remarks = f" ({'; '.join(simplified)})" if simplified else ""
    settings["title"] = f"The pilot survey under other groupings{remarks}"
    scenario = load_scenario(regrouped(settings, sizes, strengths))
    warnings = [*found.session_doubts(), *found.doubts(), *filter(None, simplified.values())]
    if found.grouping is None and group_size is None:
        warnings.append(
            "The pilot has no estimate of grouping, so usual group sizes are tried. Give your own "
            "with --group-size and --cohesion, or fit it with --correct pairwise."
        )
    announce(warnings)
    return scenario


def _of_another_engine(pilot: PilotSource, sizes: list[float], strengths: list[float]) -> Scenario:
    fit: Any = pilot.chosen if isinstance(pilot, ModelComparison) else pilot
    fit = fit if isinstance(fit, Fit) else load(fit)
    known = isinstance(fit, Fit) and fit.estimator in plugin_names("estimator")
    scope = find("estimator", fit.estimator).scope if known else ""
    engine = find("engine", scope) if scope in plugin_names("engine") else Scenario
    return engine.from_pilot(fit, group_size=sizes, cohesion=strengths)


def _like_the_pilot(pilot: Pilot) -> tuple[dict[str, Any], dict[str, str]]:
    """The settings, and each simplification in a few words with its warning."""
    facts, survey, session = pilot.facts, pilot.survey, pilot.session
    even = not np.ptp(np.atleast_2d(survey["detectors"]["effort"]).sum(axis=1))
    answer = {"kind": ANSWER, "simulations": 0}
    base = {
        "engine": "scr",
        "replicates": _REPLICATES,
        "population": {"distribution": facts["distribution"]},
        "analysis": {"corrections": ["none", "fletcher" if even else "fletcher-model", answer]},
    }
    settings = overridden(base, {**pilot.population, "detection": _one_curve(pilot)})
    settings |= {"habitat": survey["habitat"], "detectors": survey["detectors"]}
    simplified = {f"session {survey['session']}": ""} if pilot.has_sessions else {}
    if not survey["even_density"]:
        density = settings["population"]["density"] * session["animals"] / _counts(settings).animals
        settings = overridden(settings, {"population.density": density})
        simplified["even density"] = (
            "In the pilot, density varies over the habitat. The study makes it even, at the level "
            f"({density:.3g} {pilot.rows['D'][0]['unit']}) that gives the {session['animals']:,} "
            "animals that were seen."
        )
    names = [row["name"].partition(".") for row in facts["coefficients"]]
    varying = [name for name, dot, _ in names if dot and name in pilot.curve.parameters]
    if varying or "detector_sd" in pilot.rows:
        settings = _with_detections(settings, pilot.curve.height, session["detections"])
        simplified["one detection curve"] = (
            f"In the pilot, detection varies ({facts['model']}). The study gives all animals and "
            f"detectors one curve, with the mean sigma and the {session['detections']:,} "
            "detections that were made, and fits a constant model. It shows the effect of grouping "
            "alone, so its estimates are more precise than the pilot's."
        )
    if session["deaths"]:
        simplified["no deaths"] = "The pilot's deaths are not simulated."
    return settings, simplified


def _one_curve(pilot: Pilot) -> dict[str, Any]:
    """Levels without shares count by their density, or else equally."""
    detection, averaged = pilot.typical_detection()
    if not {*averaged} - {"detector"}:
        rows = [row for row in pilot.rows["sigma"] if row["correction"] == "none"]
        weights = [
            next((d["estimate"] for d in pilot.rows["D"] if d["at"] == row["at"]), 1.0)
            for row in rows
        ]
        squares = [row["estimate"] ** 2 for row in rows]
        detection["sigma"] = math.sqrt(np.average(squares, weights=weights))
    return {"function": pilot.curve.kind, **detection}


def _counts(settings: Mapping[str, Any]) -> Counts:
    return expected_counts(Survey.of(spatial(load_scenario(settings))))


def _with_detections(settings: dict[str, Any], height: str, wanted: int) -> dict[str, Any]:
    """Detections are nearly in proportion to the curve's height, so a few steps find it."""
    for _ in range(20):
        counts = _counts(settings)
        if abs((factor := wanted / (counts.animals + counts.recaptures)) - 1) < 0.002:
            return settings
        value = settings["detection"][height] * factor
        settings = overridden(
            settings, {f"detection.{height}": min(value, 1.0 if height == "g0" else 100.0)}
        )
    raise InputError(
        "no one detection curve gives as many detections as the pilot had. Fit the survey with "
        "constant detection, and use that as the pilot"
    )
