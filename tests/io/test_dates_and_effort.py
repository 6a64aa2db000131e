"""Occasions from dates, and effort in each of its forms."""

import pytest

from scrgroup.core._errors import ScrgroupWarning
from scrgroup.io.survey._read import read_detectors

DATED = "animal,detector,date\n"
NUMBERED = "animal,detector,occasion\na,A,1\na,B,3\n"
PAIR = "detector,x,y\nB,100,0\nA,0,0\n"
EFFORT = [[1, 0.5, 0, 0], [0, 1, 1, 0]]


def dated(*dates):
    return DATED + "".join(f'a,A,"{date}"\n' for date in dates)


@pytest.mark.parametrize(
    "date",
    [
        *(
            "2021-09-17",
            "2021/9/17",
            "20210917",
            "2021-09-17T23:59:00+02:00",
            "2021:09:17 04:00:00",
        ),
        *("17/9/2021", "9/17/21 4:05 PM", "17.09.2021", "17-Sep-21", "September 17th, 2021"),
    ],
)
def test_ways_to_write_a_date(date, survey):
    assert survey(dated(date)).sessions[0].dates == ("2021-09-17",)


def test_one_date_settles_the_order_of_all(survey):
    (session,) = survey(dated("3/10/2021", "30/9/2021"), date_order="mdy").sessions
    assert (session.dates[0], session.dates[-1]) == ("2021-09-30", "2021-10-03")


def test_the_order_is_asked_for_when_both_fit(survey, refusal):
    captures = dated("1/1/2021", "2/1/2021")
    assert refusal(captures) == (
        "captures.csv, line 3: '2/1/2021' could be 2021-01-02 or 2021-02-01, and no date in the "
        "file settles it; give --date-order dmy or --date-order mdy"
    )
    assert survey(captures, date_order="dmy").sessions[0].detectors.occasions == 2
    assert survey(captures, date_order="mdy").sessions[0].detectors.occasions == 32


def test_each_file_has_its_own_order(survey):
    data = survey(dated("13/1/2021"), "detector,x,y,1/12/2021,1/13/2021\nA,0,0,1,1\n")
    assert data.sessions[0].detections.tolist() == [[0, 1, 0]]


@pytest.mark.parametrize(
    ("dates", "cause"),
    [
        (("13/1/2021", "1/14/2021"), "line 2: '13/1/2021' is day-first, but '1/14/2021'"),
        (("2021-02-30",), "line 2: date is '2021-02-30', not a date"),
        (("44456",), "a spreadsheet's day number"),
        (("2021-09-17", "2201-09-18"), "lines 2, 3: the dates run from 2021-09-17 to 2201-09-18"),
    ],
)
def test_dates_that_cannot_be(dates, cause, refusal):
    assert cause in refusal(dated(*dates))


def test_a_year_that_may_be_mistyped_is_noted(survey):
    assert "is a year mistyped?" in " ".join(survey(dated("2021-09-17", "2012-09-18")).warnings)


def test_days_are_pooled_into_occasions(survey):
    detectors = "detector,x,y,start,end\nA,0,0,2021-01-01,2021-01-05\nB,9,0,2021-01-02,2021-01-02\n"
    data = survey(dated("2021-01-01", "2021-01-02", "2021-01-05"), detectors, occasion_length=2)
    (session,) = data.sessions
    assert session.detectors.effort.tolist() == [[1, 1, 0.5], [0.5, 0, 0]]
    assert session.detections[:, 1].tolist() == [0, 2]
    assert session.dates == ("2021-01-01", "2021-01-03", "2021-01-05")


def test_pooling_needs_dates(refusal):
    assert "--occasion-length needs dates" in refusal(NUMBERED, occasion_length=7)


@pytest.mark.parametrize(
    "detectors",
    [
        "detector,x,y,1,2,3,4\nA,0,0,1,0.5,0,NA\nB,9,0,,1,1,0\n",
        "detector,x,y,occ_4,occ_3,occ_2,occ_1\nA,0,0,0,0,0.5,1\nB,9,0,0,1,1,0\n",
        "Detector,X,Y,V4,V5,V6,V7,sep\nA,0,0,1,0.5,0,0,/\nB,9,0,0,1,1,0,/\n",
        "trap,x,y,X2021.01.01,X2021.01.02,X2021.01.03,X2021.01.04\nA,0,0,1,.5,0,0\nB,9,0,0,1,1,0\n",
        "A 0 0 1 0.5 0 0\nB 9 0 0 1 1 0\n",
    ],
)
def test_effort_in_the_table_of_detectors(detectors, survey):
    assert survey(NUMBERED, detectors).sessions[0].detectors.effort.tolist() == EFFORT


