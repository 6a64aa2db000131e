import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from surveys import survey, untidy_survey, with_session

import scrgroup

QUICK = ("quickstart", "--replicates", 6, "--jobs", 1)


def test_run_prints_coverage_and_writes_a_figure(cli):
    result = cli("run", *QUICK)
    assert "coverage: none  coverage: fletcher" in result.out
    assert Path("quickstart-figures/coverage.png").read_bytes().startswith(b"\x89PNG")


def test_run_json_has_the_promised_shape(cli):
    document = cli("run", *QUICK, "--set", "cohesion.strength=0.5", "--json").json
    assert set(document["metrics"][0]) == {
        "cell",
        "estimator",
        "correction",
        "parameter",
        "metric",
        "value",
        "mcse",
    }
    assert document["replicates"][3]["cell"] == {"aggregation.size": 8}
    assert document["replicates"][3]["attempted"] == 6
    promised = {
        "mean",
        "median",
        "bias",
        "relative_bias",
        "rmse",
        "cv",
        "relative_variance",
        "coverage",
        "width",
    }
    assert promised <= {row["metric"] for row in document["metrics"]}


def test_a_saved_study_names_its_scenario_and_is_not_overwritten_by_another(cli):
    assert cli("run", *QUICK, "--out", "results").code == 0
    stored = Path("results/study.json").read_text()
    assert json.loads(stored)["format_version"] == 1
    assert scrgroup.load_scenario(json.loads(stored)["scenario"]).replicates == 6
    assert pd.read_csv("results/replicates.csv")["replicate"].max() == 5
    refused = cli("run", *QUICK, "--seed", 2, "--out", "results")
    assert (refused.code, refused.out) == (2, "")
    assert Path("results/study.json").read_text() == stored


@pytest.mark.parametrize("file_format", ["csv", "secr"])
def test_simulated_files_fit_as_the_data_themselves_do(cli, file_format):
    made = cli(
        "simulate",
        "quickstart",
        "--out",
        "sim",
        "--format",
        file_format,
        "--cell",
        "aggregation.size=2",
        "--json",
    )
    data = scrgroup.load_scenario("quickstart").simulate(cell={"aggregation.size": 2})
    row = cli("fit", *made.json["files"][:2], "--per", "unit2", "--json").row("D")
    assert row["estimate"] == pytest.approx(scrgroup.fit(data).estimate("D").estimate)
    assert set(row) == {"parameter", "correction", "estimate", "se", "lower", "upper", "unit"}
    assert len(pd.read_csv("sim/population.csv")) == 128


def test_only_files_that_scrgroup_wrote_are_replaced(cli):
    assert [
        cli("simulate", "quickstart", "--out", ".", "--seed", seed).code for seed in (1, 2)
    ] == [0, 0]
    Path("captures.csv").write_text("precious")
    assert cli("simulate", "quickstart", "--out", ".").code == 2
    assert Path("captures.csv").read_text() == "precious"
    Path("estimates.csv").write_text("estimate,se\n2,0.5\n")
    refused = cli("correct", "estimates.csv", "--chat", 2, "--out", ".")
    assert (refused.code, "c-hat" in refused.out) == (2, True)
    assert Path("estimates.csv").read_text() == "estimate,se\n2,0.5\n"


def test_an_earlier_fits_figures_do_not_linger(cli):
    files = scrgroup.write_survey(survey(), "survey")
    cli("fit", *files, "--out", "survey")
    assert Path("survey/groupmates.png").exists()
    cli("fit", *files, "--out", "survey", "--correct", "none")
    assert not Path("survey/groupmates.png").exists()
    assert all(path.exists() for path in files)


def test_a_reader_that_stops_early_costs_no_files(tmp_path):
    words = ["correct", "--estimate", "2", "--se", "1", "--chat", "2", "--out", tmp_path]
    with subprocess.Popen(
        [sys.executable, "-m", "scrgroup", *words], stdout=subprocess.PIPE
    ) as process:
        process.stdout.close()
    assert process.returncode == 0
    assert (tmp_path / "fit.json").exists()


def test_list_shows_scenarios_and_plugins(cli):
    assert "bischof2020-half" in cli("list").out
    assert [row["name"] for row in cli("list", "--json").json["cohesions"]] == [
        "independent",
        "shared",
        "pair",
        "copula",
        "visits",
    ]


def test_fit_compares_models_tests_and_draws(cli):
    files = scrgroup.write_survey(untidy_survey("proximity"), "survey")
    models = (
        "--model",
        "g0 ~ bait",
        "--model",
        "D ~ session",
        "--test-overdispersion",
        "--simulations",
        19,
    )
    document = cli("fit", *files, *models, "--out", "results", "--json").json
    assert len(document["models"]) == 2
    assert "overdispersion" in [test["test"] for test in document["tests"]]
    figures = {"intervals", "detections", "detection-function", "counts", "density", "groupmates"}
    figures |= {"centres", "sessions"}
    assert {path.stem for path in Path("results").glob("*.png")} == figures
    assert (
        "Session 2021: 16 detectors (proximity; 1 never on)" in Path("results/fit.txt").read_text()
    )


