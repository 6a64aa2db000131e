"""Camtrap DP, the camera-trap data package, as an ordinary pair of tables."""

import gzip
import io
import json
import posixpath
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

from scrgroup.core._errors import InputError
from scrgroup.io._files import FilePath, read_bytes
from scrgroup.io._report import UNUSED, Report, counted, listing, quoted
from scrgroup.io.survey._roles import Reading
from scrgroup.io.tables._cells import Cell
from scrgroup.io.tables._table import Table, table_of

_DESCRIPTOR = "datapackage.json"
_RESOURCES = ("observations", "deployments")
# A small archive can unpack to more than any memory holds.
_MOST_BYTES = 1 << 30
# The standard's fields that say nothing of an animal, or of where and when it was. Its count is
# of animals in a picture, not of detections.
_BOOKKEEPING = (
    *("observationid", "mediaid", "eventend", "camerasetuptype", "count", "classif", "bbox"),
    *("individualposition", "individualspeed", "observationtags", "observationcomments"),
)
_FILTERS = ("observationlevel", "observationtype")


def is_package(path: FilePath) -> bool:
    return Path(path).is_dir() or Path(path).suffix.lower() in (".zip", ".json")


def read_package(path: FilePath, reading: Reading) -> tuple[Table, Table]:
    """The observations and the deployments of a folder, a zip file or a ``datapackage.json``."""
    with _opened(Path(path)) as (root, names, content_of):
        descriptor = Path(path).name if Path(path).suffix.lower() == ".json" else _DESCRIPTOR
        listed = _resources(content_of(descriptor), root) if descriptor in names else {}
        tables = []
        for resource in _RESOURCES:
            files = listed.get(resource) or [f"{resource}.csv"]
            if absent := [name for name in files if name not in names]:
                raise InputError(
                    f"{path} is not a whole Camtrap DP package: it has no {absent[0]}. For other "
                    "data, name the file of captures and then that of detectors"
                )
            parts = [_unpacked(content_of(name), name).rstrip(b"\r\n") for name in files]
            tables.append(
                table_of(
                    b"\n".join(parts),
                    f"{root}/{' + '.join(files)}",
                    encoding=reading.encoding,
                    is_name=reading.finder.is_name,
                    report=reading.report,
                )
            )
    return tables[0], tables[1]


@contextmanager
def _opened(path: Path) -> Iterator[tuple[str, set[str], Callable[[str], bytes]]]:
    """A name for the package's root, the files under it, and a function that reads one."""
    if path.is_dir() or path.suffix.lower() == ".json":
        folder = path if path.is_dir() else path.parent
        if folder != path:
            read_bytes(path)  # for the usual message, if it is not there
        # Media may lie many folders deep, but tables do not.
        files = (file for pattern in ("*", "*/*.csv*") for file in folder.glob(pattern))
        names = {file.relative_to(folder).as_posix() for file in files}
        yield str(folder), names, lambda name: read_bytes(folder / name)
        return
    try:
        with zipfile.ZipFile(io.BytesIO(read_bytes(path))) as archive:
            members = [name for name in archive.namelist() if not name.startswith("__MACOSX")]
            marks = (_DESCRIPTOR, "deployments.csv")
            roots = {posixpath.dirname(n) for n in members if posixpath.basename(n) in marks}
            root = min(roots, key=len, default="")
            if rivals := [other for other in roots if not f"{other}/".startswith(root)]:
                raise InputError(f"{path} holds several packages ({root}, {rivals[0]}); unpack it")
            prefix = f"{root}/" if root else ""
            names = {name.removeprefix(prefix) for name in members if name.startswith(prefix)}
            yield (
                posixpath.join(str(path), root).rstrip("/"),
                names,
                lambda name: _within_limit(archive.open(prefix + name), name),
            )
    except (zipfile.BadZipFile, zlib.error, NotImplementedError, RuntimeError) as error:
        raise InputError(f"{path} cannot be unpacked ({error}); unpack it yourself") from error


def _within_limit(stream: IO[bytes] | gzip.GzipFile, name: str) -> bytes:
    with stream:
        if len(content := stream.read(_MOST_BYTES + 1)) > _MOST_BYTES:
            raise InputError(f"{name} unpacks to over 1 GB; unpack it, and name the table itself")
    return content


def _unpacked(content: bytes, name: str) -> bytes:
    if not name.endswith(".gz"):
        return content
    try:
        return _within_limit(gzip.GzipFile(fileobj=io.BytesIO(content)), name)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{name} cannot be unpacked ({error})") from error


