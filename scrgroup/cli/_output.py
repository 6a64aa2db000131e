"""Results go to standard output, and everything else to standard error."""

import json
import os
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import scrgroup
from scrgroup.core._errors import InputError, ScrgroupError, ScrgroupWarning
from scrgroup.core._progress import say as say
from scrgroup.core._text import paragraphs
from scrgroup.io._inputs import note_output

if TYPE_CHECKING:
    from scrgroup.core._data import Data

Json = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]


@contextmanager
def gathered_warnings() -> Iterator[list[str]]:
    """Collect scrgroup's warnings, to give them after the result. Others are shown as usual."""
    messages: list[str] = []
    usual = warnings.showwarning

    def keep(message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
        if issubclass(category, ScrgroupWarning):
            messages.append(str(message))
        else:
            usual(message, category, *place, **more)

    with warnings.catch_warnings():
        warnings.simplefilter("always", ScrgroupWarning)
        warnings.showwarning = keep
        try:
            yield messages
        except ScrgroupError:  # they may well explain the error
            if messages:
                say(paragraphs(f"Warning: {message}" for message in dict.fromkeys(messages)))
            raise


def show_check(read: Callable[[], "Data"], as_json: bool, out: Path | None) -> None:
    """The body of an engine's `check` command. A refusal comes after the roles found so far."""
    from scrgroup.report._check import columns_table

    check_out(out)
    with gathered_warnings() as messages:
        try:
            result = scrgroup.check(read())
        except InputError as error:
            if error.columns:
                say(columns_table(error.columns) + "\n")
            raise
    result = result.extended(warnings=messages)
    print_result(result, messages, as_json)
    if out is not None:
        save_result(result, messages, out)


def show(document: dict[str, Any], text: str, messages: Sequence[str], as_json: bool) -> None:
    every = list(dict.fromkeys([*messages, *document.get("warnings", ())]))
    if as_json:
        text = json.dumps({**document, "warnings": every}, indent=1, allow_nan=False)
    try:
        print(text, flush=True)
    except BrokenPipeError:  # a reader such as `head` has had enough; still warn, and save
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    if every:
        say("\n" + paragraphs(f"Warning: {message}" for message in every))


def print_result(result: Any, messages: Sequence[str], as_json: bool, **layout: Any) -> None:
    """``layout`` goes to the result's summary."""
    text = "" if as_json else result.summary(warnings=False, **layout)
    show(result.to_dict(), text, messages, as_json)


def show_result(
    result: Any, messages: Sequence[str], as_json: bool, out: Path | None, name: str = "scrgroup"
) -> None:
    """Print first, so that a folder that cannot be written loses nothing."""
    print_result(result, messages, as_json)
    if out is not None:
        save_result(result, messages, out)
    elif not as_json and (figures := _default_figures(result)):
        from scrgroup.report._folders import save_figures

        try:
            say_written(save_figures(figures, Path(f"{name}-figures")))
        except InputError as error:
            say(f"No figures were kept: {error}. Name a folder with --out.")


def save_result(result: Any, messages: Sequence[str], out: Path) -> None:
    """The warnings that reading the files gave belong in the report too."""
    if isinstance(result, scrgroup.Fit):
        result = result.extended(warnings=messages)
    elif isinstance(result, scrgroup.ModelComparison):
        result = result.with_best(result.best.extended(warnings=messages))
    say_written(scrgroup.save(result, out))


def _default_figures(result: Any) -> dict[str, Any]:
    """Those that are the point of the command: a study's, and that of a range of assumptions."""
    if isinstance(result, scrgroup.Fit):
        ranged = any(
            row.correction == "assumed" and "cohesion" in row.at for row in result.estimates
        )
        return {"sensitivity": result.figures()["sensitivity"]} if ranged else {}
    return {} if isinstance(result, scrgroup.ModelComparison) else result.figures()


def check_out(out: Path | None, kind: str | None = None, names: Sequence[str] = ()) -> None:
    """Before the work, so that none is wasted. The arguments are ``check_room_for_fit``'s."""
    if out is not None and out.exists() and not out.is_dir():
        raise InputError(f"--out takes a folder, and {out} is a file")
    if out is not None:
        from scrgroup.report._folders import check_room_for_fit

        check_room_for_fit(out, kind, names)


def check_out_file(out: Path) -> None:
    """For a command that writes one file, of the user's naming."""
    from scrgroup.report._staging import result_holding

    note_output(out)
    if (kind := result_holding(out)) not in (None, "examples"):
        raise InputError(f"{out} is part of a stored {kind}; write to another file")


def say_written(paths: Sequence[Path]) -> None:
    if paths:
        names = ", ".join(path.name for path in paths if path.suffix != ".svg")
        say("\n" + paragraphs([f"Written to {paths[0].parent}: {names}"]))
