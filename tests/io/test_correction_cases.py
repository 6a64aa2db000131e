"""Saved secr objects, published estimates and polygons that are modelled on real faults."""

import pytest
from shared_files import SHARED, needs_shared

import scrgroup

pytestmark = needs_shared
CASES = SHARED / "cases"


@pytest.fixture
def run(cli, monkeypatch):
    def run(folder, line):
        monkeypatch.chdir(CASES / folder)
        return cli(*line.split(), "--json")

    return run


def test_summed_occasions(run):
    fast, slow, both = (
        run("secr-summed-occasions", f"correct {files}")
        for files in ("fast.rds", "slow.rds", "fast.rds --captures slow.rds")
    )
    assert fast.json["tests"][0]["p_value"] > 0.05
    assert "sums over occasions" in fast.json["warnings"][0]
    assert both.json["warnings"] == slow.json["warnings"] == []
    for name in ("D", "groupmates", "cohesion"):
        for key in ("estimate", "se") if name == "D" else ("estimate",):
            right = slow.row(name, "pairwise")[key]
            assert both.row(name, "pairwise")[key] == pytest.approx(right, rel=1e-3)


def test_mashed(run):
    found = run("secr-mashed", "fit mashed.rds --buffer 100").row("D")
    assert found["estimate"] == pytest.approx(1.37, abs=0.005)


@pytest.mark.parametrize("name", ["control", "ordered", "shared-name"])
def test_factor_labels(name):
    rows = scrgroup.read_secr_fit(CASES / "secr-factor-labels" / f"{name}.rds").estimates
    found = {row.at["habitat"]: row.estimate for row in rows if row.parameter == "D"}
    assert found == pytest.approx({"forest": 4, "grass": 1, "scrub": 2})


def test_bootstrap_with_sex(run):
    line = "fit captures.csv detectors.csv --correct bootstrap --group-size 2 --cohesion 0.5"
    constant, by_sex = (
        run("bootstrap-explodes-with-sex", f"{line} --model g0~{term}") for term in ("1", "sex")
    )
    assert 2 / 3 < by_sex.row("D", "bootstrap")["se"] / constant.row("D", "bootstrap")["se"] < 3 / 2
    assert any("ran away" in warning for warning in by_sex.json["warnings"])


@pytest.mark.parametrize("name", ["utm", "feet", "mercator", "stated3857"])
def test_feet_and_mercator(name):
    scenario = scrgroup.load_scenario(CASES / "feet-and-mercator" / f"{name}.toml")
    assert scenario.shape.area == pytest.approx(400e6, rel=0.005)


@pytest.mark.parametrize("name", ["fiji", "scandinavia"])
def test_wide_geojson(name):
    with pytest.raises(scrgroup.InputError, match="is in degrees"):
        scrgroup.read_habitat(CASES / "wide-geojson" / f"{name}.geojson")


def test_polygon_text(run):
    found = run("secr-polygon-text", "fit captures.csv detectors.csv --habitat fence.txt --per km2")
    assert found.json["diagnostics"]["mask"]["area"] == pytest.approx(36)


def test_survival(run):
    row = run("survival-as-density", "correct mark2.csv --chat 2.5").row("1:Phi", "c-hat")
    assert (row["lower"], row["upper"]) == pytest.approx((0.728, 0.975), abs=1e-3)
    assert run("survival-as-density", "correct mark.csv --chat 2.5").row("p", "c-hat")["upper"] < 1
