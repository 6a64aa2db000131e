"""Which columns of long rows say when, and what to do where they disagree."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from cjs._basics import Ints
from cjs.io._calendar import (
    NO_DAY,
    Calendar,
    dated_calendar,
    iso_date,
    labelled_calendar,
    plain_labels,
)
from cjs.io._periods import dated_periods, in_time_order
from cjs.io._reading import UNUSED, Reading
from cjs.io._roles import free_columns
from cjs.io._spare_columns import varies_within
from scrgroup import InputError
from scrgroup.engine import listing, natural_key
from scrgroup.tables import Cell, Labels, Report, Table, as_option

_CLOCK = re.compile(r"\d\d?[:h]\d\d(:\d\d)?( ?[ap]\.?m\.?)?", re.IGNORECASE)
_PARTS = (("year", "yr"), ("month", "mon"), ("day",))
_LONGER_PERIODS = {"session", "season", "primary"}
_UNEVEN = 1.5


def _is_time_of_day(cells: Sequence[str]) -> bool:
    values = set(cells) - {""}
    return 2 * sum(bool(_CLOCK.fullmatch(value)) for value in values) > len(values)


def date_columns(table: Table, columns: Sequence[int]) -> list[int]:
    return [c for c in columns if Labels(table.columns[c]).look(table.label(c)) == "dates"]


def with_date_from_parts(table: Table, reading: Reading) -> tuple[Table, list[int]]:
    """For ``--occasion-length``, a date from a year, a month and perhaps a day; and those three."""
    keys = [Cell(text).key() for text in table.names]
    year, month, day = (next((keys.index(n) for n in part if n in keys), None) for part in _PARTS)
    if not reading.occasion_length or year is None or month is None:
        return table, []
    if date_columns(table, range(len(keys))):
        return table, []
    if day is None and not re.match("year|month", reading.occasion_length.casefold()):
        raise InputError(f"{table.source} has no days, so --occasion-length takes month or year")
    days = ["1"] * len(table) if day is None else table.columns[day]
    dates = [
        f"{d} {m} {y}" if Cell(m).is_month() else f"{y}-{m}-{d}"
        for y, m, d in zip(table.columns[year], table.columns[month], days, strict=True)
    ]
    parts = [column for column in (year, month, day) if column is not None]
    names = [f"{name} of the date" if c in parts else name for c, name in enumerate(table.names)]
    names[year] = "date"
    return replace(table.with_column(year, dates), names=tuple(names)), parts


def settle_time_roles(table: Table, roles: dict[str, int], owners: Ints, reading: Reading) -> None:
    """Amend the roles that the names gave, by what the columns hold."""
    finder = reading.finder
    if "date" not in roles and not finder.is_chosen("date"):
        dated = date_columns(table, free_columns(table, roles.values(), reading))
        changing = [c for c in dated if varies_within(table.columns[c], owners)]
        if len(changing) == 1 or (len(dated) == 1 and "occasion" not in roles):
            roles["date"] = (changing or dated)[0]
    if "occasion" in roles and not finder.is_chosen("occasion"):
        column = roles["occasion"]
        beside_a_date = "date" in roles and Cell(table.label(column)).key() == "time"
        if beside_a_date or _is_time_of_day(table.columns[column]):
            del roles["occasion"]
    if not roles.keys() & {"occasion", "date"}:
        raise InputError(finder.missing("occasion", table.names, table.where()))
    if "occasion" in roles and not ("date" in roles and reading.occasion_length):
        _compare_scales(table, roles, owners, reading)


def _compare_scales(table: Table, roles: dict[str, int], owners: Ints, reading: Reading) -> None:
    report, chosen = reading.report, reading.finder.is_chosen("occasion")
    for other in free_columns(table, roles.values(), reading):
        column, cells = roles["occasion"], table.columns[other]
        look, labels = Labels(cells).look(table.label(other)), plain_labels(table.columns[column])
        if look not in ("years", "periods") or not varies_within(cells, owners):
            continue
        recurs = varies_within(cells, Labels(labels).first_rows())
        yearly = Labels(labels).look("") == "years"
        longer = look == "years" or not _LONGER_PERIODS.isdisjoint(Cell(table.label(other)).words())
        own, name = table.label(column), table.label(other)
        if recurs and longer and not (yearly or chosen or reading.occasions):
            roles["occasion"] = other
            report.warn(
                f"{table.source}: the values of {own!r} recur in each {name!r}, so each {name!r} "
                f"was taken as one occasion, with its visits pooled; --column "
                f"occasion={as_option(name)} confirms that. If each visit is an occasion, number "
                "them through the whole study and give --intervals."
            )
        elif (yearly or (recurs and chosen)) and look != "years":
            report.note(f"{table.source}: within each {own!r}, every {name!r} is pooled.")
        elif recurs or not (reading.intervals or _in_step(labels, plain_labels(cells))):
            remedy = (
                f"The occasions come from {own!r}. Give --column occasion={{name}} to take them "
                "from this column, or --intervals if they are unevenly spaced"
            )
            table.warn_of_column(other, "is a second scale of time", remedy, report)


def _in_step(labels: Sequence[str], others: Sequence[str]) -> bool:
    """Whether two columns name the same occasions, and any numbers rise alike."""
    pairs = sorted(set(zip(labels, others, strict=True)), key=lambda pair: natural_key(pair[0]))
    if len({other for _, other in pairs}) < len(pairs):
        return False
    if not all(label.isdecimal() and other.isdecimal() for label, other in pairs):
        return True
    gaps = np.diff(np.array(pairs, dtype=np.float64), axis=0)
    return bool(
        (gaps[:, 1] > 0).all() and np.allclose(gaps[:, 1] * gaps[0, 0], gaps[:, 0] * gaps[0, 1])
    )


def _possible_days(table: Table, roles: dict[str, int], reading: Reading) -> list[Ints]:
    """Each reading of the dates that the file allows, with NO_DAY where a cell is not one."""
    column = roles.get("date", roles.get("occasion"))
    assert column is not None
    orders = [reading.date_order] if reading.date_order else ["dmy", "mdy"]
    readings = [table.read_dates([column], order, Report())[0] for order in orders]
    return [days for days in readings if (days != NO_DAY).any()]


def moments(table: Table, roles: dict[str, int], reading: Reading) -> Ints:
    """Numbers that put the rows in order of time, as finely as the table allows."""
    days = _possible_days(table, roles, reading)
    if days and (days[0] != NO_DAY).all() and np.array_equal(days[0], days[-1]):
        return days[0]
    if "occasion" not in roles or Cell(table.columns[roles["occasion"]][0]).is_date():
        return _required_days(table, roles.get("date", roles.get("occasion", 0)), reading)
    _check_not_over_new_year(table, roles, reading)
    cells = plain_labels(table.columns[roles["occasion"]])
    return _places(cells, _in_order(cells, reading))


def _in_order(cells: Sequence[str], reading: Reading) -> list[str]:
    """The labels as ``--occasions`` lists them, or else as they sort."""
    listed = set(cells) <= set(reading.occasion_names)
    return list(reading.occasion_names) if listed else in_time_order(list(set(cells)))


def _places(cells: Sequence[str], order: Sequence[str]) -> Ints:
    places = {label: at for at, label in enumerate(order)}
    return np.array([places[cell] for cell in cells])


def _required_days(table: Table, column: int, reading: Reading) -> Ints:
    table.read_names(column, "date", reading.report)
    reading.report.check()
    (days,) = table.read_dates([column], reading.date_order, reading.report)
    reading.report.check()
    return days


def read_calendar(table: Table, roles: dict[str, int], reading: Reading) -> Calendar:
    report = reading.report
    if "date" in roles and ("occasion" not in roles or reading.occasion_length is not None):
        if "occasion" in roles:
            table.account(report, UNUSED, roles["occasion"], detail="the dates give the occasions")
        return dated_calendar(_required_days(table, roles["date"], reading), table, reading)
    column = roles["occasion"]
    cells = table.read_names(column, "occasion", report)
    report.check()
    if Cell(cells[0]).is_date():
        return dated_calendar(_required_days(table, column, reading), table, reading)
    if reading.occasion_length:
        raise InputError(f"--occasion-length needs dates, and {table.source} has none")
    if "date" in roles and (days := _possible_days(table, roles, reading)):
        return _checked_by_dates(table, roles, days, reading)
    if "date" in roles:
        table.account(report, UNUSED, roles["date"], detail="no date could be read")
        if not all(Cell(text).is_missing() for text in set(table.columns[roles["date"]])):
            remedy = "Write them as 2021-09-17, so that the occasions can be checked against them"
            table.warn_of_column(roles["date"], "has no readable date", remedy, report)
    _check_not_over_new_year(table, roles, reading)
    return labelled_calendar(table, column, reading)


def _checked_by_dates(
    table: Table, roles: dict[str, int], readings: list[Ints], reading: Reading
) -> Calendar:
    """The dates are the stronger evidence of the occasions' order."""
    column, report = roles["occasion"], reading.report
    cells, name = plain_labels(table.columns[column]), table.label(column)
    stated = reading.finder.is_chosen("occasion") or reading.occasions
    for days in () if stated else readings:
        if length := _part_of_the_date(name, cells, days):
            return _by_dates_alone(table, column, days, replace(reading, occasion_length=length))
    order = _in_order(cells, reading)
    listed = tuple(order) == reading.occasion_names
    options = [_spans(cells, days) for days in readings]
    spans = max(
        options, key=lambda it: (not _overlap(it), list(it) == [x for x in order if x in it])
    )
    table.account(report, "date", roles["date"], detail="checked against the occasions")
    if clash := _overlap(spans):
        first, second = (f"{x!r} ({' to '.join(map(iso_date, spans[x]))})" for x in clash)
        message = (
            f"{table.source}: by their dates, the occasions {first} and {second} of {name!r} "
            "overlap. Mend a mistyped row; or take the occasions from the dates with "
            "--occasion-length year, month or a number of days; or set the dates aside with "
            f"--column unused={as_option(table.label(roles['date']))}"
        )
        if not stated:
            raise InputError(message)
        report.warn(f"{message}.")
        return labelled_calendar(table, column, reading)
    _warn_of_other_years(table, name, cells, readings[0], report)
    dated = list(spans)
    numbered = all(re.search(r"\d", label) for label in dated)
    if dated == [label for label in order if label in spans] and (numbered or listed):
        calendar = labelled_calendar(table, column, reading)
    elif listed or len(dated) < len(set(cells)):
        raise InputError(
            f"{table.source}: the dates put the occasions in the order {listing(dated)}; list all "
            "of them in that order with --occasions, or mend the dates"
        )
    else:
        (report.warn if numbered else report.note)(
            f"{table.source}: the occasions of {name!r} were put in the order of their dates, "
            f"{listing(dated)}; --occasions confirms that order."
        )
        calendar = Calendar(_places(cells, dated), tuple(dated))
    places = dict(zip(cells, calendar.when.tolist(), strict=True))
    if not dated_periods(calendar.names):
        _warn_if_uneven(
            {places[label]: span for label, span in spans.items()}, calendar, table, reading
        )
    return calendar


