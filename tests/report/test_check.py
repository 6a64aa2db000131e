"""`scrgroup check` shows what was read, and fits nothing."""

from dataclasses import replace
from pathlib import Path

import pytest

import scrgroup

NAME = "<b>$\\frac$"


@pytest.fixture
def files(cli):
    Path("c.csv").write_text(f"animal,occasion,detector,ok\na,1,{NAME},1\na,2,B,0\n")
    Path("d.csv").write_text(f"detector,x,y,usage\n{NAME},0,0,110\nB,90,0,011\nC,0,90,000\n")
    return "c.csv", "d.csv"


def test_roles_doubts_and_figures_are_shown_and_stored(cli, files):
    outcome = cli("check", *files, "--out", "checked", "--json")
    assert {
        "file": "c.csv",
        "column": "ok",
        "role": "unused",
        "detail": "varies within an animal",
    } in outcome.json["columns"]
    assert (outcome.json["estimates"], outcome.json["data"]["detections"]) == ([], 2)
    assert "--column seen=ok" in outcome.json["warnings"][0]
    page = Path("checked/report.html").read_text(encoding="utf-8")
    assert (page.count("<img"), "--column seen=ok" in page, "<b>" in page) == (2, True, False)
    assert "&lt;b&gt;$\\frac$" in Path("checked/map.svg").read_text(encoding="utf-8")
    assert scrgroup.load("checked").to_dict() == outcome.json


def test_a_refusal_comes_with_the_roles_found_so_far(cli, files):
    Path("c.csv").write_text("lion,occasion,detector\na,1,B\n")
    outcome = cli("check", *files)
    assert outcome.code == 2
    assert ["lion", "unused"] in [line.split() for line in outcome.err.splitlines()]
    assert "--column animal=NAME" in outcome.err


def test_every_session_is_drawn():
    data = scrgroup.load_scenario("quickstart").simulate()
    many = replace(data, sessions=tuple(replace(data.sessions[0], name=f"s{n}") for n in range(10)))
    figures = scrgroup.check(many).figures()
    titles = {panel.get_title() for name in ("map", "map-2") for panel in figures[name].axes}
    assert len(titles) == 10
    with pytest.raises(scrgroup.InputError, match="data that a reader returns"):
        scrgroup.check("captures.csv")
