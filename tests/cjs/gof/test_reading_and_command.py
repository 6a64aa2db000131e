import io
import json
from dataclasses import replace

import numpy as np
import pytest

import cjs
import scrgroup
from cjs.gof._estimator import GofTests

TWO_CLASSES = np.where(np.arange(2000) % 2, 0.3, 0.7)[:, None]


@pytest.mark.parametrize(
    ("cause", "findings", "model"),
    [
        ({}, ("no sign of trouble",), None),
        ({"new": 0.5}, ("transience",), "phi ~ age2"),
        ({"trap": 0.25}, ("trap response",), "p ~ trap"),
        ({"trap": -0.25}, ("trap response",), "p ~ trap"),
        ({"new": 0.5, "trap": 0.3}, ("transience", "trap response"), "phi ~ age2; p ~ trap"),
        ({"p": TWO_CLASSES}, ("heterogeneity",), "p ~ mixture"),
        ({"counts": np.full(2000, 3)}, ("overdispersion",), None),
    ],
)
def test_the_reading_is_usually_right(simulate, cause, findings, model):
    rng = np.random.default_rng(1)
    readings = [cjs.goodness_of_fit(simulate(rng, 2000, 10, **cause)).reading for _ in range(20)]
    # At 90% right, fewer than 14 of 20 has a chance of 0.002.
    assert sum((r.findings, r.model) == (findings, model) for r in readings) >= 14


@pytest.mark.parametrize("closed", [False, True])
@pytest.mark.parametrize(
    "rows",
    [
        ("10",),
        ("01", "11"),
        ("111",),
        ("1.", ".1"),
        ("1111111",) * 40,
        ("1.0.1.", ".1.1.1", "1....."),
    ],
)
def test_next_to_no_data(histories, rows, closed):
    result = cjs.goodness_of_fit(histories(*rows), closed=closed)
    assert result.reading.findings == ("too sparse to tell",)
    document = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    wanted = {"test": "total", "stratum": "all", "statistic": 0, "df": 0, "p_value": None}
    assert wanted in document["tests"]
    assert "not applicable" in result.summary(tables=True)
    assert "directions" in result.figures()


def test_figures_keep_a_stratums_name_as_text(simulate):
    sites = {"covariates": {"site": [r"$\bad{$", "_b"] * 300}, "strata": ("site",)}
    figures = cjs.goodness_of_fit(simulate(np.random.default_rng(2), **sites)).figures()
    assert list(figures) == ["directions", "tables", "association"]
    figures["directions"].savefig(io.BytesIO(), dpi=30)
    assert " _b" in [text.get_text() for text in figures["directions"].legends[0].get_texts()]


def test_bad_arguments(simulate):
    data = simulate(np.random.default_rng(3), 40)
    clash = replace(data, covariates={"site": ["all", "b"] * 20}, strata=("site",))
    for call, message in [
        (lambda: cjs.goodness_of_fit("dipper.inp"), "needs Histories"),
        (lambda: cjs.goodness_of_fit(data, permutations=0), "permutations must be"),
        (lambda: cjs.goodness_of_fit(clash), "cannot be called 'all'"),
        (lambda: cjs.goodness_of_fit(data).test("3.sr"), "did you mean '3.SR'"),
        (lambda: GofTests(tests=["lesly"]), "did you mean 'leslie'"),
    ]:
        with pytest.raises(scrgroup.InputError, match=message):
            call()


def test_the_estimator_gives_the_functions_rows_and_leaves_out_the_inapplicable(simulate):
    rng = np.random.default_rng(4)
    large, small = simulate(rng, 2000), simulate(rng, 60)
    every = scrgroup.Estimator.resolve({"kind": "gof", "tests": ["all"]}, scope="cjs")
    assert set(every.fit(large, rng).tests) == set(cjs.goodness_of_fit(large).tests)
    assert {"association", "leslie"}.isdisjoint(row.test for row in every.fit(small, rng).tests)
    (row,) = GofTests(tests=["association"], permutations=99).fit(small, rng).tests
    assert 100 * row.p_value == pytest.approx(round(100 * row.p_value))


@pytest.fixture
def inp(simulate, tmp_path):
    data = simulate(np.random.default_rng(5), 1500, new=0.4)
    lines = (
        f"{''.join(map(str, row.astype(int)))} {i % 2} {1 - i % 2};"
        for i, row in enumerate(data.seen)
    )
    (tmp_path / "birds.inp").write_text("\n".join(lines))
    return "birds.inp", "--strata", "sex=male,female"


def test_the_command_as_json(cli, inp):
    apart, pooled = (cli("cjs", "gof", *inp, "--json", *more).json for more in ((), ("--pool",)))
    assert {row["stratum"] for row in apart["tests"]} == {"male", "female", "all"}
    assert {row["stratum"] for row in pooled["tests"]} == {"all"}
    assert "TEST 1" in {r["test"] for r in apart["tests"]} - {r["test"] for r in pooled["tests"]}
    parts = [t["statistic"] for t in pooled["diagnostics"]["tables"] if t["test"] == "3.SR"]
    assert pooled["tests"][0]["statistic"] == pytest.approx(sum(parts))
    assert cli("cjs", "gof", *inp, "--json", "--closed").json["diagnostics"]["closed"]


def test_the_command_ends_with_its_reading(cli, inp, tmp_path):
    short, long = cli("cjs", "gof", *inp), cli("cjs", "gof", *inp, "--tables", "--out", "out")
    for outcome in (short, long):
        ending = outcome.out.split("\n\n")[-1]
        assert ending.startswith("Reading: transience")
        assert "--model 'phi ~ age2" in ending
    assert "3.SR, occasion 2, female" in long.out
    assert "occasion 2" not in short.out
    assert {"fit.json", "tables.png"} <= {path.name for path in (tmp_path / "out").iterdir()}
