"""The cluster correction: a sandwich variance over labelled groups, for any model."""

import math
from collections.abc import Iterator

import numpy as np

from scrgroup.core._analysis import Correction
from scrgroup.core._errors import FitError
from scrgroup.core._fit import AnyFit
from scrgroup.core._types import Floats, Ints
from scrgroup.inference._intervals import Z_95, quantile_95
from scrgroup.inference._sandwich import Sandwich
from scrgroup.scr._estimates import Reported, log_density
from scrgroup.scr._external import stand_in_notes
from scrgroup.scr._grouped._labels import group_indices, unlabelled_warning
from scrgroup.scr._grouped._pairwise import few_groups_warning
from scrgroup.scr._grouped._widen import Effect, ordinary_model, widened
from scrgroup.scr._result import SpatialFit
from scrgroup.scr._solve import Solution


class Cluster(Correction):
    """Treats labelled groups as the independent units, whatever the dependence within them.

    It never gives an interval narrower than the ordinary one.
    """

    kind = "cluster"

    def apply(self, fit: AnyFit, rng: np.random.Generator) -> AnyFit:
        model = ordinary_model(fit, "the cluster correction")
        groups = np.concatenate(group_indices(model.data, "the cluster correction"))
        if (count := groups.max() + 1) < 2:
            raise FitError("one group", "the cluster correction needs at least two groups")
        scores, information = (
            np.concatenate(p) for p in zip(*_by_animal(model._solution), strict=True)
        )
        sandwich = Sandwich(scores, information, groups)
        effects = [_effect(model, sandwich, item, groups) for item in model._reported]
        note = (
            f"cluster: the {count} labelled groups are taken as the independent units. Dependence "
            "between groups, or between mislabelled groupmates, is not seen."
        )
        return fit.extended(
            estimates=widened(fit, model, effects, self.kind),
            diagnostics={"cluster": {"groups": int(count)}},
            notes=[note, *stand_in_notes(fit)],
            warnings=[*few_groups_warning(count), *unlabelled_warning(model.data)],
        )


def _effect(model: SpatialFit, sandwich: Sandwich, item: Reported, groups: Ints) -> Effect:
    counts, direct = model._solution.likelihood.counts, None
    if item.shares is not None:
        direct = np.zeros(len(groups))
        direct[sum(counts[: item.session]) :][: len(item.shares)] = item.shares
    variance, ordinary, df = sandwich.spread(item.gradient, direct)
    if model._options.distribution == "fixed":
        # Groupmates that were not seen are not counted, which errs on the wide side.
        sizes, lost = np.bincount(groups), _lost_to_fixed_n(model._solution, sandwich, item, direct)
        variance, ordinary = variance - lost * float(sizes @ sizes) / len(groups), ordinary - lost
    factor = max(variance, 0) / ordinary if ordinary > 0 else 1.0
    return Effect(factor, df) if math.sqrt(factor) * quantile_95(df) > Z_95 else Effect(1.0)


def _lost_to_fixed_n(
    solution: Solution, sandwich: Sandwich, item: Reported, direct: Floats | None
) -> float:
    """The variance from a Poisson N: each session's summed influence squared, over N."""
    parts = np.split(
        sandwich.influences(item.gradient, direct), np.cumsum(solution.likelihood.counts)
    )
    return sum(
        parts[session].sum() ** 2 / (math.exp(log_density(solution, session)[0]) * mask.area)
        for session, mask in enumerate(solution.masks)
        if len(parts[session])
    )


def _by_animal(solution: Solution) -> Iterator[tuple[Floats, Floats]]:
    """Each session's animals' scores, and their parts of the Poisson or conditional information."""
    likelihood, split, size = (
        solution.likelihood,
        solution.likelihood.split,
        solution.likelihood.size,
    )
    sessions, number = [], np.zeros((size, size))
    for index, rows in enumerate(solution.maximum.last.detail):
        _, gradients = solution.split_rows(rows)
        gradients[:, split:] = likelihood.levels[index]
        hessians = np.zeros((len(rows), size, size))
        hessians[:, :split, :split] = rows[:, 1 + split :].reshape(-1, split, split)
        own = solution.model.histories[index].of_animal
        if solution.conditional:
            seen = solution.model.detection.sessions[index].animal_profiles
            yield gradients[own] - gradients[seen], hessians[seen] - hessians[own]
        else:
            expected = np.exp(rows[0, 0] + likelihood.levels[index] @ solution.coefficients[split:])
            number += expected * (hessians[0] + np.outer(gradients[0], gradients[0]))
            sessions.append((gradients[own], hessians[own]))
    # What the number seen tells belongs to no animal, so they share it equally.
    yield from ((scores, number / sum(likelihood.counts) - own) for scores, own in sessions)
