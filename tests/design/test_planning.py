"""The searches for effort and for sites, pilots, and the commands."""

import itertools
import json
import math
from pathlib import Path
from statistics import NormalDist

import numpy as np
import pytest
import shapely
from scipy.spatial.distance import pdist
from surveys import scenario

import scrgroup
from scrgroup import InputError
from scrgroup.design import _optimise
from scrgroup.design._forecast import Forecast
from scrgroup.design._planned_survey import Survey
from scrgroup.design._resurvey import ratio_variance
from scrgroup.design._search import Search, goal_for

SMALL = """
engine = "scr"
population = { size = 120, per = "ha", distribution = "poisson" }
habitat = { polygon = [[0, 0], [900, 0], [900, 400], [400, 500], [300, 800], [0, 700]] }
detectors = { layout = "grid", count = 12, spacing = 60, occasions = 6 }
detection = { g0 = 0.3, sigma = 80 }
aggregation = { kind = "poisson", size = 4 }
cohesion = { kind = "shared", strength = 0.6 }
"""


@pytest.fixture
def small(tmp_path, monkeypatch):
    monkeypatch.setattr("scrgroup.design._problem._USUAL_SITES", 500)
    monkeypatch.setattr("scrgroup.design._spacing._SPACINGS", 6)
    monkeypatch.setattr(_optimise, "_FEWEST_STEPS", 500)
    monkeypatch.setattr(_optimise, "_STEPS_A_DETECTOR", 50)
    monkeypatch.setattr("scrgroup.design._precision._DRAWS", 6000)
    monkeypatch.setattr("scrgroup.design._problem._PLACEMENTS", 4)
    (tmp_path / "small.toml").write_text(SMALL)
    return scrgroup.load_scenario(tmp_path / "small.toml")


def rse(scenario):
    return scrgroup.evaluate_design(scenario).diagnostics["rse_D_pairwise"]


def test_the_search_finds_the_best_of_all_subsets(small):
    sites = small.replace({"detectors": {"layout": "random", "count": 13, "occasions": 6}})
    survey = Survey.of(sites)
    search, goal = Search([survey]), goal_for(survey, [survey.aggregation])
    subsets = [np.array([0, *others]) for others in itertools.combinations(range(1, 13), 4)]
    best = min(subsets, key=lambda subset: search.value(subset, goal))
    found = search.improved(np.arange(5), 1, goal, steps=2000, rng=np.random.default_rng(1))
    assert sorted(found) == list(best)


def test_optimised_layouts_win_on_their_own_criteria(small):
    ours, again = (scrgroup.optimise_design(small, seed=3) for _ in range(2))
    np.testing.assert_array_equal(ours.layout.xy, again.layout.xy)
    optimised, grid, own = (row["rse_D_pairwise"] for row in ours.diagnostics["layouts"])
    assert optimised <= grid < 0.9 * own
    assert rse(ours.scenario.replace({"seed": 3})) == optimised
    rule = scrgroup.optimise_design(small, criterion="min-n-r").diagnostics
    assert rule["rule_of_thumb_rse"] < ours.diagnostics["rule_of_thumb_rse"]


@pytest.mark.parametrize(
    "curve",
    [
        {"function": "hazard-rate", "g0": 0.3, "sigma": 40, "z": 3.5},
        {"function": "hazard-exponential", "lambda0": 0.8, "sigma": 40},
    ],
    ids=lambda curve: curve["function"],
)
def test_long_tails_are_optimised_without_linking_every_site_to_every_cell(
    small, curve, monkeypatch
):
    monkeypatch.setattr("scrgroup.design._search._MOST_LINKS", 400 * 1500)
    layouts = scrgroup.optimise_design(small.replace({"detection": curve})).diagnostics["layouts"]
    optimised, grid, own = (row["rse_D_pairwise"] for row in layouts)
    assert optimised <= grid < own


