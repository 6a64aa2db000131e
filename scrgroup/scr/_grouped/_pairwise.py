"""The pairwise correction, which needs no group labels."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from pydantic import Field

from scrgroup.core._analysis import Correction
from scrgroup.core._fit import AnyFit, Estimate, HypothesisTest
from scrgroup.core._metrics import TEST_LEVEL
from scrgroup.core._references import BISCHOF_2020
from scrgroup.core._types import Floats
from scrgroup.inference._intervals import quantile_95
from scrgroup.inference._sandwich import Effect
from scrgroup.scr._data import SpatialData
from scrgroup.scr._external import stand_in_notes
from scrgroup.scr._grouped._arenas import arenas, only_class
from scrgroup.scr._grouped._association import Association, Fitted
from scrgroup.scr._grouped._design_effect import correlations, score_moments
from scrgroup.scr._grouped._trials import Arena
from scrgroup.scr._grouped._widen import (
    few_groups_warning,
    ordinary_model,
    takes_n_as_fixed,
    widened,
)
from scrgroup.scr._result import SpatialFit
from scrgroup.scr._solve import Solution
from scrgroup.scr._sums import USE_RAW_CAPTURES, is_summed

DRAWS = 10_000
_LEAST_LISTED = 0.01
_MANY_ANIMALS = 500  # above which each simulated survey takes a noticeable time
_FEWEST_DF = 4.0  # the curvature need not be negative where groupmates are on their upper bound
_FROM_SUMS = (
    "These data are sums over occasions. They show animals that share a range, but not whether "
    "they were detected at the same time, so pairwise estimates cohesion only roughly, and with it "
    f"the intervals of the detection parameters. {USE_RAW_CAPTURES}."
)


class Pairwise(Correction):
    """Estimates grouping from pairs of histories, without labels, and allows for it."""

    kind = "pairwise"
    scope = "scr"
    described = (
        "The pairwise correction estimated the number of groupmates and their cohesion from all "
        "pairs of detection histories, and gave the variance that such groups imply under the "
        "model of Bischof et al. (2020)."
    )
    references = (BISCHOF_2020,)

    simulations: int | None = Field(default=None, ge=0, le=100_000)
    draws: int = Field(default=DRAWS, ge=1000, le=1_000_000)

    def apply(self, fit: AnyFit, rng: np.random.Generator) -> AnyFit:
        model = ordinary_model(fit, "the pairwise correction")
        sessions = arenas(model._solution, "the pairwise correction")
        association = Association(sessions, model.data.sessions)
        found = association.fit()
        groups = _groups_seen(model, found)
        effects = [Effect(1.0)] * len(model._reported)
        if found.groupmates:
            shared = influence_correlations(model, sessions, found.cohesion, self.draws, rng)
            effects = [_effect(found, r) for r in shared.tolist()]
        tests = []
        usual = 99 if sum(model._solution.likelihood.counts) <= _MANY_ANIMALS else 19
        simulations = usual if self.simulations is None else self.simulations
        if simulations and association.sessions:
            statistic, p_value = association.test(simulations, rng)
            tests.append(HypothesisTest(test="independence", statistic=statistic, p_value=p_value))
        found_rows = (
            Estimate(
                parameter="groupmates",
                correction=self.kind,
                estimate=found.groupmates,
                unit="animals",
            ),
            Estimate(
                parameter="cohesion", correction=self.kind, estimate=found.cohesion, unit="0 to 1"
            ),
        )
        facts = {
            "gain": found.gain,
            "groups_seen": groups,
            "nearby_pairs": sum(map(len, association.pairs)),
            "pairs": list(_pairs(model.data, association, found)),
        }
        return fit.extended(
            estimates=[*widened(fit, model, effects, self.kind), *found_rows],
            tests=tests,
            diagnostics={"pairwise": facts},
            notes=[_reading(found, tests, simulations), *stand_in_notes(fit)],
            warnings=[
                *(few_groups_warning(groups) if found.groupmates >= 1 else ()),
                *_sessions_disagree(sessions, model._solution.likelihood.counts, found),
                *([_FROM_SUMS] if is_summed(model.data) else ()),
            ],
        )


def influence_correlations(
    model: SpatialFit,
    sessions: Sequence[Arena],
    cohesion: float,
    draws: int,
    rng: np.random.Generator,
) -> Floats:
    """For each of the model's estimates, the correlation of two groupmates' influences on it."""
    solution, total = model._solution, sum(arena.expected_seen for arena in sessions)
    parts = [
        score_moments(
            arena, cohesion, max(round(draws * arena.expected_seen / total), 500), rng
        ).placed(_placement(solution, index))
        for index, arena in enumerate(sessions)
        if arena.expected_seen > 0.01
    ]
    gradients = np.zeros((len(model._reported), len(parts[0].information)))
    for gradient, item in zip(gradients, model._reported, strict=True):
        if item.shares is None:
            gradient[: len(item.gradient)] = item.gradient
        else:
            gradient[len(item.gradient) + item.session] = 1
    fixed = [takes_n_as_fixed(model, item) for item in model._reported]
    return np.where(fixed, *(correlations(parts, gradients, fixed=f) for f in (True, False)))


def _placement(solution: Solution, session: int) -> Floats:
    """An arena's parameters by the coefficients. A conditional fit gains a density per session."""
    detection, split = solution.model.detection, solution.likelihood.split
    sessions = solution.model.data.sessions
    level = (
        np.eye(len(sessions))[session]
        if solution.conditional
        else solution.likelihood.levels[session]
    )
    row = detection.matrix[only_class(solution.model, session)]
    first, width = len(detection.intercept.names), len(row)
    matrix = np.zeros((3 + split - width, split + len(level)))
    matrix[0, :first], matrix[1, first:width] = row[:first], row[first:]
    matrix[2:-1, width:split] = np.eye(split - width)
    matrix[-1, split:] = level
    return matrix


