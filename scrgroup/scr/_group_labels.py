"""Group labels as indices."""

from scrgroup.core._errors import InputError
from scrgroup.core._types import Ints
from scrgroup.scr._data import SpatialData
from scrgroup.scr._namesakes import same_groups


def labelled_share(data: SpatialData) -> float:
    labelled = sum(group is not None for session in data.sessions for group in session.groups)
    return labelled / max(sum(len(session.animals) for session in data.sessions), 1)


def group_indices(data: SpatialData, method: str) -> list[Ints]:
    """By session. An animal without a label is alone."""
    if not labelled_share(data):
        raise InputError(
            f"{method} needs group labels: a column such as group, pack or pride, or one named "
            "with --column group=NAME. The pairwise correction needs none"
        )
    return same_groups(data).numbers


def unlabelled_warning(data: SpatialData) -> list[str]:
    if (share := labelled_share(data)) == 1:
        return []
    return [
        f"{1 - share:.0%} of the animals have no group label, and each counts as living alone. If "
        "they do have groupmates, groups are underrated; the pairwise correction needs no labels."
    ]
