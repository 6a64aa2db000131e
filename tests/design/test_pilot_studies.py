"""A study from nothing but a fit, and the scenario file that repeats it."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import shapely
from surveys import grid_mask, scenario, sessions_of, survey

import cjs
import scrgroup
from scrgroup import InputError, ScrgroupWarning

RELEASED = Path(__file__).resolve().parents[1] / "releases" / "a9a2d28"
PACKS = {
    "aggregation": {"kind": "poisson", "size": 4},
    "cohesion": {"kind": "shared", "strength": 0.6},
}
FENCE = shapely.box(0, 0, 1200, 1200)


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    for result in (scrgroup.SpatialFit, scrgroup.Study, cjs.ModelFit):
        monkeypatch.setattr(result, "figures", lambda self: {})


def mean_count(study, name, surveys=150):
    alone = study.replace({"sweep": {}, "aggregation": "solitary"})
    counts = [alone.draw(np.random.default_rng(n)).data.describe()[name] for n in range(surveys)]
    return pytest.approx(np.mean(counts), abs=4 * np.std(counts) / surveys**0.5)


def test_a_saved_fit_gives_the_survey_and_a_study_that_repeats(cli):
    effort = np.random.default_rng(1).choice([0, 0.5, 1, 1], (36, 6))
    effort[:, 0], effort[7] = 1, 0
    data = survey({**PACKS, "detectors.occasions": 6, "detectors.effort": effort})
    fit = scrgroup.fit(data, habitat=FENCE, corrections=[{"kind": "pairwise", "simulations": 0}])
    scrgroup.save(fit, "fit")
    study = scrgroup.pilot_scenario("fit")
    assert study == scrgroup.pilot_scenario(fit) == scrgroup.pilot_scenario(scrgroup.load("fit"))
    np.testing.assert_array_equal(study.layout.effort, np.delete(effort, 7, axis=0))
    assert study.shape.equals(FENCE)
    for name in ("D", "g0", "sigma"):
        assert study.truth[name] == pytest.approx(fit.estimate(name).estimate)
    assert study.sweep["aggregation.size"][0] == 1
    for name in ("groupmates", "cohesion"):
        assert study.truth[name] == pytest.approx(fit.estimate(name, "pairwise").estimate, abs=0.07)
    options = ("--group-size", "1,3", "--cohesion", 0.5, "--replicates", 2, "--jobs", 1, "--json")
    first = cli("run", "--pilot", "fit", *options, "--out", "study").json
    corrections = {"none", "fletcher-model", "pairwise", "answer"}
    assert {m["correction"] for m in first["metrics"]} == corrections
    assert (
        cli("run", "study/scenario.toml", "--jobs", 1, "--json").json["metrics"] == first["metrics"]
    )
    assert cli("run", "study/scenario.toml", "--out", "study").code == 0
    Path("bare.toml").write_text('engine = "scr"\nanalysis.corrections = ["none"]')
    beside = cli("run", "bare.toml", "--pilot", "fit", *options).json
    assert [row["cell"] for row in beside["replicates"]] == [
        {"aggregation.size": n} for n in (1, 3)
    ]


def test_a_mask_becomes_its_outline_and_a_surface_the_density_that_was_met():
    whole = grid_mask()
    mask = whole.subset(~((whole.xy > 900).all(axis=1) | (abs(whole.xy - 200) < 100).all(axis=1)))
    data = survey()
    fit = scrgroup.fit(data, mask=mask, model="D ~ x + y", corrections=())
    with pytest.warns(ScrgroupWarning, match="density varies"):
        study = scrgroup.pilot_scenario(fit)
    assert study.shape.equals(
        FENCE - shapely.box(900, 900, 1200, 1200) - shapely.box(100, 100, 300, 300)
    )
    assert data.describe()["animals"] == mean_count(study, "animals")


def test_the_median_session_and_one_curve_with_its_detections():
    happy = [survey({"population.size": n, "response": {"bk": 1.5}}) for n in (150, 30, 80)]
    fit = scrgroup.fit(
        sessions_of(*happy), model="D ~ session; g0 ~ bk", buffer=300, corrections=()
    )
    with pytest.warns(ScrgroupWarning, match="Session 2022, which saw the median"):
        study = scrgroup.pilot_scenario(fit, group_size=[1, 5], cohesion=0.5)
    assert study.title.endswith("(session 2022; one detection curve)")
    assert study.truth["D"] == pytest.approx(fit.estimate("D", session="2022").estimate)
    assert happy[2].describe()["detections"] == mean_count(study, "detections")


@pytest.mark.parametrize(
    ("folder", "message"),
    [
        ("spatial-fit", "Run the same `scrgroup fit` again"),
        ("open-fit", "saved without its releases"),
        ("jolly-seber", "write a scenario"),
        ("published", "no study can be made"),
        ("design-evaluate", "no study can be made"),
    ],
)
def test_folders_that_cannot_be_repeated(cli, folder, message):
    outcome = cli("run", "--pilot", RELEASED / "stored" / folder)
    assert (outcome.code, message in outcome.err) == (2, True), outcome.err


def test_overlaid_arrays_are_refused():
    data = survey()
    data = replace(data, sessions=(replace(data.sessions[0], overlaid=3),))
    with pytest.raises(InputError, match="overlays 3 arrays"):
        scrgroup.pilot_scenario(scrgroup.fit(data, corrections=()))


def test_a_survival_fit_gives_its_releases_and_rates(tmp_path):
    data = cjs.read_histories(RELEASED / "scenarios" / "examples" / "birds.inp")
    scrgroup.save(fit := cjs.fit(data, "phi ~ 1; p ~ 1"), tmp_path)
    study = scrgroup.pilot_scenario(tmp_path, group_size=[1, 4], cohesion=1)
    assert study.truth["phi"] == pytest.approx(fit.estimate("phi").estimate)
    drawn = study.simulate()
    assert np.bincount(drawn.first).tolist() == np.bincount(data.first, data.counts)[:7].tolist()
    metrics = scrgroup.run(study, replicates=3, jobs=1).to_pandas()
    corrections = metrics.groupby("case").correction.agg(set).to_dict()
    assert corrections == {"solitary": {"none"}, "groups of 4, cohesion 1": {"none", "cluster"}}


@pytest.mark.parametrize("name", ["reserve", "worlds", "change", "draghici2023-pairs"])
def test_a_written_scenario_reads_back(name, tmp_path):
    from scrgroup.io.scenarios._writing import toml_text

    original = scrgroup.load_scenario(name)
    (tmp_path / "again.toml").write_text(toml_text(original.to_dict()), encoding="utf-8")
    assert scrgroup.load_scenario(tmp_path / "again.toml") == original


@pytest.mark.parametrize("rows", ["1,0,1\n0.5,1,1\n", "detector,1,2,3\nA,0.5,1,1\nB,1,0,1\n"])
def test_an_effort_file(rows, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("sites.csv").write_text("detector,x,y\nB,500,500\nA,600,500\n")
    Path("effort.csv").write_text(rows)
    effort = {"effort": {"file": "effort.csv"}}
    layout = scenario({"detectors": {"layout": "file", "file": "sites.csv", **effort}}).layout
    assert dict(zip(layout.names, layout.effort.tolist(), strict=True)) == {
        "A": [0.5, 1, 1],
        "B": [1, 0, 1],
    }
    Path("effort.csv").write_text(rows.replace("A", "D2").replace("B", "D1"))
    given = {"layout": "given", "points": [[500, 500], [600, 500]], **effort}
    assert scenario({"detectors": given}).layout.effort.tolist() == [[1, 0, 1], [0.5, 1, 1]]
    with pytest.raises(InputError, match="occasions is 5"):
        scenario({"detectors": {**given, "occasions": 5}})


def test_a_study_does_not_judge_the_cohesion_of_solitary_animals():
    analysis = {"corrections": ["none", {"kind": "pairwise", "simulations": 0}]}
    setting = scenario().replace({**PACKS, "analysis": analysis})
    study = scrgroup.run(
        setting.replace({"sweep": {"aggregation.size": [1, 4]}}), replicates=2, jobs=1
    )
    rows = (row for row in study.to_dict()["metrics"] if row["parameter"] == "cohesion")
    judged = {row["cell"]["aggregation.size"] for row in rows if row["metric"] == "bias"}
    assert judged == {4}
