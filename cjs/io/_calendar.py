"""Occasions and the intervals between them, from numbers, names or dates."""

import datetime
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from cjs._basics import Floats, Ints
from cjs.io._periods import dated_periods, in_time_order, nested_intervals
from cjs.io._reading import MOST_OCCASIONS, Names, Reading
from cjs.io._roles import split_number
from scrgroup import InputError
from scrgroup.engine import listing, quoted
from scrgroup.tables import Cell, Labels, Table

NO_DAY = 0  # what Table.read_dates gives for a cell without a date

_UNITS = {"year": 365.25, "month": 365.25 / 12, "week": 7.0, "day": 1.0}
_LENGTH = re.compile(
    r"year(?::(?P<start>1[0-2]|0?[1-9]))?|month|week|(?P<days>[1-9]\d{0,4}) *(?:d|days?)?"
)
# Dates that are more, or less evenly spread, are seldom each a survey of their own.
_MOST_SURVEY_DATES, _MOST_UNEVEN, _SOMEWHAT_UNEVEN = 100, 20, 3
_MOST_EMPTY = 10


class Calendar(NamedTuple):
    """``when`` is each row's occasion, from 0."""

    when: Ints
    names: Names
    intervals: Floats | None = None


def plain_labels(cells: Sequence[str]) -> list[str]:
    """2003 for a spreadsheet's 2003.0."""
    plain = {cell: re.sub(r"^(\d+)[.,]0+$", r"\1", cell) for cell in set(cells)}
    return [plain[cell] for cell in cells]


def labelled_calendar(table: Table, column: int, reading: Reading) -> Calendar:
    """From a column of occasions' numbers, years or names."""
    cells = plain_labels(table.columns[column])
    labels = in_time_order(list(set(cells)))
    if names := reading.occasion_names:
        return _among_names(cells, names, table, reading)
    if dated_periods(labels):
        return _among_names(cells, tuple(labels), table, reading)
    parts = [split_number(label) for label in labels]
    if all(parts) and len({part[0] for part in parts if part}) == 1:
        numbers = {label: part[1] for label, part in zip(labels, parts, strict=True) if part}
        if not any(re.search(r"^[-−]|\d\D+\d", label) for label in labels):
            return _numbered_calendar(
                np.array([numbers[cell] for cell in cells]), table, column, reading
            )
    if not all(re.fullmatch(r"\d{4}[-/_ ]\d+", label) for label in labels):
        raise InputError(
            f"{table.where()}: the order of the occasions {quoted(labels)} is not clear; number "
            "them 1, 2, 3 and on, or list them in order with --occasions NAME,NAME,..."
        )
    if reading.intervals is None and not nested_intervals(labels):
        (reading.report.note if _follow_on(labels) else reading.report.warn)(
            f"{table.source}: the occasions {listing(labels)} were taken as evenly spaced; if they "
            "are not, give --intervals, and list any that had no captures with --occasions."
        )
    return _among_names(cells, tuple(labels), table, reading)


def _follow_on(labels: Sequence[str]) -> bool:
    """Whether labels such as 2003/04 or 2003-11 are successive years or successive months."""
    years, parts = np.array([re.split(r"\D", label) for label in labels], dtype=np.float64).T
    return bool((np.diff(years) == 1).all() or (np.diff(12 * years + parts) == 1).all())


def _among_names(cells: Sequence[str], names: Names, table: Table, reading: Reading) -> Calendar:
    places = {name: place for place, name in enumerate(names)}
    numbers = {str(place + 1): place for place in range(len(names))}
    if places.keys().isdisjoint(cells) and numbers.keys() >= set(cells):
        places = numbers
    reading.report.each(
        (row for row, cell in enumerate(cells) if cell not in places),
        lambda row: (
            f"{table.where(row)}: {cells[row]!r} is not among --occasions ({listing(names)})"
        ),
    )
    reading.report.check()
    return Calendar(np.array([places[cell] for cell in cells]), names)


