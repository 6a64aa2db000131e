"""Fits that secr made of the simulated data, which benchmarks/peer_fits.R saved."""

import csv
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from peer_answers import PEERS

import scrgroup
from scrgroup.io.secr import _saved_estimates
from scrgroup.io.secr._saved_fit import read_secr_facts
from scrgroup.scr.corrections._bootstrap import Bootstrap
from scrgroup.scr.corrections._fitted_model import fitted_model

pytestmark = pytest.mark.filterwarnings("ignore:The levels of sex")
SAVED = PEERS / "saved"
NAMES = sorted(path.stem for path in SAVED.glob("*.rds"))
# Their levels are M and then F, whose names predict() swaps. Males have the larger sigma.
MISLABELLED = ("hcov", "hcov-conditional", "hcov-and-response")
BASELINE = {"b": "0", "cover": "wood", "slope": "0", "T": "0", "x": "0", "rain": "0"}


@cache
def saved(name):
    return scrgroup.read_secr_fit(SAVED / f"{name}.rds")


def with_facts(monkeypatch, name, change):
    facts = read_secr_facts(SAVED / f"{name}.rds")
    monkeypatch.setattr(_saved_estimates, "read_secr_facts", lambda *_, **__: change(facts))
    return scrgroup.read_secr_fit("changed.rds")


def predicted(name):
    with (SAVED / f"{name}.csv").open(encoding="utf-8") as file:
        for row in csv.DictReader(file):
            swap = {"F": "M", "M": "F"} if name in MISLABELLED else {}
            yield row | {"sex": swap.get(row.get("h2"), row.get("h2"))}


@pytest.mark.parametrize("name", NAMES)
def test_rows_are_those_of_predict(name):
    fit, table, checked = saved(name), list(predicted(name)), set()
    for row in fit.estimates:
        derived = row.parameter == "D" and (name == "hcov-conditional" or {"sex", "h2"} & {*row.at})
        at = dict(row.at)
        if at.pop("covariates", None):
            words = read_secr_facts(SAVED / f"{name}.rds").formulas[row.parameter].split()
            at |= {word: BASELINE[word] for word in words if word in BASELINE}
        if derived or "." in row.parameter or "rain" in at:
            continue
        at["parameter"] = row.parameter.replace("share", "pmix")
        theirs = next(other for other in table if at.items() <= other.items())
        expected = [float(theirs[key]) for key in ("estimate", "SE.estimate", "lcl", "ucl")]
        assert [row.estimate, row.se, row.lower, row.upper] == pytest.approx(expected, rel=1e-5)
        checked.add(at["parameter"])
    assert checked == {row["parameter"] for row in table}


@pytest.mark.parametrize("name", NAMES)
def test_the_refit_has_each_row_and_its_error(name):
    fit = saved(name)
    for theirs, ours in zip(fit.estimates, fitted_model(fit).estimates, strict=True):
        assert ours.label == theirs.label
        assert ours.estimate == pytest.approx(theirs.estimate, abs=0.01 * theirs.se)
        assert ours.se == pytest.approx(theirs.se, rel=0.01)


def test_males_keep_their_sigma_whatever_the_order_of_levels():
    fit = saved("hcov")
    assert fit.estimate("sigma", sex="M").estimate > 2 * fit.estimate("sigma", sex="F").estimate
    assert "predict()" in fit.warnings[0]
    assert not saved("hcov-no-effect").warnings


def own_fit(model, likelihood):
    files = (PEERS / "sexes" / name for name in ("capt.txt", "trap.txt"))
    data = scrgroup.read_survey(*files, detector="proximity")
    mask = scrgroup.read_mask(PEERS / "mask.csv")
    return scrgroup.fit(data, model=model, mask=mask, likelihood=likelihood, corrections=[])


def effects(fit, correction):
    rows = (row for row in fit.estimates if row.correction == correction)
    return {row.label: row.extra["design_effect"] for row in rows}


def swapped(label):
    return label.translate(str.maketrans("12", "21")).replace("h1=", "h2=")


