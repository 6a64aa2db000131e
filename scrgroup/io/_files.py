"""Opening the user's files, with a plain message for whatever goes wrong."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import TypeAlias

from scrgroup.core._errors import InputError, near_matches
from scrgroup.io._inputs import note_input, note_output

FilePath: TypeAlias = str | os.PathLike[str]


def read_bytes(path: FilePath) -> bytes:
    note_input(file := Path(path))
    try:
        if file.is_dir():
            raise InputError(f"{file} is a folder, not a file")
        content = file.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{file} does not exist{_similar_file(file)}") from None
    except OSError as error:
        raise InputError(f"{file} cannot be read: {error.strerror}") from error
    if not content.strip():
        raise InputError(f"{file} is empty")
    return content


def _similar_file(file: Path) -> str:
    try:
        near = near_matches(file.name, (other.name for other in file.parent.iterdir()), most=1)
    except OSError:
        return ""
    return f"; did you mean {near[0]}?" if near else ""


def write_text(path: FilePath, text: str | Iterable[str]) -> Path:
    """Write UTF-8 with the line ends as given, making the folder if need be."""
    note_output(file := Path(path))
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        with file.open("w", encoding="utf-8", newline="") as stream:
            stream.writelines([text] if isinstance(text, str) else text)
    except OSError as error:
        raise InputError(f"{file} cannot be written: {error.strerror}") from error
    return file


def split_part(path: FilePath) -> tuple[Path, str | None]:
    """Split ``book.xlsx#sheet`` into the file and the name of its sheet or layer."""
    text = os.fspath(path)
    # os.path answers False where Path raises, as for a name that is too long.
    if not os.path.exists(text):  # noqa: PTH110
        for at in (at for at, letter in enumerate(text) if letter == "#"):
            if os.path.isfile(text[:at]):  # noqa: PTH113
                return Path(text[:at]), text[at + 1 :]
    return Path(text), None


def is_r_file(path: FilePath) -> bool:
    return split_part(path)[0].suffix.lower() in (".rds", ".rda", ".rdata")
