"""What a table says about its animals beside their histories: sex and other covariates."""

from collections.abc import Collection, Mapping, Sequence
from functools import cache

import numpy as np

from cjs._basics import Column
from cjs.io._reading import Reading
from cjs.io._roles import is_among, numbered_runs, split_number
from cjs.models._variables import BUILT_IN
from scrgroup.engine import choose_from
from scrgroup.tables import Cell, Report, Table, as_text

_SEXES = {
    **dict.fromkeys(("f", "female", "females", "♀"), "female"),
    **dict.fromkeys(("m", "male", "males", "♂"), "male"),
}
# In a formula a column comes before a built-in term. These are never meant to.
_RESERVED = ("time", "Time")


def holds_sexes(cells: Sequence[str]) -> bool:
    usual = [
        _usual_spelling(cell) in ("female", "male") for cell in cells if not Cell(cell).is_unknown()
    ]
    return 2 * sum(usual) > len(usual)


def _usual_spelling(cell: str) -> str:
    return cell if "?" in cell else _SEXES.get(Cell(cell).key() or cell, cell)


def sex_labels(table: Table, column: int, report: Report) -> Column:
    """The shared rules, with "female" and "male" as the spellings, and numbers as labels."""
    spellings = {cell: _usual_spelling(cell) for cell in set(table.columns[column])}
    cells = [spellings[cell] for cell in table.columns[column]]
    return _as_labels(table.with_column(column, cells).read_sexes(column, report))


def read_row_covariates(
    table: Table,
    roles: Mapping[str, int],
    used: Collection[int],
    factors: Sequence[str],
    reading: Reading,
) -> dict[str, Column]:
    """Sex, and the columns without a role. ``factors`` and strata are text even if numbered."""
    report, labels = reading.report, [*factors, *(reading.strata or ())]
    free = [c for c in range(len(table.columns)) if c not in used and c not in roles.values()]
    free = _selected(table, [c for c in free if not report.is_set_aside(table.label(c))], reading)
    covariates = dict(zip(free, table.read_covariates(free, report).items(), strict=True))
    for column in (*free, *([roles["group"]] if "group" in roles else [])):
        if is_among(table.label(column), labels):
            name = covariates[column][0] if column in covariates else table.label(column)
            cells = [None if Cell(cell).is_missing() else cell for cell in table.columns[column]]
            covariates[column] = name, np.array(cells, dtype=object)
    for column in free:
        name, values = covariates[column]
        detail = "in formulas, in place of the built-in term" if name in BUILT_IN else ""
        if (name == "sex" and "sex" in roles) or (name in _RESERVED and not reading.covariates):
            report.note(f"{table.source}: in formulas, the column {name!r} is other_{name}.")
            covariates[column], detail = (f"other_{name}", values), f"as other_{name}"
        table.account(report, "covariate", column, detail=detail)
    sexes = {"sex": sex_labels(table, roles["sex"], report)} if "sex" in roles else {}
    return sexes | dict(covariates.values())


def _selected(table: Table, columns: list[int], reading: Reading) -> list[int]:
    if reading.covariates is None:
        return columns
    wanted = [*reading.covariates, *(reading.strata or ())]
    stems = [(split_number(name) or (name,))[0] for name in table.names]
    for name in reading.covariates:
        if not is_among(name, [*table.names, *stems, "sex"]):
            reading.report.problem(
                f"{table.where()}: no column {name!r} for --covariates; "
                f"{choose_from(name, table.names)}"
            )
    return [c for c in columns if is_among(table.label(c), wanted) or is_among(stems[c], wanted)]


def occasion_places(numbers: Collection[int], occasions: Sequence[str]) -> list[int] | None:
    """The occasions of columns with these numbers, if they cover all but at most one."""
    if len(numbers) < len(occasions) - 1:
        return None
    by_name = {(split_number(name) or (name, None))[1]: at for at, name in enumerate(occasions)}
    if all(number in by_name for number in numbers):
        return [by_name[number] for number in numbers]
    return [n - 1 for n in numbers] if 1 <= min(numbers) <= max(numbers) <= len(occasions) else None


def join_over_time(
    covariates: dict[str, Column], occasions: Sequence[str], source: str, report: Report
) -> dict[str, Column]:
    """Make weight1, weight2 and so on into one covariate with a value for each occasion."""
    names, joined = list(covariates), dict(covariates)
    for stem, run in numbered_runs(names).items():
        members = [names[position] for position in run.values()]
        span = f"{members[0]!r} to {members[-1]!r}"
        if not stem or stem in covariates or not (places := occasion_places(run, occasions)):
            report.note(f"{source}: {span} were kept as separate covariates, not one over time.")
            continue
        columns = [joined.pop(name) for name in members]
        if any(column.dtype == object for column in columns):
            columns = list(map(_as_labels, columns))
        joined[stem] = missing_like(columns[0], len(columns[0]), len(occasions))
        joined[stem][:, places] = np.column_stack(columns)
        report.note(f"{source}: {span} are the covariate {stem!r}, which changes with time.")
    return joined


def missing_like(values: Column, *shape: int) -> Column:
    return np.full(shape, None if values.dtype == object else np.nan, dtype=values.dtype)


def _as_labels(values: Column) -> Column:
    label = cache(lambda value: as_text(value) or None)
    return np.array(list(map(label, values.tolist())), dtype=object)
