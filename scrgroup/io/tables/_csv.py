"""CSV files that open safely in a spreadsheet and read back unchanged."""

import itertools
import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from scrgroup.io._files import FilePath, write_text

# A spreadsheet runs text that starts with one of these, unless an apostrophe comes first.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
# The readers take a line that starts with # for a comment, unless it is quoted.
_NEEDS_QUOTES = re.compile(r'^#|[",;|\t\r\n]')


def write_csv(
    path: FilePath,
    header: Sequence[str],
    rows: Iterable[Iterable[object]],
    *,
    comments: Sequence[str] = (),
) -> Path:
    """Write a table as UTF-8. Pass numbers as numbers: the text "-1" is kept as text.

    None and NaN leave the cell empty, and floats keep every digit.
    """
    text = "".join([*(f"# {comment}\n" for comment in comments), *map(csv_line, (header, *rows))])
    return write_lines(path, [text], ascii_only=text.isascii())


def write_lines(path: FilePath, lines: Iterable[str], *, ascii_only: bool) -> Path:
    # Without the mark, Excel reads accents in the local code page.
    return write_text(path, itertools.chain("" if ascii_only else "\ufeff", lines))


def csv_line(row: Iterable[object]) -> str:
    return ",".join(map(_cell, row)) + "\n"


def _cell(value: object) -> str:
    if not isinstance(value, str):
        text = as_text(value)
    else:
        text = f"'{value}" if _FORMULA.match(value) else value
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def as_text(value: object) -> str:
    """The shortest text that reads back as the value; empty for a missing one."""
    if isinstance(value, float | np.floating):
        return "" if math.isnan(value) else repr(float(value)).removesuffix(".0")
    return "" if value is None else str(value)


def unescape_formula(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
