"""Put files in a folder without replacing any that scrgroup did not write."""

import hashlib
import json
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path

from scrgroup.core._errors import InputError

MANIFEST = ".scrgroup-files.json"


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder} cannot be used as a folder: {error.strerror}") from error


def check_replaceable(folder: Path, names: Iterable[str]) -> None:
    """A file may be replaced if it is still exactly as an earlier run left it."""
    ours = {
        (name, digest) for files in _manifest(folder).values() for name, digest in files.items()
    }
    for name in names:
        if (folder / name).exists() and (name, _digest(folder / name)) not in ours:
            raise InputError(
                f"{folder} already holds a {name} that scrgroup did not write, or that has been "
                "changed since. Choose another folder, or move that file"
            )


def publish(folder: Path, kind: str, write: Callable[[Path], Iterable[Path]]) -> list[Path]:
    """Replace the folder's earlier files of this kind with those that ``write`` makes elsewhere."""
    make_folder(folder)
    try:
        with tempfile.TemporaryDirectory(dir=folder, prefix=".scrgroup-") as stage:
            files = {path.name: _digest(path) for path in write(Path(stage))}
            check_replaceable(folder, files)
            manifest = _manifest(folder)
            for name, digest in manifest.get(kind, {}).items():
                if (
                    name not in files
                    and name == Path(name).name
                    and _digest(folder / name) == digest
                ):
                    (folder / name).unlink()
            for name in files:
                (Path(stage) / name).replace(folder / name)
        (folder / MANIFEST).write_text(json.dumps({**manifest, kind: files}), encoding="utf-8")
    except OSError as error:
        raise InputError(f"{folder} cannot be written to: {error.strerror}") from error
    return [folder / name for name in files]


def _digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else ""


def _manifest(folder: Path) -> dict[str, dict[str, str]]:
    try:
        stored = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))
        return {kind: dict(files) for kind, files in stored.items()}
    except (OSError, ValueError, AttributeError, TypeError):
        return {}
