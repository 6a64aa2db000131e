"""The cluster correction: a sandwich variance over labelled groups, for any model."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from scrgroup.core._analysis import Correction
from scrgroup.core._fit import AnyFit
from scrgroup.core._references import BELL_2002
from scrgroup.core._types import Floats, Ints
from scrgroup.inference._intervals import quantile_95
from scrgroup.inference._sandwich import Effect, Sandwich
from scrgroup.scr._change import is_change
from scrgroup.scr._estimates import Reported, log_density, reported_sessions
from scrgroup.scr._group_labels import group_indices, unlabelled_warning
from scrgroup.scr._namesakes import assumed_of_names, same_groups
from scrgroup.scr.corrections._external_fit import stand_in_notes
from scrgroup.scr.corrections._false_effects import false_effects_warning
from scrgroup.scr.corrections._fitted_model import FittedModel, few_groups_warning, fitted_model
from scrgroup.scr.corrections._term_tests import term_tests
from scrgroup.scr.likelihood._solution import Solution


class Cluster(Correction):
    """Treats labelled groups as the independent units, whatever the dependence within them.

    It never gives a standard error or an interval smaller than the ordinary one.
    """

    kind = "cluster"
    scope = "scr"
    described = (
        "The cluster correction is a sandwich variance over labelled groups, reduced in bias and "
        "with its own degrees of freedom (Bell and McCaffrey 2002)."
    )
    references = (BELL_2002,)

    def apply(self, fit: AnyFit, rng: np.random.Generator) -> AnyFit:
        model = fitted_model(fit, "the cluster correction")
        by_session = group_indices(model.data, "the cluster correction")
        groups = np.concatenate(by_session)
        count = Sandwich.count_clusters(groups)
        sandwich = Sandwich(model.scores, model.information, groups)
        effects = [_effect(model, sandwich, item, groups) for item in model._items]
        facts = model._corrected_coefficients(
            self.kind, effects, _covariance(model, sandwich, groups)
        )
        notes, warnings = assumed_of_names(same_groups(model.data), self.kind, "group")
        note = (
            f"cluster: the {count} labelled groups are taken as the independent units. Dependence "
            "between groups, or between mislabelled groupmates, is not seen."
        )
        return fit.extended(
            estimates=model._with_effects(self.kind, effects),
            tests=term_tests(model, self.kind, facts, effects),
            diagnostics={"cluster": {"groups": count, **facts}},
            notes=[note, *notes, *stand_in_notes(fit)],
            warnings=[
                *_few_groups(model._solution, by_session),
                *unlabelled_warning(model.data),
                *warnings,
                *false_effects_warning(model._solution, effects[-1]),
            ],
        )


def _effect(model: FittedModel, sandwich: Sandwich, item: Reported, groups: Ints) -> Effect:
    direct = None if item.shares is None else model._shares(item)
    variance, ordinary, df = sandwich.spread(item.gradient, direct)
    variance += float(item.gradient @ _from_detectors(model, sandwich) @ item.gradient)
    factor = variance / ordinary if ordinary > 0 else 1.0
    if model._takes_n_as_fixed(item) and ordinary > 0:
        # Where nearly all were seen this divides small differences, so hold it to what clones give.
        lost = _lost_to_fixed_n(model._solution, sandwich.influences(item.gradient, direct))
        rest = (variance - lost * _clones(groups)) / max(ordinary - lost, 1e-12)
        factor = min(max(rest, 0.0), max(_clones(groups), factor))
    if is_change(model._solution, item) and factor < 1 and model._animals.repeated:
        # The same animals make a change better known, but no better than if they lived alone.
        animals = np.concatenate(model._animals.numbers)
        alone = Sandwich(model.scores, model.information, animals).spread(item.gradient, direct)
        if alone.variance < ordinary:
            return Effect(max(float(factor), alone.variance / ordinary), quantile_95(df))
    return Effect.never_narrowing(float(factor), df)


def _covariance(model: FittedModel, sandwich: Sandwich, groups: Ints) -> Floats:
    covariance = sandwich.covariance + _from_detectors(model, sandwich)
    if model._options.distribution != "fixed":
        return covariance
    influences = np.column_stack([sandwich.influences(axis) for axis in np.eye(len(covariance))])
    return covariance - _lost_to_fixed_n(model._solution, influences) * _clones(groups)


def _from_detectors(model: FittedModel, sandwich: Sandwich) -> Floats:
    """The covariance that comes from which effects the detectors happen to have."""
    effects, ordinary = model._solution.effects, sandwich.ordinary
    return 0 * ordinary if effects is None else ordinary @ effects.prior @ ordinary


def _clones(groups: Ints) -> float:
    """Their design effect. Groupmates that were not seen are left out, which errs wide."""
    return float((np.bincount(groups) ** 2).sum()) / len(groups)


def _few_groups(solution: Solution, by_session: Sequence[Ints]) -> Iterator[str]:
    """For each density that is reported."""
    for index, at in reported_sessions(solution):
        groups = np.unique(by_session[index] if at else np.concatenate(by_session))
        yield from few_groups_warning(len(groups), f" in session {at['session']}" if at else "")


def _lost_to_fixed_n(solution: Solution, influences: Floats) -> Any:
    """The covariance from a Poisson N: each session's summed influence squared, over N."""
    parts = np.split(influences, np.cumsum(solution.likelihood.counts))
    return sum(
        np.multiply.outer(*[parts[session].sum(axis=0)] * 2)
        / (math.exp(log_density(solution, session)[0]) * mask.area)
        for session, mask in enumerate(solution.masks)
        if len(parts[session])
    )
