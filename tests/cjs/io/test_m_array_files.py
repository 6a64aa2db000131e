"""M-arrays as input."""

import numpy as np
import pytest

import cjs

RELEASES, ENCOUNTERS = [22, 60, 78], [[11, 2, 0], [0, 24, 1], [0, 0, 34]]


@pytest.mark.parametrize(
    "text",
    [
        "year,released,1982,1983,1984\n1981,22,11,2,0\n1982,60,,24,1\n1983,78,,,34\n",
        "Table 2\nYear R(i) 1982 1983 1984 Total\n1981 22 11 2 0 13\n1982 60 24 1 25\n"
        "1983 78 34 34\nTotal 160 11 26 35 72\n",
        "i;Releases;m2;m3;m4;Never seen again\n1;22;11;2;-;9\n2;60;-;24;1;35\n3;78;-;-;34;44\n",
        "occasion,released,1,2,3,4\n1,22,,11,2,0\n2,60,,,24,1\n3,78,,,,34\n4,50,,,,\n",
        "released,4,3,2,occasion,remarks\n22.0,0,2,11,1.0,wet\n6e1,1,24,,2.0,\n78,34,,,3.0,\n",
        "occasion,2,3,4,never\n1,11,2,0,9\n2,0,24,1,35\n3,0,0,34,44\n",
    ],
)
def test_live_m_arrays_as_printed(read, text):
    data = read(text)
    array = cjs.m_array(data)
    assert (data.kind, data.from_m_array) == ("live", True)
    assert (array.releases.tolist(), array.encounters.tolist()) == (RELEASES, ENCOUNTERS)
    assert (data.lost == (data.seen.sum(axis=1) == 2)).all()


def test_the_labels_or_the_user_give_the_kind(read, refusal):
    rows = "22,11,2,0\n60,,24,1\n78,,,34\n"
    labelled = "year,banded,63,64,65\n63,22,11,2,0\n64,60,,24,1\n65,78,,,34\n"
    assert (read(labelled).kind, read(labelled).occasions) == ("recovery", ("63", "64", "65"))
    assert "--kind live or --kind recovery" in refusal("released,m1,m2,m3\n" + rows)
    for text in (labelled, "released,m1,m2,m3\n" + rows):
        for kind in ("live", "recovery"):
            data = read(text, kind=kind)
            assert (data.kind, cjs.m_array(data).encounters.tolist()) == (kind, ENCOUNTERS)


def test_a_stratum_column_may_be_filled_once(read):
    data = read("Sex,occasion,released,2,3\nF,1,9,3,1\n,2,8,,2\nM,1,7,2,2\n,2,6,,1\n")
    assert data.describe()["strata"] == {"female": 17, "male": 13}


@pytest.mark.parametrize("kind", ["live", "recovery"])
@pytest.mark.parametrize("seed", range(5))
def test_an_m_array_reads_back(read, kind, seed):
    random = np.random.default_rng(seed)
    size = random.integers(2, 8)
    first = random.integers(size - 1, size=200)[:, None]
    seen, later = np.arange(size) == first, np.arange(size) - first
    if kind == "live":
        fields = {"seen": seen | ((later > 0) & (random.random(seen.shape) < 0.4))}
    else:
        fields = {"seen": seen, "dead": later == random.integers(12, size=(200, 1))}
    years = [str(1990 + n) for n in range(size)]
    array = cjs.m_array(cjs.Histories(kind=kind, occasions=years, **fields))
    for text in (array.summary(), array.to_pandas().to_csv()):
        assert cjs.m_array(read(text)).to_dict() == array.to_dict()


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("1,9,3,1,4\n2,8,,2,6", "line 2: never is 4, but the rest of the row makes it 5"),
        ("1,9,3,1,\n2,8,2,,", "line 3: animals are encountered before their release"),
        ("1,9,3,1,\n2,8,,2,\nx,1,,,", "line 4: the occasion 'x' is none of 1, 2, 3"),
        ("1,9,3,7,\n2,8,,2,", "line 2: 10 encounters of only 9"),
        ("1,9,3,0.5,\n2,8,,2,", "line 2: '0.5' is not a number of animals"),
        ("1,9,3,1,\n2,8,,2,\n1,9,3,1,", "line 4: more rows of releases than occasions"),
    ],
)
def test_refusals(refusal, rows, expected):
    assert expected in refusal("occasion,released,2,3,never\n" + rows)