def _groups_seen(model: SpatialFit, found: Fitted) -> float:
    """The number of equal groups into which the animals seen would fall, by the pairs' odds."""
    animals = sum(model._solution.likelihood.counts)
    pairs = sum(np.exp(-np.logaddexp(0, -odds)).sum() for odds in found.log_odds)
    return float(animals / (1 + 2 * pairs / animals))


def _effect(found: Fitted, correlation: float) -> Effect:
    """Student's quantile allows for the doubt about who lives with whom.

    That doubt is the criterion's flatness in groupmates, which Satterthwaite's rule turns into
    degrees of freedom. It matters for loose groups, and vanishes for those seen together.
    """
    factor = 1 + found.groupmates * correlation
    if correlation == 0:
        return Effect(factor)
    df = 2 * found.information * (factor / correlation) ** 2
    return Effect(factor, quantile_95(max(df, _FEWEST_DF)))


def _pairs(data: SpatialData, association: Association, found: Fitted) -> Iterator[dict[str, Any]]:
    for index, pairs, odds in zip(
        association.sessions, association.pairs, found.log_odds, strict=True
    ):
        session, chances = data.sessions[index], np.exp(-np.logaddexp(0, -odds))
        listed = np.flatnonzero(chances >= _LEAST_LISTED)
        listed = listed[np.argsort(-chances[listed], kind="stable")]
        for (one, other), chance in zip(
            pairs[listed].tolist(), chances[listed].tolist(), strict=True
        ):
            names = {"animal": session.animals[one], "other": session.animals[other]}
            yield {"session": session.name, **names, "probability": chance}


def _reading(found: Fitted, tests: Sequence[HypothesisTest], simulations: int) -> str:
    if not found.groupmates:
        return "pairwise: the histories show no sign of grouping, so the intervals are unchanged."
    evidence = ""
    if tests:
        p_value = tests[0].p_value
        least = f", the least that {simulations} simulations can give" * (
            p_value * (1 + simulations) < 1.5
        )
        how = "seldom" if p_value <= TEST_LEVEL else "often"
        evidence = f" Independent animals would {how} look so alike (p = {p_value:.2g}{least})."
    return (
        f"pairwise: a typical animal seems to have {found.groupmates:.2g} groupmates, seen or not, "
        f"with a cohesion of {found.cohesion:.2f}.{evidence} Uneven density that the model omits "
        "within a session also counts as groupmates, and each group is taken to have one centre."
    )


def _sessions_disagree(
    sessions: Sequence[Arena], counts: Sequence[int], found: Fitted
) -> list[str]:
    """Omitted variation within a session counts as groupmates; between sessions it hides them."""
    from scipy.special import chdtrc

    expected = np.array([arena.expected_seen for arena in sessions]) + 1e-9
    pearson = ((counts - expected) ** 2 / expected).sum() / (1 + found.groupmates)
    if len(sessions) == 1 or chdtrc(len(sessions) - 1, pearson) > 0.01:
        return []
    return [
        "The sessions differ in their numbers of animals more than the model allows, which makes "
        "pairwise find too few groupmates. Fit D ~ session, or use the sessions correction."
    ]
