"""From text to rows of cells, and where among them a table starts."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple, Self, TypeAlias

from scrgroup.core._errors import InputError
from scrgroup.io._report import Report, numbered
from scrgroup.io.tables._csv import unescape_formula

SPACES = " "
_SEPARATORS = ("\t", ";", ",", "|", SPACES)
# A spreadsheet's error values, such as #REF!, are not comments.
COMMENT_MARK = r"#(?!N/A|DIV/0!|NAME\?|[A-Z]+!|#{4,}[,;\t])"
_COMMENT = re.compile(rf"\s*(```|{COMMENT_MARK})")
_WORD = re.compile(rf'"([^"]*)"|{COMMENT_MARK}.*|(\S+)')
_NUMBER_WITH_COMMA = re.compile(r"(?<!\S)[-+]?[\d.]*\d,\d+(?!\S)")
_LINES_SAMPLED = 60

IsName: TypeAlias = Callable[[str], bool]

_ROWS_SEARCHED = 40
_NUMBER_OR_DATE = re.compile(r"[-+−]?[.,]?\d[\d.,:/ T+-]*([eE][-+]?\d+)?")


class Row(NamedTuple):
    """The trimmed cells of one line of a file, whose lines are numbered from 1."""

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
        """What a message calls a row's place: a line of text, or a row of a sheet."""
        return "line" if self.separator else "row"

    @property
    def is_spaced(self) -> bool:
        """Whether spaces part the cells, so that an empty one cannot be seen."""
        return self.separator == SPACES

    @property
    def usual_width(self) -> int:
        """The commonest number of cells in a row."""
        return commonest_width(self.rows)

    def where(self, *lines: int) -> str:
        """The file and these lines, to begin a message."""
        return f"{self.source}, {numbered(self.unit, lines)}"

    @classmethod
    def from_text(cls, text: str, source: str, report: Report) -> Self:
        """Split delimited text by the separator that it shows. ``source`` names it in messages."""
        lines = text.split("\n")
        if declared := re.fullmatch(r'"?sep=(.)"? *', lines[0], re.IGNORECASE):
            lines[0] = ""
        separator = declared[1] if declared else _likely_separator(lines)
        grid = cls(source, [], [], separator)
        remaining = enumerate(lines, start=1)
        for number, line in remaining:
            if _COMMENT.match(line):
                grid.comments.append((number, line.strip().lstrip("#` ")))
                continue
            if separator != SPACES and '"' in line:
                line = _whole_record(line, remaining, separator, f"{source}, line {number}", report)
            if any(cells := split_line(line, separator)):
                grid.rows.append(Row(number, cells))
        return grid

    def find_start(self, is_name: IsName) -> tuple[int, bool]:
        """The index of the table's first row, below any titles, and whether it is a header."""
        top = self.rows[:_ROWS_SEARCHED]
        known = [len(set(filter(is_name, row.cells))) for row in top]
        if max(known) >= 2:
            # A title may use the same words, but is seldom as wide as the table.
            width = self.usual_width
            ranks = [(n, len(row.cells) == width) for n, row in zip(known, top, strict=True)]
            return ranks.index(max(ranks)), True
        start = _first_full_row(self)
        return start, not any(map(is_value, [c for c in self.rows[start].cells if c][:3]))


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


def is_value(cell: str) -> bool:
    """Whether it is written as a number or a date is, and so is no heading."""
    return bool(_NUMBER_OR_DATE.fullmatch(cell))


def commonest_width(rows: Sequence[Row]) -> int:
    # From the end, so that a tie goes to the data and not to the titles.
    return Counter(len(row.cells) for row in reversed(rows[:1000])).most_common(1)[0][0]


def _first_full_row(grid: Grid) -> int:
    width = grid.usual_width
    for index, (row, below) in enumerate(zip(grid.rows, grid.rows[1:], strict=False)):
        if not _is_title(row.cells, below.cells, width, grid.separator):
            return index
    return len(grid.rows) - 1


def _is_title(cells: list[str], below: list[str], width: int, separator: str | None) -> bool:
    """Whether a row is words above the table, as opposed to data with a cell missing."""
    filled = [cell for cell in cells if cell]
    if separator != SPACES:
        return len(filled) <= (2 if width > 3 else 1) < width and not is_value(filled[0])
    # R leaves the column of row names out of the header.
    if len(cells) == width or (len(cells) == width - 1 and all(map(is_value, below[1:]))):
        return False
    return 2 * sum(map(is_value, filled)) < len(filled) and cells[0] != below[0]
