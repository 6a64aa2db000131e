"""Reading a habitat mask, whose spacing has to be recovered from its points."""

from dataclasses import replace

import numpy as np

from scrgroup.core._errors import InputError
from scrgroup.core._types import Floats
from scrgroup.io._files import FilePath, is_r_file
from scrgroup.io._report import Report
from scrgroup.io.geo._coordinates import Points, in_degree_range, looks_like_degrees, read_points
from scrgroup.io.geo._lattice import find_lattice
from scrgroup.io.geo._projection import LOCAL, WGS84, is_on_earth, transform
from scrgroup.io.secr._objects import mask_of
from scrgroup.io.secr._r_objects import read_r_object
from scrgroup.io.survey._roles import MASK_ROLES, Reading
from scrgroup.io.tables._columns import Choices, ColumnFinder
from scrgroup.io.tables._numbers import read_covariates, read_numbers
from scrgroup.io.tables._table import Table, read_table
from scrgroup.scr._mask import Mask

# A stated spacing may be rounded by this share, which moves a density by twice as much.
_SPACING_TOLERANCE = 0.002


def read_mask(
    path: FilePath,
    *,
    spacing: float | None = None,
    crs: str | None = None,
    columns: Choices | None = None,
    encoding: str | None = None,
) -> Mask:
    """Read the centres of habitat cells, ``x y [covariates]``, or a secr mask in ``.rds``.

    ``crs`` is that of the survey. A spacing that was inferred is stated in the mask's ``notes``.
    """
    if spacing is not None and not 0 < spacing < np.inf:
        raise InputError(f"--spacing must be above 0, not {spacing:g}")
    if is_r_file(path):
        found = read_r_object(path, "mask", "secr")
        mask = mask_of(found["mask"] if found.is_a("secr") else found, str(path))
        _check_agreement(spacing, mask.spacing, 0, str(path))
        return mask
    reading = Reading(finder=ColumnFinder(columns, MASK_ROLES), encoding=encoding)
    table, report = _read_cells(path, reading), reading.report
    roles = reading.roles(table, MASK_ROLES)
    points = read_points(table, roles, reading)
    share = _read_share(table, roles, report)
    spacing = _stated_spacing(table, roles, spacing, report)
    reading.finder.check_all_used(report)
    if points is None or report.problems:
        raise InputError(*report.problems)
    xy = _in_survey_units(points, crs, table.source, report)
    _check_duplicates(table, xy, report)
    if spacing is None or "spacing" not in roles:
        spacing = _settle_spacing(table, xy, spacing, report)
    used = {*points.columns, roles.get("share"), roles.get("spacing")}
    others = (column for column in range(len(table.columns)) if column not in used)
    covariates = read_covariates(table, others, report)
    notes = tuple(report.notes)
    return Mask(xy=xy, spacing=spacing, share=share, covariates=covariates, notes=notes)


def _read_cells(path: FilePath, reading: Reading) -> Table:
    table = read_table(
        path,
        encoding=reading.encoding,
        is_name=reading.finder.is_name,
        fits=reading.has_points,
        report=reading.report,
    )
    if not len(table):
        raise InputError(f"{table.source} has a header but no cells")
    if table.names:
        return table
    if len(table.columns) < 2:
        raise InputError(
            f"{table.where()}: one field and no header row, where a cell needs x and y"
        )
    words = table.comment.replace(",", " ").replace(";", " ").split()
    commented = replace(table, names=tuple(words))
    if len(words) == len(table.columns) and reading.has_points(commented):
        return commented
    return replace(table, names=("x", "y", *(f"V{n}" for n in range(1, len(table.columns) - 1))))


def _read_share(table: Table, roles: dict[str, int], report: Report) -> Floats | None:
    if "share" not in roles:
        return None
    share = read_numbers(table, roles["share"], report)
    report.each_true(
        (share < 0) | (share > 1 + 1e-9),
        lambda row: f"{table.where(row)}: the share of habitat is {share[row]:g}, not from 0 to 1",
    )
    return share


def _stated_spacing(
    table: Table, roles: dict[str, int], given: float | None, report: Report
) -> float | None:
    if "spacing" not in roles:
        return given
    values = read_numbers(table, roles["spacing"], report)
    if not (values == values[0]).all() or values[0] <= 0:
        report.problem(f"{table.where()}: every cell needs the same spacing, above 0")
    report.check()
    _check_agreement(given, values[0], 0, table.source)
    return float(values[0])


def _in_survey_units(points: Points, crs: str | None, source: str, report: Report) -> Floats:
    if crs is not None and not is_on_earth(crs):
        return points.xy
    if crs is not None and (points.degrees or in_degree_range(points.xy)):
        report.note(f"{source}: the cells were projected from longitude and latitude to {crs}.")
        return transform(points.xy, WGS84, crs, source)
    if points.degrees or looks_like_degrees(points.xy):
        raise InputError(
            f"{source}: the cells seem to be in degrees, and the survey's projection is unknown; "
            f"state it with --crs, or give --crs {LOCAL} if both are on a grid of your own"
        )
    return points.xy


def _settle_spacing(table: Table, xy: Floats, given: float | None, report: Report) -> float:
    source, lattice = table.source, find_lattice(xy)
    if lattice is None:
        fault = f"{source}: the points are not on a square lattice"
        if given is None:
            raise InputError(
                f"{fault}, so the area that each stands for is unknown; give the side of a square "
                "of that area with --spacing, or a polygon with --habitat"
            )
        report.note(f"{fault}; each stands for a square of side {given:g}, as stated.")
        return given
    _check_duplicates(table, np.round((xy - xy[0]) / lattice.spacing), report)
    _check_agreement(given, lattice.spacing, lattice.doubt, source)
    if given is None:
        report.note(
            f"{source}: the spacing of its {len(xy):,} cells was inferred to be "
            f"{lattice.spacing:.10g}."
        )
    return given or lattice.spacing


def _check_duplicates(table: Table, places: Floats, report: Report) -> None:
    _, first, inverse = np.unique(places @ (1, 1j), return_index=True, return_inverse=True)
    report.each_true(
        first[inverse] != np.arange(len(places)),
        lambda row: (
            f"{table.where(first[inverse[row]], row)}: one cell is listed twice, which would "
            "count its area twice"
        ),
    )
    report.check()


def _check_agreement(given: float | None, found: float, doubt: float, source: str) -> None:
    if given is not None and abs(given - found) > max(doubt, _SPACING_TOLERANCE * found):
        raise InputError(
            f"--spacing is {given:g}, but the cells of {source} are {found:.10g} apart, and "
            f"density would be out by a factor of {(found / given) ** 2:.3g}; leave the option out"
        )
