"""Results go to standard output, and everything else to standard error."""

import json
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from scrgroup.core._errors import ScrgroupWarning
from scrgroup.core._text import paragraphs

Json = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]


def say(message: str) -> None:
    print(message, file=sys.stderr)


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
        yield messages


def show(document: dict[str, Any], text: str, messages: Sequence[str], as_json: bool) -> None:
    every = list(dict.fromkeys([*messages, *document.get("warnings", ())]))
    print(
        json.dumps({**document, "warnings": every}, indent=1, allow_nan=False) if as_json else text,
        flush=True,
    )
    if every:
        say("\n" + paragraphs(f"Warning: {message}" for message in every))


def show_result(result: Any, messages: Sequence[str], as_json: bool, out: Path | None) -> None:
    """Print first, so that a folder that cannot be written loses nothing."""
    show(result.to_dict(), "" if as_json else result.summary(warnings=False), messages, as_json)
    if out is not None:
        from scrgroup.report._folders import save

        say_written(save(result, out))


def say_written(paths: Sequence[Path]) -> None:
    if paths:
        names = ", ".join(path.name for path in paths)
        say("\n" + paragraphs([f"Written to {paths[0].parent}: {names}"]))
