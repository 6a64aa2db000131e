"""The search of a mixture's likelihood, which may have several maxima."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scrgroup.core._types import Floats
from scrgroup.inference._optimise import Evaluation, Maximum, maximise
from scrgroup.scr.likelihood._log_likelihood import LogLikelihood, climb, with_density_set
from scrgroup.scr.likelihood._model import SpatialModel

# The second class's gap from the first in the height's link and in log sigma, and its share.
_STARTS = (
    (0.8, 0.4, 0.5),
    (1.5, 0.3, 0.1),
    (1.2, 0.6, 0.85),
    (1.2, -0.5, 0.5),
    (-0.5, 0.8, 0.12),
)
_ROUGHLY = 0.02
_MANY_UNKNOWN = 0.4
# In log-likelihood. A maximum that is further below the best, on rough cells, is not pursued.
_WORTH_A_LOOK = 4.0
_SAME_VALUE, _SAME_POINT = 0.01, 0.05


class MixtureSearch(NamedTuple):
    """For latent classes, ``gain`` is in log-likelihood over one, for ``extra`` coefficients."""

    gain: float
    extra: int
    best: Maximum
    rivals: tuple[Maximum, ...]  # the other maxima that were found, best first


def search_latent(
    model: SpatialModel, exact: LogLikelihood, rough: LogLikelihood, start: Floats, given: bool
) -> tuple[Maximum, MixtureSearch]:
    """Class 1 is the one whose animals are less often seen.

    A start that was ``given`` leads to its own maximum, though the search may find a higher one.
    """
    swap = _swap(model, exact)
    axes, sizes, _ = np.linalg.svd(np.eye(len(swap)) + swap)
    alike = axes[:, sizes > 1e-6]  # the coefficients at which the two classes are one
    single = _within(rough, alike, with_density_set(rough, (start + swap @ start) / 2)[0], _ROUGHLY)

    def refined(point: Floats) -> Maximum:
        maximum = maximise(exact, point)
        ordered = _first_is_less_seen(model, exact, maximum.point)
        return maximum if ordered else maximise(exact, swap @ maximum.point)

    tried = [
        maximise(rough, point, tolerance=_ROUGHLY) for point in _starts(model, rough, single.point)
    ]
    least = max(maximum.value for maximum in tried) - _WORTH_A_LOOK
    found = [refined(m.point) for m in _distinct(tried, swap) if m.value > least]
    found = _distinct(found or [climb(exact, start)], swap)
    best = refined(start) if given else found[0]
    gain = best.value - _within(exact, alike, single.point, _ROUGHLY).value
    rivals = tuple(other for other in found if other.converged and not _are_one(other, best, swap))
    return best, MixtureSearch(max(gain, 0.0), len(swap) - alike.shape[1], best, rivals)


def is_mostly_unknown(model: SpatialModel) -> bool:
    """Whether so many animals' classes are unknown that they could be sorted in several ways."""
    possible = np.concatenate([session.possible for session in model.observation.sessions])
    return bool((possible.sum(axis=1) > 1).mean() > _MANY_UNKNOWN)


def search_recorded(
    model: SpatialModel,
    exact: LogLikelihood,
    rough: LogLikelihood,
    first: Maximum,
    start: Floats,
    given: bool,
) -> tuple[Maximum, MixtureSearch]:
    """For partly known classes: beside the ``first`` maximum, each is tried as the widest."""
    count, tried, same = model.classes.count, [], np.eye(exact.size)
    for which, (*gaps, _) in itertools.product(range(count), _STARTS[::3]):
        point = _parted(
            model, start, model.observation.over_classes(np.eye(count)[which] - 1 / count), gaps
        )
        tried.append(climb(rough, point, _ROUGHLY))
    least = max(maximum.value for maximum in tried) - _WORTH_A_LOOK
    found = [maximise(exact, m.point) for m in _distinct(tried, same) if m.value > least]
    found = _distinct([first, *found], same)
    best = first if given else found[0]
    rivals = tuple(other for other in found if other.converged and not _are_one(other, best, same))
    return best, MixtureSearch(math.nan, 0, best, rivals)


def _within(
    objective: Callable[[Floats], Evaluation], axes: Floats, start: Floats, tolerance: float
) -> Maximum:
    """The maximum in the span of some orthonormal axes."""

    def reduced(point: Floats) -> Evaluation:
        value, gradient, hessian, _ = objective(axes @ point)
        return Evaluation(value, gradient @ axes, axes.T @ hessian @ axes)

    found = maximise(reduced, start @ axes, tolerance=tolerance)
    return replace(found, point=axes @ found.point)


def _swap(model: SpatialModel, likelihood: LogLikelihood) -> Floats:
    """The matrix that gives the same model with the two latent classes exchanged."""
    observation, swap = model.observation, np.eye(likelihood.size)
    partners = observation.latent_partners
    for own in observation.columns:
        matrix = observation.matrix[:, own]
        swap[own, own] = np.linalg.lstsq(matrix, matrix[partners], rcond=None)[0]
    odds = np.eye(model.classes.count)[model.classes.swapped(), 1:]
    terms = np.eye(len(model.share_design.names))
    swap[likelihood.shares, likelihood.shares] = np.kron(odds[1:] - odds[0], terms)
    return swap


def _parted(model: SpatialModel, start: Floats, sides: Floats, gaps: Sequence[float]) -> Floats:
    """With the height and sigma of each class of parameters moved by its side times the gaps."""
    point, observation = start.copy(), model.observation
    for own, gap in zip(observation.columns, gaps, strict=False):
        point[own] += np.linalg.lstsq(observation.matrix[:, own], gap * sides, rcond=None)[0]
    return point


def _starts(model: SpatialModel, likelihood: LogLikelihood, single: Floats) -> list[Floats]:
    latent, points = model.classes.latent, []
    assert latent is not None
    sides = model.observation.over_classes(latent.astype(np.float64))
    for *gaps, share in _STARTS:
        point = _parted(model, single, sides - share, gaps)
        odds = (latent[1:] - latent[0]) * np.log(share / (1 - share))
        point[likelihood.shares][:: len(model.share_design.names)] += odds
        # A fixed population must stay above the number seen, and nothing else needs the care.
        points.append(
            with_density_set(likelihood, point)[0] if likelihood.form == "binomial" else point
        )
    return points


def _first_is_less_seen(model: SpatialModel, likelihood: LogLikelihood, point: Floats) -> bool:
    latent, totals = model.classes.latent, np.zeros(2)
    assert latent is not None
    for index, (session, cells) in enumerate(
        zip(model.data.sessions, likelihood.cells, strict=True)
    ):
        logs = model.seen_integrals(index, session.detectors, cells, point)[:, 0]
        totals += np.bincount(np.resize(latent, len(logs)), np.exp(logs.clip(max=300)), 2)
    return bool(totals[0] <= totals[1])


def _distinct(maxima: list[Maximum], swap: Floats) -> list[Maximum]:
    """Best first. A search that stopped short counts only where none converged."""
    kept: list[Maximum] = []
    for new in sorted(maxima, key=lambda maximum: (not maximum.converged, -maximum.value)):
        if not any(_are_one(new, old, swap) for old in kept):
            kept.append(new)
    return kept


def _are_one(new: Maximum, old: Maximum, swap: Floats) -> bool:
    gap = min(np.abs(point - old.point).max() for point in (new.point, swap @ new.point))
    on_a_ridge = not (new.interior and old.interior)
    return gap < _SAME_POINT or (on_a_ridge and abs(new.value - old.value) < _SAME_VALUE)
