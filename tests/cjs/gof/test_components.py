import json
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from shared_files import DATA, SHARED, needs_shared

import cjs
import scrgroup
from cjs.gof._components import component_tables, component_tests, total_chi_squared
from cjs.gof._estimator import GofTests
from cjs.gof._tables import contingency


def table_of(counts):
    names = [str(column) for column in range(len(counts[0]))]
    return contingency("test", "1", ("a", "b"), names, np.array(counts))


def by_name(data):
    return {row.test: row for row in component_tests([component_tables(data)])}


@needs_shared
@pytest.mark.parametrize(
    ("name", "stratum"),
    [("dipper", "male"), ("dipper", "female"), ("dipper", "pooled"), ("wolf", ""), ("capsid", "")],
)
def test_agrees_with_r2ucare(name, stratum):
    wanted = json.loads((SHARED / "reference" / "cjs.json").read_text())[name]["gof"]
    strata = "sex=male,female" if name == "dipper" else None
    data = cjs.read_histories(DATA / "cjs" / f"{name}.inp", strata=strata)
    apart = stratum in ("male", "female")
    result = cjs.goodness_of_fit(data if apart else data.pooled(), permutations=9)
    for test, answer in wanted.get(stratum, wanted).items():
        row = result.test(test, stratum if apart else "all")
        assert row.df == answer["df"]
        assert row.statistic == pytest.approx(answer["statistic"], abs=0.02)


def test_tables_against_a_count_of_each_animal(simulate):
    data = simulate(np.random.default_rng(1), 20_000, 6, loss=0.1)
    tables = {(t.test, t.occasion): t.observed for t in component_tables(data)}
    whether, when, skipped = np.zeros((2, 2)), np.zeros((2, 3)), np.zeros((2, 3))
    for seen, lost in zip(data.seen, data.lost, strict=True):
        before, now, after = seen[:2].any(), seen[2], seen[3:]
        if now and (after.any() or not lost):
            whether[int(not before), int(not after.any())] += 1
        if now and after.any():
            when[int(not before), after.argmax()] += 1
        if (before or now) and after.any():
            skipped[int(now), after.argmax()] += 1
    assert (tables["3.SR", "3"] == whether).all()
    assert (tables["3.Sm", "3"] == when).all()
    assert ([skipped[:, 0], skipped[:, 1:].sum(axis=1)] == tables["2.CT", "3"].T).all()
    assert (tables["2.CL", "3"] == skipped[:, 1:]).all()


def test_each_table_against_scipy():
    rng = np.random.default_rng(2)
    methods = set()
    for mean in [0.7, 2, 5, 20] * 50:
        table = table_of(rng.poisson(mean * rng.uniform(0.1, 2, (2, 4))))
        methods.add(table.method)
        if table.method == "Fisher":
            assert table.p_value == pytest.approx(stats.fisher_exact(table.observed).pvalue)
        elif table.method == "chi-squared":
            answer = stats.chi2_contingency(table.observed, correction=False)
            assert (table.statistic, table.df) == pytest.approx((answer.statistic, answer.dof))
    assert methods == {"Fisher", "chi-squared", "none"}


def test_pooling_turns_to_the_thinner_end():
    table = table_of([[1, 9, 20, 4, 1], [1, 9, 20, 4, 1]])
    assert table.columns == (("0", "1"), ("2",), ("3", "4"))
    assert table.observed.tolist() == [[10, 20, 5]] * 2


def test_a_tiny_exact_p_value_gives_a_finite_statistic():
    table = table_of([[60, 0], [0, 2_000_000]])
    log_p = stats.hypergeom.logpmf(60, 2_000_060, 60, 60)
    assert math.log(2) + stats.norm.logsf(table.signed) == pytest.approx(log_p)


def test_counts_stand_for_repeated_rows(simulate):
    rng = np.random.default_rng(3)
    data = simulate(rng, 200, loss=0.1, counts=rng.integers(1, 5, 200))
    short, long = (cjs.goodness_of_fit(d).to_pandas() for d in (data, data.one_per_row()))
    assert short.test.tolist() == long.test.tolist()
    assert np.allclose(short.statistic, long.statistic)


@pytest.mark.parametrize(
    ("cause", "test", "sign"),
    [
        ({"new": 0.5}, "transience", 1),
        ({"trap": 0.3}, "trap dependence", -1),
        ({"trap": -0.3}, "trap dependence", 1),
    ],
)
def test_signs(simulate, cause, test, sign):
    assert sign * by_name(simulate(np.random.default_rng(4), 2000, **cause))[test].statistic > 4


def test_perons_forms_remove_the_squared_directions(simulate):
    rows = by_name(simulate(np.random.default_rng(5), new=0.6, trap=0.2))
    transience, trap = (rows[name].statistic ** 2 for name in ("transience", "trap dependence"))
    for name, part, df in (
        ("3.SR", transience, 1),
        ("2.CT", trap, 1),
        ("total", transience + trap, 2),
    ):
        assert rows[f"{name} corrected"].statistic == pytest.approx(rows[name].statistic - part)
        assert rows[f"{name} corrected"].df == rows[name].df - df