def _warn_of_other_years(
    table: Table, name: str, cells: Sequence[str], days: Ints, report: Report
) -> None:
    """A season may keep the year of its start, but one month does not belong to both years."""
    if not all(re.fullmatch(r"\d{4}", cell) for cell in set(cells)) or (days == NO_DAY).any():
        return
    dates = (days - datetime.date(1970, 1, 1).toordinal()).astype("datetime64[D]")
    years, months = np.divmod(dates.astype("datetime64[M]").astype(np.int64), 12)
    other = np.array(cells, dtype=np.int64) != years + 1970
    if len(rows := np.flatnonzero(other & np.isin(months, months[~other]))):
        report.warn(
            f"{table.where(*rows)}: {name!r} is not the year of the date, and was believed. Mend "
            "the one that is wrong, or take the dates with --occasion-length year."
        )


def _part_of_the_date(name: str, cells: Sequence[str], days: Ints) -> str | None:
    """The ``--occasion-length`` that a column stands for, if it repeats the month or the day."""
    if (days == NO_DAY).any():
        return None
    pairs = [
        (x, datetime.date.fromordinal(d)) for x, d in set(zip(cells, days.tolist(), strict=True))
    ]
    if all(Cell(x).is_month() for x, _ in pairs):
        same = all(x[:3].casefold() == date.ctime()[4:7].casefold() for x, date in pairs)
        return "month" if same else None
    if not all(x.isdecimal() for x, _ in pairs):
        return None
    if all(int(x) == date.month for x, date in pairs):
        return "month"
    return "date" if Cell(name).key() == "day" and all(int(x) == d.day for x, d in pairs) else None


