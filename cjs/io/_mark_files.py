"""MARK's .inp files, of histories or summaries, and tables without a header in the same order.

A record has a history, a frequency for each stratum and covariates, and ends with a semicolon.
Records and comments span lines.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cjs._data import Histories, Kind
from cjs.io._cohorts import Cohort, as_count, from_cohorts
from cjs.io._covariates import holds_sexes
from cjs.io._history_codes import is_binary
from cjs.io._reading import Reading
from cjs.io._strata import declared_count, frequency_factors
from cjs.io._wide import Layout, OccasionColumns, read_wide
from scrgroup import ColumnUse, InputError
from scrgroup.engine import counted, listing
from scrgroup.tables import Cell, Report, Table

# Stands where a comment was. Decoded text never holds it.
_MARK = "\x00"
_COMMENT = re.compile(r"/\*(.*?)\*/", re.DOTALL)
_HASH_LINE = re.compile(r"^[ \t]*(#|```).*", re.MULTILINE)
_BARE_REMARK = re.compile(
    r"(?<=;)[ \t\x00]*(?![\d.]+\s|recovery|known)[^;\s\x00][^;\n]*$", re.MULTILINE | re.IGNORECASE
)
_LIKE_A_RECORD = re.compile(
    r"^[ \t]*([\dA-Z.]{2,}([ \t]+[-+.\d]+)+[ \t]*;[ \t]*$|(recovery\s+matrix|known\s+fate)\b.*;)",
    re.MULTILINE | re.IGNORECASE,
)
_WHOLE = re.compile(r"[-+−]?\d+")
_STATED_COUNT = re.compile(r"\bgroups *= *(\d{1,4})\b", re.IGNORECASE)
_TITLE = re.compile(
    r"(?:(recovery) ?matrix|known[ -]?fates?)(?: group ?= ?(\d{1,4}))?", re.IGNORECASE
)
_Rows = list[tuple[str, list[int]]]


class Record(NamedTuple):
    """``name`` is the comment that stands before the record on its line."""

    line: int
    fields: list[str]
    name: str


def is_inp(text: str, suffix: str) -> bool:
    code = _COMMENT.sub(" ", text[:100_000])
    return ";" in code if suffix == ".inp" else bool(_LIKE_A_RECORD.search(code))


def without_block_comments(text: str) -> str:
    """A table's text with blanks for the comments that begin a line, or any in a headed file."""
    headed = re.search(r"(?<![^\s,;\"])H ?:", text)
    pattern = _COMMENT if headed else re.compile(rf"^[ \t]*{_COMMENT.pattern}", re.DOTALL | re.M)
    return pattern.sub(lambda match: "\n" * match[0].count("\n") or " ", text)


def split_records(text: str, source: str, report: Report) -> tuple[list[Record], list[str]]:
    """The records, and the text of every comment."""
    code, comments = _without_comments(text, source, report)
    records, line, passed = [], 1, 0
    for chunk in (chunks := code.split(";")):
        if fields := chunk.replace(_MARK, " ").split():
            before = chunk[: chunk.index(fields[0])]
            named = _MARK in before.rpartition("\n")[2]
            name = comments[passed + before.count(_MARK) - 1] if named else ""
            records.append(Record(line + before.count("\n"), fields, name))
        line, passed = line + chunk.count("\n"), passed + chunk.count(_MARK)
    if not records:
        raise InputError(f"{source} is empty, but for comments")
    if chunks[-1].replace(_MARK, " ").strip():
        report.warn(
            f"{source}, line {records[-1].line}: the last record has no ; at its end. Check that "
            "the file is whole, and add it."
        )
    return records, comments


