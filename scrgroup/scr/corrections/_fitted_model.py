"""What a correction gets from a fit, ours or another program's, and how it gives intervals back."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from scrgroup.core._errors import FitError, InputError
from scrgroup.core._fit import Estimate, Fit
from scrgroup.core._types import Floats
from scrgroup.dependence._aggregation import Aggregation
from scrgroup.dependence._cohesion import Cohesion
from scrgroup.inference._intervals import quantile_95
from scrgroup.inference._overdispersion import role_of
from scrgroup.inference._sandwich import Effect
from scrgroup.scr._change import change_rows
from scrgroup.scr._data import SpatialData
from scrgroup.scr._estimates import (
    Reported,
    coefficient_rows,
    coefficient_table,
    covariance_table,
    estimate_rows,
)
from scrgroup.scr._namesakes import Identities, same_animals
from scrgroup.scr._present import number_rows, total_label
from scrgroup.scr._result import SpatialFit
from scrgroup.scr.corrections._external_fit import ExternalFit, model_of
from scrgroup.scr.corrections._false_effects import allow_for_false_effects
from scrgroup.scr.likelihood._general import GeneralIntegrator
from scrgroup.scr.likelihood._solution import Solution
from scrgroup.scr.simulation._from_fit import Resurvey, refit, simulate_from

_FEW_GROUPS = 5


class FittedModel:
    """The ordinary model at its maximum; see ``fitted_model``.

    Animals are in the order of the sessions, and of each one's ``animals``. The coefficients are
    the likelihood's own, for centred and scaled covariates, so go by ``gradients`` to read them.
    Behind a saved fit, the ``estimates`` are the refit's values for that fit's own rows.
    """

    def __init__(self, _fit: Fit, _model: SpatialFit) -> None:
        self._fit, self._solution = _fit, _model._solution
        self._options, self._reported = _model._options, _model._reported
        self._places = _model._places
        self._translation = _fit.translation("") if isinstance(_fit, ExternalFit) else None
        if self._translation:
            self._reported = tuple(self._translation.items(self._solution))

    @property
    def data(self) -> SpatialData:
        """The survey that was fitted."""
        return self._solution.model.data

    @property
    def estimates(self) -> tuple[Estimate, ...]:
        """The uncorrected rows, in the order that the other members use."""
        return tuple(item.row for item in self._reported)

    @property
    def covariance(self) -> Floats:
        """Of the coefficients, if animals are independent."""
        return self._solution.variance.matrix.copy()

    @property
    def gradients(self) -> Floats:
        """Of each estimate on its link scale (row), by the coefficients.

        A number or density present has D's.
        """
        return np.array([item.gradient for item in self._reported])

    @cached_property
    def scores(self) -> Floats:
        """The gradient of each animal's (row's) term in the Poisson or conditional likelihood."""
        return np.concatenate([scores for scores, _ in self._by_session])

    @cached_property
    def information(self) -> Floats:
        """Each animal's part of that likelihood's observed information, which is their sum."""
        return np.concatenate([information for _, information in self._by_session])

    @cached_property
    def _by_session(self) -> list[tuple[Floats, Floats]]:
        return list(_by_animal(self._solution))

    @property
    def influences(self) -> Floats:
        """How far each animal (row) moves each estimate on its link scale, for a Poisson N."""
        inverse = np.linalg.pinv(self.information.sum(axis=0), hermitian=True)
        shares = np.column_stack([self._shares(item) for item in self._reported])
        return self.scores @ inverse @ self.gradients.T + shares

    def _shares(self, item: Reported) -> Floats:
        """What each animal adds directly to a Horvitz-Thompson sum."""
        return (
            np.zeros(sum(self._solution.likelihood.counts)) if item.shares is None else item.shares
        )

    def posterior(self, session: int = 0) -> Floats:
        """The chance that each of a session's animals (row) has its centre in each cell."""
        solution = self._solution
        histories, cells = solution.model.histories[session], solution.likelihood.cells[session]
        integrator = GeneralIntegrator(solution.terms(session), cells, solution.model.observation)
        logs = integrator.log_intensities(solution.coefficients, cells)
        weights = np.exp(logs - logs.max(axis=1, keepdims=True))
        by_class = (weights / weights.sum(axis=1, keepdims=True))[
            histories.sources[histories.of_animal]
        ]
        return np.einsum("ac,acs->as", solution.class_chances[session], by_class)

    def simulate(
        self,
        rng: np.random.Generator,
        *,
        aggregation: Aggregation | Mapping[str, Any] | str = "solitary",
        cohesion: Cohesion | Mapping[str, Any] | str = "independent",
    ) -> SpatialData:
        """New animals, without group labels, at the same detectors and effort."""
        return self._resurvey(
            rng, Aggregation.resolve(aggregation), Cohesion.resolve(cohesion)
        ).data

    def _resurvey(
        self,
        rng: np.random.Generator,
        aggregation: Aggregation,
        cohesion: Cohesion,
        same_class: float = 0.0,
    ) -> Resurvey:
        fixed = self._options.distribution == "fixed"
        return simulate_from(self._solution, fixed, rng, aggregation, cohesion, same_class)

    def refit(self, data: SpatialData) -> tuple[Estimate, ...] | None:
        """The same ``estimates`` from such a survey, or None if it cannot give them all."""
        again = self._refitted_items(data)
        return again and again[: len(self.estimates)]

    def _refitted_items(self, data: SpatialData) -> tuple[Estimate, ...] | None:
        if (solution := refit(data, self._solution)) is None:
            return None
        # The survey may have caught no animal of some level.
        if solution.likelihood.size != self._solution.likelihood.size:
            return None
        saved = self._translation
        again = saved.items(solution) if saved else list(estimate_rows(solution, self._options))
        again += () if saved else change_rows(solution, self._options)
        again += () if saved else number_rows(solution, self._options, self._places)
        again += coefficient_rows(solution, self._options)
        return tuple(item.row for item in again) if len(again) == len(self._items) else None

    def widened(
        self, correction: str, factors: ArrayLike, *, df: ArrayLike = math.inf
    ) -> tuple[Estimate, ...]:
        """The fit's rows for ``Fit.extended``, from a factor on the variance of each estimate.

        ``df`` gives Student's quantile. Published rows take the widest of their kind.
        """
        try:
            both = [
                np.broadcast_to(values, len(self.estimates)).tolist() for values in (factors, df)
            ]
        except ValueError:
            raise InputError(
                f"give one factor, or one for each of {len(self.estimates)} estimates"
            ) from None
        return self._with_effects(
            correction, [Effect(f, quantile_95(n)) for f, n in zip(*both, strict=True)]
        )

    @cached_property
    def _coefficients(self) -> tuple[Reported, ...]:
        return tuple(coefficient_rows(self._solution, self._options))

    @property
    def _items(self) -> tuple[Reported, ...]:
        """The estimates and then the coefficients. A built-in correction has an effect for each."""
        return (*self._reported, *self._coefficients)

    def _corrected_coefficients(
        self, correction: str, effects: Sequence[Effect], covariance: Floats
    ) -> dict[str, Any]:
        """For the diagnostics, with covariates in their own units."""
        pairs = zip(self._coefficients, effects[len(self._reported) :], strict=True)
        rows = (effect.on(item.row, correction) for item, effect in pairs)
        table = coefficient_table(allow_for_false_effects(self._solution, rows))
        # Where a floor or a cap moved a standard error, the matrix follows it.
        curvatures, axes = np.linalg.eigh(covariance)
        matrix = np.array(
            covariance_table(self._coefficients, (axes * curvatures.clip(0)) @ axes.T)
        )
        scale = [row["se"] for row in table] / np.sqrt(matrix.diagonal() + 1e-300)
        return {"coefficients": table, "covariance": (matrix * scale * scale[:, None]).tolist()}

    @cached_property
    def _animals(self) -> Identities:
        return same_animals(self.data)

    def _session_notes(self, correction: str) -> list[str]:
        if not self._animals.repeated:
            return []
        return [
            f"{correction}: each session is taken to have groups of its own, though "
            f"{self._animals.repeated} animals were seen in more than one. So a change is better "
            "known than this says, and a pooled density less so. With a Poisson N, pairwise allows "
            "for that."
        ]

    def _class_notes(self, correction: str, same_class: float) -> list[str]:
        model = self._solution.model
        if not (model.classes.variables or model.observation.animal_covariates):
            return []
        how = (
            f"have their class in common with chance {same_class:.2g}, beyond any by chance"
            if same_class
            else "be no more alike in class than strangers; if they are, give --same-class"
        )
        return [f"{correction}: groupmates are taken to {how}."]

    def _with_effects(self, correction: str, effects: Sequence[Effect]) -> tuple[Estimate, ...]:
        ours = list(zip(self._reported, effects, strict=False))
        by_label = {item.row.label: effect for item, effect in ours}

        def effect_on(row: Estimate) -> Effect:
            if self._translation:
                return by_label[row.label]
            if found := by_label.get(row.label) or by_label.get(total_label(row)):
                return found
            alike = (e for own, e in ours if role_of(own.row) == role_of(row) and not own.counts)
            return max(alike, key=lambda effect: effect.reach)

        rows = (effect_on(row).on(row, correction) for row in self._fit.uncorrected)
        return tuple(allow_for_false_effects(self._solution, rows))

    def _takes_n_as_fixed(self, item: Reported) -> bool:
        """The error in the number present in the whole habitat is that of a fixed population."""
        whole = item.present is not None and item.present.whole_habitat
        return whole or self._options.distribution == "fixed"


