"""The commands that show or rewrite data without fitting anything."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import cjs
from cjs.cli._data_options import Reader, with_data
from scrgroup.cli._output import (
    Json,
    check_out_file,
    gathered_warnings,
    say_written,
    show,
    show_check,
)
from scrgroup.cli._survey_options import Out
from scrgroup.core._errors import InputError
from scrgroup.core._text import paragraphs

if TYPE_CHECKING:
    from cjs._data import Histories


@with_data
def check(read: Reader, out: Out = None, as_json: Json = False) -> None:
    """Show what was read: each column's role, every assumption and doubt. It fits nothing."""
    show_check(read, as_json, out)


@with_data
def m_array(
    read: Reader,
    as_json: Json = False,
    out: Annotated[
        Path | None, Option(metavar="FILE.csv", help="Also write it as a table that reads back.")
    ] = None,
) -> None:
    """Show the releases of each occasion by when they were next encountered."""
    if out is not None:
        if out.suffix.lower() != ".csv":
            raise InputError(f"--out takes a file that ends in .csv, not {out}")
        check_out_file(out)
    with gathered_warnings() as messages:
        data = read()
    if out is not None:
        _check_same_kind(out, m_array=True)
    arrays = {name: cjs.m_array(part) for name, part in data.by_stratum().items()}
    tables = [
        (f"Stratum: {name}\n" if data.strata else "") + array.summary()
        for name, array in arrays.items()
    ]
    document = {
        "m_arrays": [{"stratum": name, **array.to_dict()} for name, array in arrays.items()],
        "data": data.describe(),
        "notes": list(data.notes),
    }
    show(document, "\n\n".join([_with_notes(data), *tables]), messages, as_json)
    if out is not None:
        from cjs.io._write import write_m_arrays

        say_written([write_m_arrays(data, out)])


@with_data
def convert(
    read: Reader,
    out: Annotated[Path, Argument(metavar="OUT", help="The file to write: NAME.csv or NAME.inp.")],
    as_json: Json = False,
) -> None:
    """Rewrite histories as a CSV table or a MARK .inp file."""
    check_out_file(out)
    with gathered_warnings() as messages:
        data = read()
        _check_same_kind(out, m_array=False)
        cjs.write_histories(data, out)
    document = {"file": str(out), "data": data.describe(), "notes": list(data.notes)}
    show(document, _with_notes(data), messages, as_json)
    say_written([out])


def _with_notes(data: "Histories") -> str:
    return f"{data.summary()}\n{paragraphs(data.notes)}".rstrip()


def _check_same_kind(out: Path, *, m_array: bool) -> None:
    """An m-array and a table of histories do not replace each other."""
    from cjs.io._write import holds_m_arrays

    if out.is_file() and out.stat().st_size and holds_m_arrays(out) != m_array:
        held = "something other than an m-array" if m_array else "an m-array"
        raise InputError(f"{out} holds {held}; write to another file, or remove that one")