def _by_dates_alone(table: Table, column: int, days: Ints, reading: Reading) -> Calendar:
    calendar, name = dated_calendar(days, table, reading), table.label(column)
    table.account(reading.report, UNUSED, column, detail="the dates give the occasions")
    labels = plain_labels([table.columns[column][row] for row in np.argsort(days, kind="stable")])
    if labels[0].isdecimal() and labels != sorted(labels, key=natural_key):
        reading.report.warn(
            f"{table.source}: {name!r} starts again during the study, so the occasions come from "
            f"the dates, and run from {calendar.names[0]} to {calendar.names[-1]}; "
            f"--occasion-length {reading.occasion_length} confirms that."
        )
    return calendar


def _spans(cells: Sequence[str], days: Ints) -> dict[str, tuple[int, int]]:
    """The first and last day of each label that has any, in order of time."""
    known = {
        x: own[own != NO_DAY]
        for x, rows in Labels(cells).rows_by_name().items()
        if (own := days[rows]).any()
    }
    spans = {label: (int(own.min()), int(own.max())) for label, own in known.items()}
    return dict(sorted(spans.items(), key=lambda item: (item[1], natural_key(item[0]))))


def _overlap(spans: dict[str, tuple[int, int]]) -> tuple[str, str] | None:
    return next(((a, b) for a, b in pairwise(spans) if spans[b][0] < spans[a][1]), None)