def test_size_with_losses_strata_and_uneven_capture(simulate, holds_its_size):
    rng = np.random.default_rng(6)
    names = ["3.SR", "3.Sm", "2.CT", "2.CL", "total", "transience", "trap dependence", "TEST 1"]
    tests = GofTests(tests=[*names, "total corrected"])
    sites = {"covariates": {"site": np.resize(["a", "b", "c", "c"], 1400)}, "strata": ("site",)}
    fits = [
        tests.fit(simulate(rng, 1400, 6, p=rng.uniform(0.3, 0.6, 6), loss=0.05, **sites), rng)
        for _ in range(600)
    ]
    for rows in zip(*(fit.tests for fit in fits), strict=True):
        holds_its_size([row.p_value for row in rows])


def test_test_1_sees_a_difference_in_survival_or_capture(simulate):
    rng = np.random.default_rng(7)
    female = np.arange(4000) % 2 == 0
    sexes = {"covariates": {"sex": np.where(female, "f", "m")}, "strata": ("sex",)}
    survival = cjs.goodness_of_fit(simulate(rng, 4000, phi=0.7 + 0.15 * female, **sexes))
    capture = cjs.goodness_of_fit(simulate(rng, 4000, p=0.4 + 0.2 * female[:, None], **sexes))
    assert survival.test("1.R").p_value < 1e-6
    assert capture.test("1.T").p_value < 1e-6
    assert "the strata differ" in capture.reading.text[-1]
    assert capture.test("TEST 1").df == 7 + 6
    tables = {(t.test, t.occasion): t.observed[:, 0].tolist() for t in capture.tables["all"]}
    seen = capture.data.seen[female]
    before, now, after = seen[:, :3].any(axis=1), seen[:, 3], seen[:, 4:].any(axis=1)
    assert tables["1.R", "4"] == [sum(now & after), sum(now & ~after)]
    assert tables["1.T", "4"] == [sum(before & now), sum(before & ~now & after)]


def test_strata_add_up(simulate):
    sexes = {"covariates": {"sex": ["f", "m"] * 300}, "strata": ("sex",)}
    data = simulate(np.random.default_rng(8), **sexes)
    result = cjs.goodness_of_fit(data)
    for name in ("3.SR", "2.CL", "total", "total corrected", "carothers"):
        female, male, both = (result.test(name, stratum) for stratum in ("f", "m", "all"))
        assert both.statistic == pytest.approx(female.statistic + male.statistic)
        assert both.df == female.df + male.df
    statistic, df = total_chi_squared(data)
    assert result.c_hat == pytest.approx(statistic / df)


def test_an_occasion_with_no_survey_is_passed_over(simulate):
    data = simulate(np.random.default_rng(9))
    seen = np.insert(data.seen, 3, False, axis=1)
    gapped = cjs.Histories(seen=seen, surveyed=np.broadcast_to(np.arange(9) != 3, seen.shape))
    first, second = (cjs.goodness_of_fit(d) for d in (data, gapped))
    assert [t.statistic for t in first.tests] == [t.statistic for t in second.tests]
    assert not second.warnings
    assert (
        "No animal was seen on occasion 4"
        in cjs.goodness_of_fit(cjs.Histories(seen=seen)).warnings[0]
    )


def test_gaps_before_marking_change_nothing(simulate):
    data = simulate(np.random.default_rng(10))
    dotted = replace(data, surveyed=np.arange(8) >= data.first[:, None])
    assert total_chi_squared(dotted) == total_chi_squared(data)


def test_gaps_for_some_animals_do_not_look_like_misfit(simulate, holds_its_size):
    rng = np.random.default_rng(11)
    surveyed = np.ones((1400, 8), bool)
    surveyed[::2, 3:5] = False
    p_values, as_zeros = [], []
    for _ in range(200):
        data = simulate(rng, 1400, p=0.6 * surveyed)
        kept = ~(data.seen & ~surveyed).any(axis=1)
        plain = data.subset(kept)
        gapped = replace(plain, surveyed=surveyed[kept])
        p_values.append(stats.chi2.sf(*total_chi_squared(gapped)))
        as_zeros.append(stats.chi2.sf(*total_chi_squared(plain)))
    holds_its_size(p_values)
    assert np.median(as_zeros) < 0.001
    assert "2 different sets" in cjs.goodness_of_fit(gapped).warnings[0]


def test_an_m_array_gives_test_2_alone(simulate):
    data = simulate(np.random.default_rng(12))
    array = cjs.m_array(data)
    rows = [
        (np.isin(np.arange(8), [i, j + 1]), count, j < 7)
        for i, line in enumerate(np.column_stack([array.encounters, array.never]))
        for j, count in enumerate(line)
        if count
    ]
    seen, counts, lost = zip(*rows, strict=True)
    result = cjs.goodness_of_fit(
        cjs.Histories(seen=seen, counts=counts, lost=lost, from_m_array=True)
    )
    full = by_name(data)
    assert result.test("total").statistic == full["2.CT"].statistic + full["2.CL"].statistic
    assert [result.test(name).df for name in ("3.SR", "3.Sm", "association", "leslie")] == [0] * 4
    assert "TEST 2 only" in result.summary()


@pytest.mark.parametrize("kind", ["recovery", "known-fate"])
@pytest.mark.parametrize("function", [cjs.goodness_of_fit, total_chi_squared])
def test_other_kinds_of_data_are_pointed_elsewhere(histories, kind, function):
    with pytest.raises(scrgroup.InputError, match="cjs fit --correct fletcher"):
        function(histories("100", "010", kind=kind))
