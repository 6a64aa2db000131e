"""CSV files that open safely in a spreadsheet and read back unchanged."""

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
    lines = (",".join(map(_cell, row)) + "\n" for row in (header, *rows))
    text = "".join(f"# {comment}\n" for comment in comments) + "".join(lines)
    # Without the mark, Excel reads accents in the local code page.
    return write_text(path, text if text.isascii() else "\ufeff" + text)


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
