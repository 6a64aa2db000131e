"""Tables with a row for each encounter."""

import numpy as np
import pytest

DATED = "ring,date\nA,2003-05-01\nA,2003-08-20\nB,2004-06-30\nA,2006-07-01\n"


def test_years_without_rows_stay(read, texts):
    data = read("animal,year\nB,2006\nA,2003\nA,2004\nA,2004\n")
    assert (data.animals, texts(data)) == (("A", "B"), ["1100", "0001"])
    assert data.occasions == ("2003", "2004", "2005", "2006")
    assert "nothing was seen: 2005" in data.warnings[0]
    assert "1 repeat" in data.notes[0]


@pytest.mark.parametrize(
    ("first", "last", "options", "history", "start"),
    [
        (2, 4, {}, "0101", "1"),
        (0, 2, {}, "101", "0"),
        (81, 83, {}, "101", "81"),
        ("S1", "S3", {}, "101", "1"),
        (1, 2, {"occasions": 4}, "1100", "1"),
        (2003, 2004, {"occasions": "2002:2005"}, "0110", "2002"),
        (1, 3, {"occasions": "2002:2005"}, "1010", "2002"),
        ("2003/04", "2004/05", {}, "11", "2003/04"),
        ("wet", "dry", {"occasions": "wet,cool,dry"}, "101", "wet"),
    ],
)
def test_occasion_labels(read, texts, first, last, options, history, start):
    data = read(f"animal,occasion\nA,{first}\nA,{last}\n", **options)
    assert (texts(data), data.occasions[0]) == ([history], start)


@pytest.mark.parametrize(
    ("length", "histories", "start"),
    [
        ("year", ["1001", "0100"], "2003"),
        ("year:7", ["11001", "01000"], "2002"),
        (400, ["101", "010"], "2003-05-01"),
    ],
)
def test_dates_in_bins(read, texts, length, histories, start):
    data = read(DATED, occasion_length=length)
    assert (texts(data), data.occasions[0]) == (histories, start)


def test_months_run_over_the_new_year(read):
    data = read("id,date\nA,30/11/2020\nA,1/2/2021\n", occasion_length="month")
    assert data.occasions == ("2020-11", "2020-12", "2021-01", "2021-02")


def test_listing_the_years_surveyed_gives_intervals(read, texts):
    data = read("id,year\nA,2003\nA,2007\n", occasions="2003,2004,2007")
    assert (texts(data), data.intervals.tolist()) == (["101"], [1, 3])


def test_a_time_of_day_is_not_the_occasion(read):
    data = read("id,date,time\nA,2020-03-01,6\nA,2020-03-02,8\n")
    assert data.occasions == ("2020-03-01", "2020-03-02")


def test_survey_dates_give_intervals(read):
    text = "id,date\nA,2020-03-01\nA,2020-03-08\nB,2020-03-22\n"
    data = read(text)
    assert data.intervals.tolist() == [1, 2]
    assert "survival is per week" in data.notes[-1]
    assert read(text, intervals=[3, 6]).intervals.tolist() == [3, 6]
    listed = read(text, occasions="2020-03-01,2020-03-08,2020-03-22,2020-03-29")
    assert listed.intervals.tolist() == [1, 2, 1]


def test_covariates_by_animal_and_by_occasion(read):
    data = read(
        "animal,occasion,sex,herd,birth,mass,site\n"
        "A,1,F,h,7,10,x\nA,3,,h,,12,y\nA,3,f,,,14,y\nB,2,M,k,8,,x\n"
    )
    assert (data.groups, data.strata) == (("h", "k"), ("sex",))
    assert data.covariates["birth"].tolist() == [7, 8]
    np.testing.assert_array_equal(data.covariates["mass"], [[10, np.nan, 13], [np.nan] * 3])
    assert data.covariates["site"].tolist() == [["x", None, "y"], [None, "x", None]]


def test_a_column_that_says_whether_the_animal_was_seen(read, texts):
    data = read("id,occasion,detected\nA,1,1\nA,2,0\nA,3,NA\nB,1,0\nB,2,1\nB,3,1\nC,1,0\n")
    assert (data.animals, texts(data)) == (("A", "B"), ["10.", "011"])


def test_fates(read, texts):
    text = "id,year,fate\nA,2001,alive\nA,2002,alive\nA,2003,dead\nB,2001,alive\nB,2002,alive\n"
    assert texts(read(text)) == ["11", "11"]
    for in_hand in (
        read(text, columns={"lost": "fate"}),
        read(text.replace("dead", "died in trap")),
    ):
        assert (texts(in_hand), in_hand.lost.tolist()) == (["111", "110"], [True, False])
    assert texts(read(text, kind="known-fate")) == ["1011", "1000"]
    rings = "id,year,fate\nA,2001,released\nA,2002,shot\nB,2002,released\nB,2002,dead\nC,2001,\n"
    assert texts(read(rings, kind="recovery")) == ["1001", "0011", "1000"]


