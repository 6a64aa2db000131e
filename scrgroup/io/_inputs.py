"""A command never replaces a file that it reads.

Whatever reads a file, or names one to be read, calls ``note_input``, and whatever replaces or
removes one calls ``note_output``. The second of the two is refused, so a command that notes its
outputs before it starts is refused before any work. Python programs may rewrite their own files.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from scrgroup.core._errors import InputError

# Inputs and outputs, each as the user would know it, by where it leads.
_NOTED: ContextVar[tuple[dict[str, Path], dict[str, Path]] | None] = ContextVar(
    "noted", default=None
)


@contextmanager
def inputs_kept() -> Iterator[None]:
    token = _NOTED.set(({}, {}))
    try:
        yield
    finally:
        _NOTED.reset(token)


def note_input(file: Path) -> None:
    if noted := _NOTED.get():
        inputs, outputs = noted
        if output := _among(file, outputs):
            raise _clash(file, output)
        inputs[os.path.realpath(file)] = file


def note_output(file: Path) -> None:
    if noted := _NOTED.get():
        inputs, outputs = noted
        if source := _among(file, inputs):
            raise _clash(source, file)
        outputs[os.path.realpath(file)] = file


def _among(file: Path, others: dict[str, Path]) -> Path | None:
    """By any spelling or link."""
    if same := others.get(os.path.realpath(file)):
        return same
    identity = _identity(file)
    return next((others[real] for real in others if identity and _identity(real) == identity), None)


def _identity(file: Path | str) -> tuple[int, int] | None:
    try:
        found = Path(file).stat()
    except OSError:
        return None
    return (found.st_dev, found.st_ino) if found.st_ino else None  # some drives number no files


def _clash(source: Path, output: Path) -> InputError:
    alias = "" if source.absolute() == output.absolute() else f" (as {source})"
    return InputError(
        f"{output} is being read{alias}, and this command would replace it. Write somewhere else"
    )
