"""Strata: from columns of frequencies, or from covariates."""

from collections.abc import Sequence
from itertools import product
from math import prod

import numpy as np

from cjs._basics import Column, Ints
from cjs.io._reading import Factors, Names, Reading
from cjs.io._roles import is_among
from scrgroup import InputError
from scrgroup.engine import choose_from, counted, listing, natural_key, quoted
from scrgroup.tables import Table, is_known

UNNAMED = "stratum"


def declared_count(strata: Factors | None) -> int | None:
    """How many columns of frequencies ``--strata`` speaks of, if it says."""
    if not strata:
        return None
    if all(strata.values()):
        return prod(map(len, strata.values()))
    if any(strata.values()):
        raise InputError("--strata needs levels for every factor: 'sex=male,female;age=young,old'")
    first, *others = strata
    return len(strata) if others else max(1, int(first)) if first.isdecimal() else None


def frequency_factors(count: int, source: str, reading: Reading) -> Factors:
    """The factors whose levels, crossed, name ``count`` columns of frequencies."""
    strata = reading.strata or {}
    if declared_count(strata) not in (None, count):
        raise InputError(
            f"--strata names {declared_count(strata)} strata, but {source} has {count}"
        )
    if any(strata.values()):
        return strata
    if len(strata) > 1:
        return {UNNAMED: tuple(strata)}
    name = next((name for name in strata if not name.isdecimal()), None)
    if count == 1 and name:
        raise InputError(
            f"{source} has one stratum, so there is nothing for --strata {name} to name"
        )
    if count == 1:
        return {}
    levels = tuple(str(number + 1) for number in range(count))
    reading.report.note(
        f"{source}: its {count} strata were named {name or UNNAMED}={','.join(levels)}; "
        "--strata NAME=LEVEL,LEVEL names them in order."
    )
    return {name or UNNAMED: levels}


def stratum_labels(factors: Factors, stratum: Ints) -> dict[str, Column]:
    """Each row's level of each factor. The first factor changes slowest along the strata."""
    crossed = np.array(list(product(*factors.values())), dtype=object)
    return {name: crossed[stratum, place] for place, name in enumerate(factors)}


def choose_strata(
    covariates: dict[str, Column], usual: Sequence[str], table: Table, reading: Reading
) -> Names:
    """The covariates that ``--strata`` names, or else those of ``usual`` that every animal has."""
    if reading.strata is None:
        return tuple(name for name in usual if _is_complete(name, covariates, table, reading))
    chosen = []
    for wanted, levels in reading.strata.items():
        alike = [name for name in covariates if is_among(name, [wanted])]
        if not alike:
            known = choose_from(wanted, covariates) if covariates else "it has no covariates"
            raise InputError(f"{table.source} has no column {wanted!r} for --strata; {known}")
        name = wanted if wanted in alike else alike[0]
        _check_labels(name, covariates[name], table)
        if levels:
            covariates[name] = _with_levels(name, covariates[name], levels, table, reading)
        chosen.append(name)
    return tuple(chosen)


def _is_complete(name: str, covariates: dict[str, Column], table: Table, reading: Reading) -> bool:
    if name not in covariates or covariates[name].ndim > 1:
        return False
    if len(rows := np.flatnonzero(~is_known(covariates[name]))):
        reading.report.note(
            f"{table.where(*rows)}: {name} is unknown on {counted(len(rows), 'row')}, so it does "
            "not divide the animals into strata."
        )
    return not len(rows)


def _check_labels(name: str, values: Column, table: Table) -> None:
    if values.ndim > 1:
        raise InputError(f"{table.source}: {name} changes with time, so it cannot give strata")
    if len(rows := np.flatnonzero(~is_known(values))):
        raise InputError(
            f"{table.where(*rows)}: {name} is unknown, and --strata needs it for every animal; "
            "fill it in, or remove those animals"
        )


def _with_levels(
    name: str, values: Column, levels: Names, table: Table, reading: Reading
) -> Column:
    """A column keeps its own labels, unless they are the numbers of the levels."""
    found = sorted(set(values), key=natural_key)
    if all(is_among(label, levels) for label in found):
        return values
    numbered = {str(number): level for number, level in enumerate(levels, start=1)}
    if set(found) != set(numbered):
        raise InputError(
            f"{table.source}: {name} is {quoted(found)}, not {quoted(levels)}; a table has its own "
            f"labels, so --strata {name} is enough"
        )
    meanings = listing(f"{number} is {level}" for number, level in numbered.items())
    reading.report.note(f"{table.source}: for {name}, {meanings}.")
    return np.array([numbered[label] for label in values], dtype=object)
