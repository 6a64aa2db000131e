"""What a table of captures can say, and the ways in which it can be wrong."""

import numpy as np
import pytest

from scrgroup.io.survey._read import read_survey

HEADER = "animal,occasion,detector"


def test_identifiers_are_text(survey):
    captures = f"{HEADER}\n01,1,1\n1,1,01\nNA,1,NA\n1911.52070,1,1\n1911.5207,1,1\n"
    data = survey(captures, "detector,x,y\n1,0,0\n01,50,0\nNA,0,50\n", no_animal="")
    (session,) = data.sessions
    assert session.animals == ("01", "1", "1911.5207", "1911.52070", "NA")
    assert [session.detectors.names[k] for k in session.detections[:, 2]] == [
        "1",
        "01",
        "1",
        "1",
        "NA",
    ]
    assert "look alike were kept apart: '01' and '1'" in data.warnings[0]


def test_names_that_would_join_to_the_same_text_stay_apart(survey):
    data = survey(f"session,{HEADER},sex\n1,11,1,A,F\n11,1,1,A,M\n")
    assert [session.covariates["sex"].tolist() for session in data.sessions] == [["F"], ["M"]]


def test_an_unknown_detector_suggests_near_matches(refusal):
    message = refusal(f"{HEADER}\na,1,cam1\nb,1,cam1\n", "detector,x,y\nCAM01,0,0\nCAM12,5,5\n")
    assert message == (
        "captures.csv, lines 2, 3: detector 'cam1' is not in detectors.csv; did you mean 'CAM01'?"
    )


class TestColumns:
    CAPTURES = "Lion,Night,Punto\nLeo,2,A\n"

    def test_unknown_names_say_which_option_maps_them(self, refusal):
        message = refusal(self.CAPTURES)
        for role in ("animal", "occasion", "detector"):
            assert f"--column {role}=NAME" in message

    def test_a_mapping_applies_to_the_file_that_has_the_column(self, survey):
        columns = {
            "animal": "lion",
            "occasion": "Night",
            "detector": ["Punto", "Sitio"],
            "x": "Este",
        }
        (session,) = survey(self.CAPTURES, "Este,y,Sitio\n5,6,A\n", columns=columns).sessions
        assert session.detections.tolist() == [[0, 1, 0]]
        assert session.detectors.xy.tolist() == [[5, 6]]

    def test_a_mistyped_mapping(self, refusal):
        captures = f"{HEADER},Pod_name\na,1,A,p\n"
        assert "did you mean 'Pod_name'" in refusal(captures, columns={"group": "Podnam"})
        assert "unknown role 'grup'" in refusal(captures, columns={"grup": "Pod_name"})

    def test_two_columns_for_one_role(self, refusal, survey):
        captures = "Individual,Animal_ID,occasion,detector\nLeo,7,1,A\n"
        assert "each of 'Individual', 'Animal_ID' could be the animal" in refusal(captures)
        assert survey(captures, columns={"animal": "Individual"}).sessions[0].animals == ("Leo",)

    def test_the_surer_name_wins_with_a_note(self, survey):
        data = survey("ID,Individual,occasion,detector\n1,Leo,1,A\n")
        assert data.sessions[0].animals == ("Leo",)
        assert "the animal is 'Individual', not 'ID'" in data.notes[0]

    def test_a_role_can_be_turned_off(self, survey):
        (session,) = survey(f"{HEADER},pack\na,1,A,p\n", columns={"group": ""}).sessions
        assert (session.groups, session.covariates["pack"].tolist()) == ((), ["p"])


class TestRepeats:
    CAPTURES = f"{HEADER}\na,1,A\na,1,A\na,1,A\nb,1,A\n"

    @pytest.mark.parametrize("detector", ["proximity", "multi"])
    def test_count_once_at_binary_detectors_but_not_across_animals(self, detector, survey):
        data = survey(self.CAPTURES, detector=detector)
        assert data.sessions[0].detections.tolist() == [[0, 0, 0], [1, 0, 0]]
        assert data.warnings[0].startswith("2 repeats of an animal")

    def test_are_kept_as_counts(self, survey):
        assert len(survey(self.CAPTURES, detector="count").sessions[0].detections) == 4

    def test_may_be_a_column_of_counts(self, survey, refusal):
        data = survey(f"{HEADER},count\na,1,A,3\nb,1,B,1\n", detector="count")
        assert data.sessions[0].detections[:, 0].tolist() == [0, 0, 0, 1]
        assert "line 2: count is 0" in refusal(f"{HEADER},count\na,1,A,0\n")

    def test_in_two_traps_at_once_are_impossible(self, refusal):
        message = refusal(f"{HEADER}\na,1,A\nb,1,A\na,1,B\n", detector="multi")
        assert "lines 2, 4: animal 'a' is in two traps on occasion 1" in message