def _without_comments(text: str, source: str, report: Report) -> tuple[str, list[str]]:
    comments: list[str] = []

    def take(match: re.Match[str]) -> str:
        if "/*" in match[1] and re.search(r"\d[ \t]*;\s*$", match[1].rpartition("/*")[0]):
            raise _unclosed(text, match.start(), source)  # it has swallowed a record
        comments.append(" ".join(match[1].split()))
        return "\n" * match[1].count("\n") + _MARK

    def only_marks(match: re.Match[str]) -> str:
        return _MARK * match[0].count(_MARK)

    code = _HASH_LINE.sub(only_marks, _COMMENT.sub(take, text))
    if "/*" in code:
        raise _unclosed(code, code.index("/*"), source)
    remarks = {match.start() for match in _BARE_REMARK.finditer(code)}
    if remarks:
        line = code.count("\n", 0, min(remarks)) + 1
        more = f" and {len(remarks) - 1:,} more" if len(remarks) > 1 else ""
        report.note(f"{source}, line {line}{more}: text after the ; was taken as a comment.")
    return _BARE_REMARK.sub(only_marks, code), comments


def _unclosed(text: str, at: int, source: str) -> InputError:
    line = text.count("\n", 0, at) + 1
    return InputError(f"{source}, line {line}: a comment is opened with /* and not closed with */")


def read_inp_histories(
    records: list[Record], comments: list[str], source: str, reading: Reading
) -> Histories:
    _check_widths(records, source, reading.report)
    table = Table(
        source=source,
        names=(),
        columns=tuple(zip(*(record.fields for record in records), strict=True)),
        lines=[record.line for record in records],
        separator=" ",
    )
    names = [record.name for record in records]
    named = all(names) and len(set(names)) == len(names)
    # MARK would count every record, whatever its comment says.
    reading = replace(reading, no_animal=(*reading.no_animal, ""))
    tallied = len(table.columns) > 1 or bool(reading.covariates)
    return _read_fields(table, names if named else (), reading, comments, tallied=tallied)


def _check_widths(records: list[Record], source: str, report: Report) -> None:
    widths = Counter(len(record.fields) for record in records)
    usual = max(widths, key=lambda width: (widths[width], -width))

    def describe(record: Record) -> str:
        found = len(record.fields)
        hint = (
            "is a ; missing, or the /* */ around a comment?" if found > usual else "is one missing?"
        )
        return (
            f"{source}, line {record.line}: {counted(found, 'field')} where other records have "
            f"{usual}; {hint}"
        )

    report.each((record for record in records if len(record.fields) != usual), describe)
    report.check()


def _read_fields(
    table: Table,
    animals: Sequence[str],
    reading: Reading,
    comments: Sequence[str] = (),
    *,
    tallied: bool = True,
) -> Histories:
    """From unnamed columns in MARK's order. Frequencies follow the history if it is ``tallied``."""
    extra = len(table.columns) - 1
    if not tallied and len(reading.covariates or range(extra)) != extra:
        raise InputError(f"{table.where()}: --covariates needs a name for each of {extra} fields")
    count = _count_strata(table, reading, comments) if tallied else 0
    places = range(count + 1, extra + 1)
    sex = next((at for at in places if holds_sexes(table.columns[at])), None)
    covariates = reading.covariates or tuple(
        "sex" if at == sex else f"cov{at - count}" for at in places
    )
    if covariates and not reading.covariates:
        reading.report.note(
            f"{table.source}: the covariates after each history were named "
            f"{listing(covariates)}; --covariates names them."
        )
    roles = {"animal": extra + 1} if animals else {}
    if sex is not None and covariates[sex - count - 1] == "sex":
        roles["sex"] = sex
    by_column = not count and (places or not reading.strata)
    layout = Layout(
        roles=roles,
        occasions=OccasionColumns([0]),
        frequencies=range(1, count + 1),
        strata={} if by_column else frequency_factors(max(count, 1), table.source, reading),
        over_time=bool(reading.covariates),
        declared=places if tallied or reading.covariates else (),
    )
    names = ("the history", *(f"frequency {n + 1}" for n in range(count)), *covariates)
    if animals:
        table, names = replace(table, columns=(*table.columns, animals)), (*names, "animal")
    strata = reading.strata if by_column or ("sex" in roles and not reading.strata) else {}
    return read_wide(replace(table, names=names), layout, replace(reading, strata=strata))


