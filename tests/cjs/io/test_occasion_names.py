"""The intervals that the names of occasions give, and remedies that work when followed."""

import re
import shlex

import numpy as np
import pytest

HISTORIES = ["1101", "0110", "1011"]


def wide(names):
    rows = (f"a{n},{','.join(history)}\n" for n, history in enumerate(HISTORIES))
    return f"id,{','.join(names)}\n{''.join(rows)}"


def long(names):
    rows = (
        f"a{n},{name}\n"
        for n, history in enumerate(HISTORIES)
        for name, digit in zip(names, history, strict=True)
        if digit == "1"
    )
    return f"id,occasion\n{''.join(sorted(rows))}"


@pytest.mark.parametrize("shape", [wide, long])
@pytest.mark.parametrize("form", ["%Y%m", "%Y-%m", "%m/%Y", "%b-%y", "%B %Y", "%Y_%b"])
def test_months_of_a_year_in_any_form(read, texts, shape, form):
    random = np.random.default_rng(2)
    for gaps in ([1, 1, 1], *(random.permutation([1, 2, 5]).tolist() for _ in range(3))):
        months = np.datetime64("1999-11") + np.cumsum([0, *gaps])
        data = read(shape([month.strftime(form) for month in months.tolist()]))
        assert (texts(data), data.intervals.tolist()) == (HISTORIES, gaps)
        assert len(data.warnings) == (gaps != [1, 1, 1])


@pytest.mark.parametrize(
    ("names", "intervals", "doubted"),
    [
        ("2003,2004,2007,2008", [1, 3, 1], False),
        ("1911,1912,2001,2002", [1, 89, 1], True),
        ("5001,5002,5005,5006", [1, 3, 1], True),
        ("2010/11,2011/12,2013/14,2014/15", [1, 2, 1], True),
        ("Nov,Dec,Feb,Mar", [1, 2, 1], True),
        ("Jan,Apr,Jul,Oct", [1, 1, 1], False),
        ("97,99,00,01", [2, 1, 1], True),
        ("50,52,1,5", [2, 1, 4], True),
        ("3,4,1,2", [1, 1, 1], False),
    ],
)
def test_uneven_intervals_are_doubted_unless_they_are_years(read, names, intervals, doubted):
    data = read(wide(names.split(",")), occasions=names)
    assert (data.intervals.tolist(), len(data.warnings)) == (intervals, doubted)
    assert not read(wide(names.split(",")), occasions=names, intervals=intervals).warnings


def test_columns_of_months_are_put_in_order(read, texts):
    data = read(wide(["Dec-19", "Feb-20", "Jan-20", "Nov-19"]))
    assert texts(data) == ["1101", "0011", "1110"]
    assert "--occasions Nov-19,Dec-19,Jan-20,Feb-20" in data.warnings[0]


def remedies(message):
    return [shlex.split(text)[0] for text in re.findall(r"--occasions ('.*?'|\S*\w)", message)]


@pytest.mark.parametrize(
    "names",
    [
        ["Spring2019", "Fall2019", "Spring2020", "Fall2020"],
        ["wet 2019", "dry 2019", "wet 2021", "dry 2021"],
        ["2019_1", "2019_2", "2020_1", "2020_2"],
        ["1.1", "1.2", "2.1", "2.2"],
    ],
)
def test_each_remedy_for_two_runs_of_columns_works(read, refusal, texts, names):
    everything, one_run = remedies(refusal(wide(names)))
    assert texts(read(wide(names), occasions=everything)) == HISTORIES
    some = read(wide(names), occasions=one_run)
    assert len(some.occasions) == 2
    assert any("If it is an occasion" in warning for warning in some.warnings)


def test_visits_within_years_are_offered_as_a_robust_design(read, refusal, texts):
    names = ["2019_1", "2019_2", "2021_1", "2021_2"]
    assert "--intervals 0,2,0" in refusal(wide(names))
    for data in (read(wide(names), occasions=names), read(long(names))):
        assert ["--intervals 0,2,0" in warning for warning in data.warnings] == [True]
    pooled = read(wide(names), occasions=names, intervals=[0, 2, 0])
    assert (texts(pooled), pooled.intervals.tolist()) == (["11"] * 3, [2])
