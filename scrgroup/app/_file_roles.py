"""What each dropped file seems to be. The page shows the guess, and the user can change it."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import shapely

from scrgroup.app._uploads import SHAPES, SIDE_FILES, TABLES
from scrgroup.core._errors import InputError
from scrgroup.io._files import is_r_file
from scrgroup.io.geo._features import read_features
from scrgroup.io.survey._read import start_reading
from scrgroup.io.tables._table import Table

_NAMED_FOR = {
    "effort": "effort|usage|^oper|camop",
    "mask": "mask",
    "habitat": "boundary|fence|outline|polygon|habitat",
    "detectors": "detector|trap|camera|station|deployment",
    "captures": "capt(?!.*hist)|detection|observation",
    "sessions": "session",
}
_MATRIX = "matrix"
_SHARE = re.compile(r"0([.,]\d+)?|1([.,]0+)?|NA|")


@dataclass(frozen=True)
class Upload:
    """``guess`` is its role in a spatial survey, if it seems to have one."""

    path: Path
    guess: str = ""
    columns: tuple[str, ...] = ()

    @property
    def is_table(self) -> bool:
        return self.path.suffix in TABLES

    @property
    def is_side_file(self) -> bool:
        return self.path.suffix in SIDE_FILES


@dataclass(frozen=True)
class FileRole:
    """One without a flag is an argument. `check` reads all but those that are ``for_fit``."""

    label: str
    flag: str = ""
    several: bool = False
    for_fit: bool = False
    caution: str = ""


def assigned(
    roles: Mapping[str, FileRole], files: Mapping[str, Upload], chosen: Mapping[str, str]
) -> dict[str, str]:
    """Each file's role: as the user chose, or as guessed, or else one that is still lacking."""
    uses = {name: "" for name, file in files.items() if not file.is_side_file}
    said = {name: use for name, use in chosen.items() if name in uses and use in ("", *roles)}
    uses |= said
    free = [name for name in uses if name not in said]
    for name in free:
        role = roles.get(guess := files[name].guess)
        if role and (role.several or guess not in uses.values()):
            uses[name] = guess
    unknown = [name for name in free if files[name].is_table and files[name].guess not in roles]
    for key in (key for key, role in roles.items() if not role.flag and key not in uses.values()):
        if unknown:
            uses[unknown.pop()] = key
    return uses


def with_side_files(name: str, files: Mapping[str, Upload]) -> list[tuple[str, Path]]:
    """A file, and for a shapefile its other parts, by name."""
    parts = [name, *(name.removesuffix(".shp") + s for s in SIDE_FILES if name.endswith(".shp"))]
    return [(part, files[part].path) for part in parts if part in files]


def recognise(*paths: Path) -> dict[str, Upload]:
    found = {path.name: _recognised(path) for path in paths}
    # Zeros and ones are effort if they come with a spatial survey. Alone they may be histories.
    spatial = any(file.guess in ("captures", "detectors") for file in found.values())
    for name, file in found.items():
        if file.guess == _MATRIX:
            found[name] = replace(file, guess="effort" if spatial else _by_name(file.path))
    return found


def _recognised(path: Path) -> Upload:
    if is_r_file(path):
        return Upload(path, _by_name(path) or "captures")
    if path.suffix in SHAPES:
        return Upload(path, _role_of_shapes(path))
    if path.suffix in SIDE_FILES or path.suffix == ".inp":
        return Upload(path)
    reading, columns = start_reading(None, None, None), tuple[str, ...]()
    for role, fits in (
        ("captures", reading.has_captures),
        ("detectors", reading.has_detectors),
        ("mask", reading.has_points),
    ):
        with suppress(InputError):
            table = reading.table(path, fits)
            columns = tuple(filter(None, table.names))
            if not columns and _is_matrix(table):
                return Upload(path, _MATRIX)
            if fits(table):
                # Points without names, or a table without a header, could be several things.
                sure = columns and role != "mask"
                return Upload(path, role if sure else _by_name(path) or role, columns)
    return Upload(path, _by_name(path), columns)


def _is_matrix(table: Table) -> bool:
    """Whether all but its first column are shares, as no table of captures or places is."""
    cells = {cell for column in table.columns[1:] for cell in column}
    return len(table.columns) > 2 and all(map(_SHARE.fullmatch, cells))


def _by_name(path: Path) -> str:
    return next((r for r, words in _NAMED_FOR.items() if re.search(words, path.stem, re.I)), "")


def _role_of_shapes(path: Path) -> str:
    try:
        shapes = read_features(path).shapes
    except InputError:  # which will be shown when the file is used
        return {".gpx": "detectors", ".json": ""}.get(path.suffix, "habitat")
    return "detectors" if shapes and not shapely.get_dimensions(shapes).any() else "habitat"
