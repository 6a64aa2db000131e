"""Dates and times, with day-first or month-first settled for each file from all of its dates."""

import datetime
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from typing import TYPE_CHECKING, Literal, TypeAlias

import numpy as np

from scrgroup.core._types import Floats, Ints
from scrgroup.io._report import Report
from scrgroup.io.tables._placeholders import is_missing

if TYPE_CHECKING:
    from scrgroup.io.tables._table import Table

DateOrder: TypeAlias = Literal["dmy", "mdy"]
# Days are counted as by date.toordinal, which starts at 1.
NO_DAY = 0

_MONTH_NAMES = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_MONTHS = tuple(name[:3] for name in _MONTH_NAMES)
_CLOCK = (
    r"(?P<hour>\d{1,2}):(?P<minute>\d\d)(:(?P<second>\d\d)([.,]\d+)?)? ?((?P<half>[ap])\.?m\.?)? ?"
    r"(?P<zone>z|[a-z]{3,4})? ?((?P<sign>[-+])(?P<hours>\d\d?)(:?(?P<minutes>\d\d))?)?$"
)
_TIME = re.compile(rf"(?:,? +|t){_CLOCK}")
_TIME_ALONE = re.compile(_CLOCK)
SECONDS_IN_A_DAY = 86_400
# R puts an X before a column name that starts with a digit.
_YEAR_FIRST = re.compile(r"x?(\d{4})(?:[-/.:年] ?(\d\d?)[-/.:月] ?(\d\d?)日?|(\d\d)(\d\d))")
_YEAR_LAST = re.compile(r"x?(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d)")
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_MONTH = rf"(?P<month>{'|'.join(_MONTHS)})[a-z]*"
_NAMED_MONTH = [
    re.compile(rf"(?:[a-z]+,? )?{first}[-/. ]*{second}[-/., ]*(?P<year>\d{{4}}|(?<!\d)\d\d)")
    for first, second in ((_DAY, _MONTH), (_MONTH, _DAY))
]


def iso_date(day: int) -> str:
    return datetime.date.fromordinal(day).isoformat()


def is_date(text: str) -> bool:
    """Whether it is a date, with the day and the month in either order."""
    return any(_readings(text))


def is_month(text: str) -> bool:
    """The English name of a month, in full or cut short."""
    word = text.casefold().rstrip(".")
    return len(word) >= 3 and any(month.startswith(word) for month in _MONTH_NAMES)


def _readings(text: str) -> tuple[int, int]:
    """The day that the text means if day-first and if month-first, or NO_DAY."""
    return _readings_of_date(_TIME.sub("", _folded(text)))


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold().replace("−", "-")


@lru_cache(maxsize=4096)
def _readings_of_date(bare: str) -> tuple[int, int]:
    if match := _YEAR_LAST.fullmatch(bare):
        first, second, year = match.groups()
        return _day(year, second, first), _day(year, first, second)
    day = NO_DAY
    if match := _YEAR_FIRST.fullmatch(bare):
        day = _day(*filter(None, match.groups()))
    elif match := _NAMED_MONTH[0].fullmatch(bare) or _NAMED_MONTH[1].fullmatch(bare):
        day = _day(match["year"], str(_MONTHS.index(match["month"]) + 1), match["day"])
    return day, day


def _day(year: str, month: str, day: str) -> int:
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
    try:
        return datetime.date(century + int(year), int(month), int(day)).toordinal()
    except ValueError:
        return NO_DAY


def settle_dates(
    texts: Iterable[str], where: Callable[[str], str], order: str | None, report: Report
) -> dict[str, int]:
    """The day that each of a file's dates means. ``where`` locates a text for a message."""
    readings = {text: _readings(text) for text in dict.fromkeys(texts)}
    open_to_order = {text: days for text, days in readings.items() if days[0] != days[1]}
    day_first = [text for text, days in open_to_order.items() if not days[1]]
    month_first = [text for text, days in open_to_order.items() if not days[0]]
    if day_first and month_first:
        report.problem(
            f"{where(day_first[0])}: {day_first[0]!r} is day-first, but {month_first[0]!r} "
            f"({where(month_first[0])}) is month-first; write all of a file's dates one way"
        )
    elif proof := day_first or month_first:
        order = "dmy" if day_first else "mdy"
        words = "day-first" if day_first else "month-first"
        report.note(f"{where(proof[0])}: {proof[0]!r} shows that the file's dates are {words}.")
        _doubt_lone_proof(proof, open_to_order, order, where, report)
    elif open_to_order and order is None:
        text, days = next(iter(open_to_order.items()))
        report.problem(
            f"{where(text)}: {text!r} could be {iso_date(days[0])} or {iso_date(days[1])}, and no "
            "date in the file settles it; give --date-order dmy or --date-order mdy"
        )
    if order == "mdy":
        return {text: mdy or dmy for text, (dmy, mdy) in readings.items()}
    return {text: dmy or mdy for text, (dmy, mdy) in readings.items()}


