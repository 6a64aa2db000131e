"""GAIC, the tests of terms and model averages, against clones and sums made by hand."""

from dataclasses import replace

import numpy as np
import pytest
from open_studies import scenario
from scipy.special import expit, logit

import cjs
import scrgroup
from cjs.corrections._cluster import sandwich_of
from scrgroup.inference import information_criteria

NULL, SITE = "phi ~ 1; p ~ 1", "phi ~ site; p ~ 1"
COPIES = 6


@pytest.fixture(scope="module")
def single():
    """Two sites with the same histories, but for a few, which AICc keeps only in clones."""
    seen = scenario(population={"size": 300, "occasions": 5}).simulate().seen
    seen = seen[~seen[:, -1] | seen[:, :-1].any(axis=1)]
    seen = np.vstack([seen, seen, np.tile([True, False, False, False, False], (22, 1))])
    site = np.where(np.arange(len(seen)) < (len(seen) - 22) / 2, "north", "south").astype(object)
    names = tuple(map(str, range(len(seen))))
    return cjs.Histories(seen=seen, covariates={"site": site}, groups=names)


@pytest.fixture(scope="module")
def clones(single):
    return replace(single, counts=COPIES * single.counts)


def by_model(table):
    return {row["model"]: row for row in table.rows}


def test_gaic_is_aicc_for_lone_animals_and_counts_clones_once(single, clones):
    assert all(row["GAIC"] == row["AICc"] for row in cjs.compare(single, [NULL, SITE]).rows)
    for row in cjs.compare(clones, [NULL, SITE, "phi ~ time; p ~ time"]).rows:
        assert row["penalty"] == pytest.approx(COPIES * row["n_parameters"], rel=0.05)
        assert row["GAIC"] - row["AICc"] == pytest.approx(
            2 * (row["penalty"] - row["n_parameters"])
        )


def test_the_penalty_is_the_trace_for_the_cluster_variance():
    shared = {"cohesion": {"kind": "shared", "strength": 0.8}}
    groups = {"kind": "fixed", "size": 4}
    data = scenario(population={"size": 4000}, aggregation=groups, survival=shared).simulate()
    table = cjs.compare(data, ["phi ~ 1; p = 0.7", "phi ~ 1; p ~ 1"])
    fit = cjs.fit(data)
    sandwich = sandwich_of(fit._solution)
    trace = np.trace(np.linalg.solve(sandwich.ordinary, sandwich.covariance))
    assert trace > 2.3
    assert by_model(table)[NULL]["penalty"] == pytest.approx(trace, rel=0.05)


def test_the_penalty_never_falls_under_aics():
    criteria = information_criteria(-100, 3, 50, penalty=1.2)
    assert criteria["GAIC"] == criteria["AICc"]


def test_the_finding_follows_gaic_and_the_released_keys_aicc(clones, tmp_path, monkeypatch):
    table, asked = (cjs.compare(clones, [NULL, SITE], criterion=c) for c in (None, "AICc"))
    document, before = table.to_dict(), asked.to_dict()
    for key in ("estimates", "tests", "criterion", "models", "diagnostics"):
        assert document[key] == before[key]
    assert [row["model"] for row in document["models"]] == [SITE, NULL]
    assert (document["chosen"]["model"], document["chosen"]["criterion"]) == (NULL, "GAIC")
    assert (before["chosen"]["model"], before["averaged"]["criterion"]) == (SITE, "AICc")
    assert cjs.compare(clones, [NULL, SITE], criterion="GAIC").best.diagnostics["model"] == NULL
    assert table.narrative().finding[0].startswith(f"Of 2 models, {NULL} ranks first by GAIC")

    monkeypatch.setattr(cjs.ModelFit, "figures", lambda self: {})
    scrgroup.save(table, tmp_path)
    assert "The rankings disagree" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "north" in (tmp_path / "estimates.csv").read_text()
    assert "north" not in (tmp_path / "chosen.csv").read_text()
    assert scrgroup.load(tmp_path).to_dict()["averaged"] == document["averaged"]


def test_without_labels_there_is_no_gaic(single):
    data = replace(single, groups=())
    table = cjs.compare(data, [NULL, SITE])
    assert (table.chosen, "GAIC" in table.summary()) == (table.best, False)
    with pytest.raises(scrgroup.InputError, match="GAIC needs a group"):
        cjs.compare(data, [NULL, SITE], criterion="GAIC")


def test_a_coefficient_for_each_group_is_not_cheap(single):
    herd = (np.arange(len(single.seen)) % 4).astype(str).astype(object)
    data = replace(single, groups=tuple(herd), covariates={"herd": herd})
    with pytest.warns(scrgroup.ScrgroupWarning) as caught:
        table = cjs.compare(data, [NULL, "phi ~ herd"])
    assert any("almost wholly on one group" in str(warning.message) for warning in caught)
    assert by_model(table)["phi ~ herd; p ~ 1"]["penalty"] > 100


def test_averages_by_hand(clones):
    table = cjs.compare(clones, [NULL, SITE])
    weights = np.array([row["GAIC_weight"] for row in table.rows])
    for correction in ("none", "cluster"):
        rows = [
            table.fits[0].estimate("phi", correction, site="south"),
            table.fits[1].estimate("phi", correction),
        ]
        centres, uppers = logit([[row.estimate for row in rows], [row.upper for row in rows]])
        mean = weights @ centres
        reach = np.sqrt(weights @ ((uppers - centres) ** 2 + (1.959964 * (centres - mean)) ** 2))
        row = table.averaged.estimate("phi", correction, site="south")
        expected = expit([mean - reach, mean, mean + reach])
        assert [row.lower, row.estimate, row.upper] == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore::scrgroup.ScrgroupWarning")
def test_only_what_exists_and_is_estimable_is_averaged(single):
    table = cjs.compare(single, ["phi ~ age2", "phi ~ time"])
    places = [tuple(row.at.values()) for row in table.averaged.uncorrected if row.at]
    assert ("1+", "2") in places
    assert ("1+", "1") not in places
    table = cjs.compare(single, ["phi ~ time; p ~ time", "phi ~ time + site; p ~ time"])
    times = {row.at["time"] for row in table.averaged.estimates if row.parameter == "phi"}
    assert times == {"1", "2", "3"}
    assert "No average is given for phi [site=north, time=4]" in table.averaged.notes[-1]


@pytest.mark.filterwarnings("ignore::scrgroup.ScrgroupWarning")
def test_every_term_is_tested_with_its_interactions(single, clones):
    def tests_of(data, model):
        return {test.test.removesuffix(" (cluster)"): test for test in cjs.fit(data, model).tests}

    crossed = tests_of(clones, "phi ~ site * time; p ~ Time + I(Time**2)")
    assert [test.df for test in crossed.values()] == [4, 6, 3, 2, 1]
    assert list(crossed)[:4] == ["site on phi", "time on phi", "site:time on phi", "Time on p"]
    between = cjs.compare(clones, ["phi ~ site + time", "phi ~ site * time"]).tests[1]
    own, alone = (tests_of(d, "phi ~ site * time")["site:time on phi"] for d in (clones, single))
    assert own.statistic == pytest.approx(between.statistic)
    assert own.statistic == pytest.approx(alone.statistic, rel=0.01)
    confounded = tests_of(single, "phi ~ time; p ~ time")["time on phi"]
    assert (confounded.df, np.isfinite(confounded.p_value)) == (2, True)
    aliased = tests_of(single, "phi ~ Time + time")
    assert {name: test.df for name, test in aliased.items()} == {"time on phi": 2}