@pytest.mark.parametrize(
    "matrix",
    [
        "0\t1\t1\t0\n1\t0.5\t0\t0\n",
        ",1,1,NA\n1,0.5,,0\n",
        "1,2,3,4\n0,1,1,0\n1,0.5,0,0\n",
        "V1 V2 V3 V4\n0 1 1 0\n1 0,5 0 0\n",
        "A,1,0.5,0,0\nB,0,1,1,0\n",
        "Effort in 2021\n,1,2,3,4\nA,1,0.5,0,\nB,0,1,1,\n",
        '"2021-01-01" "2021-01-02" "2021-01-03" "2021-01-04"\n"A" 1 0.5 0 0\n"B" NA 1 1 0\n',
        "detector,x,y,day1,day2,day3,day4\nA,0,0,1,0.5,0,0\nB,100,0,0,1,1,0\n",
    ],
)
def test_an_effort_matrix_with_or_without_names(matrix, survey):
    assert survey(NUMBERED, PAIR, matrix).sessions[0].detectors.effort.tolist() == EFFORT


@pytest.mark.parametrize(
    ("prefix", "occasions", "note"),
    [("X", 4, "taken as effort by occasion"), ("noche", 3, "kept as covariates, not effort")],
)
def test_numbered_columns_of_doubtful_meaning_are_noted(prefix, occasions, note, survey):
    header = ",".join(f"{prefix}{number}" for number in range(1, 5))
    data = survey(NUMBERED, f"detector,x,y,{header}\nA,0,0,1,1,1,1\nB,9,0,1,1,1,1\n")
    assert data.sessions[0].detectors.occasions == occasions
    assert note in data.warnings[0]


def test_an_effort_matrix_of_numbered_detectors(survey):
    files = "s a 1 1\n", "1 0 0\n2 9 0\n3 0 9\n", "3 0 1\n1 1 1\n2 1 0\n"
    assert survey(*files).sessions[0].detectors.effort.tolist() == [[1, 1], [1, 0], [0, 1]]


@pytest.mark.parametrize(
    ("matrix", "cause"),
    [
        ("1,1\n1,1\n1,1\n", "it seems to be transposed"),
        ("1,1,1\n", "has 1 row of effort, but detectors.csv has 2 detectors"),
        ("A,1,1,1\nb,1,1,1\n", "line 2: detector 'b' is not in detectors.csv; did you mean 'B'?"),
        ("detector,44256,44257,44258\nA,1,1,1\nB,1,1,1\n", "line 1 seems to be a header"),
        ("1,on,1\n1,1,1\n", "line 1: column_2 is 'on', which is not a number"),
        ("1,#DIV/0!,1\n1,1,1\n", "line 1: column_2 is '#DIV/0!', which is not a number"),
        ("1,1,1\n1,-9,1\n", "line 2: column_2 is -9, but effort cannot be negative"),
        ("1,1\n1,1\n", "line 3: occasion 3 is outside the effort in effort.csv (2 occasions)"),
    ],
)
def test_a_faulty_effort_matrix(matrix, cause, refusal):
    assert cause in refusal(NUMBERED, PAIR, matrix)


def test_detections_where_effort_is_zero_are_listed(refusal):
    message = refusal(NUMBERED, "detector,x,y,1,2,3\nA,0,0,0,1,1\nB,9,0,1,1,0\n")
    assert "line 2: animal 'a' was detected at 'A' on occasion 1, when its effort" in message
    assert "line 3: animal 'a' was detected at 'B' on occasion 3, when its effort" in message


def test_occasions_must_agree_with_the_effort(refusal):
    message = refusal(NUMBERED, PAIR, "1,1,1\n1,1,1\n", occasions=5)
    assert "--occasions is 5, but the effort in effort.csv covers 3" in message


