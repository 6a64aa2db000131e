"""Tables with a row for each history."""

import numpy as np
import pytest
from openpyxl import Workbook

import cjs
from scrgroup import ScrgroupWarning

HISTORIES = ["101", "011", "110"]


@pytest.mark.parametrize(
    "text",
    [
        "ch\n101\n011\n110\n",
        "Dippers, 1981\n\nRing;Capture History\nA;101\nB;011\nC;110\n",
        "id,history\nA,'101\nB,'011\nC,'110\n",
        'ch,sex\n"1,0,1",F\n"0,1,1",F\n"1,1,0",M\n',
        "animal,y1,y2,y3\nA,1,0,1\nB,0,1,1\nC,1,1,0\n",
        "animal,occ_3,occ_1,occ_2\nA,1,1,0\nB,1,0,1\nC,0,1,1\n",
        "animal,1,2,3\nA,1,,1\nB,,1,1\nC,1,1,\n",
        "1,2,3\n1,0,1\n0,1,1\n1,1,0\n",
        "animal,t1,t2,t3\nA,TRUE,FALSE,TRUE\nB,FALSE,TRUE,TRUE\nC,TRUE,TRUE,FALSE\n",
        "animal,t1,t2,t3\nA,Y,N,Y\nB,N,Y,Y\nC,Y,Y,N\n",
        '"","V1","V2","V3"\n"1",1,0,1\n"2",0,1,1\n"3",1,1,0\n',
        "animal year y1 y2 y3\nA 2001 1 0 1\nB 2002 0 1 1\nC 2001 1 1 0\n",
        "id,ch,wing\nA,101,released\nB,011,45\nC,110,46\n",
        "101\n011\n110\n",
        "101 1\n011 1\n110 1\n",
        "1 0 1\n0 1 1\n1 1 0\n",
        "A,101\nB,011\nC,110\n",
        "H:1 H:2 H:3 S:\n1 0 1 1\n0 1 1 1\n1 1 0 1\n",
        "H:\n101\n011\n110\n",
    ],
)
def test_spellings_of_the_same_histories(read, texts, text):
    data = read(text)
    assert texts(data) == HISTORIES
    assert data.counts.tolist() == [1, 1, 1]
    assert data.occasions == ("1", "2", "3")


def test_every_role(read):
    data = read(
        "ID,Flock,Gender,ch,Freq,fate,mass\n"
        "01,a,f,1.1,2,,3.5\n1,a,Male,110,-3,released,\nNA,,FEMALE,010,1,dead on capture,4\n",
        no_animal="",
    )
    assert data.animals == ("01", "1", "NA")
    assert data.groups == ("a", "a", None)
    assert data.covariates["sex"].tolist() == ["female", "male", "female"]
    assert data.strata == ("sex",)
    assert data.counts.tolist() == [2, 3, 1]
    assert data.lost.tolist() == [False, True, True]
    assert np.argwhere(~data.surveyed).tolist() == [[0, 1]]
    np.testing.assert_array_equal(data.covariates["mass"], [3.5, np.nan, 4])


@pytest.mark.parametrize("prefix", ["", "X"])
def test_years_keep_their_names_and_their_gaps(read, prefix):
    data = read(f"animal,{prefix}2003,{prefix}2004,{prefix}2007\nA,1,0,1\nB,0,1,1\n")
    assert data.occasions == ("2003", "2004", "2007")
    assert data.intervals.tolist() == [1, 3]
    assert "intervals 1, 3" in data.notes[0]


def test_columns_named_by_date_or_by_the_user(read, refusal, texts):
    data = read("animal,15/1/2020,1/1/2020,22/1/2020\nA,1,0,1\n")
    assert (texts(data), data.intervals.tolist()) == (["011"], [2, 1])
    seasons = "animal,spring,summer,autumn\nA,1,0,1\n"
    assert "--occasions NAME,NAME" in refusal(seasons)
    assert texts(read(seasons, occasions="spring,summer,autumn")) == ["101"]


def test_two_runs_of_zeros_and_ones_are_asked_about(read, refusal, texts):
    text = "id,net1,net2,bred1,bred2\nA,1,0,0,1\n"
    assert "--occasions net1:net2" in refusal(text)
    data = read(text, occasions="net1:net2")
    assert (texts(data), data.covariates["bred"].tolist()) == (["10"], [[0, 1]])


