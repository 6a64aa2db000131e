"""A model at its maximum, and the integrals there."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from scrgroup.core._types import Bools, Floats
from scrgroup.inference._optimise import Maximum, Variance
from scrgroup.scr._data import Detectors
from scrgroup.scr.habitat._cells import Cells
from scrgroup.scr.habitat._mask import Mask
from scrgroup.scr.likelihood._coefficients import named_coefficients
from scrgroup.scr.likelihood._detector_effects import (
    FittedEffects,
    cells_for_effects,
    row_slopes,
    with_effects,
)
from scrgroup.scr.likelihood._effect_slopes import EffectSlopes
from scrgroup.scr.likelihood._log_likelihood import LogLikelihood
from scrgroup.scr.likelihood._mixture_search import MixtureSearch
from scrgroup.scr.likelihood._model import DensityDesign, SpatialModel
from scrgroup.scr.likelihood._terms import Terms
from scrgroup.scr.observation._animal_classes import log_shares
from scrgroup.scr.observation._detection import Detection


@dataclass(frozen=True, eq=False)
class Solution:
    """A maximum, in the likelihood's own order and scaling of coefficients."""

    model: SpatialModel
    masks: tuple[Mask, ...]
    density: DensityDesign
    likelihood: LogLikelihood
    maximum: Maximum
    at_number_seen: bool  # a fixed N is on its lower bound
    search: MixtureSearch | None = None
    effects: FittedEffects | None = None
    without_effects: "Solution | None" = None

    @property
    def coefficients(self) -> Floats:
        return self.maximum.point

    @property
    def detection_coefficients(self) -> Floats:
        return self.coefficients[: self.model.observation.matrix.shape[1]]

    @property
    def levels(self) -> Floats:
        """The likelihood's, for a like model in which any effects of detectors are held."""
        return self.likelihood.levels[:, :-1] if self.effects else self.likelihood.levels

    def by_name(self, point: Floats) -> dict[str, float]:
        """For covariates in their own units, with D per squared unit: a start for a like model."""
        named = named_coefficients(self.model, self.density, self.likelihood)
        return {name: float(weights @ point) for name, weights in named.items()}

    @property
    def interior(self) -> bool:
        return self.maximum.interior

    @property
    def variance(self) -> Variance:
        return self.maximum.variance

    @property
    def conditional(self) -> bool:
        return self.likelihood.form == "conditional"

    @cached_property
    def detection(self) -> Detection:
        """The fitted curve of each class."""
        return self.model.observation.detection(self.coefficients)

    def log_level(self, session: int) -> float:
        """The part of a session's log density that does not vary over space."""
        return self.likelihood.levels[session] @ self.coefficients[self.likelihood.split :]

    @property
    def over_space(self) -> Floats:
        """The coefficients of density that vary over space."""
        return self.coefficients[self.likelihood.over_space]

    def log_shares(self, session: int) -> tuple[Floats, Floats]:
        """Each animal class's, and its gradient."""
        row, own = self.model.share_design.matrix[session], self.likelihood.shares
        logs, slopes, _ = log_shares(row, self.coefficients[own])
        gradients = np.zeros((len(logs), self.likelihood.size))
        gradients[:, own] = slopes
        return logs, gradients

    def detectors(self, session: int) -> Detectors:
        """With any effects in their effort."""
        own = self.model.data.sessions[session].detectors
        if self.effects is None:
            return own
        return replace(own, effort=own.effort * np.exp(self.effects.values[session])[:, None])

    def terms(self, session: int) -> Terms:
        """With any effects in their hazards. A history's integral then lacks a constant factor."""
        own = self.model.histories[session].terms
        return own if self.effects is None else with_effects(own, self.effects.values[session])

    def log_integrals(
        self, session: int, cells: Cells | None = None, classes: Bools | None = None
    ) -> tuple[Floats, Floats]:
        """Each row's log integral at the maximum, and its gradient.

        It is over the mask and all the animal classes, unless some cells or classes are given.
        """
        if cells is not None or classes is not None:
            cells = self.likelihood.cells[session] if cells is None else cells
            return self._log_integrals_over(session, cells, classes)
        values, gradients = self.split_rows(self.maximum.last.detail[session])
        if self.effects is not None:
            gradients += self.effects.slopes[session]
        return values + gradients @ self.maximum.step, gradients

    def _log_integrals_over(
        self, session: int, cells: Cells, classes: Bools | None
    ) -> tuple[Floats, Floats]:
        model, point = self.model, self.coefficients
        rows = model.session_integrator(session, self.terms(session), cells)(point)
        if self.effects is None:
            return self.split_rows(model.mixed(session, rows, point, classes).rows)
        histories = model.histories[session]
        own = cells_for_effects(model, session, cells)
        slopes = EffectSlopes(histories.terms, own, model.observation)
        weighed = slopes.weigh(point, self.effects.values[session])
        rows[:, 0] = weighed.values
        mixed = model.mixed(session, rows, point, classes)
        values, gradients = self.split_rows(mixed.rows)
        unweighted = np.zeros(len(values))
        by_effects, _ = row_slopes(slopes, weighed, histories.sources, mixed.chances, unweighted)
        return values, gradients + by_effects @ self.effects.paths[session]

    @cached_property
    def class_chances(self) -> list[Floats]:
        """By session, the chance that each animal (row) is in each animal class."""
        model, point, chances = self.model, self.coefficients, []
        for session, cells in enumerate(self.likelihood.cells):
            rows = model.session_integrator(session, self.terms(session), cells)(point)
            own = model.histories[session].of_animal
            chances.append(model.mixed(session, rows, point).chances[own])
        return chances

    def split_rows(self, rows: Floats) -> tuple[Floats, Floats]:
        """The kernel's rows as values, and as gradients over all the coefficients."""
        gradients = np.zeros((len(rows), self.likelihood.size))
        gradients[:, : self.likelihood.split] = rows[:, 1 : 1 + self.likelihood.split]
        return rows[:, 0], gradients
