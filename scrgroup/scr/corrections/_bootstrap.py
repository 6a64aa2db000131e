"""The bootstrap correction: simulate groups from the fit, and refit as if they were not."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from pydantic import Field

from scrgroup.core._analysis import Correction
from scrgroup.core._errors import FitError, raise_problems
from scrgroup.core._fit import AnyFit, Estimate
from scrgroup.core._progress import progress_bar
from scrgroup.core._types import Floats
from scrgroup.dependence._aggregation import Aggregation, AggregationChoice
from scrgroup.dependence._cohesion import Cohesion, CohesionChoice
from scrgroup.dependence._correlations import SharedDraw
from scrgroup.dependence._stated_sizes import sizes_with_groupmates
from scrgroup.inference._intervals import Z_95, in_range, to_link
from scrgroup.inference._sandwich import Effect
from scrgroup.scr._estimates import Reported, cell_densities
from scrgroup.scr.corrections._association import association_of
from scrgroup.scr.corrections._coordinates import power
from scrgroup.scr.corrections._external_fit import stand_in_notes
from scrgroup.scr.corrections._false_effects import false_effects_warning
from scrgroup.scr.corrections._fitted_model import FittedModel, fitted_model
from scrgroup.scr.corrections._term_tests import term_tests
from scrgroup.scr.simulation._from_fit import Resurvey

FEWEST_REFITS = 39
# An interval of eight orders of magnitude is as good as none: such a refit stopped on a ridge.
_WIDEST_LINK_SE = 5.0
# Times the 95% point of the refits' distances from the fit. Normal errors seldom pass it.
_WILD = 1.25


class Bootstrap(Correction):
    """Simulates groups from the fit and refits. Grouping is stated, or estimated by pairwise."""

    kind = "bootstrap"
    scope = "scr"
    described = (
        "The bootstrap correction refitted surveys of grouped animals that were simulated from the "
        "fit."
    )

    simulations: int = Field(default=199, ge=FEWEST_REFITS, le=100_000)
    aggregation: AggregationChoice | None = None
    cohesion: CohesionChoice | None = None
    same_class: float | None = Field(default=None, ge=0, le=1)
    progress: bool = False

    def apply(self, fit: AnyFit, rng: np.random.Generator) -> AnyFit:
        model = fitted_model(fit, "the bootstrap correction")
        aggregation, cohesion, same_class = self._grouping(model)
        refits: list[Floats | None] = []
        beyond = [np.array(_beyond_cells(model, item)) for item in model._items]
        spreads = [np.sqrt(own.clip(0) * (1 + aggregation.groupmates)) for own in beyond]
        with progress_bar(
            "Bootstrap", self.simulations, shown=None if self.progress else False
        ) as advance:
            for _ in range(self.simulations):
                simulated = model._resurvey(rng, aggregation, cohesion, same_class)
                luck = rng.normal()
                drawn = [mean + luck * sd for mean, sd in zip(beyond, spreads, strict=True)]
                refits += _errors(model, simulated, drawn)
                advance(1)
        errors = [refit for refit in refits if refit is not None]
        runaways = len(refits) - len(errors)
        if len(errors) < FEWEST_REFITS:
            raise FitError(
                "too few bootstrap refits",
                f"only {len(errors)} of {self.simulations} surveys simulated from the fit gave "
                f"estimates ({runaways} more ran away), so there is no bootstrap interval. Try a "
                "simpler model, or more --simulations",
            )
        effects, covariance = _scatter(model, np.array(errors))
        facts: dict[str, Any] = {"simulations": self.simulations, "fitted": len(errors)}
        facts["runaway"] = runaways
        facts |= model._corrected_coefficients(self.kind, effects, covariance)
        facts |= {"aggregation": aggregation.model_dump(), "cohesion": cohesion.model_dump()}
        return fit.extended(
            estimates=model._with_effects(self.kind, effects),
            tests=term_tests(model, self.kind, facts, effects),
            diagnostics={"bootstrap": facts},
            notes=[
                self._note(aggregation, cohesion, len(errors)),
                *model._class_notes(self.kind, same_class),
                *model._session_notes(self.kind),
                *stand_in_notes(fit),
            ],
            warnings=[
                *self._cautions(self.simulations - len(refits), runaways),
                *false_effects_warning(model._solution, effects[-1]),
            ],
        )

    def _cautions(self, unfitted: int, runaways: int) -> Iterator[str]:
        if unfitted > 0.05 * self.simulations:
            yield (
                f"{unfitted} of {self.simulations} bootstrap surveys could not be fitted, and were "
                "left out."
            )
        # Fewer could not have moved a limit of the interval.
        if runaways > 0.025 * self.simulations:
            yield (
                f"In {runaways} of {self.simulations} bootstrap refits an estimate ran away, as "
                "when a class of animals has no recaptures. They were left out, so the interval is "
                "for surveys that can support this model. So many suggest a simpler one."
            )

    def _grouping(self, model: FittedModel) -> tuple[Aggregation, Cohesion, float]:
        aggregation, cohesion, same_class = self.aggregation, self.cohesion, self.same_class
        if aggregation is None or cohesion is None:
            found = association_of(model._solution).fit()
            aggregation = aggregation or sizes_with_groupmates(found.groupmates)
            cohesion = cohesion or SharedDraw(strength=found.cohesion)
            same_class = found.same_class if same_class is None else same_class
        raise_problems(cohesion.problems(aggregation.largest_size, []))
        return aggregation, cohesion, same_class or 0.0

    def _note(self, aggregation: Aggregation, cohesion: Cohesion, fitted: int) -> str:
        size, bond = (
            "stated" if given else "estimated" for given in (self.aggregation, self.cohesion)
        )
        strength = math.sqrt(max(cohesion.correlation_between(0.5, 0.5), 0))
        return (
            f"bootstrap: from {fitted} refits of surveys with groups of "
            f"{aggregation.mean_size:.3g} on average ({size}) and a cohesion of {strength:.2f} "
            f"({bond}). It takes these as known."
        )


def _scatter(model: FittedModel, errors: Floats) -> tuple[list[Effect], Floats]:
    """The effects, and the covariance of the likelihood's coefficients.

    A covariance would follow the few wild refits, so those are drawn in towards the rest. Each
    interval then spans as many standard errors as 95% of its refits stayed within.
    """
    halves = np.sort(np.abs(errors), axis=0)[math.ceil(0.95 * (len(errors) + 1)) - 1]
    errors = np.nan_to_num(errors, posinf=1e6, neginf=-1e6)
    ses = np.nan_to_num([item.row.se for item in model._coefficients])
    weights = np.array([item.gradient for item in model._coefficients])
    moves = np.linalg.solve(weights, (errors[:, len(model._reported) :] * ses).T)
    distances = np.linalg.norm(power(model.covariance, -0.5, 1e-12) @ moves, axis=0)
    shrinking = np.maximum(distances / (_WILD * np.quantile(distances, 0.95)), 1)
    moves, factors = moves / shrinking, np.maximum(((errors.T / shrinking) ** 2).mean(axis=1), 1)
    quantiles = np.maximum(halves, Z_95) / np.sqrt(factors)
    effects = [Effect(*pair) for pair in zip(factors.tolist(), quantiles.tolist(), strict=True)]
    return effects, moves @ moves.T / len(errors)


def _beyond_cells(model: FittedModel, item: Reported) -> list[float]:
    """For each of its counts, the animals that no simulated survey holds, as beyond the buffer."""
    beyond = []
    for _, number, count in item.counts:
        cells = model._solution.likelihood.cells[number.session]
        animals = cell_densities(model._solution, number.session).sum(axis=0) * cells.areas
        beyond.append(count.expected - float(animals @ count.holds(cells.xy)))
    return beyond


def _errors(
    model: FittedModel, simulated: Resurvey, beyond: Sequence[Floats]
) -> Iterator[Floats | None]:
    """One simulated survey's errors, in the original standard errors, if it can be fitted.

    None stands for a refit that ran away: its data do not fix something that the real data do.
    """
    if (again := model._refitted_items(simulated.data)) is None:
        return
    pairs = list(zip(model._items, again, strict=True))
    if any(not item.counts and _ran_away(item.row, new) for item, new in pairs):
        yield None
    else:
        yield np.array(
            [_error(*pair, simulated, more) for pair, more in zip(pairs, beyond, strict=True)]
        )


def _ran_away(row: Estimate, again: Estimate) -> bool:
    return math.isfinite(row.link_se) and not again.link_se < max(_WIDEST_LINK_SE, 3 * row.link_se)


def _error(item: Reported, again: Estimate, simulated: Resurvey, beyond: Floats) -> float:
    row, truth = item.row, item.row.estimate
    present = [
        count.holds(simulated.centres[number.session]).sum() + more
        for (_, number, count), more in zip(item.counts, beyond, strict=True)
    ]
    if item.present:
        return (again.estimate - present[0] / item.present.per) / row.se
    if item.numbers:
        powers = [weight * number.row.estimate for weight, number in item.numbers]
        truth = float(np.prod(np.power(present, powers))) if min(present) > 0 else math.nan
    if in_range(truth, row.link) and in_range(again.estimate, row.link):
        return (to_link(again.estimate, row.link) - to_link(truth, row.link)) / row.link_se
    return math.inf
