"""From the text of histories to codes, and from codes and frequencies to Histories."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cjs._basics import Bools, Ints
from cjs._data import Histories
from cjs.io._other_designs import doubt_if_like_ldld, ldld_faults, split_ldld
from cjs.io._reading import Reading
from scrgroup import InputError
from scrgroup.engine import counted, quoted
from scrgroup.tables import Cell, Report, Table

Codes: TypeAlias = NDArray[np.int8]
UNSURVEYED, MISSED, SEEN, _STATE, _FAULTY = -1, 0, 1, 2, 3

# What people add to keep a history as text, or to make it legible.
_WRAPPING = re.compile(r"""^=?["']|["']$|[\s,]""")
_SCIENTIFIC = re.compile(r"\d([.,]\d+)?[eE]\+\d+")
_SPREADSHEET_DIGITS = 15
MOST_ANIMALS = 10**9
_SEEN = (
    r"(pr[eé]sente?|(re)?(seen|sighted|captured|caught)|detected|observed|encountered|vist[oa]|vue?"
    r"|gesehen|anwesend|gezien|aanwezig)"
)
_NOT_SEEN = re.compile(
    rf"\b((not?|non|não|nicht|niet|pas|un) ?{_SEEN}|absente?|ausente|assente|abwesend|afwezig"
    r"|missed)\b"
)


def says_not_seen(cell: str) -> bool:
    words = " ".join(Cell(cell).words())
    return (len(words) > 1 and Cell(cell).yes_or_no() is False) or bool(_NOT_SEEN.search(words))


def _code(cell: str) -> int:
    word = re.sub(r"(?<=\d)[.,]0+$", "", unicodedata.normalize("NFKC", cell).casefold())
    # A single letter may be a state.
    if (len(word) > 1 or word.isdecimal()) and (yes := Cell(word).yes_or_no()) is not None:
        return SEEN if yes else MISSED
    if _NOT_SEEN.fullmatch(words := re.sub(r"[-_ ]+", " ", word)):
        return MISSED
    if re.fullmatch(_SEEN, words):
        return SEEN
    if Cell(word).is_missing():
        return UNSURVEYED
    return _STATE if word.isdecimal() or (len(word) == 1 and word.isalpha()) else _FAULTY


def is_binary(cells: Sequence[str]) -> bool:
    return all(code <= SEEN for code in _meanings(set(cells)).values())


def _meanings(cells: set[str]) -> dict[str, int]:
    meanings = {cell: _code(cell) for cell in cells}
    letters = {cell.casefold() for cell, code in meanings.items() if code != UNSURVEYED}
    for yes, no in ("yn", "tf"):
        if letters <= {yes, no} and no in letters:
            meanings |= {yes: SEEN, yes.upper(): SEEN, no: MISSED, no.upper(): MISSED}
    return meanings


def spread_codes(table: Table, columns: Sequence[int], reading: Reading) -> Codes:
    """From columns that each hold one occasion."""
    distinct = set().union(*(table.columns[column] for column in columns))
    meanings = _meanings(distinct)
    if "" in distinct and MISSED not in meanings.values():
        meanings[""] = MISSED
        reading.report.note(f"{table.source} has no 0, so an empty cell was taken as not seen.")
    codes = np.empty((len(table), len(columns)), dtype=np.int8)
    for place, column in enumerate(columns):
        codes[:, place] = np.fromiter(map(meanings.__getitem__, table.columns[column]), np.int8)
    if blanks := sorted(c for c in distinct if meanings[c] == UNSURVEYED and c != "."):
        # Survival and recapture take no account of the time before an animal's first capture.
        marked = np.logical_or.accumulate(codes >= SEEN, axis=1) | (len(columns) == 1)
        (reading.report.warn if (marked & (codes == UNSURVEYED)).any() else reading.report.note)(
            f"{table.source}: a cell with {quoted(blanks)} was taken as not surveyed. Write a dot "
            "to confirm that, or 0 for an animal that was looked for and not seen."
        )

    def describe(row: int, place: int) -> str:
        return f"{table.label(columns[place])} is {table.columns[columns[place]][row]!r}"

    return _only_seen_or_not(codes, table, describe, reading)


def sighting_codes(table: Table, column: int, reading: Reading) -> Codes:
    """From long rows. A column that the user names may count the sightings."""
    cells = table.columns[column]
    counts = {cell for cell in set(cells) if _code(cell) == _STATE and cell[0].isdecimal()}
    if counts and reading.finder.is_chosen("seen"):
        reading.report.note(f"{table.source}: any {table.label(column)!r} above 0 is a sighting.")
        table = table.with_column(column, ["1" if cell in counts else cell for cell in cells])
    return spread_codes(table, [column], reading)[:, 0]


def reads_as_sightings(values: set[str]) -> bool:
    """Whether ``sighting_codes`` would find both sightings and misses, and nothing else."""
    codes = {SEEN if c == _STATE and v[0].isdecimal() else c for v, c in _meanings(values).items()}
    return codes - {UNSURVEYED} == {SEEN, MISSED}


def packed_codes(table: Table, column: int, reading: Reading) -> Codes:
    """From a column of histories such as ``0110``."""
    texts = _of_one_length(_unwrapped(table, column, reading), table, reading)
    letters = np.array(texts, dtype=np.str_).view(np.uint32).reshape(len(texts), -1)
    lookup = np.full(int(letters.max()) + 1, _FAULTY, dtype=np.int8)
    for letter in set("".join(texts)):
        lookup[ord(letter)] = _code(letter) if letter.isalnum() or letter == "." else _FAULTY

    def describe(row: int, place: int) -> str:
        return f"the history {texts[row]} has {texts[row][place]!r}"

    return _only_seen_or_not(lookup[letters], table, describe, reading)


def _unwrapped(table: Table, column: int, reading: Reading) -> Sequence[str]:
    texts, report = table.columns[column], reading.report
    report.each(
        (row for row, text in enumerate(texts) if "+" in text and _SCIENTIFIC.fullmatch(text)),
        lambda row: (
            f"{table.where(row)}: a spreadsheet has rounded the history to {texts[row]}, and its "
            "digits are lost; go back to the original, and format that column as text"
        ),
    )
    report.each(
        (
            row
            for row, text in enumerate(texts)
            if (text != "." * len(text) and Cell(text).is_missing()) or not text
        ),
        lambda row: f"{table.where(row)}: the history is missing; fill it in or remove the row",
    )
    report.check()
    if set("".join(texts)) <= set("01"):
        return texts
    if (
        all(re.fullmatch(r"(0|[1-9]\d*)[.,]0", text) for text in texts)
        and len(set(map(len, texts))) > 1
    ):
        return [text[:-2] for text in texts]
    return [_WRAPPING.sub("", text) or text for text in texts]


def _of_one_length(texts: Sequence[str], table: Table, reading: Reading) -> Sequence[str]:
    lengths = Counter(map(len, texts))
    longest = max(lengths)
    width = max(longest, (reading.occasion_count or 0) * (1 + reading.paired) * reading.pad)
    if not (short := [row for row, text in enumerate(texts) if len(text) < width]):
        return texts
    # A spreadsheet shortens only those that it can take for numbers, and leaves them no first 0.
    shortened = all(re.fullmatch(r"0|[1-9]\d*", texts[row]) for row in short)
    if shortened and reading.pad:
        _note_padding(len(short), width, table, reading)
        return [text.zfill(width) for text in texts]
    if shortened and not any(len(text) > 1 and text[0] == "0" for text in texts):
        raise InputError(
            f"{table.where(*short)}: the histories differ in length, from {min(lengths)} to "
            f"{longest} digits, as when a spreadsheet has dropped their leading zeros; --pad puts "
            "the zeros back"
        )
    usual = lengths.most_common(1)[0][0] if width == longest else width
    advice = "; if it has lost leading zeros, --pad puts them back" if shortened else ""
    reading.report.each(
        (row for row, text in enumerate(texts) if len(text) != usual),
        lambda row: (
            f"{table.where(row)}: the history {texts[row]} has length {len(texts[row])}, where "
            f"{usual} is expected{advice}"
        ),
    )
    raise InputError(*reading.report.problems)


def _note_padding(rows: int, width: int, table: Table, reading: Reading) -> None:
    reading.report.note(
        f"{table.source}: on {counted(rows, 'row')}, leading zeros were added to make {width} "
        "digits."
    )
    if width > _SPREADSHEET_DIGITS:
        reading.report.warn(
            f"{table.source}: a spreadsheet keeps only {_SPREADSHEET_DIGITS} digits of a number, "
            "so later captures may have become 0; check the longest histories against the original."
        )


def _only_seen_or_not(
    codes: Codes, table: Table, describe: Callable[[int, int], str], reading: Reading
) -> Codes:
    faulty, states = codes == _FAULTY, codes == _STATE
    reading.report.each_true(
        faulty.any(axis=1),
        lambda row: (
            f"{table.where(row)}: {describe(row, int(faulty[row].argmax()))}, where 1 (seen), "
            "0 (not seen) or a dot (not surveyed) is expected"
        ),
    )
    if rows := np.flatnonzero(states.any(axis=1)).tolist():
        example = describe(rows[0], int(states[rows[0]].argmax()))
        if reading.any_state:
            reading.report.note(
                f"{table.source}: any letter or digit but 0 was taken as seen, on "
                f"{counted(len(rows), 'row')}."
            )
        else:
            reading.report.problem(
                f"{table.where(*rows)}: {example}. Multistate data are not supported; "
                "--any-state takes any letter or digit but 0 as seen"
            )
    reading.report.check()
    return codes.clip(UNSURVEYED, SEEN)


def read_frequencies(table: Table, columns: Sequence[int], report: Report) -> Ints:
    """Rows by strata. Without a column, each row is one animal."""
    if not columns:
        return np.ones((len(table), 1), dtype=np.int64)
    numbers = table.read_matrix(list(columns), report, required=True)
    faulty = (numbers % 1 > 0) | (np.abs(numbers) > MOST_ANIMALS)
    report.each(
        np.argwhere(faulty).tolist(),
        lambda at: (
            f"{table.where(at[0])}: {table.label(columns[at[1]])} is "
            f"{table.columns[columns[at[1]]][at[0]]}, where a whole number of animals is expected"
        ),
    )
    report.check()
    return numbers.astype(np.int64)


def usable_rows(codes: Codes, frequencies: Ints, table: Table, reading: Reading) -> Bools:
    """The rows that stand for at least one animal with at least one encounter."""
    animals = np.abs(frequencies).sum(axis=1)
    encountered = (codes == SEEN).any(axis=1)
    if not (usable := encountered & (animals > 0)).any():
        raise InputError(f"{table.source} has no animal that was ever encountered")
    if len(rows := np.flatnonzero(animals == 0)):
        reading.report.note(f"{table.where(*rows)}: left out for a frequency of 0.")
    if len(rows := np.flatnonzero(~encountered & (animals > 0))):
        left = counted(int(animals[rows].sum()), "animal")
        reading.report.warn(f"{table.where(*rows)}: {left} left out for an all-zero history.")
    return usable


def occasion_count(codes: Codes, table: Table, reading: Reading) -> int:
    digits = codes.shape[1]
    if reading.paired and digits % 2:
        other = "; --no-ldld reads one digit an occasion" if reading.kind == "known-fate" else ""
        raise InputError(
            f"{table.source}: LDLD histories have two digits for each occasion, but these have "
            f"{digits} in all{other}"
        )
    if digits < 2:
        raise InputError(f"{table.source} has only one occasion; at least two are needed")
    return digits // (1 + reading.paired)


def build(
    codes: Codes, table: Table, reading: Reading, *, digits_in_file: bool = False, **fields: Any
) -> Histories:
    """``table`` has a row for each row of ``codes``, and ``fields`` go to Histories."""
    report = reading.report
    if not reading.paired:
        report.check()
        data = Histories(seen=codes == SEEN, surveyed=codes != UNSURVEYED, **fields)
        if reading.kind != "live" and digits_in_file:
            doubt_if_like_ldld(data, table.source, report)
        return data
    live_digits, dead_digits = split_ldld(codes)
    seen, dead = live_digits == SEEN, dead_digits == SEEN
    surveyed = dead_digits != UNSURVEYED
    faults = ldld_faults(seen, dead, str(reading.kind))
    faults["has a 1 and then a dot for one occasion"] = (seen & ~surveyed).any(axis=1)
    if not reading.live_digits:
        faults["is marked as not released, which only live recaptures allow"] = fields["lost"]
    for fault, faulty in faults.items():
        if len(rows := np.flatnonzero(faulty)):
            report.problem(f"{table.where(*rows)}: read as {reading.kind} data, the animal {fault}")
    if report.problems and reading.kind == "known-fate":
        report.problem("if the histories have one digit for each occasion, not LDLD, add --no-ldld")
    report.check()
    if reading.live_digits:
        report.note(f"{table.source}: the recoveries of dead animals were left out.")
        return Histories(seen=seen, surveyed=live_digits != UNSURVEYED, **fields)
    return Histories(seen=seen, dead=dead, surveyed=surveyed, kind=reading.kind or "live", **fields)
