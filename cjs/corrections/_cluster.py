"""The cluster correction: pairs or groups, and not animals, are the independent units."""

import math
from collections.abc import Iterator
from typing import cast

import numpy as np

from cjs._basics import AnyFit, Floats, Ints
from cjs._data import Histories, mate_links
from cjs._references import BELL_2002
from cjs.models._likelihood import Quantity
from cjs.models._result import ModelFit, converged_model
from cjs.models._solve import Solution
from scrgroup import Correction, HypothesisTest, InputError
from scrgroup.inference import Effect, Sandwich

_FEW_UNITS = 10
_MOST_ENTRIES = 100_000_000


class Cluster(Correction):
    """Treats labelled pairs or groups as the independent units, whatever goes on within them.

    It never gives a standard error or an interval smaller than the ordinary one.
    """

    kind = "cluster"
    scope = "cjs"
    described = (
        "The cluster correction is a sandwich variance over pairs or groups, reduced in bias and "
        "with its own degrees of freedom (Bell and McCaffrey 2002)."
    )
    references = (BELL_2002,)

    def apply(self, fit: AnyFit, rng: np.random.Generator) -> AnyFit:
        model = converged_model(fit, "the cluster correction")
        solution = model._solution
        sandwich, count = sandwich_of(solution), units_of(model.data).max() + 1
        what = "groups" if has_groups(model.data) else "sets of mates"
        note = (
            f"cluster: the {count:,} {what} and lone animals are taken as the independent units. "
            "Dependence between them is not seen."
        )
        few = (
            f"Only {count} independent units were seen. No interval from so few can be trusted far."
        )
        corrected = model._widened(
            [_effect(solution, sandwich, quantity) for quantity in solution.quantities],
            self.kind,
            tests=_tests_of_classes(model, sandwich),
            diagnostics={"cluster": {"groups": int(count)}},
            notes=[note],
            warnings=[few] if count < _FEW_UNITS else [],
        )
        return cast(AnyFit, corrected)


def has_groups(data: Histories) -> bool:
    return any(label is not None for label in data.groups)


def has_labels(data: Histories) -> bool:
    return has_groups(data) or len(mate_links(data)) > 0


def units_of(data: Histories) -> Ints:
    """Each row's unit, from 0: all that are joined by a group or by a chain of mates."""
    if not has_labels(data):
        raise InputError(
            "the cluster correction needs a group or partner column; these data have none"
        )
    rows, leaders = len(data.seen), cast(dict[str | None, int], {})
    unit = np.array(
        [row if g is None else leaders.setdefault(g, row) for row, g in enumerate(data.groups)]
        or range(rows)
    )
    animal, mate, _ = mate_links(data).T
    if (unit[animal] != unit[mate]).any():
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        links = coo_array((np.ones(len(mate)), (unit[animal], unit[mate])), shape=(rows, rows))
        unit = connected_components(links, directed=False)[1][unit]
    return np.unique(unit, return_inverse=True)[1]


def sandwich_of(solution: Solution) -> Sandwich:
    likelihood, data = solution.likelihood, solution.likelihood.data
    if data.counts.max() > 1:  # unlabelled animals that share a row are not groupmates
        likelihood = type(likelihood)(data.one_per_row(), likelihood.model)
    units = units_of(likelihood.data)
    count = Sandwich.count_clusters(units)
    if count * likelihood.size**2 > _MOST_ENTRIES:
        raise InputError(
            f"{count:,} groups and {likelihood.size} coefficients are too many for cluster"
        )
    # The sandwich needs no more than the sums within each group.
    return Sandwich(*likelihood.by_unit(solution.maximum.point, units), np.arange(count))


def _effect(solution: Solution, sandwich: Sandwich, quantity: Quantity) -> Effect:
    variance, ordinary, df = sandwich.spread(quantity.gradient)
    ordinary -= solution.likelihood.unshared_variance(
        quantity.gradient, solution.maximum.last.hessian
    )
    return Effect.never_narrowing(variance / ordinary if ordinary > 1e-12 else 1.0, df)


def robust_test(
    solution: Solution, sandwich: Sandwich, contrasts: Floats, name: str
) -> HypothesisTest:
    """Unlike an interval, a test takes the sandwich as it is: mates can sharpen a contrast."""
    maximum, result = solution.maximum, (math.nan, math.nan)
    if not any(math.isnan(maximum.variance.se(row)) for row in contrasts):
        result = sandwich.wald(contrasts, contrasts @ maximum.point)
    return HypothesisTest(test=name, statistic=result[0], df=len(contrasts), p_value=result[1])


def _tests_of_classes(fit: ModelFit, sandwich: Sandwich) -> Iterator[HypothesisTest]:
    """Whether each animal covariate, such as sex, has any effect on each parameter."""
    likelihood = fit._solution.likelihood
    for name, parameter in likelihood.parameters.items():
        if parameter.basis is None:
            continue
        for covariate in parameter.formula.variables:
            terms = np.flatnonzero(parameter.basis.involves(covariate))
            if parameter.cells.variables[covariate].follows == "animal" and len(terms):
                contrasts = likelihood.to_original[likelihood.slices[name]][terms]
                yield robust_test(
                    fit._solution, sandwich, contrasts, f"{covariate} on {name} (cluster)"
                )