def test_numbered_covariates_change_with_time(read):
    data = read("ch,w1,w2,w3,pc1,pc2,state2,state3,state4\n0110,,2,3,7,8,a,b,\n1010,1,,,5,6,,a,a\n")
    nan = np.nan
    np.testing.assert_array_equal(data.covariates["w"], [[nan, 2, 3, nan], [1, nan, nan, nan]])
    assert data.covariates["state"].tolist() == [[None, "a", "b", None], [None, None, "a", "a"]]
    assert data.covariates["pc2"].tolist() == [8, 6]


def test_lost_leading_zeros(read, refusal, texts):
    text = "ch,freq\n101,1\n11,1\n1,1\n"
    message = refusal(text)
    assert all(part in message for part in ("lines 3, 4", "spreadsheet", "leading zeros", "--pad"))
    assert texts(read(text, pad=True)) == ["101", "011", "001"]
    assert texts(read(text, pad=True, occasions=4)) == ["0101", "0011", "0001"]
    assert texts(read("ch\n101.0\n11.0\n", pad=True)) == ["101", "011"]


def test_padding_does_not_hide_other_damage(read, refusal):
    assert "line 3: the history 01100 has" in refusal("ch\n0101\n01100\n1100\n", pad=True)
    assert "digits are lost" in refusal("ch\n1.01E+17\n11\n", pad=True)
    with pytest.warns(ScrgroupWarning, match="only 15 digits"):
        read(f"ch\n{'1' * 15}000\n11\n", pad=True)


@pytest.mark.parametrize("text", ["ch\n1A0\n021\n", "y1,y2,y3\n1,A,0\n0,2,1\n"])
def test_states(read, refusal, texts, text):
    message = refusal(text)
    assert all(part in message for part in ("lines 2, 3", "Multistate", "--any-state"))
    assert texts(read(text, any_state=True)) == ["110", "011"]


def test_all_zero_histories_are_reported(read):
    with pytest.warns(ScrgroupWarning, match="line 3: 4 animals left out for an all-zero"):
        data = read("ch,freq,sex\n101,1,F\n000,4,\n011,2,M\n")
    assert (data.counts.tolist(), data.strata) == ([1, 2], ("sex",))


def test_strata(read, refusal):
    text = "ch,sex,Site,pack\n11,F,01,a\n10,U,1,b\n"
    assert read(text).strata == ()
    assert "line 3: sex is unknown" in refusal(text, strata="sex")
    assert read(text, strata="site,pack").stratum.tolist() == ["01, a", "1, b"]
    assert "did you mean 'Site'" in refusal(text, strata="sites")
    assert read("ch,sex\n11,F\n10,M\n", strata=()).strata == ()


def test_levels_on_a_table(read, refusal):
    levels = {"strata": "sex=male,female"}
    assert read("ch,sex\n11,F\n10,M\n", **levels).stratum.tolist() == ["female", "male"]
    assert read("ch,sex\n11,2\n10,1\n", **levels).stratum.tolist() == ["female", "male"]
    assert "its own labels" in refusal("ch,sex\n11,0\n10,1\n", **levels)
    counts = read("ch,female,male\n11,3,4\n10,0,5\n", **levels).describe()["strata"]
    assert counts == {"female": 3, "male": 9}


def test_a_permanent_partner_counts_wherever_both_were_seen(read):
    data = read("animal,ch,mate\nA,111,B\nB,101,\nC,011,\n")
    assert data.partners.tolist() == [[1, -1, 1], [0, -1, 0], [-1, -1, -1]]
    assert "line 2: 1 partner named by only one" in data.notes[0]
    changing = read("animal,ch,mate1,mate2\nA,11,B,C\nB,11,A,\nC,01,,A\n")
    assert changing.partners.tolist() == [[1, 2], [0, -1], [-1, 0]]


def test_known_fates_from_tracking(read, refusal, texts):
    fates = {"kind": "known-fate"}
    assert texts(read("ch\n110\n111\n", **fates)) == ["1011", "1010"]
    assert texts(read("ch,censored\n110,1\n110,0\n", **fates)) == ["1000", "1011"]
    assert texts(read("ch,fate\n110,dead\n110,\n110,censored\n", **fates)) == [
        "1011",
        "1000",
        "1000",
    ]
    assert "a 1 means alive" in refusal("ch,fate\n111,dead\n", **fates)
    assert texts(read("ch\n1011\n0010\n", ldld=True, **fates)) == ["1011", "0010"]


