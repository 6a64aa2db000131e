"""What the names of occasions say of their times: 201911, Nov-19, 2010/11, 2019_1."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cjs._basics import Floats, Ints
from scrgroup.engine import natural_key
from scrgroup.tables import Cell

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_YEAR, _NUMBER, _NAME = r"(?P<year>(19|20)\d\d)", r"(?P<month>0?[1-9]|1[0-2])", "(?P<month>[a-z]+)"
_YEAR_MONTHS = (
    rf"[xym]?{_YEAR}(?=\d\d){_NUMBER}",
    rf"{_YEAR}[-/_. ]{_NUMBER}",
    rf"{_NUMBER}[-/_. ]{_YEAR}",
    rf"{_NAME}[-/_. ]*{_YEAR}",
    rf"{_YEAR}[-/_. ]*{_NAME}",
    rf"{_NAME}[-/_.' ]*(?P<year>\d\d)",
)
_TWO_YEARS = re.compile(r"((?:19|20)\d\d)[-/_–]?(?:19|20)?(\d\d)")
_NESTED = re.compile(r"\D*(\d{1,9})\D+(\d{1,2})")
_LONGEST_PAUSE = 20


class Periods(NamedTuple):
    """The time of each name, in ``unit``."""

    times: Ints
    unit: str


def is_period(name: str) -> bool:
    return _first_year(name) is not None or _month_in_time(name) is not None or bool(_month(name))


def dated_periods(names: Sequence[str]) -> Periods | None:
    """If all are seasons such as 2010/11, or all are months of stated years."""
    for time_of, unit in ((_first_year, "year"), (_month_in_time, "month")):
        if None in (times := list(map(time_of, names))) or len(set(times)) < max(len(names), 2):
            continue
        gaps = np.diff(np.sort(np.array(times)))
        # May-12 may be a day, and 2019_1 a visit.
        days = gaps.max() > 12 and not all(re.search(r"\d{4}", name) for name in names)
        visits = gaps.max() > 1 and nested_intervals(sorted(names, key=natural_key))
        if unit == "year" or not (days or visits):
            return Periods(np.array(times), unit)
    return None


def named_gaps(names: Sequence[str], listed: bool = False) -> tuple[Floats | None, str]:
    """The time from each occasion to the next, if their names give it, and its unit if known.

    Numbers that the user ``listed`` may run over a new year, or a new century.
    """
    if len(names) < 2:
        return None, ""
    if (months := np.array([_month(name) for name in names])).all():
        return (np.diff(months) - 1.0) % 12 + 1, "month"
    if found := dated_periods(names):
        gaps = np.diff(found.times).astype(np.float64)
        return gaps if gaps.min() > 0 else None, found.unit
    if not all(map(str.isdecimal, names)):
        return None, ""
    numbers = np.array(names, dtype=np.float64)
    gaps = np.diff(numbers)
    if listed and (gaps < 0).sum() == 1 and numbers[-1] < numbers[0]:
        cycle = next((size for size in (12, 52, 53, 100) if numbers.max() <= size), 0)
        if gaps.min() + cycle <= cycle / 4:
            gaps[gaps < 0] += cycle
    return gaps if gaps.min() > 0 else None, ""


def are_plainly_years(names: Sequence[str]) -> bool:
    """1912 and 2001 may be December 2019 and January 2020."""
    years = [int(name) for name in names if re.fullmatch(r"(18|19|20)\d\d", name)]
    return len(years) == len(names) and bool(np.diff(years).max() <= _LONGEST_PAUSE)


def in_time_order(names: Sequence[str]) -> list[str]:
    """As far as the names tell it, and otherwise as they sort."""
    if found := dated_periods(names):
        return [names[at] for at in found.times.argsort()]
    return sorted(names, key=natural_key)


def nested_intervals(names: Sequence[str]) -> str:
    """``--intervals`` for names such as 2019_1, 2019_2, 2020_1. Empty for any others."""
    pairs = [(int(m[1]), int(m[2])) for m in map(_NESTED.fullmatch, names) if m]
    if len(pairs) < len(names) or not 1 < len(dict(pairs)) < len(pairs) or pairs[0][1] != 1:
        return ""
    steps = list(pairwise(pairs))
    if not all(b == (a[0], a[1] + 1) or (b[0] > a[0] and b[1] == 1) for a, b in steps):
        return ""
    return ",".join(str(b[0] - a[0]) for a, b in steps)


def _first_year(name: str) -> int | None:
    match = _TWO_YEARS.fullmatch(name)
    return int(match[1]) if match and (int(match[1]) + 1) % 100 == int(match[2]) else None


def _month(name: str) -> int:
    """From 1, or 0 for what is no month's name."""
    start = name[:3].casefold()
    return _MONTHS.index(start) + 1 if start in _MONTHS and Cell(name).is_month() else 0


def _month_in_time(name: str) -> int | None:
    for pattern in _YEAR_MONTHS:
        if match := re.fullmatch(pattern, name.casefold()):
            year, text = int(match["year"]), match["month"]
            if month := int(text) if text.isdecimal() else _month(text):
                return 12 * (year if year > 99 else 1950 + (year - 50) % 100) + month
    return None
