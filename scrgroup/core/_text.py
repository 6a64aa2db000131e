"""Numbers, tables and JSON as people and programs read them."""

import math
import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

LINE_WIDTH = 96
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def number(value: float, digits: int = 4) -> str:
    """A number to so many significant digits, without an exponent unless it is extreme."""
    if math.isnan(value):
        return "-"
    if value == 0 or not 1e-6 <= abs(value) < 1e9:
        return f"{value:.{digits}g}"
    magnitude = math.floor(math.log10(abs(float(f"{value:.{digits}g}"))))
    return f"{value:,.{max(0, digits - 1 - magnitude)}f}"


def natural_key(name: str) -> tuple[list[str | tuple[int, str]], str]:
    """Sorts A2 before A10, and still tells 01 from 1."""
    parts = re.split(r"0*([0-9]+)", name.casefold())
    return [(len(part), part) if i % 2 else part for i, part in enumerate(parts)], name


def first_word(name: str) -> str:
    """What a name such as "Sigma (m)" or "g0_female" is a name for."""
    return re.split(r"[\W_]", name.strip().casefold())[0]


def text_table(header: Sequence[str], rows: Sequence[Sequence[str]], *, align: str) -> str:
    """Columns of text, each aligned by its character in ``align``. No rows give no table."""
    if not rows:
        return ""
    header, *rows = ([_CONTROL.sub(" ", cell) for cell in row] for row in (header, *rows))
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    lines = (
        "  ".join(
            f"{cell:{side}{width}}" for cell, side, width in zip(row, align, widths, strict=True)
        )
        for row in (header, ["-" * width for width in widths], *rows)
    )
    return "\n".join(line.rstrip() for line in lines)


def paragraphs(texts: Iterable[str]) -> str:
    """Each text wrapped for a terminal, in the form that a report turns into HTML."""
    wrapper = textwrap.TextWrapper(
        LINE_WIDTH, subsequent_indent="  ", break_on_hyphens=False, break_long_words=False
    )
    return "\n".join(wrapper.fill(_CONTROL.sub(" ", text)) for text in texts)


def for_json(value: Any) -> Any:
    """Plain Python values, with None for the NaN and infinity that JSON lacks."""
    if type(value) is str:
        return value
    if type(value) is float:
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {str(key): for_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [for_json(item) for item in value]
    if hasattr(value, "tolist"):
        return for_json(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value