def _resources(descriptor: bytes, root: str) -> dict[str, list[str]]:
    """The files of the two tables. Only those inside the package are ever opened."""
    try:
        listed: dict[str, Any] = {r["name"]: r for r in json.loads(descriptor)["resources"]}
        paths = {name: listed[name]["path"] for name in _RESOURCES}
        files = {n: [path] if isinstance(path, str) else [*path] for n, path in paths.items()}
        outside = [
            f for own in files.values() for f in own if ":" in f or f.startswith(("/", ".."))
        ]
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"{root}: its JSON does not give a path for the resources {' and '.join(_RESOURCES)}, "
            "as that of a Camtrap DP package does"
        ) from error
    if outside:
        raise InputError(
            f"{root}: {outside[0]} lies outside the package, and is not opened. Name the "
            "observations and then the deployments as two files"
        )
    return {name: [posixpath.normpath(file) for file in own] for name, own in files.items()}


def _fields(table: Table) -> dict[str, int]:
    return {Cell(name).key(): column for column, name in enumerate(table.names)}


def with_stations(table: Table, reading: Reading) -> Table:
    """Deployments, with the location of each filled in. Any other table is left as it is."""
    fields = _fields(table)
    if not fields.keys() >= {"deploymentid", "deploymentstart", "latitude", "longitude"}:
        return table
    deployments = table.columns[fields["deploymentid"]]
    if "timestampissues" in fields:
        flags = zip(deployments, table.columns[fields["timestampissues"]], strict=True)
        if faulty := [name for name, flag in flags if Cell(flag).yes_or_no()]:
            reading.report.warn(
                f"{table.source}: timestampIssues says that the times of {quoted(faulty)} are "
                "wrong. They were used as they stand; mend them, or remove those deployments."
            )
    if reading.finder.is_chosen("detector"):
        return table
    if "locationid" not in fields:
        table = replace(
            table, names=(*table.names, "locationID"), columns=(*table.columns, [""] * len(table))
        )
        fields = _fields(table)
    named = [table.columns[fields[key]] for key in ("locationid", "locationname") if key in fields]
    labels = [
        next((c for c in row if not Cell(c).is_missing()), "") for row in zip(*named, strict=True)
    ]
    places = list(zip(*(table.columns[fields[k]] for k in ("latitude", "longitude")), strict=True))
    # The location is optional, and deployments at one point are one station all the same.
    stations = dict(zip(places[::-1], deployments[::-1], strict=True))
    stations |= {place: label for place, label in zip(places, labels, strict=True) if label}
    filled = [label or stations[place] for label, place in zip(labels, places, strict=True)]
    reading.finder.choose("detector", table.names[fields["locationid"]])
    return table.with_column(fields["locationid"], filled)


def bookkeeping(table: Table) -> dict[int, tuple[str, str]]:
    """Of observations, the columns that get no ordinary role, with what is said of each."""
    fields = _fields(table)
    if not ("deploymentid" in fields and fields.keys() & set(_FILTERS)):
        return {}
    return {
        column: ("filter", "") if key in _FILTERS else (UNUSED, "not needed from Camtrap DP")
        for key, column in fields.items()
        if key.startswith((*_BOOKKEEPING, *_FILTERS))
    }


def animal_events(table: Table, animal: int, report: Report) -> Table:
    """Of observations, the rows that record each animal's event once."""
    if not bookkeeping(table):
        return table
    fields = _fields(table)
    levels, types = (
        table.columns[fields[k]] if k in fields else [""] * len(table) for k in _FILTERS
    )
    rows = [row for row, kind in enumerate(types) if kind.casefold() in ("animal", "")]
    if others := sorted({kind for kind in types if kind.casefold() not in ("animal", "")}):
        left = counted(len(table) - len(rows), "row")
        report.note(f"{table.source}: {left} left out as {listing(others)}.")
    animals = table.columns[animal]
    media = {row for row in rows if levels[row].casefold() == "media"}
    in_events = {animals[row] for row in rows if row not in media} - {""}
    if media and in_events:
        report.note(
            f"{table.source}: {counted(len(media), 'row')} for single pictures left out, as the "
            "event rows stand for them."
        )
        events = table.columns[fields["eventid"]] if "eventid" in fields else [""] * len(table)
        held = {events[row] for row in rows if row not in media} | {""}
        if lost := [
            row
            for row in sorted(media)
            if animals[row] and (animals[row] not in in_events or events[row] not in held)
        ]:
            report.warn(
                f"{table.where(*lost)}: left out, though these pictures name an animal that no "
                "event row has then. Give their events a row with an individualID."
            )
        rows = [row for row in rows if row not in media]
    elif media:
        report.note(f"{table.source}: no event row names an animal, so the pictures' rows serve.")
        rows = sorted(media)
    return table.take(rows)