def _numbered_calendar(numbers: Ints, table: Table, column: int, reading: Reading) -> Calendar:
    low, high = int(numbers.min()), int(numbers.max())
    are_years = Cell(table.label(column)).key() in ("year", "yr", "month", "week") or low > 1000
    # Numbers such as 81 to 87 are years too, and do not follow 80 empty occasions.
    from_one = high <= (reading.occasion_count or max(2 * (high - low + 1), _MOST_EMPTY))
    first = 1 if low > 1 and from_one and not are_years else low
    return _steps(numbers - first, lambda step: str(first + step), table, reading)


def _steps(when: Ints, name: Callable[[int], str], table: Table, reading: Reading) -> Calendar:
    """Evenly spaced occasions, of which those without a row stay in."""
    filled, last = np.unique(when), int(when.max())
    count = reading.occasion_count or last + 1
    if last >= count:
        raise InputError(
            f"{table.where(*np.flatnonzero(when >= count))}: from {name(0)}, occasion {name(last)} "
            f"is beyond the {count} that --occasions gives"
        )
    if count > MOST_OCCASIONS or (
        not reading.occasions and last + 1 - len(filled) > max(_MOST_EMPTY, 3 * len(filled))
    ):
        at = int(np.diff(filled).argmax())
        rows = [int((when == step).argmax()) for step in filled[at : at + 2]]
        raise InputError(
            f"{table.where(*rows)}: nothing was seen between {name(filled[at])} and "
            f"{name(filled[at + 1])}; is one mistyped? If not, confirm it with --occasions "
            f"{count}, or list the occasions that were surveyed"
        )
    if empty := sorted(set(range(count)) - set(filled.tolist())):
        sure = reading.occasions or reading.kind not in (None, "live") or empty[-1] < filled[0]
        advice = (
            " That lowers a constant p. If there was no survey, add --fix "
            f"'p[time={name(empty[-1])}] = 0' for each; "
            f"--occasions {count} confirms that there was."
        )
        (reading.report.note if sure else reading.report.warn)(
            f"{table.source}: occasions without a row stay in, as surveys on which nothing was "
            f"seen: {listing(map(name, empty))}.{'' if sure else advice}"
        )
    return Calendar(when, reading.occasion_names or tuple(map(name, range(count))))


def dated_calendar(days: Ints, table: Table, reading: Reading) -> Calendar:
    """From each row's day: by ``--occasion-length``, or else each date is a survey."""
    length = (reading.occasion_length or "date").strip().casefold()
    if length == "date":
        return _survey_dates(days, table, reading)
    names, edges = bin_edges(int(days.min()), int(days.max()), length, reading)
    when = np.searchsorted(edges, days, side="right") - 1
    if length == "year":
        _warn_of_split_seasons(days, table, reading)
    if length.startswith("year") and reading.occasion_names:
        return _among_names([names[at] for at in when], reading.occasion_names, table, reading)
    if (more := (reading.occasion_count or 0) - len(names)) > 0:
        end = int(edges[-1] + more * (np.diff(edges).max() + 3))
        names, _ = bin_edges(int(days.min()), end, length, reading)
    return _steps(when, names.__getitem__, table, reading)


