"""What is written reads back as the same data."""

import csv
from dataclasses import replace

import numpy as np
import pytest

from scrgroup.core._errors import InputError
from scrgroup.io.survey._read import read_survey
from scrgroup.io.survey._writers import write_survey
from scrgroup.io.tables._csv import write_csv
from scrgroup.scr._data import Detectors, Session, SpatialData


def text(*values):
    return np.array(values, dtype=object)


def layout(effort, names=("1", "2"), **covariates):
    xy = [[-0.1, 1e6 / 3], [30, 0]]
    return Detectors(names=names, xy=xy, effort=effort, covariates=covariates)


PLAIN = Session(
    detectors=layout(np.ones((2, 2))), animals=("a", "b"), detections=[[0, 0, 0], [1, 1, 1]]
)
RICH = replace(
    PLAIN,
    name="2020",
    detectors=layout([[1, 0.5, 0], [10, 11, 0]], V1=text("wood", None), end=np.array([1.5, -2])),
    groups=("p", None),
    covariates={"sex": text(None, "M"), "mass": np.array([np.nan, -1.25])},
    deaths={0: 0},
)
EMPTY = replace(PLAIN, name="2", animals=(), detections=[])
SURVEYS = {
    "plain": [PLAIN],
    "empty last occasions": [replace(PLAIN, detectors=layout(np.ones((2, 5))))],
    "effort of ten": [replace(EMPTY, detectors=layout([[10], [11]]))],
    "counts": [replace(PLAIN, detections=[[0, 0, 0], [0, 0, 0], [1, 1, 1]])],
    "everything": [RICH],
    "empty session": [PLAIN, EMPTY],
    "no captures at all": [replace(EMPTY, name="1")],
    "occasions by session": [PLAIN, replace(EMPTY, detectors=layout(np.ones((2, 4))))],
    "layouts by session": [
        PLAIN,
        replace(EMPTY, detectors=layout([[1, 0, 0], [0, 1, 0]], ("X", "Y"))),
    ],
}


@pytest.mark.parametrize("format", ["csv", "secr"])
@pytest.mark.parametrize("name", SURVEYS)
def test_round_trip(name, format, tmp_path, contents):
    data = SpatialData(sessions=tuple(SURVEYS[name]), detector="count")
    captures, *detectors = write_survey(data, tmp_path / "out", format=format)
    assert contents(read_survey(captures, detectors, detector="count")) == contents(data)


def test_the_plain_files(tmp_path):
    paths = write_survey(SpatialData(sessions=(PLAIN,)), tmp_path)
    assert {path.name: path.read_text().splitlines()[:2] for path in paths} == {
        "captures.csv": ["animal,occasion,detector", "a,1,1"],
        "detectors.csv": ["detector,x,y,effort_1,effort_2", "1,-0.1,333333.3333333333,1,1"],
    }


def test_sessions_share_a_trap_file_where_they_can(tmp_path):
    def names(survey):
        data = SpatialData(sessions=tuple(SURVEYS[survey]))
        return [path.name for path in write_survey(data, tmp_path, format="secr")]

    assert names("occasions by session") == ["capt.txt", "trap.txt"]
    assert names("layouts by session") == ["capt.txt", "trap-1.txt", "trap-2.txt"]


@pytest.mark.parametrize(
    "name", ["=1+1", "-5", "@home", "+", "'=x", "#7", 'say "a,b"', "a;b;c;d", "Zoë", "NA"]
)
def test_awkward_names_survive_csv(name, tmp_path, contents):
    detectors = layout(np.ones((2, 1)), ("1", name))
    session = Session(detectors=detectors, animals=(name,), detections=[[0, 0, 1]])
    back = read_survey(*write_survey(SpatialData(sessions=(session,)), tmp_path)).sessions[0]
    assert back.animals == (name,)
    assert back.detectors.names[back.detections[0, 2]] == name


def test_a_spreadsheet_sees_text_not_formulas(tmp_path):
    path = write_csv(tmp_path / "t.csv", ["=a", "b", "c", "d"], [["-x", -1.5, None, np.float64(2)]])
    with path.open(newline="") as file:
        assert list(csv.reader(file)) == [["'=a", "b", "c", "d"], ["'-x", "-1.5", "", "2"]]


@pytest.mark.parametrize(
    ("format", "changes", "cause"),
    [
        ("secr", {"animals": ("Big Tom", "b")}, "secr text cannot hold 'Big Tom'"),
        ("secr", {"animals": ("a#1", "b")}, "secr text cannot hold 'a#1'"),
        ("csv", {"animals": ("NONE", "b")}, "marks an empty session"),
        ("csv", {"groups": ("NA", "p")}, "a group is called 'NA'"),
        ("csv", {"covariates": {"date": text("x", "y")}}, "covariate 'date' would be read back"),
        ("csv", {"deaths": {0: 1}}, "a died on an occasion when it was not detected"),
        ("xlsx", {}, "unknown format 'xlsx'"),
    ],
)
def test_what_cannot_be_written_is_refused_before_any_file_is(format, changes, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        write_survey(SpatialData(sessions=(replace(PLAIN, **changes),)), tmp_path, format=format)
    assert not list(tmp_path.iterdir())


def test_a_folder_that_is_a_file(save):
    with pytest.raises(InputError, match="cannot be written"):
        write_survey(SpatialData(sessions=(PLAIN,)), save("taken", "text"))
