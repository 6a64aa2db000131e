"""Options that take several values. Each may be repeated, or hold a list with commas."""

import math
import os
import re
from collections.abc import Sequence
from typing import TypeAlias

from scrgroup.core._errors import InputError

Texts: TypeAlias = str | Sequence[str] | None
_RANGE_POINTS = 5
_LONGEST_RANGE = 1000


def _each(texts: Texts) -> Sequence[str]:
    return [texts] if isinstance(texts, str) else texts or ()


def _items(text: str) -> list[str]:
    """A comma within brackets or double quotes divides nothing."""
    items, depth = [""], 0
    for token in re.findall(r'"[^"]*"|.', text, re.DOTALL):
        depth = max(0, depth + (token in "([{") - (token in ")]}"))
        if token == "," and not depth:
            items.append("")
        else:
            items[-1] += token
    return items


def listed_names(texts: Texts, *, ranges: bool = False) -> list[str]:
    """The names in every use of an option. One in double quotes is taken as it stands.

    With ``ranges``, 2019:2021 is each of those whole numbers. An empty text is kept, as a name.
    """
    names: list[str] = []
    for text in _each(texts):
        for item in [*filter(None, map(str.strip, _items(text)))] or [""]:
            ends = re.fullmatch(r"(\d+):(\d+)", item) if ranges else None
            if ends and 0 <= int(ends[2]) - int(ends[1]) < _LONGEST_RANGE:
                span = range(int(ends[1]), int(ends[2]) + 1)
                names += [str(number).zfill(len(ends[1])) for number in span]
            else:
                names.append(item[1:-1] if re.fullmatch(r'"[^"]*"', item) else item)
    return names


def listed_files(texts: Texts) -> list[str]:
    """A file that exists is one file, whatever its name holds. Each may follow a NAME=."""
    from scrgroup.io._files import split_part

    def exists(text: str) -> bool:
        spellings = (text, os.path.expanduser(text.partition("=")[2]))  # noqa: PTH111
        return any(name and os.path.exists(split_part(name)[0]) for name in spellings)  # noqa: PTH110

    return [file for t in _each(texts) for file in ([t] if exists(t) else listed_names(t))]


def listed_pairs(texts: Texts) -> list[str]:
    """The NAME=VALUE pairs in every use of an option. A comma before no name is in a value."""
    pairs: list[str] = []
    for text in _each(texts):
        for place, item in enumerate(_items(text)):
            if place and "=" not in item:
                pairs[-1] += f",{item}"
            else:
                pairs.append(item)
    return pairs


def listed_numbers(
    texts: Texts, flag: str, *, ranges: bool = False, whole: bool = False
) -> list[float] | None:
    """The numbers in every use of the option ``flag``, or None if it was not used.

    With ``ranges`` they are values to try: LOW:HIGH is five evenly spaced ones, which ``whole``
    rounds, and none is kept twice.
    """
    numbers: list[float] = []
    for item in listed_names(texts):
        try:
            low, *high = ends = [float(end) for end in item.split(":")]
        except ValueError:
            ends = []
        if not (0 < len(ends) <= 1 + ranges and all(map(math.isfinite, ends))):
            forms = "a range LOW:HIGH or a list" if ranges else "or a list with commas"
            raise InputError(f"{flag} takes a number, {forms}, not {item!r}")
        if not high:
            numbers.append(low)
        for step in range(_RANGE_POINTS if high else 0):
            point = low + (high[0] - low) * step / (_RANGE_POINTS - 1)
            numbers.append(round(point, 0 if whole else 6))
    return (list(dict.fromkeys(numbers)) if ranges else numbers) or None
