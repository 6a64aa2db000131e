"""Partners: from the names in a table to the row of each animal's mate on each occasion."""

from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from cjs._data import NO_PARTNER
from scrgroup.core._types import Bools, Ints
from scrgroup.io._report import Report, counted
from scrgroup.io.tables._names import suggestion
from scrgroup.io.tables._placeholders import is_missing
from scrgroup.io.tables._table import Table

ALWAYS = -1
_NOBODY = ("0", "none", "single", "unpaired", "alone")


class Claim(NamedTuple):
    """A row of the table says that an animal had this partner on an occasion, or ``ALWAYS``."""

    row: int
    animal: str
    partner: str
    occasion: int


def read_partners(
    claims: Iterable[Claim],
    animals: Sequence[str],
    known: Collection[str],
    seen: Bools,
    table: Table,
    report: Report,
) -> Ints:
    """``seen`` marks where each of ``animals`` was seen; ``known`` has the unseen ones too."""
    named = [c for c in claims if c.partner in known or not _is_nobody(c.partner)]
    _check_names(named, known, table, report)
    _check_agreement(named, table, report)
    report.check()
    number = {name: row for row, name in enumerate(animals)}
    partners = np.full(seen.shape, NO_PARTNER)
    stated = {claim[1:] for claim in named}
    apart, one_sided = [], []
    for row, animal, partner, occasion in named:
        when = np.arange(seen.shape[1]) if occasion == ALWAYS else np.array([occasion])
        own, mate = number.get(animal), number.get(partner)
        if own is None or mate is None or not len(when := when[seen[own, when] & seen[mate, when]]):
            apart.append(row)
            continue
        partners[own, when], partners[mate, when] = mate, own
        if (partner, animal, occasion) not in stated:
            one_sided.append(row)
    for rows, words in (
        (one_sided, "named by only one of the two mates, and filled in for the other"),
        (apart, "left out, as the two were not both seen on the same occasion"),
    ):
        if rows:
            where = table.where(*sorted(set(rows)))
            report.note(f"{where}: {counted(len(rows), 'partner')} {words}.")
    return partners


def _is_nobody(name: str) -> bool:
    return is_missing(name) or name.casefold() in _NOBODY


def _check_names(claims: list[Claim], known: Collection[str], table: Table, report: Report) -> None:
    report.each(
        (claim for claim in claims if claim.partner not in known),
        lambda claim: (
            f"{table.where(claim.row)}: the partner {claim.partner!r} is not an animal in the file"
            f"{suggestion(claim.partner, [name for name in known if name != claim.animal])}"
        ),
    )
    report.each(
        (claim for claim in claims if claim.partner == claim.animal),
        lambda claim: f"{table.where(claim.row)}: {claim.animal} is its own partner",
    )


def _check_agreement(claims: list[Claim], table: Table, report: Report) -> None:
    first: dict[tuple[str, int], tuple[str, int]] = {}
    clashes: dict[tuple[int, int], str] = {}
    for row, animal, partner, occasion in claims:
        for one, other in ((animal, partner), (partner, animal)):
            mate, earlier = first.setdefault((one, occasion), (other, row))
            if mate != other:
                clashes.setdefault((earlier, row), f"{one} is paired with both {mate} and {other}")
    report.each(
        clashes, lambda rows: f"{table.where(*rows)}: the partners disagree: {clashes[rows]}"
    )
