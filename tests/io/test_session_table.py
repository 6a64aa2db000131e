"""Covariates of sessions, a choice among sessions, and classes that are not known."""

import json
from dataclasses import replace
from pathlib import Path

import pytest
from surveys import sessions_of, survey

import scrgroup
from scrgroup import InputError
from scrgroup.io.survey._session_table import RESERVED
from scrgroup.scr.likelihood._model import COORDINATES
from scrgroup.scr.observation._parameter_classes import BUILT_IN

NAMES = ("North", "East", "West")


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(table=None, names=NAMES, files=("traps.csv",), **options):
    rows = [
        f"{s},a{n},{at},{s if files[1:] else 'T'}{at}" for n, s in enumerate(names) for at in "12"
    ]
    Path("capt.csv").write_text("\n".join(["session,animal,occasion,detector", *rows]))
    for file in files:
        start = Path(file).stem if files[1:] else "T"
        Path(file).write_text(f"detector,x,y\n{start}1,0,0\n{start}2,900,0\n")
    if table is not None:
        Path("about.csv").write_text(table.replace("|", "\n"))
        options["sessions"] = "about.csv"
    return scrgroup.read_survey("capt.csv", files, **options)


def values(data, name="prey"):
    return {session.name: session.session_covariates[name] for session in data.sessions}


@pytest.mark.parametrize(
    "table",
    [
        "SessionID,prey|West,3|North,1.5|South,many|East,2",
        "prey,Reserve|3,West|1.5,North|2,East",
        "Session,Name,prey|1,West,3|2,North,1.5|3,East,2",
        "Prey counts||session;prey|West;3|North;1,5|East;2|West;3",
    ],
)
def test_rows_are_found_by_name(table):
    assert values(read(table)) == {"North": 1.5, "East": 2, "West": 3}


def test_every_column_and_spare_row_is_accounted_for():
    table = "site,prey,bait,memo|West,3,none,a|North,n.d.,fish,b|East,2,Unknown,c|South,1,fish,d"
    data = read(table, columns={"unused": "memo"})
    assert values(data) == {"North": None, "East": 2, "West": 3}
    assert values(data, "bait") == {"North": "fish", "East": None, "West": "none"}
    assert [(use.role, use.detail) for use in data.columns if use.file == "about.csv"] == [
        ("session", ""),
        ("covariate", "numbers; missing for North"),
        ("covariate", "classes; missing for East"),
        ("unused", ""),
    ]
    assert "1 row left out, of sessions not read: 'South'" in " ".join(data.notes)
    assert not data.warnings


def test_a_code_for_no_value_is_not_a_number():
    assert values(read("session,prey|West,3|North,-9999|East,2"))["North"] is None


def test_words_among_few_numbers_are_doubted():
    assert "numbers and words" in read("session,prey|West,3|North,>5|East,few").warnings[0]


def test_without_a_key_the_order_is_stated():
    data = read("prey,fenced|7,1|8,0|9,1", names=("10", "2", "1"))
    assert values(data) == {"1": 7, "2": 8, "10": 9}
    assert "1 with line 2 (7), 2 with line 3 (8), 10 with line 4 (9)" in data.warnings[0]


def test_a_key_of_years_is_a_trend_too_and_small_numbers_are_doubted():
    data = read("Year,prey|2021,1|2019,2", names=("2019", "2021"))
    assert values(data, "Year") == {"2019": 2019, "2021": 2021}
    assert not data.warnings
    assert "If that is chance" in read("crew,prey|2,5|1,6", names="12").warnings[0]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("session,prey|North,1|East,2", "session 'West' has no row"),
        ("site,prey|North,1|East,2|west,3", "did you mean 'west'"),
        ("session,prey|North,1|East,2|West,3|East,4", "lines 3, 5: session 'East' has rows that"),
        ("prey,fenced|1,0|2,1", "2 rows cannot go in order with 3 sessions"),
        ("session,prey|A,1|B,2|C,3", "session 'East' has no row"),
        ("North,1|East,2|West,3", "needs a header"),
        ("a,c,prey|North,East,1|East,West,2|West,North,3", "--column session=NAME"),
        ("session,prey,prey|North,1,1|East,2,1|West,3,2", "two columns are called 'prey'"),
        ("session|North|East|West", "no column of covariates"),
    ],
)
def test_faults(table, message):
    with pytest.raises(InputError, match=message):
        read(table)