def test_detectors_never_on_and_days_with_nothing_on(survey):
    detectors = "detector,x,y,2021-01-01,2021-01-02,2021-01-04\nA,0,0,1,0,1\nB,9,0,,,\n"
    data = survey(dated("2021-01-04"), detectors)
    assert data.sessions[0].detectors.effort.tolist() == [[1, 0, 0, 1], [0, 0, 0, 0]]
    assert "1 day with no effort column (2021-01-03)" in data.notes[0]


def test_dates_cannot_be_placed_in_effort_without_dates(refusal):
    assert "name the effort columns by date" in refusal(dated("2021-01-04"), PAIR, "1,1\n1,1\n")


def test_a_mistyped_date_in_the_header_is_not_a_covariate(refusal):
    message = refusal(NUMBERED, "detector,x,y,2021-01-30,2021-01-32\nA,0,0,1,1\n")
    assert "the effort column '2021-01-32' is not a date" in message


def test_sessions_in_turn_cannot_share_one_calendar(refusal, survey):
    captures = "session,animal,detector,date\n1,a,A,2021-01-01\n2,a,A,2021-06-02\n"
    assert "cover different dates" in refusal(
        captures, "trap,x,y,start,end\nA,0,0,2021-01-01,2021-06-02\n"
    )
    detectors = (
        "session,trap,x,y,start,end\n1,A,0,0,2021-01-01,2021-01-03\n2,A,0,0,2021-06-01,2021-06-02\n"
    )
    assert [s.detectors.occasions for s in survey(captures, detectors).sessions] == [3, 2]


class TestCamtrapR:
    RECORDS = (
        '"","Station","Species","Individual","DateTimeOriginal","FileName"\n'
        '"1","A","PBE","x",2021-04-20 00:40:00,"1.JPG"\n'
        '"2","B","PBE","x",2021-04-24 20:19:00,"2.JPG"\n'
    )
    HEADER = "Station,utm_y,utm_x,Setup_date,Retrieval_date,Problem1_from,Problem1_to\n"
    A = "A,604000,526000,20/04/2021,23/04/2021,NA,NA\n"
    B = "B,606000,523000,21/04/2021,25/04/2021,22/04/2021,23/04/2021\n"

    def test_set_up_retrieval_and_problems(self, survey):
        (session,) = survey(self.RECORDS, self.HEADER + self.A + self.B).sessions
        assert session.detectors.effort.tolist() == [[1, 1, 1, 1, 0, 0], [0, 1, 0, 0, 1, 1]]
        assert session.detections.tolist() == [[0, 0, 0], [0, 4, 1]]

    def test_a_station_may_be_deployed_twice_at_one_place(self, survey, refusal):
        again = "A,604000,526000,25/04/2021,25/04/2021,,\n"
        data = survey(self.RECORDS, self.HEADER + self.A + self.B + again)
        assert data.sessions[0].detectors.effort[0].tolist() == [1, 1, 1, 1, 0, 1]
        message = refusal(self.RECORDS, self.HEADER + self.A + self.B + again.replace("604", "605"))
        assert "lines 2, 4: detector 'A' is listed more than once at different places" in message

    @pytest.mark.parametrize(
        ("end", "cause"),
        [
            ("", "line 2: Setup_date and Retrieval_date must both be filled in"),
            ("19/04/2021", "line 2: Retrieval_date (2021-04-19) is before Setup_date"),
            ("23/04/2201", "is a year mistyped?"),
        ],
    )
    def test_faulty_periods(self, end, cause, refusal):
        assert cause in refusal(
            self.RECORDS, self.HEADER + self.A.replace("23/04/2021", end) + self.B
        )


def test_detectors_alone_have_one_occasion_unless_told(save):
    path = save("d.csv", "name,x,y,cover\nB,9,0,open\nA,0,0,wood\n")
    detectors = read_detectors(path)
    assert (detectors.names, detectors.effort.tolist()) == (("A", "B"), [[1], [1]])
    assert detectors.covariates["cover"].tolist() == ["wood", "open"]
    assert read_detectors(path, occasions=4).effort.shape == (2, 4)
    with pytest.warns(ScrgroupWarning, match="names no detectors"):
        assert read_detectors(path, effort=save("e.txt", "0 1\n1 1\n")).effort[1].tolist() == [0, 1]


def test_a_detector_listed_twice(refusal):
    assert "lines 2, 4: detector 'B' is listed more than once" in refusal(
        NUMBERED, PAIR + "B,100,0"
    )
