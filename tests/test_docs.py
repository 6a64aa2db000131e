"""The examples in the docs run, and their links lead somewhere."""

import re
from pathlib import Path

import pytest

import scrgroup

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(name, language):
    text = (ROOT / "docs" / name).read_text(encoding="utf-8")
    return re.findall(rf"```{language}\n(.*?)```", text, flags=re.DOTALL)


@pytest.mark.parametrize(
    ("name", "printed"), [("python.md", "fletcher"), ("plugins.md", "144 detectors")]
)
def test_python_examples(name, printed, scratch_registry, capsys):
    for code in blocks(name, "python"):
        exec(code, {"__name__": "example"})
    assert printed in capsys.readouterr().out


def test_the_scenario_example(tmp_path):
    (tmp_path / "example.toml").write_text("\n".join(blocks("scenarios.md", "toml")))
    scenario = scrgroup.load_scenario(tmp_path / "example.toml")
    assert len(scenario.cells()) == 6
    assert scenario.fit(scenario.simulate()).status == "converged"


def test_every_plugin_is_in_the_docs():
    text = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    for family in ("aggregation", "cohesion", "estimator", "correction"):
        assert [name for name in scrgroup.plugins(family) if f"`{name}`" not in text] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, _, anchor in (
        link.partition("#") for link in re.findall(r"\]\((.*?)\)", page.read_text(encoding="utf-8"))
    ):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), flags=re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
