"""Each c-hat against a full table of histories, and against data with a known overdispersion."""

from dataclasses import replace

import numpy as np
import pytest
from open_studies import assert_near, assert_rate, every_history, metric, pair, scenario

import cjs
import scrgroup
from cjs import Histories
from cjs.corrections._multinomial import compare_histories
from cjs.corrections._resimulate import Resimulator
from cjs.models._solve import solve


def test_against_a_full_table():
    data = scenario(population={"size": 150}).simulate()
    names = ["deviance", "pearson", "fletcher"]
    fit = cjs.fit(data, corrections=names)
    full = Histories(seen=every_history(6)[1:])
    fixed = "; ".join(f"{row.parameter} = {row.estimate}" for row in fit.uncorrected)
    expected = np.bincount(data.first)[full.first] * cjs.fit(full, fixed).history_probabilities()
    observed = (data.seen[:, None] == full.seen).all(axis=2).sum(axis=0)
    met = observed > 0
    deviance = 2 * observed[met] @ np.log(observed[met] / expected[met]) / (met.sum() - 5 - 2)
    pearson = ((observed - expected) ** 2 / expected).sum() / (62 - 5 - 2)
    answers = [deviance, pearson, pearson / (observed / expected).mean()]
    assert [fit.statistic("c_hat", name) for name in names] == pytest.approx(answers)
    other = cjs.correct(fit, [{"kind": "deviance", "cells": "possible"}])
    assert other.diagnostics["deviance"]["df"] == 55


def kinds_of_data():
    rng = np.random.default_rng(2)
    big = {"size": 6000, "occasions": 4}
    live = scenario(population=big, recapture={"p": 0.4, "after_capture": 0.7}).simulate()
    removed = live.seen & (live.first[:, None] < np.arange(4)) & (rng.random(live.seen.shape) < 0.2)
    seen = live.seen & (np.cumsum(removed, axis=1) - removed == 0)
    yield replace(live, seen=seen, lost=removed.any(axis=1)), "p ~ trap"
    fates = scenario(population=big, recapture={"p": 1}).simulate().as_known_fates()
    yield fates, "S ~ 1"
    dead = fates.dead & (rng.random((len(fates.dead), 1)) < 0.4)
    yield Histories(seen=fates.first[:, None] == np.arange(3), dead=dead, kind="recovery"), "S ~ 1"
    rates = {"classes": [0.3, 0.8], "shares": [0.5, 0.5]}
    population = {"size": 6000, "occasions": 6, "entry": "first"}
    yield scenario(population=population, recapture={"p": rates}).simulate(), "p ~ mixture"


@pytest.mark.parametrize("case", range(4), ids=["losses", "known-fate", "recovery", "mixture"])
def test_simulated_data_have_the_pearson_c_hat_that_was_asked_for(case):
    data, model = list(kinds_of_data())[case]
    solution, rng = cjs.fit(data, model)._solution, np.random.default_rng(5)
    source, ratios = Resimulator(solution), []
    for _ in range(15 if "mixture" in model else 60):
        drawn, c = source.draw(rng, 1.5)
        table = compare_histories(solve(drawn, solution.likelihood.model))
        ratios.append(table.pearson / table.df("possible") / c)
        assert c == pytest.approx(1.5, abs=0.05)
    assert_near((np.mean(ratios), np.std(ratios) / len(ratios) ** 0.5), 1)


def test_the_median_and_bootstrap_c_hats_see_doubled_data():
    """Doubling every history doubles the deviance, and with it these two."""
    data = scenario(population={"size": 3000, "occasions": 5}).simulate()
    doubled = replace(data, counts=2 * data.counts)
    asked = [{"kind": kind, "simulations": 150} for kind in ("median", "bootstrap")]
    fit = cjs.fit(doubled, corrections=["deviance", *asked])
    deviance, df = fit.statistic("c_hat", "deviance"), fit.diagnostics["deviance"]["df"]
    assert_near((fit.statistic("c_hat", "bootstrap"), deviance * (2 / df / 150) ** 0.5), deviance)
    median = fit.statistic("c_hat", "median"), fit.diagnostics["median"]["mcse"]
    assert_near(median, deviance / (1 - 2 / (9 * df)) ** 3)  # the median of chi-squared over df


