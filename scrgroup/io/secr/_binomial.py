"""Binomial counts as the binary occasions that they sum."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from scrgroup.core._errors import InputError
from scrgroup.io._report import Report
from scrgroup.io.survey._layout import MOST_OCCASIONS
from scrgroup.scr._data import Session


def expand_binomial(
    sessions: Sequence[Session], size: int, source: str, report: Report
) -> list[Session]:
    """As in secr's ``binomN``, a ``size`` of 1 means that the effort is the number of trials."""
    report.note(
        f"{source} holds binomial counts: who was detected where and how often, but not when."
    )
    return [_expand(session, size, source) for session in sessions]


def _expand(session: Session, size: int, source: str) -> Session:
    usage = session.detectors.effort
    trials = int(np.ceil(usage.max())) if size == 1 else size
    if trials * usage.shape[1] > MOST_OCCASIONS:
        raise InputError(f"{source}: its binomial sizes make over {MOST_OCCASIONS:,} occasions")
    if size == 1:
        # Equal trials, as nothing says which detections fell in a part of an occasion.
        sizes = np.ceil(usage)[:, :, None]
        effort = (np.arange(trials) < sizes) * usage[:, :, None] / np.maximum(sizes, 1)
        effort = effort.reshape(len(usage), -1)
    else:
        effort = np.repeat(usage, trials, axis=1)
    animal, occasion, detector = session.detections.T
    rows = np.arange(len(animal))
    starts = np.diff(session.detections, axis=0, prepend=-1).any(axis=1)
    trial = rows - np.maximum.accumulate(rows * starts)
    if (trial >= (np.ceil(usage[detector, occasion]) if size == 1 else size)).any():
        raise InputError(f"{source}: a count is above its binomial size; give --detector count")
    return replace(
        session,
        detectors=replace(session.detectors, effort=effort),
        detections=np.column_stack([animal, occasion * trials + trial, detector]),
        summed=trials > 1,
        # A death on the last occasion, as all are once occasions are summed, changes nothing.
        deaths={
            dead: (last + 1) * trials - 1
            for dead, last in session.deaths.items()
            if last < usage.shape[1] - 1
        },
    )
