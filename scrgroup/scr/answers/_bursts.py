"""Detections that repeat at one detector more than an animal's range explains, as at a den.

They make ranges look small. Which detectors an animal visited at all does not depend on them, so
the check is Hausman's: is sigma larger from the visits alone, by more than the lost data explain?
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from scrgroup.inference._optimise import maximise
from scrgroup.scr._data import DetectorType, Session, SpatialData
from scrgroup.scr.answers._checks import Check, Dependence
from scrgroup.scr.likelihood._coefficients import named_coefficients, point_with
from scrgroup.scr.likelihood._looser import intercepts
from scrgroup.scr.likelihood._model import SpatialModel
from scrgroup.scr.likelihood._solution import Solution

_ROUGHLY = 0.05
# Of sigma's variance. Where few detections are repeats, the variance that is lost is all noise.
_LEAST_LOSS = 0.1


def without_bursts(solution: Solution) -> SpatialModel | None:
    """A like model that repeats cannot sway; None if there are none, or the model allows for them.

    It is of the visits alone. Where the order of detections matters, it has instead at most one a
    day, and a response to each detector. Any effects of detectors are held, as part of the effort.
    """
    model, data = solution.model, solution.model.data
    height, changed = model.curve.height, dict[str, str]()
    sources = model.observation.sources.values()
    timed = any(source in ("occasion", "state") for source, _ in sources)
    timed |= data.detector == "multi" or any(session.deaths for session in data.sessions)
    sessions = [
        (_daily if timed else _visits)(replace(session, detectors=solution.detectors(index)))
        for index, session in enumerate(data.sessions)
    ]
    fewer = sum(len(s.detections) for s in sessions) < sum(len(s.detections) for s in data.sessions)
    repeats = any(len(session.visits) < len(session.detections) for session in sessions)
    if repeats and ("state", "bk") not in sources:
        changed[height] = f"{model.formulas[height].text} + bk".removeprefix("1 + ")
    elif not fewer:
        return None
    detector: DetectorType = "multi" if data.detector == "multi" else "proximity"
    thinned = replace(data, sessions=tuple(sessions), detector=detector)
    text = model.text(changed=changed, effects=False)
    return SpatialModel(thinned, model.curve, text, model.likelihood)


def _visits(session: Session) -> Session:
    effort = session.detectors.effort.sum(axis=1, keepdims=True)
    return replace(
        session,
        detectors=replace(session.detectors, effort=effort),
        detections=np.insert(session.visits, 1, 0, axis=1),
        dates=session.dates[len(session.dates) // 2 :][:1],  # it keeps the session's place in time
        summed=False,
    )


def _daily(session: Session) -> Session:
    return replace(session, detections=np.unique(session.detections, axis=0))


def start_without_bursts(solution: Solution) -> dict[str, float]:
    """Its coefficients by name. Dens can drive the height to a bound that no search would leave."""
    point, height = solution.coefficients.copy(), intercepts(solution.model)[0]
    point[height] = min(point[height], 0)
    return solution.by_name(point)


def check_bursts(solution: Solution, robust: SpatialModel, dependence: Dependence) -> Check | None:
    """From a rough fit of the ``robust`` model. None if that cannot fix sigma."""
    own = solution.likelihood
    likelihood = type(own)(robust, own.cells, solution.levels, own.form)
    named = named_coefficients(robust, solution.density, likelihood)
    start = point_with(start_without_bursts(solution), named, np.zeros(likelihood.size))
    maximum = maximise(likelihood, start, tolerance=_ROUGHLY)
    before, after = intercepts(solution.model)[1], intercepts(robust)[1]
    variance = solution.variance.matrix[before, before]
    lost = maximum.variance.se(np.eye(likelihood.size)[after]) ** 2 - variance
    if not (maximum.converged and variance > 0 and math.isfinite(lost)):
        return None
    gap = float(maximum.point[after] - solution.coefficients[before])
    deviate = gap / math.sqrt(dependence.scores * max(lost, _LEAST_LOSS * variance))
    facts = {"sigma_factor": math.exp(gap), **_most_repeated(solution.model.data)}
    return Check.of("bursts", deviate, **facts)


def _most_repeated(data: SpatialData) -> dict[str, Any]:
    found = []
    for session in (session for session in data.sessions if session.animals):
        pairs, counts = np.unique(session.detections[:, ::2], axis=0, return_counts=True)
        animal, place = pairs[counts.argmax()].tolist()
        names = {"animal": session.animals[animal], "detector": session.detectors.names[place]}
        found.append({"session": session.name, **names, "detections": int(counts.max())})
    return max(found, key=lambda facts: facts["detections"])