def test_the_key_can_be_named():
    table = "a,c,prey|North,East,1|East,West,2|West,North,3"
    assert values(read(table, columns={"session": "c"}))["East"] == 1


def test_a_column_cannot_hide_behind_a_built_in_name():
    assert {*BUILT_IN, *COORDINATES} <= {*RESERVED}
    data = read("session,T|North,21|East,25|West,30")
    assert values(data, "session_T")["East"] == 25
    assert "write session_T" in data.warnings[0]


def test_some_sessions_are_read_only_when_asked():
    two, three = ("West.csv", "East.csv"), ("West.csv", "East.csv", "North.csv")
    with pytest.raises(InputError, match='--only-sessions "East,West"'):
        read(files=two)
    for files in (two, three, ("traps.csv",)):
        data = read(files=files, only_sessions="East,West")
        assert [(s.name, s.animals) for s in data.sessions] == [
            ("East", ("a1",)),
            ("West", ("a2",)),
        ]
    with pytest.raises(InputError, match="no session 'Est'"):
        read(only_sessions=["Est"])


@pytest.mark.parametrize("format", ["csv", "secr"])
def test_written_covariates_read_back(format):
    data = read("session,prey,bait|North,0.1,cat food|East,NA,fish|West,-3,")
    captures, *detectors, about = scrgroup.write_survey(data, "out", format=format)
    again = scrgroup.read_survey(captures, detectors, sessions=about)
    assert [s.session_covariates for s in again.sessions] == [
        s.session_covariates for s in data.sessions
    ]


def test_a_slope_through_two_sessions_is_the_session_model(cli):
    data = sessions_of(survey(), survey({"population.size": 160}, seed=2))
    files = scrgroup.write_survey(replace(data, crs=None), "out")
    Path("about.csv").write_text("session,prey\n2021,5\n2020,1\n")
    flags = ["--buffer", "300", "--spacing", "60", "--correct", "none", "--json"]
    ours, theirs = (
        json.loads(
            cli("fit", *map(str, files), "--sessions", "about.csv", "--model", m, *flags).out
        )
        for m in ("D ~ prey", "D ~ session")
    )
    for one, other in zip(ours["estimates"], theirs["estimates"], strict=True):
        assert one.get("at") == other.get("at")
        assert one["estimate"] == pytest.approx(other["estimate"], 1e-3)
    assert [row["parameter"] for row in ours["estimates"]].count("D") == 2


@pytest.mark.parametrize("mark", ["U", "u", "unknown", "?", "NA", "Unk.", "not recorded", "n.d."])
def test_an_animals_class_that_is_not_known(mark):
    rows = [
        "a,1,T,F,A,adult,none,31",
        "b,1,T,M,J,cub,gps,4",
        f"c,1,T,{mark},{mark},{mark},vhf,{mark}",
    ]
    header = "animal,occasion,detector,sex,age,class,collar,mass"
    Path("capt.csv").write_text("\n".join([header, *rows]))
    Path("traps.csv").write_text("detector,x,y\nT,0,0\nV,900,0\n")
    found = scrgroup.read_survey("capt.csv", "traps.csv").sessions[0].covariates
    assert [found[name][2] for name in ("sex", "age", "class")] == [None] * 3
    assert found["collar"].tolist() == ["none", "gps", "vhf"]
    assert found["mass"].tolist() == pytest.approx([31, 4, float("nan")], nan_ok=True)