def _doubt_lone_proof(
    proof: list[str],
    readings: dict[str, tuple[int, int]],
    order: str,
    where: Callable[[str], str],
    report: Report,
) -> None:
    """One mistyped date can turn a fortnight in March into the 3rd of every month."""
    others = np.array([days for text, days in readings.items() if text not in proof])
    if len(proof) == 1 and len(others) >= 4:
        day_first, month_first = np.ptp(others, axis=0)
        taken, rival = (day_first, month_first) if order == "dmy" else (month_first, day_first)
        if taken > 10 * rival:
            report.warn(
                f"{where(proof[0])}: {proof[0]!r} alone settles the order of day and month. The "
                f"other dates then span {taken + 1} days, and the other way {rival + 1}. If that "
                "date is the wrong way round, mend it."
            )


@dataclass(frozen=True, eq=False)
class Moments:
    """Days, with the time and its offset from UTC in seconds, which are NaN where not written."""

    days: Ints
    seconds: Floats
    offsets: Floats

    def take(self, rows: Sequence[int]) -> "Moments":
        return Moments(self.days[rows], self.seconds[rows], self.offsets[rows])

    def in_zone(self, offset: float | None) -> "Moments":
        """As the clocks of that zone showed them. A time without an offset is local already."""
        if offset is None:
            return self
        seconds = self.seconds + np.nan_to_num(offset - self.offsets)
        carried = np.nan_to_num(seconds // SECONDS_IN_A_DAY).astype(np.int64)
        return Moments(self.days + carried, seconds % SECONDS_IN_A_DAY, self.offsets * 0 + offset)

    @property
    def instants(self) -> Floats:
        """Seconds on one scale for all zones."""
        return self.days * float(SECONDS_IN_A_DAY) + self.seconds - np.nan_to_num(self.offsets)


def moments_of(days: Ints, cells: Sequence[str]) -> Moments:
    """``cells`` hold the days' dates with their times, or the times alone."""
    clocks = {cell: _clock(cell) for cell in set(cells)}
    seconds, offsets = np.array([clocks[cell] for cell in cells]).reshape(-1, 2).T
    # A spreadsheet writes midnight beside every date, but never with a zone.
    if not np.nan_to_num(seconds).any() and np.isnan(offsets).all():
        seconds = offsets
    return Moments(days, seconds, offsets)


def has_times(cells: Iterable[str]) -> bool:
    """Whether most of the entries are times of day, or dates that have one."""
    sample = [*islice(filter(None, cells), 50)]
    return 2 * sum(not np.isnan(_clock(cell)[0]) for cell in sample) > len(sample)


def _clock(text: str) -> tuple[float, float]:
    folded = _folded(text)
    if not (found := _TIME.search(folded) or _TIME_ALONE.match(folded)):
        return np.nan, np.nan
    hour = int(found["hour"])
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"] == "p")
    seconds = 3600 * hour + 60 * int(found["minute"]) + int(found["second"] or 0)
    if not found["sign"]:  # a zone's name, such as CST, may mean any of several
        return seconds, 0 if found["zone"] in ("z", "utc", "gmt") else np.nan
    offset = 3600 * int(found["hours"]) + 60 * int(found["minutes"] or 0)
    return seconds, -offset if found["sign"] == "-" else offset


def usual_offset(offsets: Floats) -> float | None:
    """The commonest, preferring a local one to UTC."""
    written = offsets[~np.isnan(offsets)]
    values, counts = np.unique(
        written[written != 0] if written.any() else written, return_counts=True
    )
    return float(values[counts.argmax()]) if len(values) else None


def zone_name(offset: float) -> str:
    hours, minutes = divmod(round(abs(offset) / 60), 60)
    return f"UTC{'-' if offset < 0 else '+'}{hours:02}:{minutes:02}" if offset else "UTC"


def read_dates(
    table: "Table", columns: list[int], order: str | None, report: Report, *, required: bool = True
) -> list[Ints]:
    """The days in each of the columns, as ``date.toordinal`` counts them.

    A cell that is missing or at fault gives 0. ``order`` is the user's "dmy" or "mdy", if any.
    """

    def where(text: str) -> str:
        column = next(table.columns[c] for c in columns if text in table.columns[c])
        return table.where(column.index(text))

    days = settle_dates((text for c in columns for text in table.columns[c]), where, order, report)
    faulty = {text for text, day in days.items() if not day and (required or not is_missing(text))}
    report.each(
        ((r, c) for c in columns for r, text in enumerate(table.columns[c]) if text in faulty),
        lambda at: _describe_fault(table, *at),
    )
    return [np.array([days[text] for text in table.columns[c]], dtype=np.int64) for c in columns]


def _describe_fault(table: "Table", row: int, column: int) -> str:
    text, start = table.columns[column][row], f"{table.where(row)}: {table.label(column)}"
    if re.fullmatch(r"\d{5}([.,]\d+)?", text):
        return f"{start} is {text}, a spreadsheet's day number; format the column as dates"
    return f"{start} is {text!r}, not a date such as 2021-09-17" if text else f"{start} is empty"
