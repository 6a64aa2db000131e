"""Pair and group probabilities against enumeration of every copy-or-not and every draw."""

import itertools
from functools import cache

import numpy as np
import pytest
from scipy import stats

import scrgroup
from scrgroup.dependence._aggregation import Groups
from scrgroup.scr.corrections._pair_ratios import Pairs, couple
from scrgroup.scr.group_model._size_tables import GroupRecords, Hazards, size_tables
from scrgroup.scr.observation._curves import find_curve
from scrgroup.scr.observation._detection import Detection, squared_distances
from scrgroup.scr.observation._detector_types import DETECTOR_KINDS
from scrgroup.scr.trials._records import Sightings
from scrgroup.scr.trials._sampler import Sampler
from scrgroup.scr.trials._score_moments import score_moments
from scrgroup.scr.trials._tables import TabulatedSurvey
from scrgroup.scr.trials._trials import Trials

LAYOUT = scrgroup.Detectors(names=("a", "b"), xy=[[0, 0], [1.5, 0.5]], effort=[[1, 1], [0.5, 0]])
TRIALS = [(0, 0), (1, 0), (0, 1)]  # occasion, detector
MASK = scrgroup.Mask(
    xy=[[-1, 0], [0, 1], [1, 0], [2, 2], [4, 0]], spacing=1, share=np.array([1, 0.5, 1, 1, 0.3])
)
FUNCTION, G0, SIGMA, DENSITY = find_curve("halfnormal"), 0.55, 1.2, 2.0
DETECTION = Detection(FUNCTION, (G0, SIGMA))
DETECTORS = {True: DETECTOR_KINDS["proximity"], False: DETECTOR_KINDS["count"]}
BINARY = [(1, 0, 0), (1, 0, 1), (0, 1, 0), (1, 0, 1), (1, 1, 1)]
COUNTS = [(2, 0, 0), (2, 0, 1), (1, 3, 0), (2, 0, 1), (0, 0, 1)]
KINDS = pytest.mark.parametrize(("binary", "histories"), [(True, BINARY), (False, COUNTS)])
COHESIONS = pytest.mark.parametrize("cohesion", [0, 0.35, 0.9, 1])


@cache
def chance(outcome, trial, binary, g0=G0, sigma=SIGMA):
    occasion, detector = trial
    squares = squared_distances(MASK.xy, LAYOUT.xy)[:, detector]
    hazard = -np.log(1 - g0 * np.exp(-squares / (2 * sigma**2))) * LAYOUT.effort[detector, occasion]
    return (
        stats.bernoulli.pmf(outcome, 1 - np.exp(-hazard))
        if binary
        else stats.poisson.pmf(outcome, hazard)
    )


def enumerated(histories, binary, cohesion):
    """Pr(these members' histories | cell), from Bischof's equations 3 to 6."""
    total = 1.0
    for trial, outcomes in zip(TRIALS, zip(*histories, strict=True), strict=True):
        in_trial = 0.0
        for shared, *copies in itertools.product(
            range(2 if binary else 16), *[(0, 1)] * len(outcomes)
        ):
            term = chance(shared, trial, binary)
            for outcome, copied in zip(outcomes, copies, strict=True):
                term = term * (
                    cohesion * (outcome == shared)
                    if copied
                    else (1 - cohesion) * chance(outcome, trial, binary)
                )
            in_trial += term
        total = total * in_trial
    return total


def session_of(histories):
    rows = [
        (i, *trial)
        for i, history in enumerate(histories)
        for trial, y in zip(TRIALS, history, strict=True)
        for _ in range(y)
    ]
    return scrgroup.Session(
        detectors=LAYOUT, animals=tuple(map(str, range(len(histories)))), detections=rows
    )


def tabulate(binary):
    return TabulatedSurvey(
        Trials(LAYOUT, MASK._cells.tiles, 100), DETECTION, DETECTORS[binary], np.log(DENSITY)
    )


def summed(by_cell):
    return DENSITY * MASK.cell_areas @ by_cell


@KINDS
@COHESIONS
def test_two_members(binary, histories, cohesion):
    tabulated = tabulate(binary)
    pairs = Pairs(tabulated, Sightings.of(session_of(histories), tabulated.trials))
    coupling = couple(tabulated, cohesion)
    alone = [summed(enumerated([history], binary, 0)) for history in histories]
    expected = [
        summed(enumerated([histories[i], histories[j]], binary, cohesion)) / (alone[i] * alone[j])
        for i, j in pairs.animals
    ]
    assert len(expected) == 10
    np.testing.assert_allclose(pairs.ratios(coupling).apart, expected, rtol=1e-7, atol=1e-7)
    missed, both_missed = (enumerated([(0, 0, 0)] * n, binary, cohesion) for n in (1, 2))
    assert coupling.pairs_seen.apart == pytest.approx(summed(1 - 2 * missed + both_missed))


