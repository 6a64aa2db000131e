"""Data of designs that have no model here: joint live and dead, robust design, nest survival."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cjs._basics import Bools, Column, Floats, Ints
from cjs._data import Histories, mate_fields, mate_links
from cjs.io._reading import Reading
from scrgroup import InputError
from scrgroup.engine import listing
from scrgroup.tables import Report, is_known

# Fewer live histories than this can look like LDLD by chance.
_ENOUGH_TO_DOUBT, _ENOUGH_TO_REFUSE = 10, 30


def ldld_faults(seen: Bools, dead: Bools, kind: str) -> dict[str, Any]:
    """The rows that cannot be of this kind, by fault. "live" allows recaptures and a recovery."""
    after_death = np.logical_or.accumulate(dead, axis=1)[:, :-1]
    faults = {"is encountered after its death": ((seen | dead)[:, 1:] & after_death).any(axis=1)}
    if kind == "known-fate":
        faults["dies in an interval in which it is not watched (01)"] = (dead & ~seen).any(axis=1)
        return faults
    released = np.logical_or.accumulate(seen, axis=1)
    faults["is found dead before any release"] = (dead & ~released).any(axis=1)
    if kind == "recovery":
        twice = (
            "is released twice; joint live and dead data are not supported, but --kind live "
            "--ldld reads their live recaptures"
        )
        faults[twice] = seen.sum(axis=1) > 1
    return faults


def split_ldld(digits: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """The L and the D digit of each occasion, which alternate along a history."""
    return digits[:, ::2], digits[:, 1::2]


def doubt_if_like_ldld(data: Histories, source: str, report: Report) -> None:
    digits = data.seen.shape[1]
    if digits % 2 or digits < 4 or data.size < _ENOUGH_TO_DOUBT or (data.first % 2).any():
        return
    seen, dead = split_ldld(data.seen)
    fitting = [
        kind
        for kind in ("recovery", "known-fate", "live")
        if dead.any() and not any(rows.any() for rows in ldld_faults(seen, dead, kind).values())
    ]
    if fitting == ["live"]:
        message = (
            f"{source} looks like joint live and dead data in MARK's LDLD form (Burnham's model): "
            "no animal starts on an even digit, or is seen after one. That model is not "
            "supported. --kind live --ldld fits the live recaptures alone; if each digit is an "
            "occasion after all, --kind live says so"
        )
        if data.size >= _ENOUGH_TO_REFUSE and len(set(data.first)) > 1 and dead[:, :-1].any():
            raise InputError(message)
        report.warn(f"{message}.")
    elif fitting:
        report.warn(
            f"{source} was read with one digit an occasion, but every history also fits MARK's "
            f"LDLD form; if it is that, give --kind {fitting[0]} --ldld; if not, --kind live says "
            "so."
        )


def refuse_nests(rows: Sequence[Sequence[str]], source: str) -> None:
    """MARK's title or names; or three days that never fall, and then a fate of 0 or 1."""
    words = ("".join(cells).casefold() for cells in rows[:3])
    titled = any(re.match(r"nestsurv|.*firstfound.*lastpresent", text) for text in words)
    if titled or _are_nests(rows):
        raise InputError(
            f"{source} holds nest survival data (the days on which a nest was found, last present "
            "and last checked), and that model is not supported; use MARK or RMark. If the day of "
            "each failure is known, a table with the columns entry, exit and fate can be fitted "
            "with --kind known-fate"
        )


def _are_nests(rows: Sequence[Sequence[str]]) -> bool:
    if not all(re.fullmatch(r"([1-9]\d{0,2} ){3}[01]", " ".join(row[:4])) for row in rows):
        return False
    ordered = all(int(found) <= int(present) <= int(last) for found, present, last, *_ in rows)
    return ordered and any(set(row[0]) - set("01") for row in rows)


def doubt_robust_design(comments: Iterable[str], source: str, reading: Reading) -> None:
    if reading.intervals is None and any(re.search(r"(?i)robust[ -]design", c) for c in comments):
        reading.report.warn(
            f"{source} speaks of a robust design, but its occasions were taken as evenly spaced. "
            "Give --intervals, with 0 between the occasions of one primary period: 0,0,1,0,0."
        )


def pool_secondary(data: Histories, intervals: Floats, source: str, report: Report) -> Histories:
    """Occasions with no time between them are one primary period of a robust design."""
    if data.kind != "live" or data.from_m_array or not intervals.any():
        raise InputError(
            "an interval of 0 joins the occasions of one primary period of a robust design, which "
            "needs histories of live recaptures and at least two such periods"
        )
    starts = np.flatnonzero(np.append(1, intervals))
    period = np.cumsum(np.append(0, intervals != 0))
    numbered = data.occasions == tuple(str(n + 1) for n in range(len(period)))
    report.warn(
        f"{source}: intervals of 0 mark a robust design, which is not fitted as such. The "
        f"{len(period)} occasions were pooled into {len(starts)} primary periods (of "
        f"{listing(np.bincount(period))}), so p is the chance of any capture in a period, and "
        "temporary emigration is not estimated."
    )
    return replace(
        data,
        seen=np.logical_or.reduceat(data.seen, starts, axis=1),
        surveyed=np.logical_or.reduceat(data.surveyed, starts, axis=1),
        dead=None,  # type: ignore[arg-type]
        occasions=() if numbered else tuple(data.occasions[at] for at in starts),
        intervals=intervals[intervals != 0],
        covariates={name: _first_known(v, period) for name, v in data.covariates.items()},
        **_pooled_mates(data, period),
    )


def _first_known(values: Column, period: Ints) -> Column:
    if values.ndim == 1:
        return values
    pooled = values[:, np.unique(period, return_index=True)[1]]
    for at in reversed(range(len(period))):
        known = is_known(values[:, at])
        pooled[known, period[at]] = values[known, at]
    return pooled


def _pooled_mates(data: Histories, period: Ints) -> dict[str, Any]:
    if data.partners is None:
        return {}
    links = {(one, other, int(period[at])) for one, other, at in mate_links(data).tolist()}
    return mate_fields(links, (len(data.seen), int(period[-1]) + 1))
