"""Histories that stand for counts of releases and of what became of them."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cjs._data import Histories, Kind
from cjs.io._history_codes import MOST_ANIMALS
from cjs.io._reading import Factors
from cjs.io._strata import stratum_labels
from scrgroup import InputError

_THOUSANDS = re.compile(r"(?<!^0)[,. '\u2019](?=\d{3}(?![\deE]))")
_NUMBER = re.compile(r"\d+(\.\d*)?([eE]\+?\d\d?)?")


class Cohort(NamedTuple):
    """The animals of a stratum released on an occasion, and their next encounters by interval."""

    where: str
    stratum: int
    occasion: int
    released: int
    encounters: Sequence[int]


def whole_number(cell: str) -> int | None:
    """A mark before three digits separates thousands, as nothing here is a fraction."""
    text = _THOUSANDS.sub("", unicodedata.normalize("NFKC", cell)).replace(",", ".")
    if not _NUMBER.fullmatch(text) or float(text) % 1 or float(text) > MOST_ANIMALS:
        return None
    return int(float(text))


def as_count(cell: str, where: str) -> int:
    if (count := whole_number(cell)) is None:
        raise InputError(f"{where}: {cell!r} is not a number of animals")
    return count


def from_cohorts(
    cohorts: Sequence[Cohort], kind: Kind, factors: Factors, **fields: Any
) -> Histories:
    """Each cohort has a count for every interval, those before its release included."""
    size = len(cohorts[0].encounters)
    for cohort in cohorts:
        if any(cohort.encounters[: cohort.occasion]):
            raise InputError(
                f"{cohort.where}: animals are encountered before their release; each row starts "
                "one column further right"
            )
        if sum(cohort.encounters) > cohort.released:
            raise InputError(
                f"{cohort.where}: {sum(cohort.encounters):,} encounters of only "
                f"{cohort.released:,} animals"
            )
    table = np.array([[*c.encounters, c.released - sum(c.encounters)] for c in cohorts])
    row, interval = np.nonzero(table)
    if not len(row):
        raise InputError(f"{cohorts[0].where}: no animal was released")
    occasion, stratum = np.array([(c.occasion, c.stratum) for c in cohorts])[row].T
    seen = np.arange(size + (kind == "live")) == occasion[:, None]
    again = np.arange(size) == interval[:, None]
    if kind == "live":
        seen[:, 1:] |= again
    fields |= {"lost": interval < size} if kind == "live" else {"dead": again}
    return Histories(
        seen=seen,
        kind=kind,
        counts=table[row, interval],
        covariates=stratum_labels(factors, stratum),
        strata=tuple(factors),
        from_m_array=kind != "recovery",
        **fields,
    )