def _count_strata(table: Table, reading: Reading, comments: Sequence[str]) -> int:
    extra, declared = len(table.columns) - 1, declared_count(reading.strata)
    if declared is None and reading.covariates is None:
        return _infer_count(table, reading.report, comments)
    named = len(reading.covariates or ())
    count = declared or max(1, extra - named)
    if count + named > extra or (reading.covariates is not None and count + named < extra):
        raise InputError(
            f"{table.where()}: each history is followed by {counted(extra, 'field')}, but "
            f"{count} for the frequencies (--strata) and {named} for --covariates make "
            f"{count + named}"
        )
    return count


def _infer_count(table: Table, report: Report, comments: Sequence[str]) -> int:
    """Frequencies are whole numbers, and every record has one that is not 0."""
    fields = table.columns[1:]
    whole = next(
        (n for n, cells in enumerate(fields) if not all(map(_WHOLE.fullmatch, set(cells)))),
        len(fields),
    )
    filled = np.array(
        [[bool(cell.strip("+-−0")) for cell in cells] for cells in fields[: max(1, whole)]]
    )
    possible = list(range(int(filled.argmax(axis=0).max()) + 1, len(filled) + 1))
    stated = {int(match[1]) for match in map(_STATED_COUNT.search, comments) if match}
    if len(possible) == 1:
        reason = "the only number that gives every record some animals"
    elif len(stated) == 1 and stated <= set(possible):
        possible, reason = list(stated), "as a comment in the file says"
    else:
        raise InputError(
            f"{table.where()}: of the {len(fields)} fields after each history, the first "
            f"{' or '.join(map(str, possible))} could be frequencies, one for each stratum, and "
            "the rest covariates. Name the strata (--strata sex=male,female), give their number "
            f"(--strata {possible[0]}), or name the covariates (--covariates weight,length)"
        )
    if len(fields) > 1:
        report.note(
            f"{table.source}: {counted(possible[0], 'column')} taken as frequencies, {reason}."
        )
    return possible[0]


def _title(record: Record) -> re.Match[str] | None:
    return _TITLE.fullmatch(" ".join(record.fields)) if record.fields[0][0].isalpha() else None


def is_summary(records: list[Record]) -> bool:
    return any(map(_title, records))


def read_summary(records: list[Record], source: str, reading: Reading) -> Histories:
    kind, blocks = _blocks(records, source)
    if reading.kind not in (None, kind):
        raise InputError(f"{source} says that it holds {kind} data, not {reading.kind}")
    if reading.covariates:
        raise InputError(f"{source} holds counts and no covariates, so leave out --covariates")
    read = _recoveries if kind == "recovery" else _known_fates
    cohorts = [c for stratum in sorted(blocks) for c in read(stratum - 1, blocks[stratum])]
    for cohort in cohorts:
        if len(cohort.encounters) != len(cohorts[0].encounters):
            raise InputError(
                f"{cohort.where}: this group has {counted(len(cohort.encounters), 'interval')}, "
                f"and the first has {len(cohorts[0].encounters)}"
            )
    role = "releases and recoveries" if kind == "recovery" else "animals watched, and deaths"
    for group in sorted(blocks):
        reading.report.use(group, ColumnUse(file=source, column=f"group {group}", role=role))
    return from_cohorts(cohorts, kind, frequency_factors(len(blocks), source, reading))


def _blocks(records: list[Record], source: str) -> tuple[Kind, dict[int, _Rows]]:
    blocks: dict[int, _Rows] = {}
    kinds: set[Kind] = set()
    for record in records:
        where = f"{source}, line {record.line}"
        if title := _title(record):
            kinds.add("recovery" if title[1] else "known-fate")
            if (group := int(title[2] or len(blocks) + 1)) in blocks or len(kinds) > 1:
                raise InputError(f"{where}: each group needs one table, and all of the same kind")
            blocks[group] = []
        elif not blocks:
            raise InputError(
                f"{where}: this stands before the first table; put /* */ around a comment"
            )
        else:
            blocks[group].append((where, [as_count(cell, where) for cell in record.fields]))
    if sorted(blocks) != list(range(1, len(blocks) + 1)) or not all(blocks.values()):
        raise InputError(
            f"{source}: the groups must be numbered 1, 2, 3 and on, and each have rows"
        )
    return kinds.pop(), blocks


