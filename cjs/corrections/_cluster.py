"""The cluster correction: pairs or groups, and not animals, are the independent units."""

import math
from collections.abc import Iterator
from typing import cast

import numpy as np

from cjs._basics import AnyFit, Floats, Ints
from cjs._data import Histories, mate_links
from cjs._references import BELL_2002
from cjs.models._likelihood import Quantity
from cjs.models._result import converged_model
from cjs.models._solve import Solution
from cjs.models._specification import MIXTURE
from scrgroup import Correction, HypothesisTest, InputError
from scrgroup.inference import Effect, Sandwich

_FEW_UNITS = 10
_MOST_ENTRIES = 100_000_000
_ALONG_A_RIDGE = 0.01
_UNTESTED = (
    "A term has no cluster test where one of its estimates is confounded or on a boundary, or "
    "where there are too few groups for its coefficients."
)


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
        tests = list(_tests_of_terms(solution, sandwich))
        corrected = model._widened(
            [_effect(solution, sandwich, quantity) for quantity in solution.quantities],
            self.kind,
            tests=tests,
            diagnostics={"cluster": {"groups": int(count)}},
            notes=[note, *([_UNTESTED] if any(math.isnan(t.p_value) for t in tests) else [])],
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


def sandwich_of(solution: Solution, *, by_scores: bool = False) -> Sandwich:
    """``by_scores`` measures the information by the animals' own scores, and not by curvature.

    Along a weakly identified direction curvature is mostly noise, and a design effect against it
    can be in the hundreds. Against the scores it stays within the size of a group.
    """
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
    scores, information = likelihood.by_unit(solution.maximum.point, units)
    if by_scores:
        own, information = likelihood.scores(solution.maximum.point), np.zeros_like(information)
        for column in range(likelihood.size):
            np.add.at(information[:, column], units, own * own[:, [column]])
    return Sandwich(scores, information, np.arange(count))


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


def _tests_of_terms(solution: Solution, sandwich: Sandwich) -> Iterator[HypothesisTest]:
    """Whether each animal covariate, such as sex, and then each other term has any effect."""
    likelihood = solution.likelihood
    bases = {name: p.basis for name, p in likelihood.parameters.items() if p.basis}
    covariates = [
        (name, variable)
        for name, basis in bases.items()
        for variable in basis.formula.variables
        if likelihood.parameters[name].cells.variables[variable].follows == "animal"
    ]
    # Without a difference between hidden classes their share has no meaning, and no test holds.
    terms = [(name, t) for name, basis in bases.items() for t in basis.terms if t != MIXTURE]
    for name, term in dict.fromkeys([*covariates, *terms]):
        within = bases[name].contrasts(term)
        contrasts = np.zeros((len(within), likelihood.size))
        contrasts[:, likelihood.slices[name]] = within
        if len(contrasts):
            label = f"{term} on {name} (cluster)"
            yield robust_test(solution, sandwich, _identified(solution, contrasts), label)


def _identified(solution: Solution, contrasts: Floats) -> Floats:
    """The part of a hypothesis that is not confounded, as the last phi is with the last p.

    An estimate on a boundary is evidence, which it would be wrong to leave out in the same way.
    """
    variance = solution.maximum.variance
    confounded = solution.likelihood.size - solution.rank
    if variance.flat.shape[1] != confounded or not any(
        math.isnan(variance.se(row)) for row in contrasts
    ):
        return contrasts
    rows = np.linalg.qr(contrasts.T)[0].T
    axes, lengths, _ = np.linalg.svd(rows @ variance.flat)
    clear = axes[:, (lengths > _ALONG_A_RIDGE).sum() :].T @ rows
    return clear if len(clear) else contrasts