def test_fixed_sites_candidates_and_ranges(small):
    sites = small.replace({"detectors": {"layout": "balanced", "count": 150}}).layout.xy
    no_go = shapely.box(500, 0, 900, 200)
    limits = {"detectors.candidates.points": sites.tolist(), "detectors.exclude.polygon": no_go}
    fixed = [[10.0, 10.0], sites[~shapely.intersects_xy(no_go, *sites.T)][0].tolist()]
    design = scrgroup.optimise_design(
        small.replace(limits), count=10, fixed=fixed, sigma=[60, 100], group_size=[2, 8]
    )
    xy, names = design.layout.xy, design.layout.names
    assert (xy[:2].tolist(), names[:2], len(np.unique(xy, axis=0))) == (fixed, ("F1", "F2"), 10)
    np.testing.assert_array_equal(xy[2:], sites[[int(name[1:]) - 1 for name in names[2:]]])
    assert not shapely.intersects_xy(no_go, *xy.T).any()
    last = design.diagnostics["range"][-1]
    there = design.scenario.replace({"detection.sigma": 100, "aggregation.size": 8})
    assert (last["sigma"], last["group_size"], last["optimised"]) == (100, 8, rse(there))


@pytest.mark.parametrize("listed", [False, True])
def test_detectors_keep_apart(small, listed):
    sites = small.replace({"detectors": {"layout": "random", "count": 300}}).layout.xy.tolist()
    wide = small.replace({"detection.sigma": 400, "detection.g0": 0.02, "detectors.spacing": None})
    wide = wide.replace({"detectors.candidates.points": sites} if listed else {})
    # With so wide a range, large-sample theory would bunch them, and some estimates would be wild.
    assert pdist(scrgroup.optimise_design(wide).layout.xy).min() > 120
    bunched = scrgroup.optimise_design(wide, site_spacing=20)
    assert 19.99 < pdist(bunched.layout.xy).min() < 60
    assert any("--site-spacing" in text for text in bunched.warnings)


def test_the_least_cost_reaches_its_target_and_no_more(small):
    costs = {"cost_per_detector": 100, "cost_per_occasion": 30, "cost_per_detector_occasion": 2}
    design = scrgroup.design_spacing(small, target_rse=0.24, max_detectors=24, **costs)
    best, *others = design.diagnostics["target"]["ways"]
    detectors, occasions = design.layout.effort.shape
    assert best["cost"] == 100 * detectors + 30 * occasions + 2 * detectors * occasions
    assert others
    assert all(way["cost"] >= best["cost"] and way["rse_D_pairwise"] <= 0.24 for way in others)
    shorter = design.scenario.replace({"detectors.occasions": occasions - 1})
    noise = 4 * best["rse_D_mcse"]
    assert rse(design.scenario) - noise < 0.24 < rse(shorter) + noise


def test_too_few_groups_put_a_decline_out_of_reach(small):
    design = scrgroup.design_spacing(small, decline=0.3, max_detectors=12, max_occasions=6)
    facts = design.diagnostics
    assert facts["rse_floor"] == pytest.approx(math.sqrt((4**2 + 3) / 4 / 120))
    saturated = {"detectors": {"layout": "grid", "spacing": 90, "occasions": 40}}
    assert rse(small.replace(saturated)) == pytest.approx(facts["rse_floor"], rel=1e-3)
    assert not facts["target"]["reached"]
    assert "the area holds too few groups: about 30" in design.warnings[0]
    error = facts["target"]["rse"] * math.sqrt(1 + 1 / 0.7)
    assert NormalDist(math.log(0.7), error).cdf(-1.959964 * error) == pytest.approx(0.8)


def test_a_pilot_supplies_the_values(small, tmp_path):
    data = small.replace({"detectors.spacing": 150}).simulate()
    fit = scrgroup.fit(data, habitat=small.shape, per="km2", corrections="pairwise")
    (tmp_path / "fit.json").write_text(json.dumps(fit.to_dict()))
    bare = {name: small.to_dict()[name] for name in ("engine", "habitat", "detectors")}
    for planned, pilot in ((small, fit), (bare, tmp_path)):
        truth = scrgroup.with_pilot(planned, pilot).truth
        for name in ("D", "g0", "sigma", "groupmates", "cohesion"):
            correction = "none" if name in ("D", "g0", "sigma") else "pairwise"
            assert truth[name] == pytest.approx(fit.estimate(name, correction).estimate)
    plain = scrgroup.fit(data, habitat=small.shape, corrections=())
    with pytest.warns(scrgroup.ScrgroupWarning, match="no estimate of grouping"):
        assert scrgroup.with_pilot(small, plain).aggregation == small.aggregation
    with pytest.raises(InputError, match="not a spatial fit"):
        scrgroup.with_pilot(small, tmp_path / "small.toml")


