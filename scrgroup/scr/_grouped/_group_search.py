"""Maximise the group likelihood, from the ordinary fit and on cells that resolve groups."""

import math

import numpy as np

from scrgroup.core._types import Floats, Ints
from scrgroup.inference._intervals import to_link
from scrgroup.inference._optimise import Evaluation, Maximum, by_differences, maximise
from scrgroup.scr._grouped._arenas import radius
from scrgroup.scr._grouped._group_likelihood import (
    B,
    GroupLikelihood,
    Sighted,
)
from scrgroup.scr._grouped._group_tables import GroupRecords
from scrgroup.scr._grouped._trials import Trials
from scrgroup.scr._mask import Mask
from scrgroup.scr._mask_checks import divided
from scrgroup.scr._result import SpatialFit
from scrgroup.scr._solve import merged_cells, resolving_spacing
from scrgroup.scr._tiles import Cells

_MOST_DIVISIONS = 4


def _start(ordinary: SpatialFit, groups: list[Ints], dispersed: bool) -> Floats:
    """Cohesion from how often a member's detection is matched by its groupmates'."""
    matched = possible = 0.0
    for session, group in zip(ordinary.data.sessions, groups, strict=True):
        rows = np.unique(session.detections, axis=0)
        rows[:, 0] = group[rows[:, 0]]
        visits, together = np.unique(rows, axis=0, return_counts=True)
        matched += float(together @ (together - 1))
        possible += float(together @ (np.bincount(group)[visits[:, 0]] - 1))
    link = ordinary._solution.model.function.link
    intercept, sigma = (float(values[0]) for values in ordinary._solution.parameters)
    intercept = min(intercept, 0.8) if link == "logit" else intercept
    cohesion = math.sqrt(np.clip(matched / possible - min(intercept, 1) / 2, 0.02, 0.97))
    animals, seen_groups = sum(map(len, groups)), sum(len(np.unique(part)) for part in groups)
    excess = (animals / seen_groups - 1) * (1.6 - 0.5 * cohesion**2)
    density = math.log(ordinary.estimate("D").estimate / ordinary._options.units.area)
    start = [to_link(intercept, link), math.log(sigma), math.asin(cohesion), density, excess**0.5]
    return np.array(start + [0.3] * dispersed)


def search(
    ordinary: SpatialFit, groups: list[Ints], *, dispersed: bool
) -> tuple[Maximum, list[str]]:
    """A group's centre is known far better than one animal's, so it can need finer cells.

    Also gives a warning, if even those were too coarse.
    """
    start = _start(ordinary, groups, dispersed)
    model, sigma = ordinary._solution.model, math.exp(start[B])
    most = max(
        _most_visits(session.detections, part)
        for session, part in zip(model.data.sessions, groups, strict=True)
    )
    spacing = 1.5 * resolving_spacing(model, sigma, most)
    fine = [_cells_for(mask, spacing) for mask in ordinary.masks]
    if rough := merged_cells(fine, 2 * max(cells.spacing for cells in fine)):
        trial = _maximise(ordinary, groups, rough, start, 0.05)
        start = trial.point if trial.interior else start
    maximum = _maximise(ordinary, groups, fine, start, 0.01)
    if math.exp(maximum.point[B]) > 1.3 * math.exp(start[B]):  # the tables then reached too short
        maximum = _maximise(ordinary, groups, fine, maximum.point, 0.01)
    needed = spacing * math.exp(maximum.point[B]) / sigma
    coarse = (
        "The mask is too coarse to resolve the centres of these groups, so the estimates may be "
        f"off. Give a spacing of about {needed:.2g} {ordinary._options.units.length_name}."
    )
    return maximum, [coarse] if max(cells.spacing for cells in fine) > 1.5 * needed else []


def _most_visits(detections: Ints, groups: Ints) -> int:
    visits = np.unique(np.column_stack([groups[detections[:, 0]], detections[:, 1:]]), axis=0)
    return int(np.bincount(visits[:, 0]).max(initial=1))


def _cells_for(mask: Mask, spacing: float) -> Cells:
    if mask.spacing > 1.25 * spacing:
        return divided(mask, min(math.ceil(mask.spacing / spacing), _MOST_DIVISIONS))._cells
    return (merged_cells([mask._cells], spacing - mask.spacing / 2) or [mask._cells])[0]


def _maximise(
    ordinary: SpatialFit, groups: list[Ints], cells: list[Cells], start: Floats, tolerance: float
) -> Maximum:
    model = ordinary._solution.model
    reach, sessions = model.function.reach(math.exp(start[B]), 1e-8), []
    for session, group, part in zip(model.data.sessions, groups, cells, strict=True):
        if not session.detectors.ever_on.any():
            continue
        trials = Trials(session.detectors, part.tiles, radius(session, part, reach, group))
        sessions.append(Sighted(trials, GroupRecords.of(session, group, trials)))
    likelihood = GroupLikelihood(sessions, model.function, model.data.detector == "proximity")

    def objective(point: Floats) -> Evaluation:
        if likelihood.prepare(point):
            return by_differences(likelihood, point)
        return Evaluation(-math.inf, 0 * point, np.zeros((len(point),) * 2))

    return maximise(objective, start, tolerance=tolerance)
