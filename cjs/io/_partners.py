"""Partners: from the names in a table to the row of each animal's mate on each occasion."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from cjs._basics import Bools
from cjs._data import mate_fields
from cjs.io._reading import Reading
from scrgroup.engine import counted, listing, quoted
from scrgroup.tables import Cell, Labels, Report, Table, as_option

ALWAYS = -1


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
    reading: Reading,
) -> dict[str, Any]:
    """The fields of Histories that hold mates.

    ``seen`` marks where each of ``animals`` was seen; ``known`` has the unseen ones too.
    """
    report = reading.report
    named = _of_animals([part for c in claims for part in _split(c, known)], known, table, reading)
    _check_names(named, known, table, report)
    _check_agreement(named, table, report)
    report.check()
    number = {name: row for row, name in enumerate(animals)}
    stated = {claim[1:] for claim in named}
    links, apart, one_sided = set(), [], []
    for row, animal, partner, occasion in named:
        when = np.arange(seen.shape[1]) if occasion == ALWAYS else np.array([occasion])
        own, mate = number.get(animal), number.get(partner)
        if own is None or mate is None or not len(when := when[seen[own, when] & seen[mate, when]]):
            apart.append(row)
            continue
        links |= {(own, mate, at) for at in when.tolist()}
        if (partner, animal, occasion) not in stated:
            one_sided.append(row)
    for rows, words in (
        (one_sided, "named by only one of the two mates, and filled in for the other"),
        (apart, "left out, as the two were not both seen on the same occasion"),
    ):
        if rows:
            where = table.where(*sorted(set(rows)))
            report.note(f"{where}: {counted(len(rows), 'partner')} {words}.")
    fields = mate_fields(links, seen.shape)
    if shared := Counter((row, at) for *pair, at in fields["shared_partners"] for row in pair):
        several = dict.fromkeys(animals[row] for (row, _), count in shared.items() if count > 1)
        report.note(
            f"{table.source}: {listing(several)} had more than one mate on an occasion. They all "
            "form one cluster, and the pair methods take them as unpaired then."
        )
    return fields


def _split(claim: Claim, known: Collection[str]) -> list[Claim]:
    """A cell may name several mates, as "M1/M2" does."""
    if claim.partner in known or not claim.partner:
        return [claim]
    names = re.split(r"\s*[/;,&+|]\s*| and ", claim.partner)
    several = any(name in known for name in names)
    return [claim._replace(partner=name) for name in names] if several else [claim]


def _of_animals(
    claims: list[Claim], known: Collection[str], table: Table, reading: Reading
) -> list[Claim]:
    """Without the entries that stand for no mate, or for one that cannot be identified."""
    strangers = {claim.partner for claim in claims if claim.partner not in known}
    nobody = {name for name in strangers if name == "0" or Cell(name).is_numbered_unknown()}
    nobody |= strangers & set(reading.no_animal)
    doubtful, doubts = [*sorted(strangers - nobody), *known], Report()
    nobody |= strangers & Labels(doubtful).without_company("mate", table.source, doubts)
    if any(name in strangers for name in Labels(doubtful).likely_codes()):
        reading.report.warn(*doubts.warnings)
    if marks := sorted(name for name in nobody if not Cell(name).is_missing()):
        reading.report.note(f"{table.source}: a partner of {quoted(marks)} is no partner.")
    return [claim for claim in claims if claim.partner not in nobody]


def _check_names(claims: list[Claim], known: Collection[str], table: Table, report: Report) -> None:
    report.each(
        (claim for claim in claims if claim.partner not in known),
        lambda claim: (
            f"{table.where(claim.row)}: the partner {claim.partner!r} is not an animal in the file "
            f"(for a mate that was never marked, write NA or give --no-animal "
            f"{as_option(claim.partner)})"
            f"{Labels([name for name in known if name != claim.animal]).suggestion(claim.partner)}"
        ),
    )
    report.each(
        (claim for claim in claims if claim.partner == claim.animal),
        lambda claim: f"{table.where(claim.row)}: {claim.animal} is its own partner",
    )


def _check_agreement(claims: list[Claim], table: Table, report: Report) -> None:
    """An animal may have several mates at once, if it names each of them itself."""
    stated = {claim[1:] for claim in claims}
    first: dict[tuple[str, int], tuple[str, int]] = {}
    clashes: dict[tuple[int, int], str] = {}
    for row, animal, partner, occasion in claims:
        for one, other in ((animal, partner), (partner, animal)):
            mate, earlier = first.setdefault((one, occasion), (other, row))
            if mate != other and not {(one, mate, occasion), (one, other, occasion)} <= stated:
                clashes.setdefault(
                    (earlier, row),
                    f"{one} is paired with both {mate} and {other}; if that is right, give {one} "
                    f"the partner {mate}/{other}",
                )
    report.each(
        clashes, lambda rows: f"{table.where(*rows)}: the partners disagree: {clashes[rows]}"
    )
