"""What all stored results share: a format version, atomic writes, and one writer at a time."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from scrgroup.core._errors import InputError

FORMAT_VERSION = 1
DRAFT = ".scrgroup-draft-"
_LOCK = ".scrgroup-lock"


def check_format(version: Any, path: Path) -> None:
    if version != FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this scrgroup reads version "
            f"{FORMAT_VERSION}; install a newer one"
        )


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a draft to write. It takes the file's place whole, or not at all."""
    draft = path.with_name(DRAFT + path.name)
    try:
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def sole_writer(folder: Path) -> Iterator[None]:
    """Make the folder and hold its lock, which the system frees even if this process is killed."""
    import filelock

    lock = filelock.FileLock(folder / _LOCK, timeout=0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except filelock.Timeout:
        raise InputError(f"another run is writing to {folder}; wait, or choose another") from None
    except OSError as error:
        raise InputError(f"{folder} cannot be used as a folder: {error.strerror}") from error
    try:
        yield
    finally:
        lock.release()
