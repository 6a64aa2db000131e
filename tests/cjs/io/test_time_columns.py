"""Time is never guessed against the evidence of another column."""

import pytest

import cjs

VISITS = [("A", 0), ("A", 1), ("A", 3), ("B", 1), ("B", 2), ("C", 0), ("C", 2), ("C", 3)]
SEEN = ["1101", "0110", "1011"]
WINTER = ["2020-11-14", "2020-12-14", "2021-01-14", "2021-02-14"]
YEARS = [2011, 2012, 2013, 2014]


def table(**columns):
    rows = ([animal, *(str(v[at]) for v in columns.values())] for animal, at in VISITS)
    return "\n".join(map(",".join, [["id", *columns], *rows]))


@pytest.mark.parametrize(
    ("columns", "doubt"),
    [
        ({"date": WINTER, "month": [11, 12, 1, 2]}, "starts again"),
        ({"date": WINTER, "month": [11.0, 12.0, 1.0, 2.0]}, "starts again"),
        ({"date": [44149, 44179, 44210, 44241], "occasion": [1, 2, 3, 4]}, "no readable date"),
        ({"date": [f"{y}-05-01" for y in (2011, 2012, 2014, 2015)], "year": YEARS}, "not the year"),
        ({"Datum": WINTER, "period": [11, 12, 1, 2]}, "starts again"),
        ({"date": WINTER, "week": [46, 51, 2, 6]}, "order of their dates"),
        ({"date": WINTER, "visit": [3, 1, 2, 4]}, "order of their dates"),
        ({"date": WINTER, "month": ["Nov", "Dec", "Jan", "Feb"]}, None),
        ({"date": WINTER, "season": ["late", "cold", "dark", "thaw"]}, None),
        ({"date": WINTER, "occasion": [1, 2, 3, 4]}, None),
        ({"date": ["1/2/20", "1/3/20", "1/4/20", "1/5/20"], "occasion": [1, 2, 3, 4]}, None),
        ({"caught on": WINTER}, None),
        ({"year": YEARS, "occasion": [1, 2, 1, 2]}, "--column occasion=year"),
        ({"campaign": YEARS, "visit": [2, 1, 2, 2]}, "--column occasion=campaign"),
        ({"year": YEARS, "occasion": [1, 2, 3, 4]}, None),
        ({"year": [2011, 2011, 2012, 2012], "occasion": [1, 2, 3, 4]}, "second scale"),
        ({"year": [2011, 2012, 2013, 2019], "occasion": [1, 2, 3, 4]}, "second scale"),
        ({"date": [*WINTER[:3], "2021-09-14"], "occasion": [1, 2, 3, 4]}, "--intervals"),
        ({"occasion": ["2011-1", "2011-2", "2012-1", "2012-2"]}, "--intervals"),
        ({"year": YEARS, "here": [1, 0, 1, 1]}, "--column seen=here"),
        ({"year": YEARS, "n": [2, 0, 1, 3]}, "--column seen=n;"),
    ],
)
def test_the_stronger_evidence_gives_the_occasions(read, texts, columns, doubt):
    data = read(table(**columns))
    assert texts(data) == SEEN
    assert [doubt in warning for warning in data.warnings] == [True] * bool(doubt)


def test_the_option_that_a_warning_names_settles_it(read, texts):
    for text, option in (
        (table(date=WINTER, month=[11, 12, 1, 2]), {"occasion_length": "month"}),
        (table(date=WINTER, visit=[3, 1, 2, 4]), {"occasions": "3,1,2,4"}),
        (table(year=YEARS, occasion=[1, 2, 1, 2]), {"columns": {"occasion": "year"}}),
        (table(month=[11, 12, 1, 2]), {"occasions": "11,12,1,2"}),
        (table(year=[2020, 2020, 2021, 2021], month=[11, 12, 1, 2]), {"occasion_length": "month"}),
    ):
        data = read(text, **option)
        assert (texts(data), data.warnings) == (SEEN, ())


def test_what_cannot_be_settled_is_refused(refusal):
    assert "--occasions 11,12,1,2" in refusal(table(month=[11, 12, 1, 2]))
    assert "overlap" in refusal(table(date=WINTER, visit=[1, 2, 1, 2]))
    year_round = "".join(f"{x},{(n + 6) % 12 + 1}\n" for x in "ABC" for n in range(12))
    assert "--occasions 7,8,9,10,11,12,1," in refusal(f"id,month\n{year_round}")


def test_a_year_of_birth_is_no_scale_of_time(read):
    assert not read("id,occasion,born\nA,1,2001\nA,2,2001\nB,1,2003\nB,2,2003\n").warnings


def test_calendar_years_that_split_a_season(read, texts):
    text = "id,date\nA,2019-12-05\nA,2020-01-20\nA,2020-11-30\nB,2021-02-01\n"
    assert "year:11" in read(text, occasion_length="year").warnings[0]
    data = read(text, occasion_length="year:11")
    assert (texts(data), data.warnings) == (["11", "01"], ())


@pytest.mark.parametrize("clock", [["06:30", "7:15", "06:30", "9:00"], [630, 715, 630, 900]])
@pytest.mark.parametrize("name", ["time", "Time"])
def test_a_time_of_day_does_not_hide_the_terms_of_time(read, name, clock):
    plain, timed = (read(table(date=WINTER, **more)) for more in ({}, {name: clock}))
    fits = [cjs.fit(data, f"phi ~ {name}") for data in (plain, timed)]
    assert fits[0].diagnostics["loglik"] == fits[1].diagnostics["loglik"]


def test_columns_are_never_reordered_in_silence(read, texts):
    months = read("id,m11,m12,m1\nA,1,1,0\n")
    assert (texts(months), months.intervals.tolist()) == (["110"], [1, 1])
    shuffled = read("id,y2,y1,y3\nA,1,0,0\n")
    assert texts(shuffled) == ["010"]
    assert all("--occasions" in data.warnings[0] for data in (months, shuffled))
    assert "order of their dates" in read("id,2020-03-01,2002-04-01\nA,1,1\n").warnings[0]


def test_a_robust_design_is_pooled(read, refusal, texts):
    text = "/* Robust design */\n100010 2;\n001.00 1;\n000... 1;\n"
    assert any("--intervals" in warning for warning in read(text, "a.inp").warnings)
    data = read(text, "a.inp", intervals=[0, 2, 0, 0.5, 0])
    assert (texts(data), data.intervals.tolist()) == (["101", "010"], [2, 0.5])
    assert "pooled into 3 primary periods" in data.warnings[-1]
    assert "at least two such periods" in refusal(text, "a.inp", intervals=[0] * 5)
    mates = "id,occasion,mate,w\nF,1,M,\nM,1,F,\nF,2,N,5\nN,2,F,\nF,3,M,6\nM,3,F,\n"
    pooled = read(mates, intervals=[0, 1])
    assert pooled.partners.tolist() == [[-1, 1], [-1, 0], [-1, -1]]
    assert pooled.shared_partners.tolist() == [[0, 1, 0], [0, 2, 0]]
    assert pooled.covariates["w"][0].tolist() == [5, 6]