def test_an_exported_design_runs_and_compares(small, cli):
    found = cli("design", "optimise", "small.toml", "--out", "plan", "--json")
    assert "written as CSV only" in found.err
    assert {"map.png", "layouts.csv", "fit.json"} < {path.name for path in Path("plan").iterdir()}
    again = cli("design", "evaluate", "plan/scenario.toml", "--json")
    assert again.json["estimates"] == found.json["estimates"]
    assert cli("run", "plan/scenario.toml", "--replicates", 2, "--jobs", 1, "--json").json[
        "metrics"
    ]
    both = cli("design", "evaluate", "small.toml", "--layout", "plan/detectors.csv", "--json").json
    rows = [r for r in both["estimates"] if (r["parameter"], r["correction"]) == ("D", "pairwise")]
    assert [row["at"]["layout"] for row in rows] == ["small", "plan"]
    assert rows[1]["se"] == found.row("D", "pairwise")["se"]


def test_the_built_in_example(small, cli):
    shown = cli("design", "evaluate", "reserve", "--set", "cases={}")
    assert "design effect" in shown.out
    assert Path("reserve-evaluate/detectors.gpx").read_text().count("<wpt") == 60
    assert len(scrgroup.load_scenario("reserve").cells()) == 7


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("spacing --target-rse 20", "such as 0.2"),
        ("spacing --target-rse 0.2 --decline 0.3", "not both"),
        ("spacing --cost-per-detector 5", "costs need a target"),
        ("optimise --count 1", "from 2 to"),
        ("optimise --sigma 0.08", "same unit"),
        ("optimise --group-size 0.5", "group size"),
        ("optimise --criterion rmse", "did you mean 'rse'"),
        ("optimise --set habitat={buffer=300}", "nothing says where they may go"),
        ("evaluate --simulate 1", "at least 2"),
        ("evaluate --seed -1", "cannot be negative"),
        ("evaluate --layout plan/detectors.csv --out plan", "would replace"),
        ("evaluate --layout absent.gpx", "does not exist"),
    ],
)
def test_bad_input(small, cli, arguments, message):
    command, *options = arguments.split()
    outcome = cli("design", command, "small.toml", *options)
    assert outcome.code == 2
    assert message in " ".join(outcome.err.split())


@pytest.mark.parametrize(("size", "staying"), [(1, 1.0), (4, 1.0), (4, 0.6)])
def test_a_resurvey_varies_as_the_counts_of_simulated_ones_do(size, staying):
    changes = {
        "population": {"size": 400, "distribution": "poisson", "per": "ha"},
        "aggregation": {"kind": "poisson", "size": size},
        "cohesion": {"kind": "shared", "strength": 0.6},
    }
    turnover = {"staying": staying, "survival": 0.75 * 0.6, "recruits": "poisson"}
    if size == 1:  # a recruit then settles alone
        turnover = {"staying": 0.75 * 0.6, "change_in": "groups"}
    twice = scenario({**changes, "sessions": {"count": 2, "trend": 0.6, **turnover}})
    counts = [[len(s.animals) for s in twice.simulate(replicate=r).sessions] for r in range(400)]
    forecast = Forecast(Survey.of(scenario(changes)), 1)
    assert np.diff(np.log(counts)).var() == pytest.approx(
        ratio_variance(forecast, 0.6, staying, 0.75), rel=3.5 * (2 / 400) ** 0.5
    )


def test_meeting_the_same_groups_again_gives_more_power():
    packs = scenario(
        {"aggregation.kind": "poisson", "aggregation.size": 4, "population.distribution": "poisson"}
    )
    limits = {"decline": 0.5, "max_detectors": 36, "max_occasions": 4}
    same, new = (
        scrgroup.design_spacing(packs, staying=staying, **limits) for staying in (1.0, 0.0)
    )
    again, afresh = (plan.diagnostics["own"]["power_same_groups"] for plan in (same, new))
    assert again > 1.3 * afresh
    assert f"{again:.0%} if it met the same groups" in " ".join(same.summary().split())
