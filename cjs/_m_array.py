"""M-arrays: the animals released on each occasion, by when they were next encountered."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from cjs._basics import Ints
from cjs._data import Histories, as_histories
from scrgroup import InputError
from scrgroup.engine import text_table

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class MArray:
    """A table of releases by the occasion on which they were next encountered, from ``m_array``.

    ``encounters[i, j]`` of the ``releases[i]`` were next encountered in column j. ``released_on``
    names the rows and ``encountered_on`` the columns. Live recaptures start on the occasion after a
    release, and recoveries in the interval after it.
    """

    releases: Ints
    encounters: Ints
    released_on: tuple[str, ...]
    encountered_on: tuple[str, ...]

    @property
    def never(self) -> Ints:
        """How many of each release were not encountered again."""
        return self.releases - self.encounters.sum(axis=1)

    def to_dict(self) -> dict[str, Any]:
        """Its fields and ``never``, as lists for JSON."""
        return {
            name: np.asarray(v).tolist() for name, v in {**vars(self), "never": self.never}.items()
        }

    def to_pandas(self) -> "pd.DataFrame":
        """A row for each occasion of release, with the numbers released and never seen again."""
        import pandas as pd

        table = np.column_stack([self.releases, self.encounters, self.never])
        index = pd.Index(self.released_on, name="occasion")
        return pd.DataFrame(table, index, ["released", *self.encountered_on, "never"])

    def summary(self) -> str:
        """The table as text."""
        rows = [
            [name, str(self.releases[i]), *[""] * i, *map(str, [*self.encounters[i, i:], never])]
            for i, (name, never) in enumerate(zip(self.released_on, self.never, strict=True))
        ]
        header = ["occasion", "released", *self.encountered_on, "never"]
        return text_table(header, rows, align=">" * len(header))

    def __repr__(self) -> str:
        return self.summary()


def m_array(data: Histories) -> MArray:
    """The m-array of live recaptures or recoveries. ``data.by_stratum()`` gives one for each."""
    if as_histories(data, "m_array").kind == "known-fate":
        raise InputError("known fates have no m-array: every animal is found on every occasion")
    size = len(data.intervals)
    encounters = np.zeros((size, size), dtype=np.int64)
    released = data.seen.copy()
    released[data.lost, data.last[data.lost]] = False
    if data.kind == "recovery":
        row, interval = np.nonzero(data.dead)
        np.add.at(encounters, (data.first[row], interval), data.counts[row])
    else:
        row, occasion = np.nonzero(data.seen)
        again = np.flatnonzero(row[1:] == row[:-1])
        np.add.at(encounters, (occasion[again], occasion[again + 1] - 1), data.counts[row[again]])
    releases = (data.counts @ released)[:size]
    return MArray(releases, encounters, data.occasions[:size], data.occasions[-size:])
