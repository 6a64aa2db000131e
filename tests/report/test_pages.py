"""Reports stand alone, say what the terminal says, and keep users' text as text."""

import csv
import json
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from open_studies import scenario

import cjs
import scrgroup

NAMES = ["<script>alert(1)</script>", '=SUM(A1)"$\\frac$ & <b>\nbold']
STORED = Path(__file__).parent / "stored"


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.addresses, self.texts = [], [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, text):
        self.texts.append(text.strip())


def page_in(folder):
    return Page((Path(folder) / "report.html").read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def named_fit():
    data = scenario().simulate()
    sites = np.array(NAMES, dtype=object)[np.arange(len(data.seen)) % 2]
    return cjs.fit(
        replace(data, covariates={"site": sites}, strata=("site",)), "phi ~ site; p ~ site + time"
    )


def test_names_stay_text_in_html_figures_and_csv(named_fit, tmp_path):
    scrgroup.save(named_fit, tmp_path)
    for page in (page_in(tmp_path), Page(named_fit._repr_html_())):
        assert not {"script", "b"} & set(page.tags)
        assert any(f"site={NAMES[0]}" in text for text in page.texts)
    labels = "".join(ElementTree.parse(tmp_path / "over-time.svg").getroot().itertext())
    assert NAMES[0] in labels
    assert "$\\frac$" in labels
    with (tmp_path / "estimates.csv").open(encoding="utf-8-sig", newline="") as stream:
        assert {row["site"] for row in csv.DictReader(stream)} == {NAMES[0], f"'{NAMES[1]}"}


def test_a_page_has_its_parts_and_needs_no_other_file(cli):
    cli("simulate", "quickstart", "--out", "survey")
    document = cli(
        "fit", "survey/captures.csv", "survey/detectors.csv", "--out", "fit", "--json"
    ).json
    page, names = page_in("fit"), {path.stem for path in Path("fit").glob("*.png")}
    assert names == {path.stem for path in Path("fit").glob("*.svg")}
    assert len(page.addresses) == len(names) > 0
    assert all(address.startswith("data:image/png") for address in page.addresses)
    text = " ".join(page.texts)
    assert "Density to expect in such habitat" in text
    assert "Borchers and Efford (2008)" in text
    assert all(warning in text for warning in document["warnings"])
    assert f"{document['estimates'][1]['estimate']:.4f}"[:5] in text


def test_a_stored_fit_opens_whole_and_its_page_is_made_again(named_fit, tmp_path, cli):
    scrgroup.save(named_fit, "fit")
    before = Path("fit/report.html").read_bytes()
    Path("fit/report.html").unlink()
    assert cli("report", "fit").out.strip() == named_fit.summary(warnings=False)
    assert Path("fit/report.html").read_bytes() == before
    loaded = scrgroup.load("fit")
    assert (loaded.estimates, loaded.to_dict()) == (named_fit.estimates, named_fit.to_dict())
    widened = scrgroup.correct(loaded, c_hat=4)
    assert widened.estimate("phi", "c-hat").se == pytest.approx(2 * named_fit.estimate("phi").se)
    assert "c-hat" in widened.summary()
    assert "holds no study or fit" in cli("report", ".").err


def test_a_study_in_a_notebook_and_as_a_page(tmp_path):
    cases = {NAMES[0]: {}, "=1+1": {"survival.phi": 0.5}}
    study = scrgroup.run(scenario(cases=cases), replicates=20, jobs=1, out=tmp_path)
    for page in (page_in(tmp_path), Page(study._repr_html_())):
        assert "script" not in page.tags
        assert (page.tags.count("table"), NAMES[0] in page.texts) == (2, True)
    assert "The 95% interval for apparent survival held the truth in" in " ".join(
        page_in(tmp_path).texts
    )
    for name in ("metrics.csv", "replicates.csv"):
        assert "\n'=1+1," in (tmp_path / name).read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "folder", sorted(STORED.glob("*/*")), ids=lambda path: f"{path.parent.name}-{path.name}"
)
def test_results_of_every_released_format_still_open(folder):
    """These files are never made again: a new format adds a folder beside them."""
    expected = json.loads(next(folder.glob("*.json")).read_text(encoding="utf-8"))
    document = scrgroup.load(folder).to_dict()
    for name in {"metrics", "replicates", "estimates", "tests"} & expected.keys():
        assert len(document[name]) >= len(expected[name])
        for row in expected[name]:
            numbers = {k: pytest.approx(v) if isinstance(v, float) else v for k, v in row.items()}
            assert any(
                all(found[k] == v for k, v in numbers.items()) for found in document[name]
            ), row
    if "scenario" in expected:
        assert scrgroup.load(folder).scenario.replicates == expected["scenario"]["replicates"]


def test_a_result_replaces_neither_another_kind_nor_its_own_input(cli):
    cli("examples", ".")
    before = Path("estimates.csv").read_bytes()
    assert cli("correct", "estimates.csv", "--chat", 2, "--out", ".").code == 2
    assert Path("estimates.csv").read_bytes() == before
    assert cli("cjs", "fit", "birds.inp", "--out", "fit").code == 0
    refused = cli("correct", "estimates.csv", "--chat", 2, "--out", "fit")
    assert "another kind of result (cjs)" in refused.err
