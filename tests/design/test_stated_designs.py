"""Designs from a few plain settings, and their precision in plain words."""

import math

import numpy as np
import pytest
import shapely
from matplotlib.text import Text
from shared_files import SHARED, needs_shared

import scrgroup

PARK = shapely.Polygon([(0, 0), (30_000, 0), (30_000, 12_000), (14_000, 20_000), (0, 20_000)])
USUAL = "--detectors 25 --occasions 30 --density 20 --home-range 40 --trap-rate 0.05"


def planned(**changes):
    stated = {"habitat": PARK, "detectors": 40, "occasions": 20, "animals": 60, "sigma": 2500}
    return scrgroup.design_scenario(**{**stated, "g0": 0.03, **changes})


def test_a_home_range_holds_95_percent_of_a_normal():
    sigma = planned(sigma=None, home_range=100).truth["sigma"]
    assert sigma == pytest.approx(math.sqrt(100e6 / math.pi / (-2 * math.log(0.05))), rel=1e-4)


@pytest.mark.parametrize(("detector", "habitat"), [("proximity", PARK), ("count", None)])
def test_simulated_cameras_have_the_stated_trap_rate(detector, habitat):
    places = np.random.default_rng(1).uniform((0, 0), (30_000, 20_000), (400, 2))
    places = places[shapely.intersects_xy(PARK, *places.T)]
    stated = {"detectors": places.tolist(), "occasions": 1, "animals": None, "density": 12}
    scenario = planned(**stated, habitat=habitat, detector=detector, g0=None, trap_rate=0.8)
    rates = [
        scenario.draw(np.random.default_rng(n)).data.describe()["detections"] / len(places)
        for n in range(150)
    ]
    # The sample of places adds an error of under 1.5%.
    assert np.mean(rates) == pytest.approx(0.8, abs=3 * (np.std(rates) / 150**0.5 + 0.012))


def test_both_precisions_are_those_of_the_two_distributions():
    designs = {
        name: scrgroup.evaluate_design(planned(group_size=4, distribution=name))
        for name in ("poisson", "fixed")
    }
    for design in designs.values():
        assert (
            design.diagnostics["rse_expected"] == designs["poisson"].diagnostics["rse_D_pairwise"]
        )
        assert design.diagnostics["rse_present"] == designs["fixed"].diagnostics["rse_D_pairwise"]
    together = scrgroup.evaluate_design(planned(group_size=4, cohesion=1))
    assert not any("Cohesion" in text for text in together.warnings)
    quoted = design.warnings[-1].partition("% for the number present")[0].split()[-1]
    assert float(quoted) == pytest.approx(100 * together.diagnostics["rse_present"], rel=0.03)


def test_options_alone_and_over_a_scenario(cli):
    alone = cli("design", "evaluate", *USUAL.split(), "--group-size", "1,4", "--json").json
    assert [row["cell"] for row in alone["diagnostics"]["layouts"]] == [
        {"aggregation.size": size} for size in (1, 4)
    ]
    assert alone["diagnostics"]["trap_rate"] == pytest.approx(0.05, rel=0.01)
    over = scrgroup.design_scenario(scenario="quickstart", detectors=30, group_size=2, sigma=2)
    assert (len(over.layout.xy), over.aggregation.kind, over.axes) == (30, "fixed", {})


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("evaluate", "needs a density (--density)"),
        (f"evaluate {USUAL} --sigma 900", "only one of --home-range and --sigma"),
        (f"evaluate {USUAL} --trap-rate 5", "Divide a rate per 100"),
        (f"evaluate {USUAL} --cohesion 0.5", "give --group-size too"),
        (f"evaluate {USUAL.replace('--occasions 30', '')}", "(--occasions)"),
        (f"evaluate {USUAL.replace('density', 'animals')}", "needs their boundary"),
        (f"spacing {USUAL} --group-size 2:8", "takes one value here"),
    ],
)
def test_bad_options(cli, line, message):
    outcome = cli("design", *line.split())
    assert (outcome.code, message in outcome.err) == (2, True), outcome.err


@needs_shared
def test_the_lions_defaults_are_explained():
    lions = scrgroup.load_scenario(SHARED / "cases" / "design-defaults" / "lions.toml")
    text = " ".join(scrgroup.evaluate_design(lions).summary().split())
    for words in ("24 to 26 animals", "per 100 km²", "sigma = 4 km", "Cohesion was not stated"):
        assert words in text
    assert "square unit" not in text
    assert "(RSE) of under 1%" in text
    assert "no promise" in text
    assert "RSE of the number present, and the coverage" in text
    (panel, colours) = scrgroup.evaluate_design(lions).plot().axes
    assert "the number present" in panel.get_title()
    assert "encounters" in colours.get_ylabel()
    assert "5 km" in [text.get_text() for text in panel.findobj(Text)]


def test_a_report_leads_with_both_precisions_and_says_what_is_counted():
    design = scrgroup.evaluate_design(planned(habitat=None, animals=None, density=12))
    facts, words = design.diagnostics, design.narrative()
    low, high = facts["animals_present"] * np.exp(np.array([-1.96, 1.96]) * facts["rse_present"])
    present, density, _ = words.answers
    assert present[1] == f"{math.floor(low)} to {math.ceil(high)} animals"
    assert "within 10 km of a detector" in present[2]
    assert density[1].endswith("per 100 km²")
    (shown,) = (text for text in words.finding if text not in words.folded)
    assert "whole buffer" in shown


@pytest.mark.parametrize(
    ("density", "per", "words"),
    [(0.05, "ha", "0.05 per ha"), (0.001, "ha", "10 per 100 km²"), (300, None, "300 per 100 km²")],
)
def test_a_stated_unit_stays_while_it_can_be_read(density, per, words):
    design = scrgroup.evaluate_design(planned(animals=None, density=density, per=per, detectors=9))
    assert design.narrative().answers[1][2].endswith(f"if it is {words}")


def test_given_detectors_that_are_dropped_are_named():
    places = [(x, 5000) for x in (2000, 6000, 10_000, 14_000, 31_000)]
    swamp = shapely.box(5000, 4000, 7000, 6000)
    design = scrgroup.evaluate_design(planned(detectors=places, exclude=swamp))
    assert design.layout.names == ("D1", "D3", "D4")
    assert any("2 of the layout's 5 places (D2, D5)" in text for text in design.warnings)


def test_designs_with_different_aims_are_ranked_by_one():
    designs = {"many": planned(), "few": planned(detectors=36, distribution="fixed")}
    design = scrgroup.evaluate_design(designs)
    many, few = design.diagnostics["layouts"]
    assert few["rse_D_pairwise"] < many["rse_D_pairwise"] < few["rse_expected"]
    assert "density is least for many" in design.narrative().finding[0]
    assert any("cannot be compared" in text for text in design.warnings)
