"""When a survey's sessions took place, by their dates or else their names."""

import re
from collections.abc import Iterator, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from scrgroup.core._text import natural_key
from scrgroup.core._types import Floats, Ints
from scrgroup.scr._data import Session

_YEAR = re.compile(r"(?<!\d)(?:19|20)\d\d(?!\d)")
_NUMBER = re.compile(r"\d+")
_SHORT_SPAN = 270  # days
_HALF_A_CENTURY = 50


class Timeline(NamedTuple):
    """Each session's time, in steps of a year, a month or a session.

    Where the order is not ``sure``, it is the likeliest reading of the names, or as they were
    listed.
    """

    times: Floats
    step: str
    sure: bool = True

    @classmethod
    def of(cls, sessions: Sequence[Session]) -> "Timeline":
        names = [session.name for session in sessions]
        days = [_middle_day(session) for session in sessions]
        if len(set(days) - {None}) == len(names):
            times = np.array(days, np.float64)
            if np.ptp(times) < _SHORT_SPAN:
                return cls(times / 30.44, "month")
            return cls(times / 365.25, "year")
        years = [match[0] for match in map(_YEAR.search, names) if match]
        if len(set(years)) == len(names):
            return cls(np.array(years, np.float64), "year")
        listed = np.arange(len(names), dtype=np.float64)
        if len({_NUMBER.sub("", name) for name in names}) > 1:
            return cls(listed, "session", sure=False)
        numbers = [_NUMBER.findall(name) for name in names]
        if _passes_a_century(numbers):
            short = np.array([own[0] for own in numbers], np.float64)
            return cls(short + 100 * (short < _HALF_A_CENTURY), "year", sure=False)
        counts_up = all(len(own) == 1 or (own and _YEAR.fullmatch(own[0])) for own in numbers)
        return cls(listed, "session", counts_up and names == sorted(names, key=natural_key))

    @property
    def is_dated(self) -> bool:
        return self.step != "session"

    @property
    def is_a_series(self) -> bool:
        """Whether the sessions are repeats in time, so that a trend through them has a meaning."""
        return self.sure or self.is_dated

    @property
    def order(self) -> Ints:
        """The sessions' indices, earliest first."""
        return self.times.argsort()

    @property
    def ranks(self) -> Ints:
        """The number of sessions before each."""
        return self.order.argsort()


def surveyed_in_order(sessions: Sequence[Session]) -> list[int]:
    """The indices of those in which any detector was on, earliest first."""
    order = Timeline.of(sessions).order.tolist()
    return [index for index in order if sessions[index].detectors.ever_on.any()]


def order_warning(sessions: Sequence[Session]) -> Iterator[str]:
    """For a fit that uses their order."""
    timeline = Timeline.of(sessions)
    if not timeline.sure:
        names = ", ".join(sessions[index].name for index in timeline.order.tolist())
        yield (
            f"The sessions have no dates, and their names leave their order in doubt. It is taken "
            f"to be {names}. If that is wrong, so is the direction of any change: give the "
            "captures their dates, or name the sessions by their full years, or 1, 2, 3."
        )


def _middle_day(session: Session) -> int | None:
    try:
        return date.fromisoformat(session.dates[len(session.dates) // 2][:10]).toordinal()
    except (IndexError, ValueError):
        return None


def _passes_a_century(numbers: Sequence[Sequence[str]]) -> bool:
    """Whether names begin with years of two digits, such as 98, 99 and 00."""
    if not all(own and len(own[0]) == 2 for own in numbers):
        return False
    years = np.unique([int(own[0]) for own in numbers])
    return len(years) == len(numbers) and np.diff(years).max(initial=0) > _HALF_A_CENTURY