def _recoveries(stratum: int, block: _Rows) -> Iterator[Cohort]:
    *rows, (last, releases) = block
    if len(releases) != len(rows):
        raise InputError(
            f"{last}: the last record of a matrix gives the releases, one for each of its "
            f"{counted(len(rows), 'row')}, but it has {len(releases)}; is a row or a ; missing?"
        )
    size = len(rows[0][1])
    for occasion, (where, counts) in enumerate(rows):
        if len(counts) not in (size - occasion, size) or occasion >= size:
            raise InputError(
                f"{where}: {counted(len(counts), 'count')}, where row {occasion + 1} of a matrix "
                f"with {size} columns has {max(0, size - occasion)}"
            )
        yield Cohort(
            where, stratum, occasion, releases[occasion], [0] * (size - len(counts)) + counts
        )


def _known_fates(stratum: int, block: _Rows) -> Iterator[Cohort]:
    for occasion, (where, counts) in enumerate(block):
        if len(counts) != 2 or counts[1] > counts[0]:
            raise InputError(
                f"{where}: an interval needs the number watched, then how many of them died"
            )
        deaths = [counts[1] * (interval == occasion) for interval in range(len(block))]
        yield Cohort(where, stratum, occasion, counts[0], deaths)


def read_headerless(table: Table, reading: Reading) -> Histories:
    first, *others = table.columns
    named = bool(others) and len(set(first)) == len(table) and not all(map(_is_history, first))
    columns = tuple(others) if named else table.columns
    if named:
        reading.report.note(
            f"{table.source} has no header; its first column was taken as the animal."
        )
    if len(columns) > 1 and all(
        len(cell) == 1 or Cell(cell).is_missing() for cell in set(columns[0])
    ):
        count = _count_occasions(replace(table, columns=columns), reading)
        digits = (
            [cell if len(cell) == 1 else "." if Cell(cell).is_missing() else "?" for cell in c]
            for c in columns[:count]
        )
        columns = (list(map("".join, zip(*digits, strict=True))), *columns[count:])
    elif not (reading.any_state or 2 * sum(map(_is_history, columns[0])) > len(table)):
        raise InputError(
            f"{table.where()}: there is no header, and no histories such as 0110 come first; add "
            "a row that names the columns, such as animal,ch or animal,occasion"
        )
    counts = columns[1] if len(columns) > 1 else ()
    tallied = 2 * sum(Cell(text).is_value() for text in counts) > len(counts)
    if named and tallied and set(counts) - {"0", "1", "-1"} and not reading.strata:
        reading.report.warn(
            f"{table.source} has no header, and the number after each history was taken as a "
            "frequency, though each row has a name. If it is a covariate, add a header; --strata "
            "1 confirms a frequency."
        )
    return _read_fields(
        replace(table, columns=columns), first if named else (), reading, tallied=tallied
    )


def _is_history(cell: str) -> bool:
    return bool(re.fullmatch(r"[01.]+", cell))


def _count_occasions(table: Table, reading: Reading) -> int:
    columns = table.columns
    while len(columns) > 2 and not any(re.search(r"\d", cell) for cell in set(columns[-1])):
        columns = columns[:-1]  # labels, such as a sex
    if reading.occasion_count:
        return reading.occasion_count * (1 + reading.paired)
    # Frequencies can be 0s and 1s too, but then each row has a single 1 among them.
    rows = set(zip(*columns, strict=True))
    like_counts = any(
        all(row[-n:].count("1") == 1 for row in rows) for n in range(1, len(columns) - 1)
    )
    if like_counts or not all(map(is_binary, columns)):
        raise InputError(
            f"{table.where()}: there is no header, and the last columns may not be occasions; add "
            "a header, or say with --occasions N how many columns hold the history"
        )
    reading.report.warn(
        f"{table.source} has no header, and {len(columns)} columns were taken as occasions; "
        "--occasions N says how many are."
    )
    return len(columns)