def test_headed_files(read):
    data = read("H:2001 H:2002 S: RC: $COV:colony COV:mass\n1 1 3 0 1 2.5\n1 0 2 -1 2 3\n")
    assert data.occasions == ("2001", "2002")
    assert (data.counts.tolist(), data.lost.tolist()) == ([3, 2], [False, True])
    assert (data.strata, data.stratum.tolist()) == (("colony",), ["1", "2"])
    assert data.covariates["mass"].tolist() == [2.5, 3]
    several = read("H: S: S:\n11 3 1\n10 0 -2\n", strata="sex=male,female")
    assert several.describe()["strata"] == {"female": 3, "male": 3}


def test_workbooks(tmp_path, texts):
    book = Workbook()
    book.active.append(["Collected by", "the field team"])
    sheet = book.create_sheet("birds")
    for row in (["ring", 2003, 2004, 2005], [7, 1, 0, 1], [8, 0, 1, 1]):
        sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    for options in ({}, {"sheet": "birds"}):
        data = cjs.read_histories(tmp_path / "book.xlsx", **options)
        assert (texts(data), data.animals, data.occasions[0]) == (
            ["101", "011"],
            ("7", "8"),
            "2003",
        )


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("ch\n", {}, "a header but no histories"),
        ("ch\n00\n", {}, "no animal that was ever encountered"),
        ("ch\n1\n", {}, "only one occasion"),
        ("id,ch\nA,11\nB,\n", {}, "line 3: the history is missing"),
        ("ch\n1*1\n", {}, "line 2: the history 1*1 has '*'"),
        ("id,ch\nA,11\nA,01\n", {}, "lines 2, 3: 'A' has more than one history"),
        ("ch,freq\n11,1.5\n", {}, "line 2: freq is 1.5"),
        ("ch,fate\n11,1\n", {}, "--column lost=fate"),
        ("bird,code\nA,11\n", {}, "--column history=NAME"),
        ("bird,code\nA,11\n", {"columns": {"history": "cod"}}, "did you mean 'code'"),
        ("ch\n111\n", {"intervals": [1, 2, 3]}, "--intervals has 3 values, but data.csv needs 2"),
        ("ch\n111\n", {"intervals": [1, -1]}, "above zero"),
        ("ch\n111\n", {"occasions": 4}, "--occasions gives 4"),
        ("ch\n111\n", {"occasion_length": "year"}, "--occasion-length needs"),
        ("ch\n111\n", {"kind": "recoveries"}, "did you mean 'recovery'"),
        ("ch,w\n111,2\n", {"covariates": "weight"}, "no column 'weight'"),
        ("1 0 1 1\n0 1 1 1\n", {}, "--occasions N"),
        ("id,ch,mate\nA,11,Z\n", {}, "line 2: the partner 'Z' is not an animal"),
        ("id,ch,mate\nA,11,B\nB,11,C\nC,11,\n", {}, "lines 2, 3: the partners disagree"),
    ],
)
def test_refusals(refusal, text, options, expected):
    assert expected in refusal(text, **options)


@pytest.mark.parametrize(
    "table",
    [
        "rain\n5\n6\n",
        "rain\n5\n6\nNA\n",
        "year,rain\n2002,6\n2001,5\n1999,4\n",
        "occasion;rain\n2;6\n1;5\n3;\n",
    ],
)
def test_occasion_covariates(read, tmp_path, table):
    (tmp_path / "rain.csv").write_text(table)
    data = read("ch\n111\n", occasions="2001:2003", occasion_covariates="rain.csv")
    assert list(data.occasion_covariates) == ["rain"]
    np.testing.assert_array_equal(data.occasion_covariates["rain"], [5, 6, np.nan])


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ("rain\n5\n", "needs one for each of the 3"),
        ("rain\n5\n\n7\n", "an empty row"),
        ("year,rain\n2000,4\n2001,5\n1999,6\n", "no row for occasion 2002, 2003"),
        ("year,rain\n2002,4\n2001,5\n2001,6\n", "more than one row"),
    ],
)
def test_occasion_covariates_are_never_shifted(refusal, tmp_path, table, expected):
    (tmp_path / "rain.csv").write_text(table)
    assert expected in refusal("ch\n111\n", occasions="2001:2003", occasion_covariates="rain.csv")
