"""A piece of work, as it goes to a worker process and as it comes back."""

import io
import json
import os
import re
import shlex
import shutil
import traceback
import warnings
from collections.abc import Callable, Sequence
from contextlib import chdir, redirect_stderr, redirect_stdout
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from scrgroup.cli._app import build_app
from scrgroup.core._data import ColumnUse
from scrgroup.core._errors import InputError, ScrgroupError, ScrgroupWarning
from scrgroup.io._inputs import inputs_kept

_WARNING = re.compile(r"^Warning: (.*(?:\n  .*)*)", re.MULTILINE)


def run_command(*words: str) -> Any:
    """The JSON document of a command. So the one that a page shows is the one that it ran."""
    with redirect_stdout(io.StringIO()) as printed, inputs_kept():
        build_app()([*words, "--json"], prog_name="scrgroup", standalone_mode=False)
    return json.loads(printed.getvalue())


def command_line(words: Sequence[str]) -> str:
    """As it is typed on this computer."""
    return " ".join(map(_for_windows if os.name == "nt" else shlex.quote, ["scrgroup", *words]))


def _for_windows(word: str) -> str:
    """Quoted for both cmd and PowerShell. What could end the quotes in either is replaced."""
    if re.fullmatch(r"[\w./:=-]+", word):
        return word
    return '"' + re.sub(r'["“”„$\x00-\x1f]|\\$', "?", word) + '"'


@dataclass(frozen=True)
class Request:
    """``work(*arguments)``, in a folder with ``files``: each a stored file or folder, or text."""

    arguments: tuple[Any, ...]
    files: tuple[tuple[str, Path | str], ...] = ()
    work: Callable[..., Any] = run_command


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """A value, or else the ``problems`` that prevented one, with any roles found by then."""

    request: Request | None = None
    folder: Path = Path()
    value: Any = None
    problems: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    columns: tuple[ColumnUse, ...] = ()

    @classmethod
    def refusing(cls, error: ScrgroupError) -> "Outcome":
        if isinstance(error, InputError):
            return cls(problems=error.problems, columns=error.columns)
        return cls(problems=(str(error),))


def perform(request: Request, folder: Path) -> Outcome:
    """In a worker, which does one thing at a time and so may change its directory and streams."""
    with warnings.catch_warnings(record=True) as caught, redirect_stderr(io.StringIO()) as said:
        warnings.simplefilter("always", ScrgroupWarning)
        try:
            _lay_out(request, folder)
            with chdir(folder):
                outcome = Outcome(value=request.work(*request.arguments))
        except ScrgroupError as error:
            outcome = Outcome.refusing(error)
        except Exception as error:
            fault = f"scrgroup itself failed here ({error!r:.300}). Please report it"
            outcome = Outcome(problems=(fault,))
            os.write(2, traceback.format_exc().encode())
    doubts = [str(w.message) for w in caught if issubclass(w.category, ScrgroupWarning)]
    doubts += [text.replace("\n  ", " ") for text in _WARNING.findall(said.getvalue())]

    def by_name(texts: Sequence[str]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(text.replace(f"{folder}{os.sep}", "") for text in texts))

    found = {"problems": by_name(outcome.problems), "warnings": by_name(doubts)}
    return replace(outcome, request=request, folder=folder, **found)  # type: ignore[arg-type]


def _lay_out(request: Request, folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    for name, source in request.files:
        if isinstance(source, str):
            (folder / name).write_text(source, encoding="utf-8", errors="replace")
        elif source.is_dir():
            shutil.copytree(source, folder / name, dirs_exist_ok=True)
        elif not (folder / name).exists():
            try:
                (folder / name).hardlink_to(source)
            except OSError:
                shutil.copyfile(source, folder / name)
