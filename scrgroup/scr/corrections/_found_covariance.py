"""A model's covariance under a grouping that was found, and what that counts for in GAIC."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from scrgroup.core._progress import doing
from scrgroup.core._types import Floats
from scrgroup.inference._intervals import quantile_95
from scrgroup.inference._sandwich import Effect
from scrgroup.scr._change import is_change
from scrgroup.scr.corrections._association import Association, Fitted, association_of
from scrgroup.scr.corrections._coordinates import Coordinates, power
from scrgroup.scr.corrections._fitted_model import FittedModel
from scrgroup.scr.corrections._group_variance import GroupVariance
from scrgroup.scr.corrections._linked_sessions import Kin, Links
from scrgroup.scr.corrections._scatter import Clusters
from scrgroup.scr.trials._of_fit import FittedSession, tabulate_fit

DRAWS = 10_000
# With a handful of animals the criterion is nearly flat in groupmates, and on their upper bound it
# need not curve down at all. Student's quantile would be huge, or missing; this holds it to 2.78.
_FEWEST_DF = 4.0
_FEWEST_CLUSTER_DF = 3.0
_FEWER_DRAWS = 3  # for clusters, as each draw then has a centre of its own


class Grouping(NamedTuple):
    """What the pairs of histories show: groups that share a centre, and wider clusters."""

    association: Association
    found: Fitted
    clusters: Clusters

    @classmethod
    @doing("Looking for groups and clusters in the histories")
    def of(
        cls, model: FittedModel, sessions: Sequence[FittedSession], scatter: bool = True
    ) -> Self:
        association = association_of(model._solution, sessions)
        found, sigma = association.fit(), float(np.median(model._solution.detection.sigma))
        if not scatter:
            return cls(association, found, Clusters())
        numbers = np.concatenate(model._animals.numbers)
        repeats = len(numbers) / len(np.unique(numbers))
        return cls(association, found, Clusters.find(association, found, sigma, repeats))


class Corrected(NamedTuple):
    """An effect on each estimate and coefficient, and the coefficients' covariance.

    Where they allow for clusters, ``in_this_landscape`` has the same for groups alone.
    """

    effects: list[Effect]
    covariance: Floats
    in_this_landscape: "Corrected | None" = None

    @classmethod
    def of(
        cls,
        model: FittedModel,
        sessions: Sequence[FittedSession],
        grouping: Grouping,
        draws: int,
        rng: np.random.Generator,
    ) -> Self:
        (association, found, clusters), space = grouping, Coordinates(model, sessions)
        shared = GroupVariance(0 * space.ordinary, np.zeros(len(model._items)))
        effects = [Effect(1.0)] * len(model._items)
        if found.groupmates:
            shared = GroupVariance.of(space, found.cohesion, found.same_class, draws, rng)
            effects = _effects(found, shared.correlations.tolist())
        covariance = space.ordinary + found.groupmates * shared.added
        versions = [(effects, covariance)]
        if allowance := clusters.allowance(found.groupmates):
            close, far, scatters, df = allowance
            wide = GroupVariance.of_clusters(space, scatters, draws // _FEWER_DRAWS, rng)
            covariance = space.ordinary + close * shared.added + far * wide.added
            parts = zip(
                effects, shared.correlations.tolist(), wide.correlations.tolist(), strict=True
            )
            effects = [
                _with_clusters(effect, 1 + close * of_mates, far * of_others, df)
                for effect, of_mates, of_others in parts
            ]
            versions.append((effects, covariance))
        if may_link(model) and model._animals.repeated:
            kin = _kin(model, association, found)
            versions = [_linked(space, kin, *version) for version in versions]
            # Patches that last do not move a change, so a mere hint of them does not widen it.
            effects, covariance = versions[-1]
            effects = [
                _between(without, effect, clusters.clarity)
                if is_change(model._solution, item)
                else effect
                for item, without, effect in zip(model._items, versions[0][0], effects, strict=True)
            ]
        alone = cls(versions[0][0], space.of_coefficients(versions[0][1]))
        return cls(effects, space.of_coefficients(covariance), alone if allowance else None)


def _between(one: Effect, other: Effect, weight: float) -> Effect:
    return Effect(*(a + weight * (b - a) for a, b in zip(one, other, strict=True)))


def may_link(model: FittedModel) -> bool:
    """Influences are those of a Poisson N."""
    return len(model.data.sessions) > 1 and model._options.distribution != "fixed"


def penalties(
    models: Sequence[FittedModel], fullest: FittedModel, rng: np.random.Generator
) -> list[float]:
    """tr(H V) for each model of the same data, under the grouping that the fullest shows."""
    tables = tabulate_fit(fullest._solution)
    grouping, results = Grouping.of(fullest, tables), []
    for model in models:
        sessions = tables if model._solution is fullest._solution else tabulate_fit(model._solution)
        covariance = Corrected.of(model, sessions, grouping, DRAWS, rng).covariance
        information = power(model.covariance, -1, 1e-12 * model.covariance.max())
        results.append(
            float((information * covariance).sum()) + model._solution.variance.flat.shape[1]
        )
    return results


def _effects(found: Fitted, correlations: Sequence[float]) -> list[Effect]:
    """Student's quantile allows for the doubt about who lives with whom.

    That doubt is the criterion's flatness in groupmates, which Satterthwaite's rule turns into
    degrees of freedom. It matters for loose groups, and vanishes for those seen together.
    """
    effects, information = [], found.information
    for correlation in correlations:
        factor = 1 + found.groupmates * correlation
        df = 2 * information * (factor / correlation) ** 2 if correlation else np.inf
        effects.append(Effect(factor, quantile_95(max(df, _FEWEST_DF))))
    return effects


def _with_clusters(without: Effect, close: float, wide: float, df: float) -> Effect:
    """From the two parts of the factor. Clusters never make an interval narrower."""
    factor = close + wide
    quantile = quantile_95(max(df * (factor / wide) ** 2, _FEWEST_CLUSTER_DF) if wide else np.inf)
    return Effect(factor, max(quantile, without.reach / factor**0.5))


def _kin(model: FittedModel, association: Association, found: Fitted) -> Kin:
    """The association leaves out sessions with fewer than two animals."""
    firsts = np.cumsum([0, *model._solution.likelihood.counts])[association.sessions]
    own = association.sizes.cumsum() - association.sizes
    shifts = (firsts - own).repeat(association.sizes)
    return Kin(association.pairs + shifts[association.pairs], found.chances)


def _linked(
    space: Coordinates, kin: Kin, effects: Sequence[Effect], covariance: Floats
) -> tuple[list[Effect], Floats]:
    """With the animals and groups that the sessions have in common.

    Only a change can then be better known than the ordinary fit says, and never better than if
    the same animals lived alone.
    """
    model, influences = space.model, space.influences
    links, alone = (Links(model._animals, known) for known in (kin, Kin()))
    linked = links.laid_on(covariance, influences)
    matrices = covariance, linked, alone.laid_on(space.ordinary, influences)
    quantile, results = quantile_95(max(links.units - 1, _FEWEST_DF)), []
    for item, effect, apart, together, least in zip(
        model._items, effects, *(space.variances(m).tolist() for m in matrices), strict=True
    ):
        if item.counts:  # only the part of its error that comes through the coefficients
            gradient = space.count_gradient(item)
            se = item.row.se * item.present.per if item.present else item.row.link_se
            added = max(gradient @ (linked - covariance) @ gradient, 0) / se**2 if se > 0 else 0
            results.append(effect._replace(factor=effect.factor + added))
            continue
        factor = max(together, min(least, 1) if is_change(model._solution, item) else 1)
        # The links are estimated too, which matters so far as they move the variance.
        doubt = min(abs(factor - apart) / factor, 1)
        results.append(Effect(factor, effect.quantile + doubt * max(quantile - effect.quantile, 0)))
    return results, linked