@COHESIONS
def test_two_members_whose_detections_were_summed(cohesion):
    layout = scrgroup.Detectors(names=("a", "b"), xy=LAYOUT.xy, effort=[[1] * 4, [1, 1, 0, 0]])
    totals = [(1, 0), (3, 1), (2, 2), (4, 0), (0, 1), (3, 1)]
    rows = [(i, t, k) for i, ys in enumerate(totals) for k, y in enumerate(ys) for t in range(y)]
    tabulated = TabulatedSurvey(
        Trials(layout, MASK._cells.tiles, 100),
        DETECTION,
        DETECTORS[True],
        np.log(DENSITY),
        summed=True,
    )
    session = scrgroup.Session(detectors=layout, animals=tuple("abcdef"), detections=rows)
    pairs = Pairs(tabulated, Sightings.of(session, tabulated.trials))

    def of_totals(one, other, cohesion):
        """Over every pair of histories that has these totals."""
        product = 1.0
        for detector, size in enumerate((4, 2)):
            p, c = G0 * np.exp(-squared_distances(MASK.xy, layout.xy) / 2 / SIGMA**2), cohesion**2
            alone = np.array([1 - p[:, detector], p[:, detector]])
            both = (1 - c) * alone[:, None] * alone + c * np.eye(2)[:, :, None] * alone
            histories = list(itertools.product((0, 1), repeat=size))
            product = product * sum(
                both[first, second].prod(axis=0)
                for first, second in itertools.product(histories, histories)
                if sum(first) == one[detector] and (not other or sum(second) == other[detector])
            )
        return summed(product)

    expected = [
        of_totals(totals[i], totals[j], cohesion)
        / (of_totals(totals[i], None, 0) * of_totals(totals[j], None, 0))
        for i, j in pairs.animals
    ]
    assert len(expected) == 15
    found = pairs.ratios(couple(tabulated, cohesion)).apart
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-6)


@KINDS
@COHESIONS
@pytest.mark.parametrize("groups", [(0, 0, 1, 0, 2), (0, 1, 2, 1, 2)])
def test_whole_groups(binary, histories, cohesion, groups):
    tabulated, groups = tabulate(binary), np.array(groups)
    records = GroupRecords.of(session_of(histories), groups, tabulated.trials)
    log_chances, seen = size_tables(
        Hazards(tabulated.trials, tabulated.tables.hazards), records, binary, cohesion, 5
    )
    for size in range(1, 6):
        assert seen[size - 1] == pytest.approx(
            MASK.cell_areas @ (1 - enumerated([(0, 0, 0)] * size, binary, cohesion))
        )
        for group in (g for g in range(3) if records.seen[g] <= size):
            members = [histories[i] for i in np.flatnonzero(groups == group)]
            members += [(0, 0, 0)] * (size - len(members))
            expected = MASK.cell_areas @ enumerated(members, binary, cohesion)
            assert np.exp(log_chances[group, size - 1]) == pytest.approx(
                expected, rel=1e-7, abs=1e-10 * (cohesion == 1)
            )


ALL_SEEN = list(itertools.product((0, 1), repeat=3))[1:]


def score(history):
    def log_intensity(a, b):
        parts = (
            chance(y, t, True, 1 / (1 + np.exp(-a)), np.exp(b))
            for y, t in zip(history, TRIALS, strict=True)
        )
        return np.log(summed(np.prod(list(parts), axis=0)))

    a, b, h = np.log(G0 / (1 - G0)), np.log(SIGMA), 1e-5
    steps = ((h, 0), (0, h))
    return np.array(
        [
            *(
                (log_intensity(a + x, b + y) - log_intensity(a - x, b - y)) / (2 * h)
                for x, y in steps
            ),
            1,
        ]
    )


@pytest.mark.parametrize("cohesion", [0, 0.6, 1])
def test_simulated_moments_are_the_enumerated_ones(cohesion):
    scores = {history: score(history) for history in ALL_SEEN}
    information = sum(summed(enumerated([h], True, 0)) * np.outer(u, u) for h, u in scores.items())
    shared = sum(
        summed(enumerated([one, other], True, cohesion)) * np.outer(scores[one], scores[other])
        for one, other in itertools.product(ALL_SEEN, repeat=2)
    )
    rng = np.random.default_rng(1)
    runs = np.array([score_moments(tabulate(True), cohesion, 10_000, rng)[:2] for _ in range(40)])
    error = runs.std(axis=0, ddof=1) / np.sqrt(40)
    np.testing.assert_array_less(np.abs(runs.mean(axis=0) - [information, shared]), 4.5 * error)
    assert error.max() < 0.02 * np.abs(information).max()


@pytest.mark.parametrize("binary", [True, False])
def test_sampled_solitary_histories_have_their_probabilities(binary):
    tabulated = tabulate(binary)
    seen = Sampler(tabulated).solitary(30_000, np.random.default_rng(1))
    table = np.zeros((30_000, 3), int)
    table[seen.owners, seen.trials] = seen.counts
    expected = (
        np.array([summed(enumerated([h], binary, 0)) for h in ALL_SEEN]) / tabulated.expected_seen
    )
    for history, share in zip(ALL_SEEN, expected, strict=True):
        assert stats.binomtest((table == history).all(axis=1).sum(), 30_000, share).pvalue > 1e-4


def test_the_enumeration_is_the_shared_plugin():
    p = np.tile([chance(1, trial, True)[0] for trial in TRIALS], (90_000, 1))
    drawn = scrgroup.plugins("cohesion")["shared"](strength=0.6).draw(
        p, Groups(np.full(30_000, 3)), np.random.default_rng(1)
    )
    members = [(1, 0, 0), (1, 0, 0), (0, 0, 0)]
    matches = (drawn.reshape(-1, 3, 3) == members).all(axis=(1, 2)).sum()
    assert stats.binomtest(matches, 30_000, enumerated(members, True, 0.6)[0]).pvalue > 1e-4
