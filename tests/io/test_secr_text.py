"""secr's capture and trap files."""

import re
from pathlib import Path

import pytest

TRAPS = "A 0 0\nB 30 0\n"


def test_deaths_empty_sessions_and_comments(survey):
    captures = "# Session ID Occasion Detector\n1 a 1 A # escaped\n1 a -2 B\n1 b 3 A\n2 NONE 4 0\n"
    first, second = survey(captures, TRAPS, detector="multi").sessions
    assert first.detections.tolist() == [[0, 0, 0], [0, 1, 1], [1, 2, 0]]
    assert first.deaths == {0: 1}
    assert (second.animals, second.detectors.occasions) == ((), 4)


def test_a_detection_after_death(refusal):
    assert "line 2: animal 'a' was detected on occasion 3, after its death" in refusal(
        "1 a -2 A\n1 a 3 B\n", TRAPS
    )


@pytest.mark.parametrize(
    ("comment", "names"),
    [
        ("# Session ID Occasion Detector Sex mass\n", ["sex", "mass"]),
        ("# Session ID Occasion Detector\n", ["V1", "V2"]),
        ("# Exported on a wet Monday morning\n", ["V1", "V2"]),
        ("", ["V1", "V2"]),
    ],
)
def test_the_header_comment_names_covariates_where_it_fits(comment, names, survey):
    (session,) = survey(f"{comment}1 a 1 A F 3.5\n1 b 1 B M NA\n", TRAPS).sessions
    assert list(session.covariates) == names
    assert session.covariates[names[0]].tolist() == ["F", "M"]


def test_fields_go_by_position_whatever_the_comment_says(survey):
    data = survey("# ID Session Occasion Detector\ns a 1 A\n", TRAPS)
    assert data.sessions[0].animals == ("a",)
    assert "read in secr's order" in data.warnings[0]


def test_an_unnamed_covariate_can_be_given_a_role(survey):
    assert survey("1 a 1 A p\n", TRAPS, columns={"group": "V1"}).sessions[0].groups == ("p",)


def test_x_and_y_in_place_of_the_detector(survey, refusal):
    data = survey("1 a 1 30 0\n1 a 2 0.01 0\n", TRAPS)
    assert data.sessions[0].detections[:, 2].tolist() == [1, 0]
    assert "1 capture moved to the nearest detector, by at most 0.01" in data.notes[0]
    assert "line 2: detectors.csv has no detector at (12, 0)" in refusal(
        "1 a 1 30 0\n1 a 2 12 0\n", TRAPS
    )


def test_fields_that_could_be_a_place_or_a_name(survey, refusal):
    captures, traps = "1 a 1 2 1\n", "1 2 1\n2 1 1\n"
    assert "could be x and y, or a detector and a covariate" in refusal(captures, traps)
    for fields, detector in (("x y", 0), ("Detector sex", 1)):
        (session,) = survey(f"# Session ID Occasion {fields}\n{captures}", traps).sessions
        assert session.detections[0, 2] == detector


@pytest.mark.parametrize(
    "traps",
    [
        "A 0 0 0011 / wood 2\nB 30 0 1110 / open 3\n",
        "A 0 0 0 0 1 1 / wood 2\nB 30 0 1 1 1 0 / open 3\n",
        "A 0 0 00 11 /wood 2\nB 30 0 11 10 /open 3\n",
        "A,0,0,0011,/,wood,2\nB,30,0,1110,/,open,3\n",
        "A\t0\t0\t0011/wood 2\nB\t30\t0\t1110/open 3\n",
    ],
)
def test_usage_and_covariates(traps, survey):
    detectors = survey("1 a 3 A\n", traps).sessions[0].detectors
    assert detectors.effort.tolist() == [[0, 0, 1, 1], [1, 1, 1, 0]]
    assert {k: v.tolist() for k, v in detectors.covariates.items()} == {
        "V1": ["wood", "open"],
        "V2": [2, 3],
    }


def test_trap_covariates_are_named_after_the_slash_of_the_comment(survey):
    detectors = survey("1 a 2 A\n", "# Detector x y / start\nA 0 0 / 5\n").sessions[0].detectors
    assert (detectors.covariates["start"].tolist(), detectors.occasions) == ([5], 2)


def test_effort_of_ten_is_not_packed_digits(survey):
    detectors = survey("1 a 1 A\n", "A 0 0 10 10\nB 30 0 11 10\n").sessions[0].detectors
    assert detectors.effort.tolist() == [[10, 10], [11, 10]]


@pytest.mark.parametrize(
    ("captures", "traps", "cause"),
    [
        ("1 a 1 A\n", "A 0 0 1111\nB 30 0 11\n", "line 2: the usage 11 has 2 digits where others"),
        ("1 a 1 A\n", "A 0 0 wood\n", "line 1: usage_1 is 'wood', which is not a number"),
        ("1 a 1 A\n", "A 0\nB 30 0\nC 0 30\n", "line 1: 2 fields where the table has 3"),
        ("1 a 1\n1 a 2 B\n1 b 1 A\n", TRAPS, "line 1: 3 fields where the table has 4"),
        ("a 1 A\n", TRAPS, "3 fields and no header row"),
    ],
)
def test_faulty_files(captures, traps, cause, refusal):
    assert cause in refusal(captures, traps)


@pytest.mark.parametrize(("language", "occasions"), [("csv", [5]), ("text", [4, 4])])
def test_the_examples_in_the_manual(language, occasions, survey):
    manual = (Path(__file__).parents[2] / "docs" / "file-formats.md").read_text(encoding="utf-8")
    data = survey(*re.findall(rf"```{language}\n(?!scrgroup )(.*?)```", manual, re.DOTALL))
    assert [session.detectors.occasions for session in data.sessions] == occasions
    assert "F" in data.sessions[0].covariates["sex"]
