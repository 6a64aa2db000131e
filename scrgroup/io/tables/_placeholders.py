"""Entries that stand where a name or a value is lacking: NA, "unknown", 9999."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable

_MISSING = frozenset(["", "na", "n/a", "#n/a", "nan", "null", "-", ".", "?"])
_LACKING = (
    r"(k(n(o?wn?|ow)?)?|id(ent\w*|ed|d)?|(mark|tagg|ring|band|collar|nam|sex|assign|record)ed"
    r"|(recogni|determin|classif|readab)\w*|read|clear|sure|certain)"
)
# A negation before a word for knowing or marking, or a word for absence.
_UNKNOWN = re.compile(
    rf"\b((un|non?|not) ?{_LACKING}|no ?(mark|tag|ring|band|collar|name|data|animal|mate|partner)"
    r"|indet\w*|none|missing|blank|nil|tbd|inconnue?|desconocid[oa]|unbekannt|onbekend)\b"
)
# Of those, the ones that cannot be a class of their own, as "none" or "uncollared" can.
_NOT_KNOWN = re.compile(
    r"(un|non?|not) ?(k(n(o?wn?|ow)?)?|id(ent\w*)?|(sex|ag|assign|record|measur)ed|sure|certain"
    r"|clear|(determin|classif)\w*|det)|indet\w*|no ?data|missing|tbd|n [ad]|nd|na|inconnue?"
    r"|desconocid[oa]|unbekannt|onbekend"
)
_ALONE = re.compile(
    r"(solitary|solo|a?loner?|single(ton)?|nomad(ic)?|floater|disperser|transient|vagrant"
    r"|un(paired|mated|grouped)|(no|not in( a)?) ?(group|pack|pride|herd|flock|clan))s?"
    r"( (adult|young|(fe)?male|animal|individual|wolf|wolves)s?)*"
)
_SPREADSHEET_ERROR = re.compile(r"#(REF!|VALUE!|NAME\?|NUM!|NULL!|DIV/0!|N/A)")
_CODE = re.compile(r"-?9{2,}|-[19]|0+")


def is_missing(cell: str) -> bool:
    """Whether it is empty, or a usual mark for no value such as NA or a dash."""
    return cell.casefold() in _MISSING


def _words(cell: str) -> str:
    return re.sub(r"[\W_]+", " ", unicodedata.normalize("NFKC", cell).casefold()).strip()


def is_unknown(cell: str) -> bool:
    """Missing, or words that say so: "Unidentified", "no tag", "unknown male", "???"."""
    if is_missing(cell) or not cell.strip("?-–—_.*/ ") or cell.casefold() in ("<na>", "n.a."):
        return True
    return bool(_SPREADSHEET_ERROR.fullmatch(cell)) or (
        not any(map(str.isdigit, cell)) and bool(_UNKNOWN.search(_words(cell)))
    )


def is_not_known(cell: str) -> bool:
    """Whether it stands for a covariate's value that nobody knows: "unknown", "n.d.", "??"."""
    if any(map(str.isalpha, cell)) and not _SPREADSHEET_ERROR.fullmatch(cell):
        return is_missing(cell) or bool(_NOT_KNOWN.fullmatch(_words(cell)))
    return is_unknown(cell)


def is_numbered_unknown(cell: str) -> bool:
    """Such as "unknown 3", which may be one animal that has no name yet, or one picture."""
    bare = re.sub(r"\d+", " ", cell)
    return bare != cell and bool(_UNKNOWN.match(_words(bare)))


def means_alone(cell: str) -> bool:
    """What stands for a group or a mate where an animal has none."""
    return bool(_ALONE.fullmatch(_words(cell)))


def likely_codes(cells: Iterable[str]) -> list[str]:
    """Entries such as 9999, -1, 0 or U that stand apart from the rest of their column.

    In a run of numbers from 1 to 120, 99 is a number like any other.
    """
    counts = {cell: count for cell, count in Counter(cells).items() if not is_unknown(cell)}
    codes = [cell for cell in counts if _CODE.fullmatch(cell) or cell.casefold() in ("u", "x")]
    others = {cell: count for cell, count in counts.items() if cell not in codes}
    if not codes or not others:
        return []
    numbers = [int(cell) for cell in others if re.fullmatch(r"-?\d{1,18}", cell)]

    def stands_apart(code: str) -> bool:
        if code.isalpha():
            return all(len(cell) > 1 or cell.isdigit() for cell in others)
        if 2 * len(numbers) < len(others):
            return True
        if int(code) == 0:  # unless it is the first of a run, and no commoner than the rest
            return min(numbers) > len(numbers) or counts[code] > 3 * max(others.values())
        return min(numbers) >= 0 if int(code) < 0 else int(code) > 2 * max(numbers) + 9

    return [code for code in codes if stands_apart(code)]
