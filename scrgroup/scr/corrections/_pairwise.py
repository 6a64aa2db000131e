"""The pairwise correction: groupmates and cohesion from unlabelled histories, and their effect."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from scrgroup.core._analysis import Correction
from scrgroup.core._fit import AnyFit, Estimate, HypothesisTest
from scrgroup.core._metrics import TEST_LEVEL
from scrgroup.core._references import BISCHOF_2020
from scrgroup.core._types import Floats, Ints
from scrgroup.inference._intervals import quantile_95
from scrgroup.inference._sandwich import Effect
from scrgroup.scr._data import Session, SpatialData
from scrgroup.scr._summed_occasions import USE_RAW_CAPTURES, is_summed
from scrgroup.scr.corrections._external_fit import stand_in_notes
from scrgroup.scr.corrections._fitted_model import FittedModel, few_groups_warning, fitted_model
from scrgroup.scr.corrections._pair_ratios import Coupling, Pairs, couple
from scrgroup.scr.likelihood._solution import Solution
from scrgroup.scr.trials._of_fit import only_class, tabulate_fit
from scrgroup.scr.trials._score_moments import Sampler, correlations, score_moments
from scrgroup.scr.trials._tables import TabulatedSurvey

_COHESION_GRID = (0.0, 0.3, 0.6, 0.85, 1.0)
# The test takes the best of a few alternatives, so that each simulated survey is cheap.
_TEST_COHESIONS = (0.0, 0.4, 0.8)
_TEST_GROUPMATES = (0.5, 2.0, 8.0)
_ENOUGH_EXCEEDANCES = 10
_ANIMALS_AT_ONCE = 1500


class Fitted(NamedTuple):
    """``log_odds`` are those that each of the nearby pairs are groupmates, by session."""

    gain: float
    groupmates: float
    cohesion: float
    log_odds: list[Floats]
    information: float = 0.0  # the criterion's curvature in groupmates


@dataclass(frozen=True, eq=False)
class _Survey:
    tabulated: TabulatedSurvey
    pairs: Pairs
    animals: int

    def share(self, coupling: Coupling) -> float:
        """Pairs of groupmates for each unrelated pair, if animals have one groupmate each."""
        return coupling.pairs_seen / self.tabulated.expected_seen**2

    @property
    def pair_count(self) -> float:
        return self.animals * (self.animals - 1) / 2


class Association:
    """The criterion is the sum over pairs of log((1 + m ratio) / (1 + m share))."""

    def __init__(
        self, tabulate_fit: Sequence[TabulatedSurvey], sessions: Sequence[Session]
    ) -> None:
        self.sessions = [
            index for index, session in enumerate(sessions) if len(session.animals) > 1
        ]
        self._surveys = []
        for index in self.sessions:
            tabulated, count = tabulate_fit[index], len(sessions[index].animals)
            records = tabulated.trials.observed(sessions[index].detections, count)
            self._surveys.append(_Survey(tabulated, Pairs(tabulated, records), count))

    @property
    def pairs(self) -> list[Ints]:
        return [survey.pairs.animals for survey in self._surveys]

    def fit(self) -> Fitted:
        from scipy.optimize import minimize_scalar

        if not self._surveys:
            return Fitted(0.0, 0.0, 0.0, [])
        tried = [self.at(cohesion) for cohesion in _COHESION_GRID]
        best = int(np.argmax([fitted.gain for fitted in tried]))

        def loss(cohesion: float) -> float:
            tried.append(self.at(cohesion))
            return -tried[-1].gain

        if tried[best].gain > 0:
            bounds = _COHESION_GRID[max(best - 1, 0)], _COHESION_GRID[min(best + 1, len(tried) - 1)]
            minimize_scalar(loss, bounds=bounds, method="bounded", options={"xatol": 0.01})
        return max(tried, key=lambda fitted: fitted.gain)

    def at(self, cohesion: float) -> Fitted:
        """The best number of groupmates for this cohesion."""
        from scipy.optimize import brentq

        couplings = [couple(survey.tabulated, cohesion) for survey in self._surveys]
        logs = [s.pairs.log_ratios(c) for s, c in zip(self._surveys, couplings, strict=True)]
        shares = np.array([s.share(c) for s, c in zip(self._surveys, couplings, strict=True)])
        counts = np.array([survey.pair_count for survey in self._surveys])
        inverses = np.exp(-np.concatenate(logs).clip(-300, 300))

        def slope(groupmates: float) -> float:
            return (1 / (groupmates + inverses)).sum() - counts @ (
                shares / (1 + groupmates * shares)
            )

        # No animal can expect more groupmates among those seen than there are other animals.
        most = max(
            (s.animals - 1) / (s.tabulated.expected_seen * share)
            for s, share in zip(self._surveys, shares, strict=True)
        )
        if slope(1e-6) <= 0:
            return Fitted(0.0, 0.0, cohesion, [np.full(len(part), -np.inf) for part in logs])
        groupmates = most if slope(most) >= 0 else brentq(slope, 1e-6, most, rtol=1e-5)
        log_odds = [part + math.log(groupmates) for part in logs]
        gain = sum(np.logaddexp(0, part).sum() for part in log_odds) - counts @ np.log1p(
            groupmates * shares
        )
        information = (slope(groupmates) - slope(1.001 * groupmates)) / (0.001 * groupmates)
        return Fitted(float(gain), float(groupmates), float(cohesion), log_odds, float(information))

    def test(self, simulations: int, rng: np.random.Generator) -> tuple[float, float]:
        """The statistic, and its p-value among surveys of as many independent animals.

        Simulation stops once ten exceed the statistic, with Besag and Clifford's (1991) p-value.
        """
        couplings = [
            [couple(s.tabulated, cohesion) for cohesion in _TEST_COHESIONS] for s in self._surveys
        ]
        samplers = [Sampler(survey.tabulated) for survey in self._surveys]
        parts = list(zip(self._surveys, couplings, samplers, strict=True))
        observed = float(sum(_gains(s, s.pairs, c, 1) for s, c, _ in parts).max())  # type: ignore[union-attr]
        batch = int(np.clip(_ANIMALS_AT_ONCE // max(s.animals for s in self._surveys), 1, 25))
        exceeds: list[bool] = []
        while len(exceeds) < simulations and sum(exceeds) < _ENOUGH_EXCEEDANCES:
            size = min(batch, simulations - len(exceeds))
            gains = [
                _gains(s, Pairs(s.tabulated, draw.solitary(s.animals * size, rng), size), c, size)
                for s, c, draw in parts
            ]
            exceeds += (np.sum(gains, axis=0).max(axis=0) >= observed).tolist()
        if sum(exceeds) < _ENOUGH_EXCEEDANCES:
            return observed, (1 + sum(exceeds)) / (1 + simulations)
        used = int(np.flatnonzero(exceeds)[_ENOUGH_EXCEEDANCES - 1]) + 1
        return observed, _ENOUGH_EXCEEDANCES / used


def _gains(survey: _Survey, pairs: Pairs, couplings: Sequence[Coupling], count: int) -> Floats:
    """The criterion under each alternative (rows) in each of several surveys."""
    rows, owners = [], pairs.surveys
    for coupling in couplings:
        ratios = np.exp(pairs.log_ratios(coupling).clip(-300, 300))
        for groupmates in _TEST_GROUPMATES:
            expected = survey.pair_count * math.log1p(groupmates * survey.share(coupling))
            rows.append(np.bincount(owners, np.log1p(groupmates * ratios), count) - expected)
    return np.array(rows)


DRAWS = 10_000
_LEAST_LISTED = 0.01
_MANY_ANIMALS = 500  # above which each simulated survey takes a noticeable time
# With a handful of animals the criterion is nearly flat in groupmates, and on their upper bound it
# need not curve down at all. Student's quantile would be huge, or missing; this holds it to 2.78.
_FEWEST_DF = 4.0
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
        model = fitted_model(fit, "the pairwise correction")
        sessions = tabulate_fit(model._solution, "the pairwise correction")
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
            estimates=[*model._with_effects(self.kind, effects), *found_rows],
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
    model: FittedModel,
    sessions: Sequence[TabulatedSurvey],
    cohesion: float,
    draws: int,
    rng: np.random.Generator,
) -> Floats:
    """For each of the model's estimates, the correlation of two groupmates' influences on it."""
    solution, total = model._solution, sum(tabulated.expected_seen for tabulated in sessions)
    parts = [
        score_moments(
            tabulated, cohesion, max(round(draws * tabulated.expected_seen / total), 500), rng
        ).placed(_placement(solution, index))
        for index, tabulated in enumerate(sessions)
        if tabulated.expected_seen > 0.01
    ]
    gradients = np.zeros((len(model._reported), len(parts[0].information)))
    for gradient, item in zip(gradients, model._reported, strict=True):
        if item.shares is None:
            gradient[: len(item.gradient)] = item.gradient
        else:
            gradient[len(item.gradient) + item.session] = 1
    fixed = [model._takes_n_as_fixed(item) for item in model._reported]
    return np.where(fixed, *(correlations(parts, gradients, fixed=f) for f in (True, False)))


def _placement(solution: Solution, session: int) -> Floats:
    """The tables' parameters by the coefficients. A conditional fit gains a density a session."""
    observation, split = solution.model.observation, solution.likelihood.split
    sessions = solution.model.data.sessions
    level = (
        np.eye(len(sessions))[session]
        if solution.conditional
        else solution.likelihood.levels[session]
    )
    row = observation.matrix[only_class(solution.model, session)]
    parameters, width = len(observation.designs), len(row)
    matrix = np.zeros((parameters + split - width + 1, split + len(level)))
    matrix[observation.parameter_of_column, np.arange(width)] = row
    matrix[parameters:-1, width:split] = np.eye(split - width)
    matrix[-1, split:] = level
    return matrix