def fitted_model(fit: Fit, purpose: str = "this correction") -> FittedModel:
    """The scores, information and simulator behind a spatial fit, for a correction to use.

    Behind a saved secr fit, or estimates with their captures, stands our own fit of those data.
    ``purpose`` names the caller in a refusal.
    """
    model = model_of(fit, purpose)
    if model.status == "unconverged":
        raise FitError("did not converge", f"{purpose} needs a fit that converged")
    return FittedModel(fit, model)


def few_groups_warning(groups: float, where: str = "", *, social: bool = True) -> list[str]:
    if not 0 < round(groups) < _FEW_GROUPS:
        return []
    units = "group(s)" if social else "cluster(s) of centres"
    return [
        f"The animals seen{where} amount to only {round(groups)} {units}. That is the real sample "
        "size: D may be biased upwards, and no interval from so few can be trusted far."
    ]


def _by_animal(solution: Solution) -> Iterator[tuple[Floats, Floats]]:
    """Each session's animals' scores, and their parts of the Poisson or conditional information."""
    likelihood, split, size = (
        solution.likelihood,
        solution.likelihood.split,
        solution.likelihood.size,
    )
    sessions, effects = [], solution.effects
    unclaimed = np.zeros((size, size)) + (0 if effects is None else effects.added)
    for index, rows in enumerate(solution.maximum.last.detail):
        _, gradients = solution.split_rows(rows)
        gradients[:, split:] = likelihood.levels[index]
        hessians = np.zeros((len(rows), size, size))
        hessians[:, :split, :split] = rows[:, 1 + split :].reshape(-1, split, split)
        scores = gradients if effects is None else gradients + effects.slopes[index]
        own = solution.model.histories[index].of_animal
        if solution.conditional:
            seen = solution.model.observation.sessions[index].animal_profiles
            sessions.append((scores[own] - scores[seen], hessians[seen] - hessians[own]))
        else:
            expected = np.exp(rows[0, 0] + solution.log_level(index))
            # What the number seen tells belongs to no one animal, so the session's share it.
            number = expected * (hessians[0] + np.outer(gradients[0], gradients[0]))
            unclaimed += 0 if len(own) else number
            sessions.append((scores[own], number / max(len(own), 1) - hessians[own]))
    unclaimed /= sum(likelihood.counts)
    yield from ((scores, information + unclaimed) for scores, information in sessions)
