"""The bootstrap correction: simulate groups from the fit, and refit as if they were not."""

import math
from collections.abc import Iterator

import numpy as np
from pydantic import Field

from scrgroup.core._analysis import Correction
from scrgroup.core._errors import FitError, InputError, raise_problems
from scrgroup.core._fit import AnyFit, Estimate
from scrgroup.core._progress import progress_bar
from scrgroup.core._types import Floats
from scrgroup.dependence._aggregation import Aggregation, AggregationChoice
from scrgroup.dependence._cohesion import Cohesion, CohesionChoice
from scrgroup.dependence._correlations import SharedDraw
from scrgroup.inference._intervals import Z_95, in_range, to_link
from scrgroup.scr._estimates import estimate_rows
from scrgroup.scr._external import stand_in_notes
from scrgroup.scr._from_fit import refit, simulate_from
from scrgroup.scr._grouped._arenas import arenas, obstacle
from scrgroup.scr._grouped._association import Association
from scrgroup.scr._grouped._grouping import sizes_with_groupmates
from scrgroup.scr._grouped._widen import Effect, ordinary_model, widened
from scrgroup.scr._result import SpatialFit

_FEWEST_REFITS = 39
_OFF_THE_SCALE = 50.0


class Bootstrap(Correction):
    """Simulates groups from the fit and refits. Grouping is stated, or estimated by pairwise."""

    kind = "bootstrap"

    replicates: int = Field(default=199, ge=_FEWEST_REFITS, le=100_000)
    aggregation: AggregationChoice | None = None
    cohesion: CohesionChoice | None = None
    progress: bool = False

    def apply(self, fit: AnyFit, rng: np.random.Generator) -> AnyFit:
        model = ordinary_model(fit, "the bootstrap correction")
        aggregation, cohesion = self._grouping(model)
        errors: list[Floats] = []
        with progress_bar(
            "Bootstrap", self.replicates, shown=None if self.progress else False
        ) as advance:
            for _ in range(self.replicates):
                errors += _errors(model, aggregation, cohesion, rng)
                advance(1)
        if len(errors) < _FEWEST_REFITS:
            raise FitError(
                "too few bootstrap refits",
                f"only {len(errors)} of {self.replicates} surveys simulated from the fit could be "
                "fitted, so there is no bootstrap interval",
            )
        # The half-width that 95% of errors stay within. An SD would follow the few wild refits.
        halves = np.sort(np.abs(errors), axis=0)[math.ceil(0.95 * (len(errors) + 1)) - 1]
        effects = [
            Effect(
                max((half / Z_95 / item.row.link_se) ** 2, 1.0) if math.isfinite(half) else math.nan
            )
            for half, item in zip(halves.tolist(), model._reported, strict=True)
        ]
        facts = {"replicates": self.replicates, "fitted": len(errors)}
        facts |= {"aggregation": aggregation.model_dump(), "cohesion": cohesion.model_dump()}  # type: ignore[dict-item]
        lost = self.replicates - len(errors)
        caution = (
            f"{lost} of {self.replicates} bootstrap surveys could not be fitted, and were left out."
        )
        return fit.extended(
            estimates=widened(fit, model, effects, self.kind),
            diagnostics={"bootstrap": facts},
            notes=[self._note(aggregation, cohesion, len(errors)), *stand_in_notes(fit)],
            warnings=[caution] if lost > 0.05 * self.replicates else [],
        )

    def _grouping(self, model: SpatialFit) -> tuple[Aggregation, Cohesion]:
        aggregation, cohesion = self.aggregation, self.cohesion
        if aggregation is None or cohesion is None:
            if what := obstacle(model._solution.model):
                raise InputError(
                    f"grouping cannot be estimated with {what}, so the bootstrap correction needs "
                    "it stated (--group-size and --cohesion). With group labels, the cluster "
                    "correction needs neither"
                )
            found = Association(arenas(model._solution, self.kind), model.data.sessions).fit()
            aggregation = aggregation or sizes_with_groupmates(found.groupmates)
            cohesion = cohesion or SharedDraw(strength=found.cohesion)
        raise_problems(cohesion.problems(aggregation.largest_size, []))
        return aggregation, cohesion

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


def _errors(
    model: SpatialFit, aggregation: Aggregation, cohesion: Cohesion, rng: np.random.Generator
) -> Iterator[Floats]:
    """One simulated survey's errors on the link scale, if it can be fitted. N follows its D."""
    fixed = model._options.distribution == "fixed"
    solution = refit(
        simulate_from(model._solution, fixed, rng, aggregation, cohesion), model._solution
    )
    if solution is None:
        return
    again = [item.row for item in estimate_rows(solution, model._options)]
    rows = [item.row for item in model._reported]
    numbers = [row for row in rows if row.parameter.startswith("N_")]
    if len(again) + len(numbers) != len(rows):  # the survey caught no animal of some level
        return
    errors = {row.label: _error(row, new) for row, new in zip(rows, again, strict=False)}
    for row in numbers:
        errors[row.label] = errors.get(
            row.label.replace(row.parameter, "D", 1), errors.get("D", math.nan)
        )
    yield np.array(list(errors.values()))


def _error(row: Estimate, again: Estimate) -> float:
    if in_range(row.estimate, row.link) and in_range(again.estimate, row.link):
        return to_link(again.estimate, row.link) - to_link(row.estimate, row.link)
    return _OFF_THE_SCALE
