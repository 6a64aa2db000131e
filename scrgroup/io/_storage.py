"""What all stored results share: a format version, and atomic writes."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from scrgroup.core._errors import InputError

FORMAT_VERSION = 1
DRAFT = ".scrgroup-draft-"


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