def _warn_if_uneven(
    spans: dict[int, tuple[int, int]], calendar: Calendar, table: Table, reading: Reading
) -> None:
    if reading.intervals is not None or len(spans) < 3:
        return
    places, (starts, ends) = np.array(list(spans)), np.array(list(spans.values())).T
    clock = places.astype(np.float64)
    if all(map(str.isdecimal, calendar.names)):
        numbers = np.array(calendar.names, dtype=np.float64)[places]
        clock = numbers if (np.diff(numbers) > 0).all() else clock
        middles = (starts + ends) / 2 / 365.25
        if (np.abs(numbers + 0.5 - 1 - middles) < 1).all():  # years, whenever they were surveyed
            return
    steps = np.diff(clock)
    if ((starts[1:] - ends[:-1]) / steps).max() > _UNEVEN * (
        (ends[1:] - starts[:-1]) / steps
    ).min():
        gaps = listing(f"{gap:.0f}" for gap in np.diff((starts + ends) / 2))
        reading.report.warn(
            f"{table.source}: the occasions were taken as evenly spaced, but their dates are "
            f"{gaps} days apart. Give the intervals with --intervals, in the unit that survival "
            "is to have."
        )


def _check_not_over_new_year(table: Table, roles: dict[str, int], reading: Reading) -> None:
    """Months or weeks with no year. A gap among them, or the order of the rows, shows the start."""
    name, cells = table.label(roles["occasion"]), plain_labels(table.columns[roles["occasion"]])
    cycle = {"month": 12, "week": 53}.get(Cell(name).key())
    if cycle is None or reading.occasions or not all(map(str.isdecimal, cells)):
        return
    numbers = np.array(cells, dtype=np.float64)
    found = np.unique(numbers)
    if not 1 <= found[0] < found[-1] <= cycle:
        return
    gaps, owners = np.diff(found), Labels(table.columns[roles["animal"]]).first_rows()
    order = np.argsort(owners, kind="stable")
    same = np.diff(owners[order]) == 0

    def falls(start: float) -> int:
        return int((same & (np.diff((numbers[order] - start) % cycle) < 0)).sum())

    starts = [start for start in found if not falls(start)]
    if gaps.max() > found[0] + cycle - found[-1] + 1:
        start = found[gaps.argmax() + 1]
    elif falls(found[0]) > 2 and starts:
        start = starts[0]
    else:
        return
    listed = ",".join(f"{n:g}" for n in sorted(found, key=lambda n: (n - start) % cycle))
    raise InputError(
        f"{table.source}: {name!r} seems to run over the new year. If so, give --occasions "
        f"{listed}; if not, --occasions {found[0]:g}:{found[-1]:g}"
    )
