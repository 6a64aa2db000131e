"""Files from the page. It sends their names and contents, and never says where one lies."""

import base64
import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path, PureWindowsPath
from typing import Any

from scrgroup.core._errors import InputError

MOST_BYTES = 100_000_000
MOST_UNPACKED = 500_000_000
MOST_FILES = 200
TABLES = (".csv", ".tsv", ".txt", ".dat", ".inp", ".xlsx", ".xlsm", ".xls", ".ods")
SHAPES = (".shp", ".gpkg", ".kml", ".geojson", ".json", ".wkt", ".gpx")
SIDE_FILES = (".shx", ".dbf", ".prj", ".cpg")
_READ = (*TABLES, *SHAPES, *SIDE_FILES, ".rds", ".rda", ".rdata")
_ARCHIVES = (".zip", ".kmz")
_LONGEST_NAME = 200  # in bytes
_DEVICE = re.compile(r"(?i)^(?=(con|prn|aux|nul|com\d|lpt\d)\s*\.)")
# GDAL goes by contents, and some of its formats name other files and addresses to open.
_MUST_START = {
    ".shp": re.compile(rb"\0\0'\n"),
    ".gpkg": re.compile(rb"SQLite format 3\0"),
    ".kml": re.compile(rb"(\xef\xbb\xbf)?\s*(<\?xml[^<>]*>\s*)?(<!--[^<>]*-->\s*)*<kml[\s>]"),
}
_POINTS_ELSEWHERE = re.compile(rb"<(OGRVRT|OGRWFS|WFS_Capabilities|wfs:)", re.IGNORECASE)
_COMPRESSED: dict[bytes, Callable[[io.BytesIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_DAMAGED = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, RuntimeError)


def store(sent: Sequence[Mapping[str, Any]], folder: Path) -> tuple[list[Path], list[str]]:
    """Write the files, and those within archives. Also gives the names of any left out."""
    if len(sent) > MOST_FILES:
        raise InputError(f"the app takes up to {MOST_FILES} files at once, not {len(sent):,}")
    # The page sends no contents when it sees that they are too large.
    sizes = (max(file["size"], len(file["content"].rstrip("=")) * 3 // 4) for file in sent)
    if (total := sum(sizes)) > MOST_BYTES:
        raise InputError(
            f"these files hold {total / 1e6:,.0f} MB, and the app takes {MOST_BYTES / 1e6:,.0f} MB "
            "at once. Leave out any pictures, or use the command line, which has no such limit"
        )
    unpacker, kept = _Unpacker(), dict[str, Path]()
    for file in sent:
        for name, content in unpacker.files(file["name"], base64.b64decode(file["content"])):
            if name.casefold() in kept:
                raise InputError(f"two of these files are called {name}; add only the one you need")
            if len(kept) == MOST_FILES:
                raise InputError(f"the app takes up to {MOST_FILES} files at once, even in a zip")
            kept[name.casefold()] = path = folder / name
            path.write_bytes(content)
    return sorted(kept.values()), unpacker.left_out


def safe_name(sent: str) -> str:
    """Without folders, or anything that a command, a shell or Windows would take for more."""
    path = PureWindowsPath(sent)
    stem = re.sub(r"""[\x00-\x1f\x7f\ud800-\udfff<>:"'|?*#$%`!{}]|^[-.~@\s]""", "_", path.stem)
    stem = stem.encode()[:_LONGEST_NAME].decode(errors="ignore")
    return _DEVICE.sub("_", stem + re.sub(r"[^\w.]", "_", path.suffix.lower()))


class _Unpacker:
    """Counts all that one upload unpacks to, whether here or later in a reader."""

    def __init__(self) -> None:
        self.left_out: list[str] = []
        self._room = MOST_UNPACKED

    def files(self, sent: str, content: bytes) -> Iterator[tuple[str, bytes]]:
        name = safe_name(sent)
        try:
            if name.endswith(_ARCHIVES):
                found = self._members(name, content, self._is_read)
            else:
                found = iter([(name, content)] if self._is_read(name) else [])
            for member in found:
                self._inspect(*member)
                yield member
        except _DAMAGED as error:
            raise InputError(f"{name} cannot be unpacked ({error}); save it again") from error

    def _is_read(self, name: str) -> bool:
        if not name.endswith(_READ):
            self.left_out.append(name)
        return name.endswith(_READ)

    def _members(
        self, name: str, content: bytes, wanted: Callable[[str], bool]
    ) -> Iterator[tuple[str, bytes]]:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            for member in archive.infolist():
                is_file = not (member.is_dir() or member.filename.startswith("__MACOSX"))
                if is_file and wanted(inner := safe_name(member.filename)):
                    yield inner, self._unpacked(name, archive.open(member))

    def _unpacked(self, name: str, stream: Any) -> bytes:
        with stream:
            content = stream.read(self._room + 1)
        self._room -= len(content)
        if self._room < 0:
            raise InputError(
                f"{name} unpacks to over {MOST_UNPACKED / 1e6:,.0f} MB, which is more than the "
                "app takes. Add only the files that you need, or use the command line"
            )
        return content

    def _inspect(self, name: str, content: bytes) -> None:
        if content.startswith(b"PK\x03\x04"):  # a workbook
            for _ in self._members(name, content, lambda part: True):
                pass
        for mark, opened in _COMPRESSED.items():
            if content.startswith(mark):  # an R file
                self._unpacked(name, opened(io.BytesIO(content)))
        start = _MUST_START.get(suffix := Path(name).suffix)
        if start and (not start.match(content) or _POINTS_ELSEWHERE.search(content)):
            raise InputError(f"{name} is not a {suffix} file inside; export it again from your GIS")
