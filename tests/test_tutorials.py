"""The tutorials' commands run, and print and draw what their pages show."""

import re
import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import scrgroup

ROOT = Path(__file__).resolve().parents[1]
FOLDER = ROOT / "docs" / "tutorials"
refresh = SimpleNamespace(**runpy.run_path(str(FOLDER / "refresh.py")))
each_page = pytest.mark.parametrize("page", sorted(FOLDER.glob("*.md")), ids=lambda page: page.stem)
NUMBER = r"\d+(?:[.,]\d+)*%?"


@pytest.fixture
def quickly(cli, monkeypatch):
    """Runs a command with little simulation, and with figures that are made but not rendered."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda _, path, **__: path.touch())
    monkeypatch.setattr("scrgroup.design._precision._DRAWS", 3000)
    monkeypatch.setattr("scrgroup.design._optimise._MOST_STEPS", 500)

    def run(arguments):
        outcome = cli(*arguments, *(["--replicates", 2, "--jobs", 1] * (arguments[0] == "run")))
        assert outcome.code == 0, outcome.err
        return outcome.out

    return run


def shown(text):
    return "".join(re.findall(r"<!-- printed.*\n```text\n([^`]*)", text))


def words(output):
    return set(re.findall("[A-Za-z]+", output))


@each_page
def test_the_commands_give_what_the_page_shows(page, quickly):
    text = page.read_text(encoding="utf-8")
    fresh = refresh.with_output(text, quickly)
    assert words(shown(text))
    assert words(shown(fresh)) == words(shown(text)), "run `make tutorials`"
    assert [name for name in refresh.figures(text) if not Path(name).exists()] == []


@each_page
def test_the_numbers_in_bold_are_those_of_the_output(page):
    text = page.read_text(encoding="utf-8")
    quoted = re.findall(NUMBER, " ".join(re.findall(r"\*\*(\d.*?)\*\*", text, flags=re.DOTALL)))
    assert quoted
    assert set(quoted) - set(re.findall(NUMBER, shown(text))) == set()


def test_the_lions_are_those_of_their_scenario():
    examples = ROOT / "scenarios" / "examples"
    read = scrgroup.read_survey(examples / "mopane-lions.csv", examples / "mopane-cameras.csv")
    simulated = scrgroup.load_scenario(examples / "mopane.toml").simulate()

    def histories(data):
        rows = data.sessions[0].detections
        return sorted(rows[rows[:, 0] == animal, 1:].tolist() for animal in np.unique(rows[:, 0]))

    assert histories(read) == histories(simulated)


def test_a_design_for_the_number_present_says_so_and_warns_once(quickly, cli):
    quickly(["examples", "."])
    swamp = ["--exclude", "mopane-swamp.geojson", "--detectors", 20]
    outcome = cli("design", "evaluate", "mopane.toml", *swamp)
    assert outcome.err.count("mopane-swamp.geojson") == 1
    for distribution, aim in (("fixed", "the number present"), ("poisson", "density")):
        scenario = scrgroup.design_scenario(scenario="mopane.toml", distribution=distribution)
        assert f"error of {aim}" in scrgroup.evaluate_design(scenario).plot().axes[0].get_title()
