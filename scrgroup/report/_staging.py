"""Put files in a folder without replacing an input, or any that scrgroup did not write."""

import hashlib
import json
import os
import shutil
from collections.abc import Callable, Container, Iterable
from pathlib import Path

from scrgroup.core._errors import InputError
from scrgroup.io._inputs import note_output
from scrgroup.io._locks import sole_writer
from scrgroup.io._storage import DRAFT, replacing

MANIFEST = ".scrgroup-files.json"
_ARRIVING = "arriving"


def check_replaceable(folder: Path, names: Iterable[str], kind: str) -> None:
    """A file may be replaced if it is still exactly as an earlier result of its kind left it."""
    manifest, names = _manifest(folder), list(names)
    for name in [*names, *_stale(folder, manifest.get(kind, {}), names)]:
        note_output(folder / name)
    earlier = (files for key, files in manifest.items() if _family(key) == _family(kind))
    ours = {item for files in earlier for item in files.items()}
    for name in names:
        if (folder / name).exists() and (name, _digest(folder / name)) not in ours:
            raise InputError(
                f"{folder} already holds a {name} that is not from an earlier {_family(kind)}, or "
                "that has been changed since. Choose another folder, or move that file"
            )


def publish(folder: Path, kind: str, write: Callable[[Path], Iterable[Path]]) -> list[Path]:
    """Replace the folder's earlier files of this kind with those that ``write`` makes elsewhere."""
    stage = folder / f"{DRAFT}files"
    with sole_writer(folder):
        try:
            shutil.rmtree(stage, ignore_errors=True)  # left by a run that was killed
            stage.mkdir()
            files = {path.name: _digest(path) for path in write(stage)}
            check_replaceable(folder, files, kind)
            manifest = _manifest(folder)
            # Declared before they move, so that a kill in between leaves no file unaccounted for.
            _record(folder, {**manifest, f"{kind} {_ARRIVING} {len(manifest)}": files})
            for name in _stale(folder, manifest.get(kind, {}), files):
                (folder / name).unlink()
            for name in files:
                (stage / name).replace(folder / name)
            kept = {
                key: old
                for key, old in manifest.items()
                if not key.startswith(f"{kind} {_ARRIVING}")
            }
            _record(folder, {**kept, kind: files})
        except OSError as error:
            raise InputError(f"{folder} cannot be written to: {error.strerror}") from error
        finally:
            shutil.rmtree(stage, ignore_errors=True)
    return [folder / name for name in files]


def result_holding(file: Path) -> str | None:
    """The family of the stored result that this file is a part of, if any."""
    file = Path(os.path.realpath(file))
    kinds = (kind for kind, files in _manifest(file.parent).items() if file.name in files)
    return next(map(_family, kinds), None) if file.exists() else None


def _stale(folder: Path, earlier: dict[str, str], new: Container[str]) -> list[str]:
    """The files of an earlier result that are unchanged, and that the new one has not."""
    left = (name for name in earlier if name not in new and name == Path(name).name)
    return [name for name in left if _digest(folder / name) == earlier[name]]


def _family(kind: str) -> str:
    return kind.partition(" ")[0]


def _digest(path: Path) -> str:
    if not path.is_file():
        return ""
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _record(folder: Path, manifest: dict[str, dict[str, str]]) -> None:
    with replacing(folder / MANIFEST) as draft:
        draft.write_text(json.dumps(manifest), encoding="utf-8")


def _manifest(folder: Path) -> dict[str, dict[str, str]]:
    try:
        stored = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))
        return {kind: dict(files) for kind, files in stored.items()}
    except (OSError, ValueError, AttributeError, TypeError):
        return {}
