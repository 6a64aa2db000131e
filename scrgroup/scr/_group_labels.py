"""Group labels as indices."""

import numpy as np

from scrgroup.core._errors import InputError
from scrgroup.core._types import Ints
from scrgroup.scr._data import SpatialData


def labelled_share(data: SpatialData) -> float:
    labelled = sum(group is not None for session in data.sessions for group in session.groups)
    return labelled / max(sum(len(session.animals) for session in data.sessions), 1)


def group_indices(data: SpatialData, method: str) -> list[Ints]:
    """By session. A label means one group in all sessions; an animal without one is alone."""
    if not labelled_share(data):
        raise InputError(
            f"{method} needs group labels: a column such as group, pack or pride, or one named "
            "with --column group=NAME. The pairwise correction needs none"
        )
    known: dict[str | tuple[int, int], int] = {}
    return [
        np.array(
            [
                known.setdefault((index, animal) if label is None else label, len(known))
                for animal, label in enumerate(session.groups or [None] * len(session.animals))
            ],
            dtype=np.int64,
        )
        for index, session in enumerate(data.sessions)
    ]


def unlabelled_warning(data: SpatialData) -> list[str]:
    if (share := labelled_share(data)) == 1:
        return []
    return [
        f"{1 - share:.0%} of the animals have no group label, and each counts as living alone. If "
        "they do have groupmates, groups are underrated; the pairwise correction needs no labels."
    ]
