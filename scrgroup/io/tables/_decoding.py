"""From bytes to text, whichever program saved the file."""

import codecs
import re
import unicodedata

from scrgroup.core._errors import InputError
from scrgroup.io._report import Report

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = [*(f"cp{n}" for n in range(1250, 1259)), "cp874", "cp932", "cp949", "cp950", "gbk"]
_COMMONEST_CODE_PAGES = ("cp1250", "cp1251", "gbk", "cp932", "cp949")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
# Padding, end-of-file marks, terminal colours and zero-width spaces: none can be seen.
_INVISIBLE = re.compile(r"[\x00\x1a\u200b\ufeff]|\x1b\[[0-9;]*m")
_UNDECODED = re.compile(r"[\udc80-\udcff]")
_FOREIGN_WORD = re.compile(rb"[A-Za-z]*[\x80-\xff][@-~\x80-\xff]*")


def decode(content: bytes, source: str, encoding: str | None, report: Report) -> str:
    """The text of a file, with Unix line ends and composed accents."""
    marked = _marked_encoding(content)
    if stated := marked or encoding:
        # One option serves several files, of which only some may be in a code page.
        text = _as_utf8(content) if not marked and _is_known(stated) else None
        text = text or _decode_as(content, stated, source)
    else:
        _refuse_binary(content[:4096].decode("latin-1"), source)
        text = _as_utf8(content) or _decode_code_page(content, source, report)
    _refuse_binary(text[:4096], source)
    return tidied(text)


def tidied(text: str) -> str:
    """Without what cannot be seen, and with one way to write a line's end or an accent."""
    text = _INVISIBLE.sub("", text).replace("\r\n", "\n").replace("\r", "\n")
    return unicodedata.normalize("NFC", text)


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # UTF-16 without a mark: digits and separators leave every other byte zero.
    even, odd = content[0:400:2].count(0), content[1:400:2].count(0)
    if max(even, odd) > len(content[:400]) / 4 and min(even, odd) < max(even, odd) / 10:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _is_known(encoding: str) -> bool:
    try:
        "a".encode(encoding)
    except (LookupError, UnicodeError):
        raise InputError(
            f"unknown --encoding {encoding!r}; usual ones are utf-8, utf-16, cp1252 and cp1251"
        ) from None
    return True


def _as_utf8(content: bytes) -> str | None:
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        return None


def _decode_as(content: bytes, encoding: str, source: str) -> str:
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{source}, line {line}: the text is not {encoding}; name its encoding with --encoding"
        ) from None


def _refuse_binary(text: str, source: str) -> None:
    if len(_CONTROL.findall(text)) > max(2, len(text) / 50):
        raise InputError(f"{source} is not a text file; save the table as CSV or .xlsx")


def _decode_code_page(content: bytes, source: str, report: Report) -> str:
    partly = content.decode("utf-8", "surrogateescape")
    strays = len(_UNDECODED.findall(partly))
    if sum(not letter.isascii() for letter in partly) >= 3 * strays:
        encoding = "UTF-8 mixed with cp1252"
        text = _UNDECODED.sub(lambda m: _western(bytes([ord(m[0]) & 0xFF])), partly)
    else:
        encoding = _likely_code_page(content, source)
        text = _decode_as(content, encoding, source)
    example = re.findall(r"\w*[^\x00-\x7f]\w*", text)[0]
    report.note(
        f"{source} is not UTF-8 and was read as {encoding}; if {example!r} is misspelt, "
        "name the encoding with --encoding."
    )
    return text


def _western(content: bytes) -> str:
    return content.decode("cp1252", "replace")


def _likely_code_page(content: bytes, source: str) -> str:
    words = list(dict.fromkeys(_FOREIGN_WORD.findall(content)))
    sample = b" ".join(words)
    # A few accents among Latin letters are too little for statistics, and most often Western.
    if not re.search(rb"[\x80-\xff]{3}", sample) and "\ufffd" not in _western(sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    matches = list(from_bytes(sample, cp_isolation=_CODE_PAGES))
    scores = [(match.chaos, match.coherence) for match in matches]
    if matches and scores.count(scores[0]) == 1:
        return matches[0].encoding
    line = content.count(b"\n", 0, content.index(words[0])) + 1
    readings = {page: words[0].decode(page, "replace") for page in _COMMONEST_CODE_PAGES}
    examples = [f"{text!r} in {page}" for page, text in readings.items() if "\ufffd" not in text]
    raise InputError(
        f"{source}, line {line}: the text is not UTF-8, and could be "
        f"{' or '.join(examples) or 'in any code page'}; name the code page with --encoding, "
        "or save the file as UTF-8"
    )
