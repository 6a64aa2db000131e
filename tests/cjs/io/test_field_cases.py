"""Files modelled on public data sets and bug reports, and the clean ones beside them."""

import shlex

import pytest
from shared_files import DATA, SHARED, needs_shared

import cjs

pytestmark = needs_shared
MONTHLY = "--kind known-fate --occasion-length month"


@pytest.fixture
def run(cli):
    def run(line):
        file, *flags = shlex.split(line)
        return cli("cjs", "fit", SHARED / "cases" / file, *flags, "--json")

    return run


@pytest.mark.parametrize(
    ("line", "animals", "survival", "warning"),
    [
        ("kf-status-ignored/status.csv --kind known-fate", 5, 19 / 20, None),
        ("kf-status-ignored/alive.csv --kind known-fate", 5, 19 / 20, None),
        (f"kf-entry-exit-table/collars.csv {MONTHLY}", 8, 54 / 56, None),
        (f"kf-last-deaths-dropped/collars.csv {MONTHLY}", 5, 13 / 15, "last occasion"),
        ("kf-carcass-after-gap/collars.csv --kind known-fate", 5, 31 / 32, "middle of its gap"),
        ("count-is-not-frequency/total.csv", 14, 0.7624, None),
        ("time-of-day-hides-time/nets.csv --occasion-length year", 14, 0.7624, None),
        ("month-beats-date/winter.csv", 14, 0.7624, "from 2018-10 to 2019-03"),
        ("occasion-within-year/nested.csv", 14, 0.7624, "--column occasion=year"),
        ("carcass-counts-as-recapture/rings.csv", 14, 0.7624, "no recapture"),
        ("robust-design-intervals/rd.inp --intervals 0,0,1,0,0", 25, None, "pooled into 2"),
        ("partner-not-in-file/mates.csv", 3, None, "cannot be told apart"),
        ("two-mates-in-a-season/mates.csv", 3, 1, "at least two groups"),
        ("headed-comments/headed.txt", 25, 1, "boundary"),
        ("headerless-sex/birds.txt --model 'p ~ sex'", 4, 1, "boundary"),
        ("perfect-data-confounded/all.csv", 21, 1, "boundary"),
    ],
)
def test_cases_that_are_fitted(run, line, animals, survival, warning):
    result = run(line).json
    assert result["diagnostics"]["data"]["animals"] == animals
    assert result["estimates"][0]["estimate"] == pytest.approx(survival, abs=1e-4)
    assert warning in " ".join(result["warnings"]) if warning else not result["warnings"]


@pytest.mark.parametrize(
    ("line", "parameters"),
    [
        ("time-of-day-hides-time/nets.csv --occasion-length year --model 'phi ~ time'", 6),
        ("perfect-data-confounded/first.csv --model 'phi ~ time; p ~ time'", 7),
    ],
)
def test_models_of_time(run, line, parameters):
    assert run(line).json["diagnostics"]["n_parameters"] == parameters


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("live-dead-as-cjs/burnham.inp", "joint live and dead"),
        ("nest-survival-message/nests.inp", "nest survival"),
    ],
)
def test_cases_that_are_refused(run, line, cause):
    outcome = run(line)
    assert (outcome.code, cause in outcome.err) == (2, True)


def test_clean_files_raise_no_warning():
    files = [file for folder in ("cjs", "flocks", "pairs") for file in (DATA / folder).iterdir()]
    assert {file.name: cjs.read_histories(file).warnings for file in files} == {
        file.name: () for file in files
    }