class TestOccasions:
    def test_can_end_empty(self, survey, refusal):
        assert survey(f"{HEADER}\na,2,A\n", occasions=5).sessions[0].detectors.occasions == 5
        assert "occasion 2 is outside --occasions" in refusal(f"{HEADER}\na,2,A\n", occasions=1)

    def test_are_each_sessions_own(self, survey):
        captures = f"session,{HEADER}\nS10,a,3,A\nS2,a,1,A\n"
        found = [(s.name, s.detectors.occasions) for s in survey(captures).sessions]
        assert found == [("S2", 1), ("S10", 3)]
        assert [s.detectors.occasions for s in survey(captures, occasions=[4, 6]).sessions] == [
            4,
            6,
        ]

    def test_need_no_column_if_there_is_one(self, survey):
        (session,) = survey("animal,detector\na,A\na,B\n", occasions=1).sessions
        assert session.detections.tolist() == [[0, 0, 0], [0, 0, 1]]

    @pytest.mark.parametrize(
        ("occasion", "cause"),
        [
            ("0", "they count 1, 2, 3"),
            ("1.5", "they count"),
            ("1e30", "beyond the limit of 10,000"),
        ],
    )
    def test_that_cannot_be(self, occasion, cause, refusal):
        assert cause in refusal(f"{HEADER}\na,{occasion},A\n")

    @pytest.mark.parametrize("occasions", [0, 2.5, 10**9])
    def test_that_cannot_be_asked_for(self, occasions, refusal):
        assert "--occasions must be a whole number" in refusal(
            f"{HEADER}\na,1,A\n", occasions=occasions
        )


class TestAnimals:
    def test_covariates_are_what_is_constant_within_each_animal(self, survey):
        data = survey(
            f"{HEADER},Gender,Mass,Side,Coat\na,1,A,F,,L,NA\na,2,A,F,3,R,\nb,1,A,M,,L,tan\n"
        )
        covariates = data.sessions[0].covariates
        assert list(covariates) == ["sex", "Mass", "Coat"]
        np.testing.assert_array_equal(covariates["Mass"], [3.0, np.nan])
        assert covariates["Coat"].tolist() == [None, "tan"]
        assert data.notes[0] == "captures.csv: left out for varying within an animal: 'Side'."

    @pytest.mark.parametrize(
        ("name", "cells", "warns"),
        [
            ("mass", "3 4 5kg", True),
            ("mass", "30 41 O5", True),
            ("number of young", "3 4 some", True),
            ("tag", "3.5 4.25 heavy", True),
            ("Ring no", "301 302 lost", False),
            ("collarID", "301 302 302b", False),
            ("mother", "301 302 A17", False),
            ("mother", "007 012 wild", False),
        ],
    )
    def test_measurements_read_as_text_are_a_doubt_and_identifiers_none(
        self, name, cells, warns, survey
    ):
        rows = "".join(f"{a},1,A,{cell}\n" for a, cell in zip("abc", cells.split(), strict=True))
        text = f"{HEADER},{name}\n{rows}"
        data, aside = survey(text), survey(text, columns={"unused": name})
        assert any("read as text" in line for line in (data.warnings if warns else data.notes))
        assert warns or not data.warnings
        assert not aside.warnings

    def test_one_word_among_numbers_is_a_doubt(self, survey):
        data = survey(f"{HEADER},mass\na,1,A,3\nb,1,A,4\nc,1,A,about 5\n")
        assert "line 4: 'about 5' is not clearly a number" in data.warnings[0]

    def test_spellings_of_a_sex_are_one(self, survey):
        data = survey(f"{HEADER},sex\na,1,A,F\na,2,A,female\nb,1,A,F\nc,1,A,m.\n")
        assert data.sessions[0].covariates["sex"].tolist() == ["F", "F", "m."]
        assert "'female' as 'F'" in data.notes[0]

    def test_conflicting_sex_is_reported_and_unknown(self, survey):
        data = survey(f"{HEADER},sex\na,1,A,F\na,2,A,M\nb,1,A,M\n")
        assert data.sessions[0].covariates["sex"].tolist() == [None, "M"]
        assert "a is 'F' and 'M' (lines 2, 3)" in data.warnings[0]

    def test_two_group_labels_or_none(self, survey):
        data = survey(f"{HEADER},pride\na,1,A,N\na,2,A,S\nb,1,A,\nc,1,A,NA\nd,1,A,\nd,2,A,N\n")
        assert data.sessions[0].groups == (None, None, None, "N")
        (conflict,), (filled, unlabelled, _) = data.warnings, data.notes
        assert "a is 'N' and 'S' (lines 2, 3)" in conflict
        assert "on 1 row without a group" in filled
        assert "no group label ('NA' counts as none) for 2 animals: b, c" in unlabelled

    def test_a_group_may_change_between_sessions(self, survey):
        data = survey(f"session,{HEADER},group\n1,a,1,A,N\n2,a,1,A,S\n")
        assert [session.groups for session in data.sessions] == [("N",), ("S",)]


