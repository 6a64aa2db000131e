"""Options that take several values, and our own estimates as input."""

from pathlib import Path

import pytest

import scrgroup
from scrgroup.cli._lists import listed_files
from scrgroup.commands import listed_names, listed_numbers, listed_pairs

STORED = Path(__file__).resolve().parents[1] / "releases" / "a9a2d28" / "stored"


def test_the_forms_of_a_list(tmp_path, monkeypatch):
    assert listed_names(['a, "b,c"', "d", ""]) == ["a", "b,c", "d", ""]
    assert listed_names(['08:10,"1:2"'], ranges=True) == ["08", "09", "10", "1:2"]
    assert listed_numbers(["1,2:4", "3"], "-x", ranges=True) == [1, 2, 2.5, 3, 3.5, 4]
    assert listed_numbers(["1,1", "2"], "-x") == [1, 1, 2]
    assert listed_pairs(["a=[1,2],p[t=1,s=f]=0,b=0,3"]) == ["a=[1,2]", "p[t=1,s=f]=0", "b=0,3"]
    for bad in ("1:2", "x", "nan", ""):
        with pytest.raises(scrgroup.InputError, match="-x takes a number"):
            listed_numbers([bad], "-x")
    monkeypatch.chdir(tmp_path)
    Path("a,b.csv").touch()
    assert listed_files(["a,b.csv", "c.csv,d.csv"]) == ["a,b.csv", "c.csv", "d.csv"]


@pytest.mark.parametrize(
    ("command", "flag", "values"),
    [
        ("correct --estimate 2 --se 0.5 --cohesion 0.5", "--group-size", ["2", "5"]),
        ("correct --estimate 2 --se 0.5", "--array-counts", ["12", "30", "12", "7"]),
        ("cjs fit birds.inp", "--correct", ["pearson", "deviance"]),
        ("cjs fit birds.inp", "--intervals", ["1,1,1,2", "1,1,2"]),
        ("check captures.csv detectors.csv", "--no-animal", ["A1", "A2"]),
    ],
)
def test_repeats_and_commas_are_alike(cli, command, flag, values):
    cli("examples", ".")

    def result(*texts):
        return cli(*command.split(), *(word for t in texts for word in (flag, t)), "--json").json

    assert result(*values) == result(",".join(values))


@pytest.mark.parametrize("name", ["spatial-default", "open-fit", "assumed", "jolly-seber"])
def test_our_own_estimates_are_corrected_once(cli, name):
    stored = [row for row in scrgroup.load(STORED / name).uncorrected if row.se > 0]
    found = cli("correct", STORED / name / "estimates.csv", "--chat", 1, "--json").json
    assert found == cli("correct", STORED / name, "--chat", 1, "--json").json
    rows = [row for row in found["estimates"] if row["correction"] == "c-hat"]
    assert [(r["parameter"], r["upper"]) for r in rows] == [(r.parameter, r.upper) for r in stored]
    assert [row.get("at", {}).keys() for row in rows] == [row.at.keys() for row in stored]
    assert not any("may hold a statistic" in text for text in found["warnings"])


@pytest.mark.parametrize(
    "table",
    [
        "PARAMETER,Correction,Estimate,SE\nD,none,2,0.5\nD,pairwise,2,0.9\n",
        "correction,estimate,se\nnone,2,0.5\npairwise,2,0.9\n",
        "parameter,correction,estimate,lower,upper\nD,none,2,1,4\nD,pairwise,2,0.5,8\n",
    ],
)
def test_a_retyped_table_of_our_own_is_not_corrected_twice(cli, table):
    Path("own.csv").write_text(table)
    found = cli("correct", "own.csv", "--chat", 2, "--json").json
    assert [row["correction"] for row in found["estimates"]] == ["none", "c-hat"]


def test_a_number_present_is_not_corrected_as_a_density(cli):
    Path("own.csv").write_text(
        "parameter,correction,estimate,se\nD,none,2,0.5\nN_surveyed,none,40,2\nD,pairwise,2,0.9\n"
    )
    found = cli("correct", "own.csv", "--chat", 2, "--json").json
    assert [(row["parameter"], row["se"]) for row in found["estimates"]][:-1] == [("D", 0.5)]
    assert "'N_surveyed' left out" in " ".join(found["notes"])


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("group-fit", "allow for them already"),
        ("group-fates", "allow for them already"),
        ("design-evaluate", "a design's forecast"),
    ],
)
def test_what_takes_no_correction(cli, name, message):
    outcome = cli("correct", STORED / name, "--chat", 2)
    assert (outcome.code, message in outcome.err) == (2, True)
