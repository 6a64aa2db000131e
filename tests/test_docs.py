"""The examples in the docs run, and their links lead somewhere."""

import re
import shlex
import tomllib
from pathlib import Path

import pytest

import scrgroup

ROOT = Path(__file__).resolve().parents[1]
PAGES = [*ROOT.glob("*.md"), *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(name, language):
    text = (ROOT / "docs" / name).read_text(encoding="utf-8")
    return re.findall(rf"```{language}\n(.*?)```", text, flags=re.DOTALL)


@pytest.mark.parametrize(
    ("name", "printed"),
    [
        ("python.md", "fletcher"),
        ("plugins.md", "144 detectors"),
        ("engines.md", "The mean mass is 11.5."),
        ("goodness-of-fit.md", "heterogeneity"),
        ("fitting.md", "per 100 km2"),
        ("correcting.md", "pairwise *"),
        ("sensitivity.md", "coverage: cluster"),
        ("designing.md", "with groups"),
        ("open-populations.md", "ranked by QAICc"),
        ("pairs.md", "method=likelihood"),
        ("group-fates.md", "beta1 = 0"),
    ],
)
def test_examples(name, printed, scratch_registry, cli, capsys, monkeypatch):
    """A page's commands, and then its Python, in an empty folder."""
    monkeypatch.setattr("loky.cpu_count", lambda: 1)
    output = ""
    for line in "".join(blocks(name, "sh")).replace("\\\n", "").splitlines():
        program, *words = shlex.split(line, comments=True)
        outcome = cli(*words)
        assert (program, outcome.code) == ("scrgroup", 0), outcome.err
        output += outcome.out
    for code in blocks(name, "python"):
        exec(code, {"__name__": "example"})
    assert printed in output + capsys.readouterr().out
    rows = [line.split() for line in output.splitlines()]
    for table in blocks(name, "text"):
        if table.startswith("parameter "):
            header, _rule, *quoted = map(str.split, table.splitlines())
            assert [row for row in (header, *quoted) if row not in rows] == []


def test_the_scenario_examples():
    spatial, varied, *others, cases = map(tomllib.loads, blocks("scenarios.md", "toml"))
    for settings, cells in (({**spatial, **cases}, 6), (varied, 6), *((s, 1) for s in others)):
        scenario = scrgroup.load_scenario(settings)
        assert len(scenario.cells()) == cells
        assert scenario.fit(scenario.simulate()).status == "converged"


def test_the_example_data_are_those_of_their_scenarios(cli, tmp_path):
    cli("examples", ".")
    for name, written, kept in (
        ("packs", "captures", "captures"),
        ("birds", "encounters", "birds"),
        ("flocks", "histories", "flocks"),
    ):
        cli("simulate", f"{name}.toml", "--out", name)
        assert (tmp_path / name / f"{written}.csv").read_text() == (
            tmp_path / f"{kept}.csv"
        ).read_text()


def test_every_plugin_is_in_the_docs():
    text = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    for family in ("aggregation", "cohesion", "estimator", "correction", "curve"):
        assert [
            p.kind for p in scrgroup.plugins(family).values() if f"`{p.kind}`" not in text
        ] == []


def test_the_front_page_lists_every_page():
    """The site's navigation is made from that list."""
    front = ROOT / "docs" / "index.md"
    listed = re.findall(r"^- \[.*?\]\((.*?)\)", front.read_text("utf-8"), flags=re.MULTILINE)
    assert {(front.parent / link).resolve() for link in listed} >= {
        page for page in PAGES if page != front and page.parent != ROOT
    }


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, _, anchor in (
        link.partition("#") for link in re.findall(r"\]\((.*?)\)", page.read_text(encoding="utf-8"))
    ):
        if target.startswith("https://"):
            continue
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), flags=re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
