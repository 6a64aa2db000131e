"""Company, clustered centres and uneven detectors, told apart."""

import itertools
from collections import Counter

import numpy as np
import pytest
from scipy import stats
from shared_files import DATA, needs_shared
from surveys import grid_mask, summed, survey, with_session

import scrgroup
from scrgroup.scr.corrections._together import _exchanged, _pairs, company

LONG = {"detectors.occasions": 12, "detection.g0": 0.15, "population.size": 140}
UNLABELLED = {**LONG, "labels.missing": 1}
PACKS = {**UNLABELLED, "aggregation": {"kind": "fixed", "size": 5}}


def analysed(data):
    pairwise = {"kind": "pairwise", "simulations": 39, "draws": 1000}
    return scrgroup.fit(data, mask=grid_mask(80), corrections=[pairwise])


def shown(fit):
    return {test.test for test in fit.tests if test.p_value <= 0.05} - {"independence"}


@pytest.mark.parametrize(
    ("changes", "causes", "words"),
    [
        (
            {**PACKS, "cohesion": {"kind": "shared", "strength": 0.7}},
            {"together", "clustering"},
            "travel together (",
        ),
        (PACKS, {"clustering"}, "centres cluster"),
        ({**UNLABELLED, "detector_effects": {"sd": 1.0}}, {"detectors"}, "favour the same"),
    ],
)
def test_each_cause_shows_in_its_own_test(changes, causes, words):
    fits = [analysed(survey(changes, seed=seed)) for seed in range(4)]
    counts = Counter(name for fit in fits for name in shown(fit))
    assert all(counts[name] >= 3 for name in causes)
    # Uneven detectors can pass for clustering, and the reading says so.
    assert all(counts[name] <= 1 for name in {"together", "detectors"} - causes)
    for fit in (fit for fit in fits if causes <= shown(fit)):
        text = " ".join(fit.notes)
        assert words in text
        assert ("groupmates" in text) == ("together" in shown(fit))


def test_good_days_do_not_pass_for_company():
    rng, p_values = np.random.default_rng(1), []
    for seed in range(60):
        days = np.tile(rng.lognormal(0, 1, 12), (36, 1))
        session = survey({**LONG, "detectors.effort": days}, seed=seed).sessions[0]
        unrecorded = scrgroup.Detectors(
            names=session.detectors.names, xy=session.detectors.xy, effort=days > 0
        )
        hidden = scrgroup.Session(
            detectors=unrecorded, animals=session.animals, detections=session.detections
        )
        p_values.append(company([hidden], 19, rng).p_value)
    assert stats.binomtest(sum(p <= 0.05 for p in p_values), 60, 0.05, "greater").pvalue > 0.01


def test_exchanges_have_the_conditional_distribution():
    effort = np.array([[1, 2, 1.0], [3, 1, 0]])
    rows = np.array([[0, 0, 0], [0, 1, 0], [1, 0, 0], [1, 1, 1], [2, 2, 0], [2, 0, 1]])
    weights = Counter()
    for days in set(itertools.permutations(rows[:, 1])):
        if days[0] < days[1]:  # the first animal's two visits to one detector
            weights[_pairs(rows[:, 2] * 3 + days)] += effort[rows[:, 2], days].prod()
    counts = _exchanged(rows, effort, 20_000, np.random.default_rng(1))[::5]
    for pairs, weight in weights.items():
        share = weight / weights.total()
        assert (counts == pairs).mean() == pytest.approx(
            share, abs=4 * (share / len(counts)) ** 0.5 + 1e-9
        )


def test_sums_cannot_show_company():
    fit = analysed(summed(survey(PACKS)))
    assert "together" not in {test.test for test in fit.tests}
    assert any("do not say whether" in text for text in fit.notes)


def test_labels_are_enough_to_speak_of_groups():
    data = survey({**PACKS, "labels.missing": 0})
    assert analysed(data).diagnostics["pairwise"]["are_groups"]
    assert not analysed(with_session(data, groups=())).diagnostics["pairwise"]["are_groups"]


@needs_shared
def test_the_lions_have_company_and_the_servals_none():
    cameras = DATA / "lions/cameras.csv"
    lions, servals = (
        scrgroup.fit(scrgroup.read_survey(DATA / name, cameras))
        for name in ("lions/detections.csv", "solitary/servals.csv")
    )
    pairs = [
        next(t.statistic for t in fit.tests if t.test == "together") for fit in (lions, servals)
    ]
    assert (pairs, "together" in shown(lions), shown(servals)) == ([58, 0], True, {"clustering"})
    words = [*servals.notes, *servals.warnings, *servals.narrative().finding]
    assert not [text for text in words if "group" in text]
