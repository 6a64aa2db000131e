"""No command replaces a file that it reads, or a result of another kind."""

import os
import shutil
from pathlib import Path

import pytest

import cjs
import scrgroup
from scrgroup.report._folders import kind_of

SMALL = """engine = "scr"
replicates = 2
population = { size = 60 }
habitat = { width = 1000, height = 1000 }
detectors = { layout = "grid", rows = 3, columns = 3, spacing = 150, occasions = 6 }
detection = { g0 = 0.3, sigma = 100 }
analysis = { corrections = ["none"] }
"""
ON_FILE = SMALL.replace(
    'layout = "grid", rows = 3, columns = 3, spacing = 150', 'layout = "file", file = "FILE"'
)
RELEASED = Path(__file__).resolve().parents[1] / "releases" / "a9a2d28" / "stored"


@pytest.fixture
def run(cli, monkeypatch):
    """Figures take most of the time, and these tests need none."""
    monkeypatch.setattr("scrgroup.design._result.Design.figures", lambda self: {})
    cli("examples", ".")
    Path("small.toml").write_text(SMALL)
    return lambda line: cli(*line.split())


def contents():
    files = (path for path in Path().rglob("*") if path.is_file())
    return {path: path.read_bytes() for path in files if path.name != ".scrgroup-lock"}


def assert_refused_at_once(run, line, message):
    before, outcome = contents(), run(line)
    assert (outcome.code, outcome.out) == (2, ""), line
    assert message in outcome.err, line
    assert contents() == before, line


@pytest.mark.skipif(os.name != "posix", reason="links")
def test_a_design_keeps_its_inputs_by_any_name(run):
    assert run("design evaluate small.toml --out d").code == 0
    Path("linked").symlink_to("d")
    Path("soft.csv").symlink_to("d/detectors.csv")
    Path("hard.csv").hardlink_to("d/detectors.csv")
    lines = [
        "d/scenario.toml --out d",
        "d/scenario.toml --out linked",
        "linked/scenario.toml --out d/../d",
    ]
    for n, name in enumerate(["d/detectors.csv", "soft.csv", "hard.csv", "linked/detectors.csv"]):
        Path(f"{n}.toml").write_text(ON_FILE.replace("FILE", name))
        lines += [f"{n}.toml --out d", f"small.toml --layout {name} --out d"]
    Path("other.toml").write_text(
        ON_FILE.replace("FILE", shutil.copy("d/detectors.csv", "copy.csv"))
    )
    lines.append("other.toml --set detectors.file=d/detectors.csv --out d")
    for line in lines:
        assert_refused_at_once(run, f"design evaluate {line}", "is being read")
    assert run("design evaluate small.toml --out linked").code == 0


def test_so_does_its_default_folder(run):
    assert run("design evaluate small.toml --out scenario-evaluate").code == 0
    before, outcome = contents(), run("design evaluate scenario-evaluate/scenario.toml")
    assert (outcome.code, "No files were kept" in outcome.err) == (0, True)
    assert contents() == before


def test_an_input_is_not_removed_as_a_stale_file(run):
    assert run("simulate small.toml --out s --format secr").code == 0
    traps = next(Path("s").glob("*trap*"))
    Path("again.toml").write_text(ON_FILE.replace("FILE", traps.as_posix()))
    assert_refused_at_once(run, "simulate again.toml --out s", "is being read")
    assert run("simulate small.toml --out s").code == 0
    assert not traps.exists()


def test_a_corrected_estimate_keeps_the_table_that_it_came_from(run):
    assert run("correct estimates.csv --chat 2 --out c").code == 0
    assert_refused_at_once(run, "correct c/estimates.csv --chat 3 --out c", "is being read")
    assert run("report c").code == run("correct estimates.csv --chat 3 --out c").code == 0


def test_each_command_keeps_to_its_own_kind_of_folder(run):
    """The folders are a release's, which did not record their kinds."""
    shutil.copytree(RELEASED, ".", dirs_exist_ok=True)
    commands = {
        "design-evaluate": "design evaluate small.toml",
        "design-spacing": "design spacing small.toml",
        "design-optimise": "design optimise small.toml",
        "spatial-fit": "fit captures.csv detectors.csv",
        "group-fit": "fit captures.csv detectors.csv --estimator group",
        "open-fit": "cjs fit birds.inp",
        "goodness-of-fit": "cjs gof birds.inp",
        "pairs": "cjs pairs birds.csv",
        "group-fates": "cjs groups flocks.csv",
    }
    for own, command in commands.items():
        for folder in commands:
            # The record has no list of files, so even the right kind stops, at the next check.
            why = "has been changed since" if folder == own else "another kind of result"
            outcome = run(f"{command} --out {folder}")
            assert (outcome.code, outcome.out, why in outcome.err) == (2, "", True), (own, folder)
        assert "holds a study" in run(f"{command} --out open-study").err


def test_new_results_have_the_kinds_that_their_commands_expect(run, monkeypatch):
    for effort, little in {
        "_problem._USUAL_SITES": 50,
        "_spacing._SPACINGS": 6,
        "_optimise._FEWEST_STEPS": 500,
    }.items():
        monkeypatch.setattr(f"scrgroup.design.{effort}", little)
    for line, kind in {
        "design evaluate small.toml": "design evaluate",
        "design spacing small.toml": "design spacing",
        "design optimise small.toml": "design optimise",
        "replay small.toml": "replay",
        "cjs fit birds.inp": "cjs",
    }.items():
        assert kind_of(run(f"{line} --json").json["diagnostics"]) == kind


def test_a_replay_replaces_no_fit_of_other_data(run):
    scrgroup.save(scrgroup.load_scenario("small.toml").replay(0), "r")  # unmarked, as a release's
    before, outcome = contents(), run("replay small.toml --replicate 1 --out r")
    assert (outcome.code, "another kind of result (scr)" in outcome.err) == (2, True)
    assert contents() == before
    assert [run(f"replay small.toml --replicate {n} --out r").code for n in (0, 1)] == [0, 0]
    assert_refused_at_once(run, "fit captures.csv detectors.csv --out r", "result (replay)")


def test_from_python_too(run):
    scrgroup.save(scrgroup.check(cjs.read_histories("birds.inp")), "checked")
    survey = scrgroup.check(scrgroup.read_survey("captures.csv", "detectors.csv"))
    for other in (survey, scrgroup.published(2, se=1)):
        with pytest.raises(scrgroup.InputError, match=r"another kind of result \(cjs check\)"):
            scrgroup.save(other, "checked")
    # A program may rewrite a file of its own.
    assert cjs.write_histories(cjs.read_histories("birds.inp"), "birds.inp").exists()


def test_a_single_file_replaces_only_its_like(run):
    assert run("correct estimates.csv --chat 2 --out c").code == 0
    for _ in range(2):
        assert run("cjs m-array birds.inp --out m.csv").code == 0
        assert run("cjs convert birds.inp table.csv").code == 0
    for line, message in {
        "convert birds.inp c/estimates.csv": "part of a stored fit",
        "m-array birds.inp --out c/estimates.csv": "part of a stored fit",
        "convert birds.inp m.csv": "holds an m-array",
        "m-array birds.inp --out table.csv": "other than an m-array",
        "convert table.csv c/../table.csv": "is being read",
    }.items():
        assert_refused_at_once(run, f"cjs {line}", message)
