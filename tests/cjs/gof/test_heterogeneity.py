import itertools
import math

import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.contingency_tables import cochrans_q

import cjs
from cjs.gof._estimator import GofTests
from cjs.gof._heterogeneity import (
    Permuting,
    Ranks,
    Windows,
    association,
    blocks,
    covariance_beyond_trap,
    encounters,
)

TABLE_1 = ("0100000000", "1001111100", "0010001010")  # Jeyam et al.'s animals 98, 99 and 100


def p_values(fits):
    found = {}
    for row in (row for fit in fits for row in fit.tests):
        found.setdefault(row.test, []).append(row.p_value)
    return found


def pair_signs(x, y):
    return np.sign(np.subtract.outer(x, x)) * np.sign(np.subtract.outer(y, y))


@pytest.mark.parametrize(
    ("occasion", "wanted"),
    [(4, [[2, 4, 2, 2], [0, 2, 1, 3]]), (None, [[1, 3, 3, 3], [0, 3, 1, 2]])],
)
def test_jeyams_table_1(histories, occasion, wanted):
    windows = Windows(histories(*TABLE_1))
    rows, *columns = encounters(windows, occasion)
    assert rows.tolist() == [1, 2]
    assert np.transpose(columns).tolist() == wanted
    ranks = Ranks.of(windows, occasion)
    assert ranks.counts.tolist() == [[1, 0], [0, 1]]  # ranks (1, 1) and (2, 2)
    assert ranks.score == ranks.untied == 1


def test_gamma_and_its_variance_against_every_pair(simulate):
    data = simulate(np.random.default_rng(1), 900, 10, trap=0.1)
    shares = []
    for seen, first, last in zip(data.seen, data.first, data.last, strict=True):
        middle = (first + last) // 2
        if first <= middle - 2 and last >= middle + 3:
            shares.append((seen[first + 1 : middle + 1].mean(), seen[middle + 1 : last].mean()))
    signs = pair_signs(*np.transpose(shares))
    concordant, discordant = (signs > 0).sum() / 2, (signs < 0).sum() / 2
    gamma = (concordant - discordant) / (concordant + discordant)
    variance = (signs.sum(axis=1) ** 2).sum() - 4 * (concordant - discordant) ** 2 / len(shares)
    z = gamma / math.sqrt(variance / (concordant + discordant) ** 2)
    found = cjs.goodness_of_fit(data).associations["all"][0]
    assert (found.animals, found.gamma) == pytest.approx((len(shares), gamma))
    assert (found.test.statistic, found.test.p_value) == pytest.approx((z, stats.norm.sf(z)))


def test_permutations_against_all_of_them():
    previous, future = np.array([0, 0, 1, 1, 1, 2, 2]), np.array([0, 1, 0, 1, 2, 1, 2])
    scores = [pair_signs(previous, order).sum() for order in itertools.permutations(future)]
    exact = np.mean(np.array(scores) >= scores[0])
    ranks = Ranks(
        np.arange(3.0), np.arange(3.0), stats.contingency.crosstab(previous, future).count
    )
    found = association([ranks], Permuting(20_000, np.random.default_rng(2)))
    assert found.method == "permutation"
    assert abs(found.test.p_value - exact) < 3.3 * math.sqrt(exact * (1 - exact) / 20_000)


def test_perfect_agreement_has_a_finite_statistic(histories):
    data = histories("111111", "100001", counts=[20, 20])
    row = cjs.goodness_of_fit(data, permutations=99).test("association")
    assert row.p_value == 1 / 100
    assert 3 < row.statistic < math.inf


def test_permutations_are_seeded_and_agree_with_the_normal_curve(simulate):
    data = simulate(np.random.default_rng(3), 3000)
    usual = cjs.goodness_of_fit(data).test("association")
    first, again, other = (
        cjs.goodness_of_fit(data, permute=True, seed=seed).test("association") for seed in (1, 1, 2)
    )
    assert first == again != other
    assert first.p_value == pytest.approx(usual.p_value, abs=3.3 * math.sqrt(0.25 / 4999))


def test_cochrans_q_against_statsmodels(simulate):
    data = simulate(np.random.default_rng(4), 900)
    wanted = []
    for first, last in itertools.combinations(range(8), 2):
        inner = data.seen[(data.first == first) & (data.last == last), first + 1 : last]
        if inner.shape[1] > 1 and inner.std(axis=0).any():
            wanted.append((first, *inner.shape, cochrans_q(inner.T.astype(int)).statistic))
    found = [(int(block.first) - 1, *block[1:]) for block in blocks(Windows(data))]
    assert np.allclose(found, wanted)
    result = cjs.goodness_of_fit(data)
    large = [row for row in wanted if row[1] >= 20 and row[2] >= 3]
    first_cohort = [row for row in large if row[0] == 0]
    assert len(first_cohort) < len(large) < len(wanted)
    for name, rows in (("carothers", wanted), ("leslie", large), ("leslie from 1", first_cohort)):
        assert result.test(name).statistic == pytest.approx(sum(row[3] for row in rows))
        assert result.test(name).df == sum(row[1] - 1 for row in rows)


def test_the_variance_beyond_trap_is_that_of_its_permutations(histories):
    before, after = ["00", "01", "11", "11", "10"], ["00", "00", "11", "01", "11"]
    found = [
        covariance_beyond_trap(Windows(histories(*map("1{}1{}1".format, before, order))))
        for order in itertools.permutations(after)
    ]
    totals = [part.total for part in found]
    assert (np.mean(totals), np.var(totals)) == pytest.approx((0, found[0].variance))


def test_size_in_an_open_population(simulate, holds_its_size):
    rng = np.random.default_rng(5)
    tests = GofTests(tests=["association", "association by occasion", "leslie", "carothers"])
    found = p_values(tests.fit(simulate(rng, 1400, new=0.7, loss=0.03), rng) for _ in range(600))
    assert len(found) == 6
    for name, values in found.items():
        holds_its_size(values, conservative=name in ("leslie", "carothers"))


def test_only_the_test_beyond_trap_ignores_trap_happiness_and_trend(simulate, holds_its_size):
    rng = np.random.default_rng(6)
    tests = GofTests(tests=["association beyond trap", "carothers"])
    p = np.linspace(0.55, 0.2, 8)
    found = p_values(tests.fit(simulate(rng, 1400, p=p, trap=0.3), rng) for _ in range(600))
    holds_its_size(found["association beyond trap"])
    assert np.median(found["carothers"]) < 0.001


def test_size_and_power_in_a_closed_population(holds_its_size):
    rng = np.random.default_rng(7)
    tests = GofTests(tests=["association", "leslie", "carothers"], closed=True)

    def survey(p):
        seen = rng.random((400, 8)) < p
        return tests.fit(cjs.Histories(seen=seen[seen.any(axis=1)]), rng)

    alike = p_values(survey(rng.uniform(0.1, 0.3, 8)) for _ in range(1000))
    unlike = p_values(survey(rng.beta(2, 8, (400, 1))) for _ in range(50))
    for name, values in alike.items():
        holds_its_size(values, conservative=name != "association")
        assert np.median(unlike[name]) < 0.02


def test_a_closed_history_counts_from_end_to_end_unless_the_animal_was_removed(histories):
    data = histories("01001000", "00000100", "11010100", lost=[False, False, True])
    rows, *columns = encounters(Windows(data, closed=True))
    assert rows.tolist() == [0, 2]
    assert np.transpose(columns).tolist() == [[1, 4, 1, 4], [2, 3, 1, 2]]
