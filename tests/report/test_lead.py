"""A report opens with its answer and an honest word on it, in units that people can read."""

import re
import shutil
import warnings
from dataclasses import replace
from io import BytesIO
from pathlib import Path

import pytest
from surveys import survey

import scrgroup
from scrgroup.core._display import density_unit
from scrgroup.engine import Narrative
from scrgroup.inference import wald
from scrgroup.io.scenarios._loading import built_in_folder
from scrgroup.report._paths import without_folders

STORED = sorted(Path(__file__).parents[1].glob("releases/*/stored/*/fit.json"))


def page(folder):
    html = (folder / "report.html").read_text(encoding="utf-8")
    return re.sub(r'src="[^"]*"', "", html.partition("<main>")[2].partition("</main>")[0])


def made(correction="pairwise", groups=30, link_se=0.2, **parts):
    rows = [
        wald("D", 0.0004, se, "log", unit="per ha", correction=name)
        for name, se in {"none": 0.1, correction: link_se}.items()
    ]
    facts = {"pairwise": {"groups_seen": groups, "are_groups": True}}
    return scrgroup.Fit(estimator="scr", estimates=tuple(rows), diagnostics=facts, **parts)


@pytest.mark.parametrize(
    ("fit", "verdict", "reason"),
    [
        (made(), "This is sound", "allows for life in groups"),
        (made(groups=6), "Treat this as a rough", "6 independent groups"),
        (made(link_se=0.6), "Treat this as a rough", "very wide"),
        (made("none"), "Use this with care", "too narrow"),
        (made("fletcher"), "Use this with care", "too narrow"),
        (made("assumed"), "Use this with care", "nothing here checks"),
        (made(status="boundary"), "Use this with care", "edge"),
        (made(warnings=("The mask is coarse.",)), "Use this with care", "warning"),
        (made(warnings=("Do not use these estimates: g0.",)), "Do not use", "warnings"),
        (made(status="unconverged"), "Do not use", "did not converge"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_trust_follows_from_the_fit(fit, verdict, reason):
    trust = fit.narrative().trust
    assert trust.startswith(verdict)
    assert reason in trust
    assert bool(fit.narrative().answers) == (fit.status != "unconverged")


def test_the_page_converts_units_and_the_files_do_not(tmp_path):
    scrgroup.save(made(warnings=("/home/Ann Lee/field/c.csv has an RSE.",)), tmp_path)
    lead, _, folds = page(tmp_path).partition("<details>")
    # 4 times exp(-1.96 * 0.2) and exp(1.96 * 0.2)
    for text in ("4.00 per 100 km²", "2.70 to 5.92", "<li>c.csv has", "relative standard", "<img"):
        assert text in lead
    assert "2.703 to 5.920" in folds
    assert "per ha" not in lead + folds
    assert scrgroup.load(tmp_path).to_dict()["estimates"][0]["unit"] == "per ha"
    units = [density_unit(value)[0] for value in (5, 0.05, 0.0005, 0.00002)]
    assert units == ["per ha", "per km²", "per 100 km²", "per 100 km²"]


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        (r"Read C:\My data\a.xlsx#sheet, then ../b/c.csv.", "Read a.xlsx#sheet, then c.csv."),
        ("/x/2021/c.csv and /x/2022/c.csv", "2021/c.csv and 2022/c.csv"),
        ("data/c.csv: 3/10/2021 and/or a / b in d.csv", "c.csv: 3/10/2021 and/or a / b in d.csv"),
    ],
)
def test_files_go_by_their_names(text, shown):
    assert without_folders(text) == shown


def test_a_spatial_fit_gives_both_answers_once_in_the_unit_asked_for(tmp_path):
    import shapely

    data = survey()
    habitat = shapely.MultiPoint(data.sessions[0].detectors.xy).convex_hull.buffer(10)
    fit = scrgroup.fit(data, habitat=habitat, per="100km2", corrections=())
    number, density = fit.narrative().answers
    assert number[1] == f"{fit.estimate('N_realised').estimate:.0f} animals"
    assert density[1] == f"{fit.estimate('D').estimate:,.0f} per 100 km²"
    figures = fit.figures()
    titles = [panel.get_title() for panel in figures["intervals"].axes]
    assert sum(title.startswith("Number present") for title in titles) == 1
    chances = figures["density"].axes[0].images[0].get_array()
    assert 0 <= chances.min() < chances.max() <= 1


def test_fewer_present_than_were_seen_is_explained():
    import shapely

    account = scrgroup.fit(
        survey(), region=shapely.box(500, 500, 700, 700), corrections=()
    ).narrative()
    (shown,) = (text for text in account.finding if text not in account.folded)
    assert shown.startswith(f"More animals were seen ({len(survey().sessions[0].animals)})")


def test_names_in_any_script_give_no_warning_and_maps_have_a_scale():
    import matplotlib

    data = survey()
    session = data.sessions[0]
    names = ("相机", "كاميرا", "कैमरा", "🦁", *session.detectors.names[4:])
    session = replace(session, detectors=replace(session.detectors, names=names))
    figure, file = replace(data, sessions=(session,)).figures()["map"], BytesIO()
    with warnings.catch_warnings(), matplotlib.rc_context({"svg.fonttype": "none"}):
        warnings.simplefilter("error")
        figure.savefig(BytesIO(), format="png")
        figure.savefig(file, format="svg")
    assert all(name in file.getvalue().decode() for name in names[:4])
    assert re.search(r">[125]0* k?m<", file.getvalue().decode())


def test_a_deleted_figure_does_not_stop_the_report(tmp_path):
    scrgroup.save(made(), tmp_path)
    (tmp_path / "intervals.png").unlink()
    assert "image/svg+xml" in scrgroup.write_report(tmp_path).read_text(encoding="utf-8")
    (tmp_path / "intervals.svg").unlink()
    scrgroup.write_report(tmp_path)
    assert ("<img" in page(tmp_path), "intervals.png" in page(tmp_path)) == (False, True)


@pytest.mark.parametrize("file", STORED, ids=lambda path: path.parent.name)
def test_what_a_release_stored_gives_a_whole_report(file, tmp_path):
    from markupsafe import escape

    shutil.copy(file, tmp_path)
    scrgroup.write_report(tmp_path)
    stored = scrgroup.load(tmp_path)
    assert "<table" in page(tmp_path)
    for text in (*stored.narrative().finding, *stored.warnings):
        assert escape(text) in page(tmp_path)


def test_an_engine_with_only_a_finding_has_it_at_the_top(tmp_path):
    class Own(scrgroup.Fit):
        def narrative(self):
            return Narrative("Nests", ["Most nests fledged."], ["They were counted."])

    scrgroup.save(Own(estimator="nests", estimates=made().estimates), tmp_path)
    assert "Most nests fledged." in page(tmp_path).partition("<details>")[0]


def test_the_terminal_gives_a_readable_density_and_speaks_of_groups_only_if_found():
    alone = {"aggregation": "solitary", "sweep": {}, "population.density": 20}
    packs = scrgroup.load_scenario(built_in_folder() / "examples" / "packs.toml")
    pairwise = {"kind": "pairwise", "simulations": 19}
    options = {"buffer": 8000, "spacing": 1500, "corrections": [pairwise]}
    both = scrgroup.compare(packs.replace(alone).simulate(), ["g0 ~ 1", "g0 ~ T"], **options)
    text = " ".join(both.summary().split())
    assert f"such habitat: {1e4 * both.answers[1].estimate:.3g} per 100 km²" in text
    assert "scatter between home ranges" in text