def _groups_seen(model: FittedModel, found: Fitted) -> float:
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
        least = (
            f", the least that {simulations} simulations can give"
            if p_value * (1 + simulations) < 1.5
            else ""
        )
        how = "seldom" if p_value <= TEST_LEVEL else "often"
        evidence = f" Independent animals would {how} look so alike (p = {p_value:.2g}{least})."
    return (
        f"pairwise: a typical animal seems to have {found.groupmates:.2g} groupmates, seen or not, "
        f"with a cohesion of {found.cohesion:.2f}.{evidence} Uneven density that the model omits "
        "within a session also counts as groupmates, and each group is taken to have one centre."
    )


def _sessions_disagree(
    sessions: Sequence[TabulatedSurvey], counts: Sequence[int], found: Fitted
) -> list[str]:
    """Omitted variation within a session counts as groupmates; between sessions it hides them."""
    from scipy.special import chdtrc

    expected = np.array([tabulated.expected_seen for tabulated in sessions]) + 1e-9
    pearson = ((counts - expected) ** 2 / expected).sum() / (1 + found.groupmates)
    if len(sessions) == 1 or chdtrc(len(sessions) - 1, pearson) > 0.01:
        return []
    return [
        "The sessions differ in their numbers of animals more than the model allows, which makes "
        "pairwise find too few groupmates. Fit D ~ session, or use the sessions correction."
    ]
