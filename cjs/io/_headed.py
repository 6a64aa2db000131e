"""The headed files of U-CARE and E-SURGE: ``H:``, ``S:``, ``RC:``, ``COV:`` and ``$COV:``."""

import re
from dataclasses import replace

from cjs.io._occasion_columns import OccasionColumns
from cjs.io._reading import Reading
from cjs.io._roles import WIDE_ROLES, find_roles, split_number
from cjs.io._strata import frequency_factors
from cjs.io._wide import Layout
from scrgroup.io.tables._table import Table

_HEADING = re.compile(r"(H|S|RC|\$?COV) ?: ?(.*)", re.IGNORECASE)


def is_heading(cell: str) -> bool:
    return bool(_HEADING.fullmatch(cell))


def is_headed(table: Table) -> bool:
    return any(_split(name)[0] == "H" for name in table.names)


def _split(name: str) -> tuple[str, str]:
    match = _HEADING.fullmatch(name)
    return (match[1].upper(), match[2]) if match else ("", name)


def headed_layout(table: Table, reading: Reading) -> tuple[Table, Layout]:
    """The table with plain names for its covariates, and where everything is."""
    kinds, labels = zip(*map(_split, table.names), strict=True)
    histories, sizes, censoring, factors = (
        [column for column, found in enumerate(kinds) if found == kind]
        for kind in ("H", "S", "RC", "$COV")
    )
    names = [
        label if "COV" in kind else name
        for name, kind, label in zip(table.names, kinds, labels, strict=True)
    ]
    table = replace(table, names=tuple(names))
    # These programs' groups are strata, not social groups.
    usual = {**WIDE_ROLES, "history": (), "frequency": (), "group": ()}
    roles = find_roles(table, usual, reading) | ({"lost": censoring[0]} if censoring else {})
    layout = Layout(
        roles=roles,
        occasions=OccasionColumns(
            histories, () if reading.paired else _occasion_names([labels[c] for c in histories])
        ),
        frequencies=sizes,
        declared=[column for column, kind in enumerate(kinds) if "COV" in kind],
        strata=frequency_factors(len(sizes), table.source, reading) if len(sizes) > 1 else {},
        factors=tuple(table.label(column) for column in factors if column not in roles.values()),
    )
    return table, layout


def _occasion_names(labels: list[str]) -> tuple[str, ...]:
    names = tuple(str((split_number(label) or ("", label))[1]) for label in labels)
    return names if all(names) and 1 < len(names) == len(set(names)) else ()
