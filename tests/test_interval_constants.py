"""The floors and caps that shape an interval, each in a case where it binds."""

import math
from types import SimpleNamespace

import numpy as np
import open_studies
import pytest
import shapely
from scipy.stats import t as student
from surveys import survey

import cjs
import scrgroup
from scrgroup.inference._intervals import wald
from scrgroup.inference._sandwich import Sandwich
from scrgroup.scr.corrections._bootstrap import _ran_away
from scrgroup.scr.corrections._found_covariance import _effects

HABITAT = shapely.box(0, 0, 1200, 1200)


def test_pairwise_keeps_four_degrees_of_freedom_for_a_handful_of_animals():
    data = survey({"population.size": 12, "population.distribution": "poisson"}, seed=47)
    pairwise = {"kind": "pairwise", "simulations": 0, "draws": 1000, "scatter": False}
    fit = scrgroup.fit(data, habitat=HABITAT, spacing=50, corrections=[pairwise])
    assert fit.estimate("D", "pairwise").extra["quantile"] == pytest.approx(student.ppf(0.975, 4))


def test_pairwise_has_an_interval_where_its_criterion_curves_upward():
    found = SimpleNamespace(groupmates=2.0, information=-0.1)
    assert _effects(found, [0.5])[0].quantile == pytest.approx(student.ppf(0.975, 4))


def two_groups(first_share):
    information = np.array([first_share, 1 - first_share]).reshape(2, 1, 1)
    return Sandwich(np.array([[1.0], [-1.0]]), information, np.arange(2))


@pytest.mark.parametrize(
    ("share", "leverages"), [(0.8, (0.8, 0.2)), (1, (0.9, 0)), (1.2, (0.9, 0))]
)
def test_a_groups_leverage_is_capped(share, leverages):
    variance = two_groups(share).spread(np.ones(1)).variance
    assert variance == pytest.approx(sum(1 / (1 - leverage) for leverage in leverages))


def test_a_quantity_that_no_group_moves_still_has_a_degree_of_freedom():
    assert two_groups(0.5).spread(np.zeros(1)) == (0, 0, 1)


def test_a_fixed_n_leaves_a_tenth_of_the_error_where_every_animal_was_seen():
    changes = {"population.size": 60, "habitat": {"width": 520, "height": 520}, "detection.g0": 0.5}
    data = survey({**changes, "aggregation": {"kind": "poisson", "size": 4}})
    assert len(data.sessions[0].animals) == 60
    options = {"habitat": shapely.box(0, 0, 520, 520), "spacing": 40, "estimator": "group"}
    fixed, poisson = (
        scrgroup.fit(data, distribution=name, **options).estimate("D").link_se
        for name in ("fixed", "poisson")
    )
    assert fixed == pytest.approx(poisson / 10, rel=0.01)


def test_a_design_gets_no_precision_from_a_movement_that_few_surveys_would_record():
    scenario = scrgroup.load_scenario(
        {
            "engine": "scr",
            "population": {"density": 2, "per": "ha", "distribution": "poisson"},
            "habitat": {"buffer": 200},
            "detectors": {
                "layout": "grid",
                "rows": 6,
                "columns": 6,
                "spacing": 150,
                "occasions": 5,
            },
            "detection": {"function": "hazard-halfnormal", "lambda0": 0.2, "sigma": 30},
        }
    )
    forecast = scrgroup.evaluate_design(scenario).diagnostics
    # Over nine surveys in ten cannot be fitted. The mean information would promise an RSE of 0.7.
    assert math.exp(-forecast["movements"]) > 0.9
    assert forecast["rse_D_none"] > 2


@pytest.mark.parametrize(("margin", "holds_all"), [(50, True), (250, False)])
def test_a_regions_number_is_floored_at_those_seen_if_it_all_but_surely_holds_them(
    margin, holds_all
):
    data, region = survey(), HABITAT.buffer(-margin)
    row = scrgroup.fit(data, habitat=HABITAT, spacing=50, region=region).estimate("N_realised")
    assert row.floor == (len(data.sessions[0].animals) if holds_all else 0)


@pytest.mark.parametrize(
    ("original", "refit", "ran_away"),
    [(0.3, 4, False), (0.3, 6, True), (3, 8, False), (3, 10, True)],
)
def test_a_refit_has_run_away_if_its_error_is_both_vast_and_new(original, refit, ran_away):
    assert _ran_away(*(wald("D", 1, se, "log") for se in (original, refit))) == ran_away


def test_the_search_for_the_spread_of_time_effects_ends_at_three():
    flocks = open_studies.scenario(
        population={"size": None, "groups": 8, "enter_as": "animals", "entry": [4, 1, 1]},
        aggregation={"kind": "poisson", "size": 12},
        survival={"phi": None, "beta0": 1, "beta1": -1, "sigma_time": 4},
        recapture={"p": 0.7},
    )
    fit = cjs.fit_groups(flocks.simulate(seed=0), method="likelihood")
    assert fit.estimate("sigma_time").estimate == pytest.approx(3, abs=0.02)
    assert (fit.status, "at the end of its search" in fit.warnings[0]) == ("boundary", True)