@pytest.mark.parametrize(
    ("name", "model", "likelihood", "relabel"),
    [
        ("h2-reversed", "sigma ~ h2", "full", swapped),
        ("hcov", "g0 ~ sex; sigma ~ sex", "hcov", str),
        ("hcov-conditional", "sigma ~ sex", "conditional", str),
    ],
)
def test_design_effects_are_those_of_our_own_fit(name, model, likelihood, relabel):
    theirs, ours = (
        effects(scrgroup.correct(fit, group_size=3, cohesion=0.3), "assumed")
        for fit in (saved(name), own_fit(model, likelihood))
    )
    # Each is 1 + 2.7 r or so, and the error of r from 60,000 draws is about 0.01.
    assert theirs == pytest.approx({label: ours[relabel(label)] for label in theirs}, abs=0.12)


def test_a_coefficient_takes_its_own_effect_whatever_the_baseline():
    """secr's baseline is wood, and ours grass."""
    fit = scrgroup.correct(saved("hcov-and-response"), group_size=3, cohesion=0.3)
    plain, wide = (
        {row["name"]: row["se"] for row in facts["coefficients"]}
        for facts in (fit.stand_in("").diagnostics, fit.diagnostics["assumed"])
    )
    found = effects(fit, "assumed")
    for theirs, ours in (("covergrass", "cover[wood]"), ("h2M", "sex[M]")):
        expected = (wide[f"sigma.{ours}"] / plain[f"sigma.{ours}"]) ** 2
        assert found[f"sigma.{theirs}"] == pytest.approx(expected)
    assert found["sigma.covergrass"] < 0.8 * found["D"]


def test_the_bootstrap_follows_secrs_order_of_classes():
    found = []
    for name in ("h2", "h2-reversed"):
        model = fitted_model(saved(name))
        rows = model.refit(model.simulate(np.random.default_rng(1)))
        found.append({row.label: row.estimate for row in rows})
    assert found[1]["sigma [h2=1]"] > found[1]["sigma [h2=2]"]
    assert found[0]["sigma [h2=1]"] < found[0]["sigma [h2=2]"]


def test_every_row_is_bootstrapped():
    fit = saved("hcov-conditional")
    bootstrap = Bootstrap(simulations=45, aggregation="pairs", cohesion="independent")
    found = effects(bootstrap.apply(fit, np.random.default_rng(1)), "bootstrap")
    assert list(found) == [row.label for row in fit.estimates]
    assert found["share [sex=F]"] == pytest.approx(found["share [sex=M]"])
    assert found["sigma [sex=F]"] != found["sigma [sex=M]"]


@pytest.mark.parametrize("coefficient", ["D", "sigma.h2M", "pmix.h2M"])
def test_another_maximum_is_refused(coefficient, monkeypatch):
    def moved(facts):
        step = 0.05 * (np.array(facts.coefficient_names) == coefficient)
        return replace(facts, coefficients=facts.coefficients + step)

    fit = with_facts(monkeypatch, "hcov", moved)
    with pytest.raises(scrgroup.InputError, match="does not reach the same estimates"):
        scrgroup.correct(fit, corrections=["pairwise"])


def test_a_conditional_mixture_names_its_densities_as_secr_does(monkeypatch):
    """With a constant Poisson density, the conditional maximum is the full one without D."""

    def conditional(facts):
        index = {k: tuple(i - 1 for i in v) for k, v in facts.parameter_index.items() if k != "D"}
        return replace(
            facts,
            conditional=True,
            parameter_index=index,
            coefficient_names=facts.coefficient_names[1:],
            coefficients=facts.coefficients[1:],
            covariance=facts.covariance[1:, 1:],
        )

    full = saved("h2-reversed")
    fit = with_facts(monkeypatch, "h2-reversed", conditional)
    assert {row.label: row.estimate for row in fit.estimates} == pytest.approx(
        {row.label: row.estimate for row in full.estimates}, rel=1e-3
    )
