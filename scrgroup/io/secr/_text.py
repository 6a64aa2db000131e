"""secr's text files, which have no header row, as tables with named columns."""

import re
from collections.abc import Sequence
from dataclasses import replace

from scrgroup.core._errors import InputError
from scrgroup.io._report import Report, listing, quoted
from scrgroup.io.survey._effort_columns import find_effort_columns
from scrgroup.io.survey._layout import Layout
from scrgroup.io.survey._roles import CAPTURE_ROLES, DETECTOR_ROLES, Reading
from scrgroup.io.tables._columns import ColumnFinder
from scrgroup.io.tables._table import Table

_BY_NAME = ("session", "animal", "occasion", "detector")
_BY_PLACE = ("session", "animal", "occasion", "x", "y")
_USAGE = re.compile(r"us(ag)?e|effort|occ|oper|activ|day|night|week|hour", re.IGNORECASE)


def name_capture_fields(table: Table, layouts: Sequence[Layout], reading: Reading) -> Table:
    """``session animal occasion detector [covariates]``, or x and y for the detector."""
    if len(table.columns) < len(_BY_NAME):
        raise InputError(
            f"{table.where()}: {len(table.columns)} fields and no header row. Name the columns in "
            "a first row without a # (animal, occasion, detector), or use secr's four: session, "
            "animal, occasion, detector"
        )
    words = _comment_words(table)
    words = words if len(words) == len(table.columns) else []
    named = reading.finder.find(words, CAPTURE_ROLES, "", Report())
    fields = _BY_PLACE if _gives_places(table, layouts, named) else _BY_NAME
    if any(named.get(role, position) != position for position, role in enumerate(fields)):
        reading.report.warn(
            f"{table.source} was read in secr's order ({', '.join(fields)}), not that of its "
            "header comment; remove the # to go by the names."
        )
    # A comment that names no field rightly is prose that happens to have as many words.
    extra = words[len(fields) :] if len(named) >= 2 else []
    return replace(table, names=(*fields, *_covariate_names(extra, len(table.columns), fields)))


def _comment_words(table: Table) -> list[str]:
    separated = table.separator not in (None, " ") and table.separator in table.comment
    return [word.strip() for word in table.comment.split(table.separator if separated else None)]


def _covariate_names(words: list[str], width: int, fields: Sequence[str] = ()) -> list[str]:
    count = width - len(fields)
    fits = len(set(words) - {"", *fields}) == len(words) == count
    return words if fits else [f"V{number}" for number in range(1, count + 1)]


def _gives_places(table: Table, layouts: Sequence[Layout], named: dict[str, int]) -> bool:
    if len(table.columns) < len(_BY_PLACE):
        return False
    names = {name for layout in layouts for name in layout.names}
    places = {(x, y) for layout in layouts for x, y in layout.xy.round(1).tolist()}
    x, y = (table.read_numbers(column, Report()).round(1).tolist() for column in (3, 4))
    as_names = sum(cell in names for cell in table.columns[3])
    as_places = sum(place in places for place in zip(x, y, strict=True))
    if as_names != as_places:
        return as_places > as_names
    if named.get("x") == 3 or named.get("detector") == 3 or as_names == 0:
        return named.get("x") == 3
    raise InputError(
        f"{table.where()}: fields 4 and 5 could be x and y, or a detector and a covariate; name "
        "the columns in a first row, such as: session animal occasion x y"
    )


def name_trap_fields(table: Table, report: Report) -> Table:
    """``name x y [usage] [/ covariates]``."""
    if len(table.columns) < 3:
        raise InputError(
            f"{table.where()}: {len(table.columns)} fields and no header row, where a detector "
            "needs a name, x and y"
        )
    tails = [_split_tail(cells) for cells in zip(*table.columns[3:], strict=True)]
    shapes = [(len(usage), len(covariates)) for usage, covariates in tails] or [(0, 0)]
    faults = Report()
    faults.each(
        (row for row, shape in enumerate(shapes) if shape != shapes[0]),
        lambda row: (
            f"{table.where(row)}: {shapes[row][0]} usage fields and {shapes[row][1]} covariates "
            f"after a /, where the first detector has {shapes[0][0]} and {shapes[0][1]}"
        ),
    )
    faults.check()
    fields = list(zip(*(usage for usage, _ in tails), strict=True))
    covariates = list(zip(*(covariates for _, covariates in tails), strict=True))
    words = _words_after_usage(table)
    if fields and not covariates and words:
        fields, covariates = _without_slash(table, fields, words, report)
    usage = _usage_columns(fields)
    names = _covariate_names(words, len(covariates))
    if words and covariates and names != words:
        report.note(
            f"{table.source}: its comment names {quoted(words)}, but there are {len(covariates)} "
            f"covariates, so they are called {listing(names)}."
        )
    divider = {"/": ("/",) * len(table)} if covariates else {}
    return replace(
        table,
        names=("detector", "x", "y", *usage, *divider, *names),
        columns=(*table.columns[:3], *usage.values(), *divider.values(), *covariates),
    )


def _words_after_usage(table: Table) -> list[str]:
    """The covariates' names in a header comment, which need not have the / of the rows."""
    _, slash, after = table.comment.partition("/")
    if slash and not after[:1].isdigit():
        return re.findall(r"[^\s,;]+", after)
    words = re.findall(
        r"[^\t,;]+" if re.search(r"[\t,;]", table.comment) else r"\S+", table.comment
    )
    finder = ColumnFinder(None, DETECTOR_ROLES)
    roles = finder.find(words, DETECTOR_ROLES, "", Report())
    last = roles.get("y", roles.get("latitude"))
    if last is None or last - 1 != roles.get("x", roles.get("longitude")):
        return []
    words = [word.strip() for word in words[last + 1 :] if word.strip(" .")]
    usage = set(find_effort_columns(words))
    return [word for at, word in enumerate(words) if at not in usage and not _USAGE.search(word)]


def _without_slash(
    table: Table, fields: list[tuple[str, ...]], words: list[str], report: Report
) -> tuple[list[tuple[str, ...]], list[tuple[str, ...]]]:
    """secr would take every field for usage, but the header is the stronger evidence."""
    first = len(fields) - len(words)
    if first < 0 or (first > 0 and not _USAGE.search(table.comment)):
        return fields, []
    report.warn(
        f"{table.source}: {quoted(words)} taken as covariates, as the header comment names them. "
        "Put a / before covariates; or, if they are effort, call them usage."
    )
    return fields[:first], fields[first:]


def _split_tail(cells: Sequence[str]) -> tuple[list[str], list[str]]:
    usage: list[str] = []
    for index, cell in enumerate(cells):
        before, slash, after = cell.partition("/")
        usage += before.split() if cell else [""]
        if slash:
            return usage, [*after.split(), *cells[index + 1 :]]
    return usage, []


def _usage_columns(columns: list[tuple[str, ...]]) -> dict[str, Sequence[str]]:
    cells = {cell for column in columns for cell in column}
    # Digits may be packed in blocks, as in 00111 11100, whereas 10 10 is effort.
    in_blocks = any(len(cell) > 3 or re.match(r"0\d", cell) for cell in cells)
    if (len(columns) == 1 or in_blocks) and all(re.fullmatch("[01]+", cell) for cell in cells):
        return {"usage": ["".join(blocks) for blocks in zip(*columns, strict=True)]}
    return {f"usage_{number}": column for number, column in enumerate(columns, start=1)}
