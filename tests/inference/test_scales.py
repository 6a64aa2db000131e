"""Telling a published probability from a density."""

import numpy as np
import pytest
from scipy.special import expit, logit

import scrgroup
from scrgroup.inference._published import scale_of_limits


@pytest.fixture
def table(tmp_path):
    def table(text, reader=scrgroup.read_estimates, **options):
        (tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return reader(tmp_path / "table.csv", **options)

    return table


@pytest.mark.parametrize(
    "label",
    ["1:Phi", "Phi g1 c1 a0 t1", "adult survival", "S(t)", "φ", "12:p", "AnnualSurvival", "psi[1]"],
)
def test_probabilities_by_name(label):
    fit = scrgroup.correct(scrgroup.published(0.91, se=0.035, parameter=label), c_hat=2.5)
    upper = expit(logit(0.91) + 1.959964 * 2.5**0.5 * 0.035 / (0.91 * 0.09))
    assert (fit.estimates[1].upper, fit.warnings) == (pytest.approx(upper), ())


@pytest.mark.parametrize("label", ["D", "Density of survivors", "sigma", "lambda0", "N-hat"])
def test_other_quantities_by_name(label):
    fit = scrgroup.published(0.91, se=0.035, parameter=label)
    assert (fit.estimates[0].link, fit.warnings) == ("log", ())


@pytest.mark.parametrize(("label", "link"), [("theta", "log"), ("recapture rate", "logit")])
def test_a_guess_is_a_warning_only_where_it_matters(label, link):
    fit = scrgroup.published(0.91, se=0.05, parameter=label)
    assert fit.estimates[0].link == link
    assert "--scale" in fit.warnings[0]
    assert not scrgroup.published(0.02, se=0.004, parameter=label).warnings
    assert not scrgroup.published(0.91, se=0.05, parameter=label, scale="logit").warnings


def test_rounded_limits_never_point_to_the_wrong_scale():
    rng, told = np.random.default_rng(1), 0
    for value, spread in rng.uniform((0.1, 0.1), (0.95, 0.6), (500, 2)):
        steps = np.array([0, -1.96, 1.96]) * spread
        shown = scale_of_limits(*expit(logit(value) + steps).round(4))
        assert shown != "log"
        assert scale_of_limits(*(value * np.exp(steps)).round(4)) != "logit"
        told += shown == "logit"
    assert told > 250


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("Index,Label,Estimate,SE\n1,Phi,0.91,0.035\n", "Phi"),
        ("Site,Quantity,Estimate,SE\nN,calf survival,0.91,0.035\n", "calf survival"),
        ("parameter,link,estimate,se\ntheta,Sin,0.91,0.035\n", "theta"),
        ("parameter,estimate,lcl,ucl\ntheta,0.9102,0.8135,0.9593\n", "theta"),
        ("estimate,lcl,ucl\n0.9102,0.8135,0.9593\n", "probability"),
    ],
)
def test_probabilities_in_tables(text, name, table):
    (row,) = table(text).estimates
    assert (row.parameter, row.link) == (name, "logit")


def test_doubts_about_a_table_of_estimates(table):
    assert "may be a probability" in table("estimate,se\n0.91,0.035\n").warnings[0]
    assert not table("density,se\n0.91,0.035\n").warnings
    text = "parameter,estimate,se,cv\nD,2.4,0.5,0.21\n"
    assert "'cv' may hold a statistic" in table(text).warnings[0]
    assert not table(text, columns={"unused": "cv"}).warnings
    betas = table("term,estimate,se\nPhi:(Intercept),0.24,0.1\np:(Intercept),2.2,0.3\n")
    assert [row.link for row in betas.estimates] == ["identity"] * 2


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("trap,count,hours\nA,1,30\nB,4,90\n", "--column effort=hours"),
        ("trap,count\nA,1\nB,4\nA,2\n", "'A' stands on several rows"),
    ],
)
def test_doubts_about_a_table_of_counts(text, doubt, table):
    with pytest.warns(scrgroup.ScrgroupWarning, match=doubt):
        table(text, scrgroup.read_counts)
