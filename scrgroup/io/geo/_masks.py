"""Reading a habitat mask, whose spacing has to be recovered from its points."""

import re
from dataclasses import replace

import numpy as np

from scrgroup.core._errors import InputError
from scrgroup.core._types import Floats
from scrgroup.io._files import FilePath, is_r_file
from scrgroup.io._report import Report
from scrgroup.io.geo._alignment import Move, move_into
from scrgroup.io.geo._coordinates import Points, in_degree_range, looks_like_degrees, read_points
from scrgroup.io.geo._lattice import find_lattice
from scrgroup.io.geo._projection import LOCAL, WGS84, is_on_earth
from scrgroup.io.secr._objects import account_covariates, mask_of
from scrgroup.io.secr._r_objects import read_r_object
from scrgroup.io.survey._roles import MASK_ROLES, Reading
from scrgroup.io.tables._cells import Cell
from scrgroup.io.tables._columns import Choices
from scrgroup.io.tables._table import Table, read_table
from scrgroup.io.tables._unused import warn_of_column, yes_or_no
from scrgroup.scr.habitat._mask import Mask

# A stated spacing may be rounded by this share, which moves a density by twice as much.
_SPACING_TOLERANCE = 0.002
_EXTRAS = ("share", "spacing")
_SUITABLE = re.compile(r"(non|un)?(hab|suit)|mask|includ|exclud|valid|inside|land$|water|avail")


def read_mask(
    path: FilePath,
    *,
    spacing: float | None = None,
    crs: str | None = None,
    columns: Choices | None = None,
    encoding: str | None = None,
) -> Mask:
    """Read a habitat mask: the cells in which an animal may have its activity centre.

    Args:
        path: A table of the cells' centres, ``x y [covariates]``, or a secr mask in ``.rds``.
        spacing: The side of a cell in metres, whatever the unit of the coordinates. One that was
            inferred is stated in the mask's ``notes``.
        crs: The projection of the survey: pass the data's own ``crs``.
        columns: Maps a role, such as "x", to a column's name.
        encoding: The code page of a text file that is not Unicode, such as ``cp1251``.
    """
    if spacing is not None and not 0 < spacing < np.inf:
        raise InputError(f"--spacing must be above 0, not {spacing:g}")
    reading = Reading.start(MASK_ROLES, columns=columns, encoding=encoding)
    with reading.report.delivered():
        mask = (_from_r if is_r_file(path) else _from_table)(path, spacing, crs, reading)
    return replace(mask, **reading.report.findings())


def _from_r(path: FilePath, given: float | None, crs: str | None, reading: Reading) -> Mask:
    found, source = read_r_object(path, "mask", "secr"), str(path)
    mask = mask_of(found["mask"] if found.is_a("secr") else found, source)
    account_covariates(mask.covariates, source, reading.report)
    move = move_into(mask.xy, None, crs, source, reading.report)
    spacing = mask.spacing * move.scale(mask.xy)
    _check_agreement(given, spacing, 0, source)
    return replace(mask, xy=move(mask.xy), spacing=given or spacing)


def _from_table(path: FilePath, given: float | None, crs: str | None, reading: Reading) -> Mask:
    table, report = _read_cells(path, reading), reading.report
    roles = reading.roles(table, MASK_ROLES)
    points = read_points(table, roles, reading)
    share = _read_share(table, roles, report)
    reading.finder.check_all_used(report)
    if points is None or report.problems:
        raise InputError(*report.problems)
    xy, move = _placed(points, crs, table.source, report)
    _check_duplicates(table, xy, report)
    scale = move.scale(xy)
    if "spacing" in roles:
        spacing = _stated_spacing(table, roles["spacing"], report) * scale
        _check_agreement(given, spacing, 0, table.source)
    else:
        spacing = _settle_spacing(table, xy, given, scale, report)
    used = {role: at for role, at in roles.items() if at in points.columns or role in _EXTRAS}
    table.account_roles(report, used)
    others = [at for at in range(len(table.columns)) if reading.is_open(table, used, at)]
    covariates = table.read_covariates(others, report)
    table.account(report, "covariate", *others)
    _warn_of_non_habitat(table, others, report)
    return Mask(xy=move(xy), spacing=given or spacing, share=share, covariates=covariates)


def _warn_of_non_habitat(table: Table, columns: list[int], report: Report) -> None:
    """SPACECAP and its like list every cell of a rectangle, and mark the habitat with a 1."""
    for column in columns:
        cells, name = table.columns[column], table.label(column)
        answers = set(map(yes_or_no, cells))
        alone = len(table.columns) == 3 and not table.header_line and name == "V1"
        if answers == {True, False} and (alone or any(map(_SUITABLE.match, Cell(name).words()))):
            remedy = (
                "Every cell was taken as habitat. If 0 marks cells that are not, remove their rows "
                "or call the column habitat_share"
            )
            warn_of_column(table, column, "may mark which cells are habitat", remedy, report)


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
    share = table.read_numbers(roles["share"], report)
    report.each_true(
        (share < 0) | (share > 1 + 1e-9),
        lambda row: f"{table.where(row)}: the share of habitat is {share[row]:g}, not from 0 to 1",
    )
    return share


def _stated_spacing(table: Table, column: int, report: Report) -> float:
    values = table.read_numbers(column, report)
    if not (values == values[0]).all() or values[0] <= 0:
        report.problem(f"{table.where()}: every cell needs the same spacing, above 0")
    report.check()
    return float(values[0])


def _placed(points: Points, crs: str | None, source: str, report: Report) -> tuple[Floats, Move]:
    """The cells on a plane, where their lattice can be found, and the move that then remains."""
    xy = points.xy
    if crs is not None and not is_on_earth(crs):
        return xy, Move()
    if crs is not None and (points.degrees or in_degree_range(xy)):
        return move_into(xy, WGS84, crs, source, report)(xy), Move()
    if points.degrees or looks_like_degrees(xy):
        raise InputError(
            f"{source}: the cells seem to be in degrees, and the survey's projection is unknown; "
            f"state it with --crs, or give --crs {LOCAL} if both are on a grid of your own"
        )
    return xy, move_into(xy, None, crs, source, report)


def _settle_spacing(
    table: Table, xy: Floats, given: float | None, scale: float, report: Report
) -> float:
    """In metres, of which there are ``scale`` to a unit of the coordinates."""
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
    spacing = lattice.spacing * scale
    _check_agreement(given, spacing, lattice.doubt * scale, source)
    if given is None:
        report.note(
            f"{source}: the spacing of its {len(xy):,} cells was inferred to be {spacing:.10g}."
        )
    return spacing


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