def bin_edges(first: int, last: int, length: str, reading: Reading) -> tuple[Names, Ints]:
    """The periods that cover these days: their names, and the first day of each and of the next."""
    if not (match := _LENGTH.fullmatch(length := length.strip().casefold())):
        raise InputError(
            "--occasion-length takes year, year:7 (from July), month, week, a number of days, or "
            f"date (each date is a survey), not {length!r}"
        )
    if match["days"] or length == "week":
        size = int(match["days"] or 7)
        reading.report.note(f"Each {size} day(s) from {iso_date(first)} are one occasion.")
        edges = np.arange(first, last + size + 1, size)
        return tuple(map(iso_date, edges[:-1].tolist())), edges
    size, shift = (1, 0) if length == "month" else (12, int(match["start"] or 1) - 1)
    low, high = (12 * d.year + d.month - 1 for d in map(datetime.date.fromordinal, (first, last)))
    months = np.arange(low - (low - shift) % size, high + size + 1, size)
    starts = (months - 12 * 1970).astype("datetime64[M]")
    edges = starts.astype("datetime64[D]").astype(np.int64) + datetime.date(1970, 1, 1).toordinal()
    if length == "month":
        reading.report.note("Each calendar month is one occasion.")
        return tuple(map(str, starts[:-1])), edges
    reading.report.note(f"Each year from 1 {datetime.date(2000, shift + 1, 1):%B} is one occasion.")
    return tuple(map(str, months[:-1] // 12)), edges


def _warn_of_split_seasons(days: Ints, table: Table, reading: Reading) -> None:
    months = sorted({datetime.date.fromordinal(day).month for day in set(days.tolist())})
    gaps = np.diff(months)
    if months[0] == 1 and months[-1] == 12 and gaps.max() > 3 and reading.kind in (None, "live"):
        reading.report.warn(
            f"{table.source}: the field season runs over the new year, and calendar years cut it "
            f"in two. --occasion-length year:{months[int(gaps.argmax()) + 1]} keeps each season "
            "whole; year:1 confirms calendar years."
        )


def _survey_dates(days: Ints, table: Table, reading: Reading) -> Calendar:
    if (names := reading.occasion_names) and all(Cell(text).is_date() for text in names):
        listed = Labels(names).settle_dates(
            lambda _: "--occasions", reading.date_order, reading.report
        )
        if (np.diff(dates := np.array(list(listed.values()))) <= 0).any():
            reading.report.problem("--occasions must list its dates in order")
        reading.report.check()
        cells, names = (tuple(map(iso_date, some.tolist())) for some in (days, dates))
        return _among_names(cells, names, table, reading)._replace(
            intervals=date_intervals(dates, reading)
        )
    dates, when = np.unique(days, return_inverse=True)
    gaps = np.diff(dates)
    unlikely = len(dates) > _MOST_SURVEY_DATES or (
        len(gaps) and gaps.max() > _MOST_UNEVEN * gaps.min()
    )
    if unlikely and not reading.occasion_length:
        raise InputError(
            f"{table.source} has {len(dates)} dates, from {gaps.min()} to {gaps.max():,} days "
            "apart; say what makes an occasion with --occasion-length year, month, a number of "
            "days, or date if each date is a survey of its own"
        )
    if reading.occasion_length or not len(gaps) or gaps.max() <= _SOMEWHAT_UNEVEN * gaps.min():
        reading.report.note(f"{table.source}: each of its {len(dates)} dates is one occasion.")
    else:
        reading.report.warn(
            f"{table.source}: each of its {len(dates)} dates was taken as a survey of the whole "
            f"population, though they are from {gaps.min()} to {gaps.max():,} days apart. "
            "--occasion-length date confirms that; year, month or a number of days pools them."
        )
    return Calendar(when, tuple(map(iso_date, dates.tolist())), date_intervals(dates, reading))


def date_intervals(days: Ints, reading: Reading) -> Floats | None:
    """The gaps between dates, in the longest usual unit that a typical gap nearly fills."""
    gaps = np.diff(days)
    if reading.intervals is not None or not len(gaps):
        return None
    if gaps.min() == gaps.max():
        reading.report.note(
            f"The dates are {gaps[0]} day(s) apart, and survival is over that time."
        )
        return None
    unit = next(unit for unit, size in _UNITS.items() if np.median(gaps) >= 0.85 * size)
    intervals = gaps / _UNITS[unit]
    reading.report.note(
        f"The dates are unevenly spaced, so survival is per {unit}, over intervals of "
        f"{listing(f'{gap:.3g}' for gap in intervals)} {unit}s; --intervals gives others."
    )
    return intervals


def iso_date(day: int) -> str:
    return datetime.date.fromordinal(day).isoformat()
