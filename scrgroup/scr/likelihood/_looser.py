"""A fitted model with its detection set free: between sessions, between animals, or both.

Each session's height and log sigma get offsets of their own. Animals come in two unrecorded kinds,
with *gaps* in those two. Either is only a shift in the curve's intercepts, so the model's own
integrator does all the work, whatever its formulas.

Two kinds, and not a normal spread: a few dispersers that range far do not imply as many animals
that hardly move, and on real surveys a normal spread counts far too many of those.

The new coefficients follow those of density over space: the two gaps and the log odds of the
second kind, and then the offsets by session.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scrgroup.core._types import Floats
from scrgroup.inference._optimise import Evaluation, Maximum, maximise
from scrgroup.scr.habitat._cells import Cells
from scrgroup.scr.likelihood._log_likelihood import LogLikelihood
from scrgroup.scr.likelihood._mixing import mix, through
from scrgroup.scr.likelihood._model import Integrator, SpatialModel
from scrgroup.scr.likelihood._solution import Solution
from scrgroup.scr.likelihood._solve import merged_cells
from scrgroup.scr.likelihood._terms import Terms

# The SDs of weak normal priors. They keep a session or a kind with no recaptures from running away,
# and tell the offsets from terms that the model already has.
_OFFSET_SDS = np.array([1.0, 0.5])
_KIND_SDS = np.array([2.0, 1.0, 2.0])
_TOLERANCE, _ROUGHLY = 0.01, 0.05
_ROUGH_SPACING = 0.7  # in sigmas


class Freedoms(NamedTuple):
    """``sessions`` is from 0 to 1, and scales the SD of the offsets' prior."""

    sessions: float = 0.0
    animals: bool = False


class LooserModel(SpatialModel):
    """Any effects of detectors are held at their fitted values."""

    def __init__(self, solution: Solution, freedoms: Freedoms) -> None:
        vars(self).update(vars(solution.model))
        self.freedoms, self.has_effects = freedoms, False
        self.histories = [
            own._replace(terms=solution.terms(session))
            for session, own in enumerate(solution.model.histories)
        ]

    @property
    def prior_sds(self) -> Floats:
        """Of the new coefficients."""
        sessions = len(self.data.sessions) if self.freedoms.sessions else 0
        kinds = _KIND_SDS if self.freedoms.animals else np.empty(0)
        return np.concatenate([kinds, np.tile(self.freedoms.sessions * _OFFSET_SDS, sessions)])

    def session_integrator(self, session: int, terms: Terms, cells: Cells) -> Integrator:
        integrator: Integrator = self.integrator(terms, cells)
        if self.freedoms.animals:
            integrator = _ByAnimal(integrator, intercepts(self))
        if self.freedoms.sessions:
            integrator = _BySession(integrator, intercepts(self), session, len(self.data.sessions))
        return integrator


def intercepts(model: SpatialModel) -> list[int]:
    """The coefficients that move every height, and every sigma."""
    return [own.start for own in model.observation.columns[:2]]


class _ByAnimal:
    """An integrator that is summed over two kinds of animal, half the gaps below and above."""

    def __init__(self, inner: Integrator, shifted: list[int]) -> None:
        self._inner, self.size = inner, inner.size + 3
        gaps = np.eye(inner.size)[:, shifted]
        self._to_kinds = [np.hstack([np.eye(inner.size), side * gaps]) for side in (-0.5, 0.5)]

    def __call__(self, coefficients: Floats) -> Floats:
        point = coefficients[: self.size - 1]
        rows = np.concatenate([through(self._inner(to @ point), to) for to in self._to_kinds])
        sources = np.arange(len(rows)).reshape(2, -1).T
        return mix(rows, sources, np.ones(1), coefficients).rows


class _BySession:
    """An integrator whose intercepts are moved by one session's offsets."""

    def __init__(self, inner: Integrator, shifted: list[int], session: int, sessions: int) -> None:
        self._inner, self.size = inner, inner.size + 2 * sessions
        self._to_own = np.eye(inner.size, self.size)
        self._to_own[shifted, inner.size + 2 * session + np.arange(2)] = 1

    def __call__(self, coefficients: Floats) -> Floats:
        return through(self._inner(self._to_own @ coefficients[: self.size]), self._to_own)


def loosened(solution: Solution, freedoms: Freedoms, gaps: Floats | None = None) -> Solution:
    """Climb from a solution, which may be a looser one whose animals are alike.

    The search starts from these ``gaps``. The maximum's value includes the priors.
    """
    before, model = solution.likelihood, LooserModel(solution, freedoms)
    levels = solution.levels
    point = solution.coefficients[: before.split + levels.shape[1]]
    first = before.over_space.stop
    added = np.zeros(len(model.prior_sds) - (before.shares.start - first))
    if gaps is not None:
        added[:2] = gaps
    start = np.insert(point, first, added)

    def on(cells: Sequence[Cells]) -> LogLikelihood:
        likelihood = type(before)(model, cells, levels, before.form)
        likelihood.bounded = True
        return likelihood

    spacing = _ROUGH_SPACING * solution.detection.finest_scale
    if merged := merged_cells(before.cells, spacing):
        trial = _with_priors(on(merged), model, start, _ROUGHLY)
        start = trial.point if trial.converged else start
    likelihood = on(before.cells)
    maximum = _with_priors(likelihood, model, start, _TOLERANCE)
    likelihood.bounded = False
    if before.form == "binomial":  # the curvature is that without the bound on N
        last = _penalised(likelihood, model, maximum.point)
        maximum = replace(maximum, last=last, step=0 * maximum.step)
    return Solution(model, solution.masks, solution.density, likelihood, maximum, False)


def fitted_sds(solution: Solution) -> Floats:
    """Between animals, of the height's link and of log sigma."""
    first = solution.likelihood.over_space.stop
    *gaps, odds = solution.coefficients[first : first + 3]
    return np.abs(gaps) / (2 * np.cosh(odds / 2))


def _with_priors(
    likelihood: LogLikelihood, model: LooserModel, start: Floats, tolerance: float
) -> Maximum:
    return maximise(lambda point: _penalised(likelihood, model, point), start, tolerance=tolerance)


def _penalised(likelihood: LogLikelihood, model: LooserModel, point: Floats) -> Evaluation:
    precisions = np.zeros(len(point))
    precisions[likelihood.over_space.stop : likelihood.shares.start] = model.prior_sds**-2.0
    value, gradient, hessian, detail = likelihood(point)
    value -= float(precisions @ point**2) / 2
    return Evaluation(value, gradient - precisions * point, hessian - np.diag(precisions), detail)
