"""The data that can be tested, in sets of animals that were looked for on the same occasions."""

from typing import Any, NamedTuple

import numpy as np

from cjs._data import Histories, as_histories
from scrgroup import InputError


class Schedule(NamedTuple):
    """``data`` has only the occasions surveyed. ``label`` tells it from other sets, if any."""

    data: Histories
    label: str = ""


def live_histories(data: Any) -> Histories:
    histories = as_histories(data, "a test of goodness of fit")
    if histories.kind != "live":
        kind = "recoveries" if histories.kind == "recovery" else "known fates"
        raise InputError(
            f"TEST 2, TEST 3 and the tests of heterogeneity need live recaptures, and these are "
            f"{kind}. For their c-hat, use `scrgroup cjs fit --correct fletcher`"
        )
    return histories


def schedules(data: Histories, *, closed: bool = False) -> list[Schedule]:
    """Animals are compared only with those that had the same chances of being seen.

    A gap counts after an animal's marking (or at any time, if ``closed``), until its removal.
    """
    if data.surveyed.all():
        return [Schedule(data)]
    occasion = np.arange(data.seen.shape[1])
    present = closed | (occasion >= data.first[:, None])
    present &= ~data.lost[:, None] | (occasion <= data.last[:, None])
    held = (present & data.surveyed).any(axis=0)
    patterns, which = np.unique(present & ~data.surveyed & held, axis=0, return_inverse=True)
    names = np.array(data.occasions, dtype=object)
    found = []
    for index, missed in enumerate(patterns):
        rows, columns = which.ravel() == index, held & ~missed
        if columns.sum() < 2:
            continue
        part = Histories(
            seen=data.seen[rows][:, columns],
            counts=data.counts[rows],
            lost=data.lost[rows],
            covariates={name: data.covariates[name][rows] for name in data.strata},
            strata=data.strata,
            occasions=tuple(names[columns]),
            from_m_array=data.from_m_array,
        )
        label = f"not surveyed on {', '.join(names[missed])}" if missed.any() else ""
        found.append(Schedule(part, label))
    return found