class TestSpecies:
    CAPTURES = f"Species,{HEADER}\nLion,a,1,A\nHyena,,1,B\n"

    def test_the_only_one_with_individuals_is_kept(self, survey):
        data = survey(self.CAPTURES)
        assert data.sessions[0].animals == ("a",)
        assert "1 row of species other than 'Lion' left out" in data.notes[0]

    def test_several_with_individuals_need_a_choice(self, survey, refusal):
        captures = self.CAPTURES + "Leopard,p,1,A\n"
        assert "several species ('Leopard', 'Lion'); choose one with --species" in refusal(captures)
        assert survey(captures, species="leopard").sessions[0].animals == ("p",)
        assert "did you mean 'Leopard'" in refusal(captures, species="Lepard")


def test_the_order_of_rows_and_detectors_does_not_matter(survey, contents):
    captures = ["2,a10,1,B,p,F", "1,a2,2,A,q,M", "1,a10,1,C,p,F", "1,a2,1,B,q,M"]
    detectors = ["A,0,0,1,1,wood", "B,9,0,1,0,open", "C,0,9,0.5,1,open"]

    def read(step):
        return survey(
            "\n".join([f"session,{HEADER},group,sex", *captures[::step]]),
            "\n".join(["detector,x,y,1,2,cover", *detectors[::step]]),
        )

    assert contents(read(1)) == contents(read(-1))
    assert read(1).sessions[0].animals == ("a2", "a10")


class TestSessions:
    CAPTURES = f"session,{HEADER}\n2020,a,1,A\n2021,a,1,Z\n"

    def test_have_their_own_detectors_and_may_be_empty(self, survey):
        detectors = "session,detector,x,y,1,2\n2021,Z,5,5,1,\n2020,A,0,0,1,0\n2022,A,0,0,1,1\n"
        data = survey(self.CAPTURES, detectors)
        assert [s.detectors.effort.tolist() for s in data.sessions] == [[[1, 0]], [[1]], [[1, 1]]]
        assert [len(s.animals) for s in data.sessions] == [1, 1, 0]
        assert data.notes == ("Kept, although without captures: session 2022.",)

    def test_take_files_of_detectors_in_order(self, save):
        files = [save("one.txt", "A 0 0\n"), save("two.txt", "Z 5 5\n")]
        data = read_survey(save("c.csv", self.CAPTURES), files)
        assert [s.detectors.names for s in data.sessions] == [("A",), ("Z",)]
        with pytest.raises(ValueError, match="3 files of detectors for 2 sessions"):
            read_survey("c.csv", [*files, "one.txt"])

    def test_need_detectors(self, refusal):
        message = refusal(self.CAPTURES, "session,detector,x,y\n2020,A,0,0\n")
        assert "session '2021' has no detectors in detectors.csv" in message