def test_a_measurement_rules_out_a_deviance():
    data = replace(scenario().simulate(), covariates={"mass": np.arange(300.0)})
    with pytest.raises(scrgroup.InputError, match="no two animals are alike"):
        cjs.fit(data, "phi ~ mass", corrections=["deviance"])


def test_cluster_doubles_the_variance_of_clones():
    single = scenario(population={"size": 2000}).simulate()
    data = replace(single, counts=2 * single.counts, groups=single.animals)
    fit, alone = cjs.fit(data), cjs.fit(single)
    for name in ("phi", "p"):
        assert fit.estimate(name, "cluster").se == pytest.approx(alone.estimate(name).se, rel=0.05)


def test_cluster_restores_coverage_and_the_size_of_a_test():
    tables = {
        "population": {"size": 200, "occasions": 4, "entry": "first"},
        "aggregation": "pairs",
        "survival": {"cohesion": pair(0.9)},
        "recapture": {"p": 0.8, "cohesion": pair(0.9)},
    }
    estimators = ["phi ~ 1; p ~ 1", {"kind": "nested", "model": "phi ~ sex"}]
    analysis = {"estimators": estimators, "corrections": ["cluster"]}
    study = scrgroup.run(scenario(**tables, analysis=analysis), replicates=600, jobs=1)
    for name in ("phi", "p"):
        assert metric(study, name, "coverage")[0] < 0.91
        assert_rate(metric(study, name, "coverage", "cluster"), 0.95, 600)
    assert metric(study, "likelihood ratio", "rejection_rate")[0] < 0.01
    assert_rate(metric(study, "cluster", "rejection_rate"), 0.05, 600)


def test_jolly_seber_covers_with_and_without_groups():
    population = {"size": 400, "entry": [3, 1, 1, 1, 1, 1], "marked": "when-caught"}
    clones = {"kind": "shared", "strength": 1}
    grouped = {"aggregation": {"kind": "fixed", "size": 3}, "survival.cohesion": clones}
    cases = {
        "alone": {},
        "clones": {**grouped, "recapture.cohesion": clones, "analysis.corrections": ["cluster"]},
    }
    truth = scenario(population=population, analysis={"estimators": ["pent ~ 1"]}, cases=cases)
    study = scrgroup.run(truth, replicates=150, jobs=1)
    assert_near(metric(study, "N", "relative_bias", case="alone"), 0)
    assert metric(study, "N", "coverage", case="clones")[0] < 0.87
    for name in ("N", "phi", "abundance [time=3]"):
        assert_rate(metric(study, name, "coverage", case="alone"), 0.95, 150)
        assert_rate(metric(study, name, "coverage", "cluster", case="clones"), 0.95, 150)


def test_fixed_rates_rule_out_histories():
    data = scenario().simulate()
    missed = data.subset(~data.seen[:, 2])
    dotted = replace(missed, surveyed=np.broadcast_to(np.arange(6) != 2, missed.seen.shape))
    fits = (
        cjs.fit(missed, "p[time=3] = 0", corrections="pearson"),
        cjs.fit(dotted, corrections="pearson"),
    )
    assert fits[0].diagnostics["pearson"] == pytest.approx(fits[1].diagnostics["pearson"])
    always = cjs.fit(scenario(recapture={"p": 1}).simulate(), "p = 1", corrections="pearson")
    assert always.diagnostics["pearson"]["df"] == 5 + 4 + 3 + 2 + 1 - 1


def test_sparse_known_fates_keep_their_degrees_of_freedom_and_are_warned_of():
    truth = scenario(
        population={"size": 60, "occasions": 21, "entry": "first"},
        survival={"phi": 0.98},
        recapture={"p": 1},
    )
    fit = cjs.fit(truth.simulate().as_known_fates(), corrections="deviance")
    assert fit.diagnostics["deviance"]["df"] == 19
    assert "unreliable" in fit.warnings[0]
