"""The commands that show or rewrite data without fitting anything."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import cjs
from cjs.cli._data_options import HistoryFile
from scrgroup import InputError
from scrgroup.commands import Json, Out, Output, with_options

if TYPE_CHECKING:
    from cjs._data import Histories


@with_options
def check(histories: HistoryFile, out: Out = None, as_json: Json = False) -> None:
    """Show what was read: each column's role, every assumption and doubt. It fits nothing."""
    Output(as_json, out).deliver_check(histories.read)


@with_options
def m_array(
    histories: HistoryFile,
    as_json: Json = False,
    out: Annotated[
        Path | None, Option(metavar="FILE.csv", help="Also write it as a table that reads back.")
    ] = None,
) -> None:
    """Show the releases of each occasion by when they were next encountered."""
    output = Output(as_json)
    if out is not None:
        if out.suffix.lower() != ".csv":
            raise InputError(f"--out takes a file that ends in .csv, not {out}")
        output.check_file(out)
    with output.gathering():
        data = histories.read()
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
    output.show_document(document, "\n\n".join([_with_notes(data), *tables]))
    if out is not None:
        from cjs.io._write import write_m_arrays

        output.say_written([write_m_arrays(data, out)])


@with_options
def convert(
    histories: HistoryFile,
    out: Annotated[Path, Argument(metavar="OUT", help="The file to write: NAME.csv or NAME.inp.")],
    as_json: Json = False,
) -> None:
    """Rewrite histories as a CSV table or a MARK .inp file."""
    output = Output(as_json)
    output.check_file(out)
    with output.gathering():
        data = histories.read()
        _check_same_kind(out, m_array=False)
        cjs.write_histories(data, out)
    document = {"file": str(out), "data": data.describe(), "notes": list(data.notes)}
    output.show_document(document, _with_notes(data))
    output.say_written([out])


def _with_notes(data: "Histories") -> str:
    from scrgroup.engine import paragraphs

    return f"{data.summary()}\n{paragraphs(data.notes)}".rstrip()


def _check_same_kind(out: Path, *, m_array: bool) -> None:
    """An m-array and a table of histories do not replace each other."""
    from cjs.io._write import holds_m_arrays

    if out.is_file() and out.stat().st_size and holds_m_arrays(out) != m_array:
        held = "something other than an m-array" if m_array else "an m-array"
        raise InputError(f"{out} holds {held}; write to another file, or remove that one")