def test_names_stay_text_in_figures_and_tables(cli):
    data = survey()
    names = np.array([r"$\bad{$", "=1+1", "_hidden"], dtype=object)[
        np.arange(len(data.sessions[0].animals)) % 3
    ]
    data = with_session(data, groups=tuple(names), covariates={"kind": names})
    fit = scrgroup.fit(data, model="g0 ~ kind")
    scrgroup.save(fit, "results")
    assert "'=1+1" in set(pd.read_csv("results/estimates.csv")["kind"])
    legend = [
        text.get_text().strip() for text in fit.figures()["detections"].legends[0].get_texts()
    ]
    assert legend == [r"\$\bad{\$", "=1+1", "_hidden"]


def test_correct_takes_a_table_as_r_writes_it_and_counts_in_a_file(cli):
    Path("estimates.csv").write_text(
        '"","link","estimate","SE.estimate","lcl","ucl"\n"D","log",2,0.5,NA,NA\n"g0","logit",0.2,0.05,NA,NA\n'
    )
    Path("counts.csv").write_text("Station;Animals\na;0\nb;9\nc;0\nd;3\n")
    by_file = cli("correct", "estimates.csv", "--detector-counts", "counts.csv", "--json")
    assert by_file.json["diagnostics"]["c_hat"] == {"fletcher": 6}
    assert by_file.row("g0", "fletcher")["se"] == pytest.approx(0.05 * 6**0.5)
    typed = cli("correct", "--estimate", 2, "--se", 0.5, "--array-counts", "0,9,0,3", "--json")
    assert typed.row("D", "arrays")["upper"] == by_file.row("D", "fletcher")["upper"]


def test_correct_takes_capture_data(cli):
    data = survey({"aggregation": "pairs", "cohesion": {"kind": "shared", "strength": 1}})
    captures, detectors = scrgroup.write_survey(data, "survey")
    result = cli(
        "correct",
        "--estimate",
        2,
        "--se",
        0.5,
        "--captures",
        captures,
        "--detectors",
        detectors,
        "--json",
    )
    counts = data.sessions[0].animals_per_detector
    assert result.json["diagnostics"]["c_hat"]["fletcher"] == pytest.approx(
        counts.var(ddof=1) / counts.mean()
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "quikstart"], "did you mean 'quickstart'"),
        (
            ["run", "quickstart", "--replicates", 0],
            "replicates: must be greater than or equal to 1",
        ),
        (["run", "quickstart", "--jobs", 0], "at least 1"),
        (["run", "quickstart", "--set", "sigma"], "NAME=VALUE"),
        (["run", "bad.toml"], "in 'engine = scr'. Text needs straight quotes"),
        (["fit", "absent.csv", "bad.toml"], "does not exist"),
        (["fit", "a", "b", "--out", "bad.toml"], "--out takes a folder"),
        (["fit", "a", "b", "--criterion", "AIC"], "--model at least twice"),
        (["fit", "a", "b", "--simulations", 50], "--simulations goes with"),
        (["fit", "a", "b", "--sizes", "fixed"], "--sizes goes with"),
        (["correct", "--estimate", 2, "--se", 1, "--level", 0.9], "--level is that of"),
        (["correct", "--chat", 2], "give either a FILE"),
        (
            ["correct", "--estimate", 2, "--se", 1, "--chat", 2, "--buffer", 9],
            "--buffer goes with --captures",
        ),
        (["correct", "table.csv", "--chat", 2], "line 3: the SE must be above 0"),
    ],
)
def test_bad_input_exits_with_2_and_a_message(cli, arguments, message):
    Path("bad.toml").write_text("engine = scr")
    Path("table.csv").write_text("estimate,se\n1,0.2\n2,-1\n")
    result = cli(*arguments)
    assert (result.code, result.out) == (2, "")
    assert message in result.err


def test_help_imports_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "scrgroup", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "numba", "pandas", "pydantic", "matplotlib"}


def test_a_layout_and_a_habitat_in_degrees_meet_without_a_doubt(cli):
    places = [(31 + 0.01 * i, -28 + 0.01 * j) for i in range(4) for j in range(4)]
    rows = (f"C{number},{x:.2f},{y:.2f}" for number, (x, y) in enumerate(places))
    Path("cameras.csv").write_text("\n".join(["camera,longitude,latitude", *rows]))
    ring = [[30.97, -28.03], [31.06, -28.03], [31.06, -27.94], [30.97, -27.94], [30.97, -28.03]]
    Path("park.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    given = "--estimate 2 --se 0.4 --g0 0.1 --sigma 700 --group-size 4 --cohesion 0.5 --occasions 9"
    files = "--detectors cameras.csv --habitat park.geojson --out kept"
    outcome = cli("correct", *given.split(), *files.split())
    assert outcome.code == 0, outcome.err
    kept = json.loads(Path("kept/fit.json").read_text())
    assert ["projected" in " ".join(kept[key]) for key in ("notes", "warnings")] == [True, False]
