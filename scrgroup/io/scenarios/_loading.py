"""Scenario files, and the built-in scenarios that run by name."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from scrgroup.core._errors import InputError, choose_from
from scrgroup.core._scenario import Scenario, build_scenario
from scrgroup.io._files import read_bytes, split_part
from scrgroup.io._inputs import note_input
from scrgroup.io._report import Report
from scrgroup.io.tables._decoding import decode

_PACKAGE = Path(__file__).resolve().parents[2]


def built_in_folder() -> Path:
    """A wheel holds the scenarios inside the package, and a checkout beside it."""
    folder = _PACKAGE / "scenarios"
    return folder if folder.is_dir() else _PACKAGE.parent / "scenarios"


def _built_in_paths() -> dict[str, Path]:
    return dict(sorted((path.stem, path) for path in built_in_folder().glob("*.toml")))


def list_scenarios() -> dict[str, str]:
    """The built-in scenarios' names and titles."""
    return {name: read_settings(path).get("title", "") for name, path in _built_in_paths().items()}


def load_scenario(source: str | os.PathLike[str] | Mapping[str, Any] | Scenario) -> Scenario:
    """A validated scenario from a TOML file, a built-in name or nested settings.

    docs/scenarios.md lists the settings, and ``list_scenarios`` the names. Files that a scenario
    names are found from its own folder.

    Raises:
        InputError: With every fault that was found.
    """
    if isinstance(source, Scenario):
        return source
    if isinstance(source, Mapping):
        return build_scenario(with_full_paths(source, Path.cwd()))
    built_in, path = _built_in_paths(), Path(source)
    if not path.is_file():
        if str(source) not in built_in:
            hint = choose_from(str(source), [*built_in, *(p.name for p in Path().glob("*.toml"))])
            raise InputError(f"{source} is neither a file nor a built-in scenario; {hint}")
        path = built_in[str(source)]
    settings = with_full_paths(read_settings(path), path.resolve().parent)
    try:
        return build_scenario(settings)
    except InputError as error:
        raise InputError(*(f"{path.name}: {problem}" for problem in error.problems)) from None


def read_settings(path: Path) -> dict[str, Any]:
    if path.suffix.lower() in (".shp", ".csv", ".xlsx", ".rds", ".gpkg", ".geojson", ".inp"):
        raise InputError(f"{path} holds data, and a scenario is a TOML file, which can name it")
    # A file copied from a web page or a word processor has spaces that TOML does not know.
    text = decode(read_bytes(path), str(path), None, Report()).replace("\N{NO-BREAK SPACE}", " ")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        lines = text.split("\n")
        place = re.search(r"at line (\d+)", str(error))
        line = f" in {lines[int(place[1]) - 1]!r}" if place else ""
        raise InputError(
            f"{path} is not valid TOML: {error}{line}. Text needs straight quotes, and numbers a "
            "decimal point"
        ) from None


def with_full_paths(value: Any, folder: Path, key: str = "") -> Any:
    if isinstance(value, Mapping):
        return {name: with_full_paths(item, folder, str(name)) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [with_full_paths(item, folder, key) for item in value]
    if key.rpartition(".")[2] != "file" or not isinstance(value, str | os.PathLike):
        return value
    note_input(split_part(folder / value)[0])  # even one that only a worker, or no one, will open
    return str(folder / value)
