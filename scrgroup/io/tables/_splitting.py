"""From text to rows of cells: separators, quotes and comments."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from scrgroup.core._errors import InputError
from scrgroup.io._report import Report
from scrgroup.io.tables._csv import unescape_formula

SPACES = " "
_SEPARATORS = ("\t", ";", ",", "|", SPACES)
# A spreadsheet's error values, such as #REF!, are not comments.
COMMENT_MARK = r"#(?!N/A|DIV/0!|NAME\?|[A-Z]+!|#{4,}[,;\t])"
_COMMENT = re.compile(rf"\s*(```|{COMMENT_MARK})")
_WORD = re.compile(rf'"([^"]*)"|{COMMENT_MARK}.*|(\S+)')
_NUMBER_WITH_COMMA = re.compile(r"(?<!\S)[-+]?[\d.]*\d,\d+(?!\S)")
_LINES_SAMPLED = 60


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Grid:
    """The rows of a file or sheet that are not blank, before any is taken as the header."""

    source: str
    rows: list[Row]
    comments: list[tuple[int, str]]
    separator: str | None = None

    @property
    def unit(self) -> str:
        return "line" if self.separator else "row"


def split_text(text: str, source: str, report: Report) -> Grid:
    lines = text.split("\n")
    if declared := re.fullmatch(r'"?sep=(.)"? *', lines[0], re.IGNORECASE):
        lines[0] = ""
    separator = declared[1] if declared else _likely_separator(lines)
    grid = Grid(source, [], [], separator)
    numbered = enumerate(lines, start=1)
    for number, line in numbered:
        if _COMMENT.match(line):
            grid.comments.append((number, line.strip().lstrip("#` ")))
            continue
        if separator != SPACES and '"' in line:
            line = _whole_record(line, numbered, separator, f"{source}, line {number}", report)
        if any(cells := split_line(line, separator)):
            grid.rows.append(Row(number, cells))
    return grid


def split_line(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        if '"' not in line and "#" not in line:
            return line.split()
        return [m[m.lastindex] for m in _WORD.finditer(line) if m.lastindex]
    cells = _split_quoted(line, separator) if '"' in line else line.split(separator)
    if "'" in line:
        return [unescape_formula(cell.strip()) for cell in cells]
    return [cell.strip() for cell in cells]


def _split_quoted(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:  # a cell beyond the module's size limit
        return line.split(separator)


def _whole_record(
    line: str, rest: Iterator[tuple[int, str]], separator: str, where: str, report: Report
) -> str:
    """Join on the lines over which a quoted cell runs."""
    record, last = line, None
    while record.count('"') % 2 and _split_quoted(record + "\n", separator)[-1].endswith("\n"):
        last, more = next(rest, (None, ""))
        if last is None or record.count("\n") > _LINES_SAMPLED:
            raise InputError(f'{where}: a quotation mark (") is opened and not closed')
        record += "\n" + more
    if last:
        report.note(f"{where}: a cell in quotation marks runs on to line {last}.")
    return record


def _likely_separator(lines: list[str]) -> str:
    """The separator that cuts most lines into the same number of cells."""
    content = (x for x in lines if x.strip() and not _COMMENT.match(x))
    sample = list(islice(content, _LINES_SAMPLED))
    return max(_SEPARATORS, key=lambda separator: _agreeing_lines(sample, separator))


def _agreeing_lines(sample: list[str], separator: str) -> int:
    if separator == SPACES:
        sample = [line for line in sample if not _has_punctuation(line)]
    elif separator == ",":
        sample = [line for line in sample if not _has_decimal_commas_only(line)]
    widths = Counter(len(split_line(line, separator)) for line in sample)
    return max((count for width, count in widths.items() if width > 1), default=0)


def _has_punctuation(line: str) -> bool:
    bare = re.sub(r'"[^"]*"|\s#.*', "", line)
    return bool(re.search("[,;|]", _NUMBER_WITH_COMMA.sub("", bare)))


def _has_decimal_commas_only(line: str) -> bool:
    return len(line.split()) > 1 and not _has_punctuation(line)
