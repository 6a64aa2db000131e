"""The search for the group likelihood's maximum: its start, its cells and its cost."""

import math
from typing import NamedTuple

import numpy as np

from scrgroup.core._errors import InputError
from scrgroup.core._types import Floats, Ints
from scrgroup.inference._intervals import to_link
from scrgroup.inference._optimise import Evaluation, Maximum, maximise
from scrgroup.scr._habitat_fit import divided
from scrgroup.scr.group_model._likelihood import GroupLikelihood, Sighted
from scrgroup.scr.habitat._cells import TILE, Cells
from scrgroup.scr.habitat._mask import Mask
from scrgroup.scr.likelihood._solution import Solution
from scrgroup.scr.likelihood._solve import merged_cells, resolving_spacing

_MOST_DIVISIONS = 4
_HIGHEST_START = 0.8  # of g0
MOST_SECONDS = 300
_USUAL_STEPS = 6


class Found(NamedTuple):
    """``spacing`` is that which resolves the groups' centres at the maximum."""

    maximum: Maximum
    likelihood: GroupLikelihood
    spacing: float

    @property
    def too_coarse(self) -> bool:
        return max(s.cells.spacing for s in self.likelihood.sessions) > 1.5 * self.spacing


def search(ordinary: Solution, groups: list[Ints], *, dispersed: bool) -> Found:
    """A group's centre is known far better than one animal's, so it can need finer cells."""
    start, model = _start(ordinary, groups, dispersed), ordinary.model
    most = max(
        _most_visits(session.detections, part)
        for session, part in zip(model.data.sessions, groups, strict=True)
    )

    def spacing_at(point: Floats) -> float:
        return 1.5 * resolving_spacing(model.observation.detection(point), most)

    def reach_at(point: Floats) -> float:
        return model.observation.detection(point).horizon(1e-8)

    def over(cells: list[Cells], point: Floats) -> GroupLikelihood:
        return GroupLikelihood(ordinary, groups, cells, reach_at(point))

    fine = [cells_for(ordinary, s, m, spacing_at(start)) for s, m in enumerate(ordinary.masks)]
    if any(formula.variables for formula in model.formulas.values()):
        _check_cost(over(fine, start), start)
    if rough := merged_cells(fine, 2 * max(cells.spacing for cells in fine)):
        trial = _maximise(over(rough, start), start, 0.05)
        start = trial.point if trial.interior else start
    maximum = _maximise(likelihood := over(fine, start), start, 0.01)
    if reach_at(maximum.point) > 1.3 * reach_at(start):
        maximum = _maximise(likelihood := over(fine, maximum.point), maximum.point, 0.01)
    return Found(maximum, likelihood, spacing_at(maximum.point))


def _start(ordinary: Solution, groups: list[Ints], dispersed: bool) -> Floats:
    """Cohesion from how often a member's detection is matched by its groupmates'."""
    matched = possible = 0.0
    for session, group in zip(ordinary.model.data.sessions, groups, strict=True):
        rows = np.unique(session.detections, axis=0)
        rows[:, 0] = group[rows[:, 0]]
        visits, together = np.unique(rows, axis=0, return_counts=True)
        matched += float(together @ (together - 1))
        possible += float(together @ (np.bincount(group)[visits[:, 0]] - 1))
    start, height = ordinary.coefficients.copy(), float(np.median(ordinary.detection.height))
    if not ordinary.detection.is_hazard and height > _HIGHEST_START:
        observation = ordinary.model.observation
        own = observation.columns[0]
        start[0] += to_link(_HIGHEST_START, "logit")
        start[0] -= np.median(observation.matrix[:, own] @ ordinary.coefficients[own])
        height = _HIGHEST_START
    cohesion = math.sqrt(np.clip(matched / possible - min(height, 1) / 2, 0.02, 0.97))
    animals, seen_groups = sum(map(len, groups)), sum(len(np.unique(part)) for part in groups)
    excess = (animals / seen_groups - 1) * (1.6 - 0.5 * cohesion**2)
    return np.array([*start, math.asin(cohesion), excess**0.5, *[0.3] * dispersed])


def _most_visits(detections: Ints, groups: Ints) -> int:
    visits = np.unique(np.column_stack([groups[detections[:, 0]], detections[:, 1:]]), axis=0)
    return int(np.bincount(visits[:, 0]).max(initial=1))


def cells_for(ordinary: Solution, session: int, mask: Mask, spacing: float) -> Cells:
    """The mask at about this spacing, with the same surface of density.

    So the parts of a divided cell share its density, and cells that differ in it are not merged.
    """
    cells = ordinary.density.cells(session, mask)
    if mask.spacing > 1.25 * spacing:
        factor = min(math.ceil(mask.spacing / spacing), _MOST_DIVISIONS)
        parts = divided(mask, factor)
        return Cells(
            parts.xy,
            cells.areas.repeat(factor**2) / factor**2,
            cells.covariates.repeat(factor**2, axis=0),
            parts.spacing,
        )
    if cells.covariates.size:
        return cells
    return (merged_cells([cells], spacing - mask.spacing / 2) or [cells])[0]


def _maximise(likelihood: GroupLikelihood, start: Floats, tolerance: float) -> Maximum:
    def objective(point: Floats) -> Evaluation:
        if likelihood.prepare(point):
            return Evaluation.by_differences(likelihood, point)
        return Evaluation(-math.inf, 0 * point, np.zeros((len(point),) * 2))

    return maximise(objective, start, tolerance=tolerance)


def _check_cost(likelihood: GroupLikelihood, start: Floats) -> None:
    """By counting work, and not by a clock, so that every machine refuses the same models."""
    likelihood.prepare(start)
    seconds = _USUAL_STEPS * sum(_step_seconds(likelihood, s) for s in likelihood.sessions)
    if seconds > MOST_SECONDS:
        raise InputError(
            f"the group estimator could take up to {seconds / 60:,.0f} minutes over this model's "
            f"{len(start)} coefficients. Use fewer (T or a spline of T, in place of t), join days "
            "with --occasion-length, or give a wider --spacing. Or use the scr estimator, with "
            "the pairwise or the cluster correction"
        )


def _step_seconds(likelihood: GroupLikelihood, session: Sighted) -> float:
    """The tables for one Hessian by differences, at nanoseconds for each cell of each."""
    if (trials := session.trials) is None:
        return 0.0
    sizes, records = likelihood.sizes, session.records
    of_curves = int(likelihood.ordinary.model.observation.matrix[session.classes].any(axis=0).sum())
    of_tables = of_curves + 1 + session.cells.covariates.shape[1]
    visited = TILE * np.diff(trials.slots.starts)[records.types].sum()
    hazards = 20 * trials.squares.size
    tables = 8 * sizes * trials.tiles.x.size + (10 + 0.5 * sizes) * visited
    return 1e-9 * sum(
        cost * (1 + n * (n + 3) / 2) for cost, n in ((hazards, of_curves), (tables, of_tables))
    )
