"""MARK's .inp files."""

import pytest

import cjs
from scrgroup import ScrgroupWarning


def test_records_and_comments_span_lines(read, texts):
    data = read(
        "/* A title;\r\n over two lines */\r\n/* a 1 */ 101\r\n 2 0 /* x */ 3.5; /* after */\r\n"
        "/* b */ 0.1 0 -1 4.0; seen twice\r\n/* c */ 110 1 0 2.0; /* d */ 011 0 1 1.0;",
        "a.inp",
        strata="sex=male,female",
        covariates="mass",
    )
    assert texts(data) == ["101", "0.1", "110", "011"]
    assert data.animals == ("a 1", "b", "c", "d")
    assert (data.counts.tolist(), data.lost.tolist()) == ([2, 1, 1, 1], [False, True, False, False])
    assert data.stratum.tolist() == ["male", "female", "male", "female"]
    assert data.covariates["mass"].tolist() == [3.5, 4, 2, 1]


@pytest.mark.parametrize(
    "text",
    ["/* a */ 11 1;\n/* a */ 10 1;", "/* a */ 11 1;\n10 1;", "/* a */\n11 1; /* b */\n10 1;"],
)
def test_other_comments_are_not_names(read, text):
    assert read(text, "a.inp").animals == ()


@pytest.mark.parametrize(
    ("text", "options", "strata", "covariates"),
    [
        ("11 1 0;\n10 0 1;", {}, {"1": 1, "2": 1}, []),
        ("11 1 0 2.5;\n10 0 3 2;", {}, {"1": 1, "2": 3}, ["cov1"]),
        ("11 4 2.5 1 0;\n10 3 2 0 1;", {}, None, ["cov1", "cov2", "cov3"]),
        ("/* GROUPS=2 */\n11 4 2;\n10 3 2;", {}, {"1": 7, "2": 4}, []),
        ("11 4 2;\n10 3 2;", {"strata": 2}, {"1": 7, "2": 4}, []),
        ("11 4 2;\n10 3 2;", {"strata": "1"}, None, ["cov1"]),
        ("11 4 2;\n10 3 2;", {"strata": "old,young"}, {"old": 7, "young": 4}, []),
        ("11 4 2;\n10 3 2;", {"covariates": "age"}, None, ["age"]),
        ("11 4 2 1;\n10 3 2 1;", {"covariates": "w1,w2"}, None, ["w"]),
        (
            "11 1 2 3 4;",
            {"strata": "a=p,q;b=x,y"},
            {"p, x": 1, "p, y": 2, "q, x": 3, "q, y": 4},
            [],
        ),
    ],
)
def test_the_number_of_strata(read, text, options, strata, covariates):
    data = read(text, "a.inp", **options)
    assert data.describe().get("strata") == strata
    assert [name for name in data.covariates if name not in data.strata] == covariates
    assert options or data.notes


def test_the_contents_show_the_format(read):
    assert read("101 2;\n011 3;\n", "a.txt").counts.tolist() == [2, 3]
    assert read("101 2\n011 3\n", "a.inp").counts.tolist() == [2, 3]


def test_ldld_must_be_declared(read, texts):
    text = "100100 5;\n001000 7;\n000011 2;\n"
    with pytest.warns(ScrgroupWarning, match="--kind recovery"):
        assert read(text, "a.inp").kind == "live"
    data = read(text, "a.inp", kind="recovery")
    assert cjs.m_array(data).encounters.tolist() == [[0, 5, 0], [0, 0, 0], [0, 0, 2]]
    fates = read("100011 1;\n", "a.inp", kind="known-fate")
    assert (fates.seen.tolist(), fates.dead.tolist()) == ([[1, 0, 1]], [[0, 0, 1]])
    assert texts(read("110 1;\n", "a.inp", kind="known-fate", ldld=False)) == ["1011"]


def test_recovery_matrices(read):
    data = read(
        "recovery matrix group=2;\n1 2 3;\n4 5;\n10 20;\n"
        "Recovery Matrix Group = 1;\n03 02 01;\n0 6 0;\n6 30;\n",
        "a.inp",
        strata="age=young,old",
    )
    old, young = map(cjs.m_array, data.by_stratum().values())
    assert (data.kind, data.from_m_array) == ("recovery", False)
    assert (old.encounters.tolist(), old.releases.tolist()) == (
        [[1, 2, 3], [0, 4, 5], [0] * 3],
        [10, 20, 0],
    )
    assert (young.encounters[0].tolist(), young.never.tolist()) == ([3, 2, 1], [0, 24, 0])


def test_known_fate_summaries(read):
    data = read("known fate group=1;\n20 2;\n18 0;\n25 3;\n", "a.inp")
    assert (data.counts @ data.seen).tolist() == [20, 18, 25]
    assert (data.counts @ data.dead).tolist() == [2, 0, 3]
    assert (data.kind, data.from_m_array) == ("known-fate", True)


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("11 4 2;\n10 3 2;", {}, "the first 1 or 2 could be frequencies"),
        ("11 1 0 7;\n10 0 1 8;", {}, "the first 2 or 3 could be frequencies"),
        ("11 1;", {"strata": "sex=male,female"}, "followed by 1 field"),
        ("11 1 0 2;", {"strata": "1", "covariates": "w"}, "followed by 3 fields"),
        ("11 1;\n/*\n*/\n10 1\n01 1;\n11 1;", {}, "line 4: 4 fields where other records have 2"),
        ("11 1;\n/* a\n10 1;", {}, "line 2: a comment is opened"),
        ("11 1;\n/* a 10 1;\n/* b */ 01 1;", {}, "line 2: a comment is opened"),
        ("011 1;\n101 1;\n1011 1;", {}, "line 3: the history 1011 has length 4"),
        ("11 x;", {}, "line 1: frequency 1 is 'x'"),
        ("/* nothing; */ ;", {}, "empty, but for comments"),
        ("101 1;", {"kind": "recovery"}, "two digits for each occasion"),
        ("1010 1;", {"kind": "recovery"}, "released twice"),
        ("0110 1;", {"kind": "recovery"}, "dead before any release"),
        ("1000 -1;", {"kind": "recovery"}, "only live recaptures"),
        ("1010 1;\n1110 1;", {"kind": "known-fate"}, "line 2: read as known-fate data"),
        ("1001 1;", {"kind": "known-fate"}, "not watched"),
        ("recovery matrix group=1;\n1 2 3;\n4 5;\n6;", {}, "line 4: the last record"),
        ("recovery matrix group=1;\n1 2 3;\n3;\n9 9;", {}, "line 3: 1 count, where row 2"),
        ("recovery matrix group=1;\n5 6;\n3;\n9 9;", {}, "line 2: 11 encounters of only 9"),
        ("recovery matrix group=2;\n1;\n9;", {}, "numbered 1, 2, 3"),
        ("recovery matrix group=1;\n1;\n9;", {"kind": "live"}, "holds recovery data"),
        ("known fate group=1;\n2 20;", {}, "line 2: an interval needs"),
    ],
)
def test_refusals(refusal, text, options, expected):
    assert expected in refusal(text, "a.inp", **options)
