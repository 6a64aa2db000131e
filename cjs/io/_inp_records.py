"""MARK's .inp syntax: records that end with a semicolon, and comments, both of which span lines."""

import re
from typing import NamedTuple

from scrgroup.core._errors import InputError
from scrgroup.io._report import Report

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