def test_partners(read):
    data = read("id,occasion,partner\nF,1,M\nM,1,F\nF,2,N\nN,2,\nM,2,\nF,3,M\n")
    assert data.partners.tolist() == [[1, 2, -1], [0, -1, -1], [-1, 0, -1]]
    assert "line 4: 1 partner named by only one" in data.notes[0]
    assert "line 7: 1 partner left out" in data.notes[1]


def test_the_order_of_rows_does_not_matter(read, contents):
    rows = ["A,1,B,2", "B,1,A,5", "A,2,,3", "A,2,,4", "A10,3,B,1", "B,3,,"]
    one, other = (read("\n".join(["id,occasion,mate,w", *r])) for r in (rows, rows[::-1]))
    assert one.animals == other.animals
    assert contents(one) == contents(other)


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("id,year\nA,2003\nA,2004\nB,2040\n", {}, "lines 3, 4: nothing was seen between"),
        ("id,occasion\nA,1\nA,5\n", {"occasions": 4}, "line 3: from 1, occasion 5 is beyond"),
        ("id,occasion\nA,wet\nA,dry\n", {}, "list them in order"),
        ("id,occasion\nA,1\nA,2.5\n", {}, "is not clear"),
        ("id,occasion\nA,1\nA,-2\n", {}, "is not clear"),
        ("id,occasion\nA,1\nA,\n", {}, "line 3: the occasion is missing"),
        ("id,year,month\nA,2001,1\nA,2002,2\n", {}, "--column occasion=NAME"),
        ("id,date\nA,1/2/2020\nA,3/4/2020\n", {}, "--date-order"),
        (DATED + "B,2006-07-02\n", {}, "--occasion-length year"),
        (DATED, {"occasion_length": "season"}, "--occasion-length takes"),
        ("id,occasion,fate\nA,1,dead\nA,2,\n", {}, "line 3: A is seen after it died"),
        ("id,occasion,w\nA,1,a\nA,2,b\n", {"strata": "w"}, "changes with time"),
        ("id,occasion,mate\nF1,1,m1\nM1,2,\n", {}, "line 2: the partner 'm1' is not an animal"),
        ("id,occasion,mate\nF,1,M\nG,1,M\nM,2,\n", {}, "lines 2, 3: the partners disagree"),
        ("id,occasion,mate\nF,1,F\nF,2,\n", {}, "line 2: F is its own partner"),
    ],
)
def test_refusals(refusal, text, options, expected):
    assert expected in refusal(text, **options)


def roll_call(name, seen, missed, histories=("1101", "0110", "1011")):
    rows = (
        f"a{n},{2001 + at},{seen[(n + at) % len(seen)] if digit == '1' else missed}\n"
        for n, history in enumerate(histories)
        for at, digit in enumerate(history)
    )
    return f"id,year,{name}\n{''.join(rows)}"


@pytest.mark.parametrize(
    ("name", "seen", "missed"),
    [
        ("sightings", ["1", "2", "14"], "0"),
        ("Anzahl", ["1.0", "3.0"], "0.0"),
        ("visto", ["sí", "Si"], "no"),
        ("obs", ["present"], "Absent"),
        ("status", ["present"], "absent"),
        ("Kontrolle", ["gesehen"], "nicht gesehen"),
        ("result", ["detected"], "not_detected"),
    ],
)
def test_rows_that_say_not_seen_are_doubted_and_the_option_reads_them(
    read, texts, name, seen, missed
):
    text = roll_call(name, seen, missed)
    assert [f"give --column seen={name}" in doubt for doubt in read(text).warnings] == [True]
    data = read(text, columns={"seen": name})
    assert (texts(data), data.warnings) == (["1101", "0110", "1011"], ())
    assert not read(text, covariates=name).warnings


def test_misses_in_remarks_or_in_unknown_words_are_doubted(read):
    assert "write 1 for seen" in read(roll_call("notes", ["", "thin"], "not seen")).warnings[0]
    text = roll_call("havaittu", ["kyllä"], "ei", ["1101", "0110", "1011"] * 3)
    assert "none was ever missed" in read(text).warnings[0]
    assert not read(text, columns={"seen": ""}).warnings
    assert not read("id,year,age\nA,2001,0\nA,2003,2\nB,2002,0\nB,2003,1\n").warnings
    assert not read("row,id,year\n0,A,2001\n1,A,2003\n2,B,2002\n3,B,2003\n").warnings
    assert not read("obsID,ring,year\n0,A,2001\n1,A,2003\n2,B,2002\n3,B,2003\n").warnings
