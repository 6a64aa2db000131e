"""Reading the regions in which animals are counted, each under its own name."""

from collections.abc import Mapping, Sequence
from typing import Any

import shapely
from shapely import MultiPolygon, Polygon

from scrgroup.core._errors import InputError, choose_from
from scrgroup.io._files import FilePath, split_part
from scrgroup.io._report import Report, counted, warn_notes
from scrgroup.io.geo._features import read_with_attributes
from scrgroup.io.geo._habitat import joined_in_place, polygons_among, read_habitat
from scrgroup.io.tables._cells import Cell
from scrgroup.io.tables._csv import as_text
from scrgroup.io.tables._decoding import tidied
from scrgroup.scr._options import MOST_REGIONS

_NAME_KEYS = ("region", "regionname", "name", "nom", "nombre", "nome", "namn", "navn", "label")


def read_regions(
    path: FilePath, *, crs: str | None = None, name: str | None = None
) -> dict[str, Polygon | MultiPolygon]:
    """Read each feature of a file as a region, for ``fit``. Features of one name are one region.

    Whatever was repaired, projected or left out is given as a ``ScrgroupWarning``.

    Args:
        path: As for ``read_habitat``.
        crs: The projection of the survey, into which they are moved: pass the data's own ``crs``.
        name: The attribute that names them. By default it is one called region or name, or else
            the first of text that differs for each. Without one they are numbered.
    """
    report, source = Report(), str(split_part(path)[0])
    shapes, attributes, own = read_with_attributes(path, report)
    kept = [at for at, shape in enumerate(shapes) if shapely.get_dimensions(shape) == 2]
    kept = [at for at in kept if not shapes[at].is_empty]
    if name is not None and name not in attributes:
        known = choose_from(name, attributes) if attributes else "it has none"
        raise InputError(f"{source} has no attribute {name!r}; {known}")
    if len(kept) < 2:
        return {"1": read_habitat(path, crs=crs)}
    names = _names(attributes, name, kept, source, report)
    polygons_among(shapes, source, report)  # for what it says of those left out
    parts: dict[str, list[Polygon]] = {}
    for at, region in zip(kept, names, strict=True):
        parts.setdefault(region, []).extend(polygons_among([shapes[at]], source, Report()))
    regions = joined_in_place([*parts.values()], own, crs, source, report)
    warn_notes(report)
    return dict(zip(parts, regions, strict=True))


def _text(value: Any) -> str:
    return " ".join(tidied(as_text(value)).split())


def _name_column(
    attributes: Mapping[str, Sequence[Any]], texts: Mapping[str, Sequence[str]]
) -> str | None:
    by_key = {Cell(column).key(): column for column, own in texts.items() if any(own)}
    usual = (by_key[key] for key in _NAME_KEYS if key in by_key)
    distinct = (
        column
        for column, own in texts.items()
        if len(set(own) - {""}) == len(own) and any(isinstance(v, str) for v in attributes[column])
    )
    return next(usual, None) or next(distinct, None)


def _names(
    attributes: Mapping[str, Sequence[Any]],
    stated: str | None,
    kept: Sequence[int],
    source: str,
    report: Report,
) -> list[str]:
    """One for each feature that is ``kept``."""
    texts = {key: [_text(values[at]) for at in kept] for key, values in attributes.items()}
    column, count = stated or _name_column(attributes, texts), len(kept)
    if column is None:
        names = [str(number) for number in range(1, count + 1)]
        how = "numbered in the file's order"
    else:
        names = [text or f"unnamed {n}" for n, text in enumerate(texts[column], 1)]
        how = f"named by {column!r}"
    other = " To name them by another attribute, give --region-name." if texts else ""
    if len(set(names)) > MOST_REGIONS:
        report.warn(
            f"{source} has {len(set(names)):,} regions, and a fit takes {MOST_REGIONS}, so they "
            f"are counted as one.{other}"
        )
        return ["1"] * count
    if not (stated or (column and Cell(column).key() in _NAME_KEYS)):
        report.note(f"{source}: {counted(len(set(names)), 'region')}, {how}.{other}")
    return names
