"""cjs m-array and cjs convert, and the reading flags, on small and on published files."""

import csv
from pathlib import Path

import numpy as np
import pytest
from shared_files import DATA, needs_shared

import cjs

INP = "111 2 0 1.5;\n101 0 3 2.5;\n011 1 0 3.5;\n"


@pytest.fixture
def birds(cli):
    Path("birds.inp").write_text(INP)
    return "birds.inp"


def test_m_array(cli, birds):
    named = ("--strata", "sex=male,female")
    female, male = cli("cjs", "m-array", birds, *named, "--json").json["m_arrays"]
    assert (female["stratum"], female["encounters"]) == ("female", [[0, 3], [0, 0]])
    assert (male["releases"], male["encounters"]) == ([2, 3], [[2, 0], [0, 3]])
    (pooled,) = cli("cjs", "m-array", birds, "--pool", "--json").json["m_arrays"]
    assert pooled["encounters"] == [[2, 3], [0, 3]]
    printed = cli("cjs", "m-array", birds, *named, "--out", "m.csv").out
    Path("m.txt").write_text(printed)
    for file in ("m.csv", "m.txt"):
        assert cli("cjs", "m-array", file, "--json").json["m_arrays"] == [female, male]


def test_convert_keeps_the_flags(cli, birds):
    flags = ["--strata", "sex=male,female", "--covariates", "mass", "--intervals", "1,0.5"]
    assert cli("cjs", "convert", birds, "a.csv", *flags, "--occasions", "2001:2003").code == 0
    assert cli("cjs", "convert", "a.csv", "b.inp").code == 0
    data = cjs.read_histories("b.inp")
    assert data.stratum.tolist() == ["male", "female", "male"]
    assert (data.intervals.tolist(), data.occasions[-1]) == ([1, 0.5], "2003")
    assert data.covariates["mass"].tolist() == [1.5, 2.5, 3.5]


def test_inputs_are_never_overwritten(cli, birds):
    Path("link.csv").symlink_to(birds)
    for arguments in (("convert", birds, f"./{birds}"), ("m-array", birds, "--out", "link.csv")):
        outcome = cli("cjs", *arguments)
        assert (outcome.code, "is being read" in outcome.err) == (2, True)
    assert Path(birds).read_text() == INP


@pytest.mark.parametrize(
    "flag", [("--intervals", "1;2"), ("--strata", "sex="), ("--occasions", "0"), ("--sheet", "a")]
)
def test_bad_flags_exit_with_a_message(cli, birds, flag):
    outcome = cli("cjs", "m-array", birds, *flag)
    assert (outcome.code, outcome.err[:6]) == (2, "Error:")


@needs_shared
def test_the_dipper_is_the_same_in_both_formats(contents):
    mark = cjs.read_histories(DATA / "cjs" / "dipper.inp", strata="sex=male,female")
    for options in ({}, {"strata": "sex=male,female"}):
        headed = cjs.read_histories(DATA / "cjs" / "dipper-headed.txt", **options)
        assert contents(headed) == contents(mark)
    inferred = cjs.read_histories(DATA / "cjs" / "dipper.inp")
    assert inferred.describe()["strata"] == {"1": 141, "2": 153}
    # The releases and first recaptures of both sexes together.
    array = cjs.m_array(inferred.pooled())
    assert array.releases.tolist() == [22, 60, 78, 80, 88, 98]
    assert np.diag(array.encounters).tolist() == [11, 24, 34, 45, 51, 52]


@needs_shared
def test_the_pairs_match_their_rows():
    data = cjs.read_histories(DATA / "pairs" / "encounters.csv")
    names = [*data.animals, ""]
    found = {(names[a], str(t + 1), names[data.partners[a, t]]) for a, t in np.argwhere(data.seen)}
    with (DATA / "pairs" / "encounters.csv").open() as file:
        assert found == {(r["animal"], r["occasion"], r["partner"]) for r in csv.DictReader(file)}


@needs_shared
@pytest.mark.parametrize(
    "name",
    [
        "cjs/brownadt.inp",
        "cjs/capsid.inp",
        "cjs/mallards.inp",
        "cjs/wolf.inp",
        "flocks/histories.csv",
    ],
)
def test_published_files_survive_conversion(tmp_path, contents, name):
    data = cjs.read_histories(DATA / name)
    for suffix in ["csv"] if data.groups else ["csv", "inp"]:
        again = cjs.read_histories(cjs.write_histories(data, tmp_path / f"a.{suffix}"))
        assert contents(again) == contents(data)
