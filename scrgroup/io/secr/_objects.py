"""secr's ``capthist``, ``traps`` and ``mask`` objects."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from scrgroup.core._data import ColumnUse
from scrgroup.core._errors import InputError
from scrgroup.core._types import Column, Floats
from scrgroup.io._files import FilePath
from scrgroup.io._report import Report, listing
from scrgroup.io.secr._binomial import expand_binomial
from scrgroup.io.secr._r_objects import RObject, describe_class, read_r_object
from scrgroup.io.survey._assembly import assemble, detector_type
from scrgroup.io.survey._layout import Effort, Layout
from scrgroup.io.survey._occasions import layout_calendar
from scrgroup.io.survey._roles import ANIMAL_ROLES, Reading
from scrgroup.io.survey._sessions import make_detectors
from scrgroup.io.tables._agreement import AnimalRows
from scrgroup.io.tables._cells import Labels
from scrgroup.io.tables._csv import as_text
from scrgroup.io.tables._table import Table
from scrgroup.scr._data import DETECTOR_TYPES, Session, SpatialData
from scrgroup.scr.habitat._mask import Mask

_MOSTLY_FULL = 0.6


def by_session(found: RObject) -> list[RObject]:
    """secr holds several sessions in a list, and one on its own."""
    return found.elements if found.kind == "VEC" and not found.is_a("data.frame") else [found]


def session_names(capthist: RObject) -> list[str]:
    parts = by_session(capthist)
    names = capthist.attribute("names" if capthist.kind == "VEC" else "session").texts
    return names if len(names) == len(parts) else [str(n + 1) for n in range(len(parts))]


def read_capthist_file(
    path: FilePath, detector: str | None, crs: str | None, reading: Reading
) -> SpatialData:
    found = read_r_object(path, "capthist", "secr")
    if not found.is_a("secr") and not found.is_a("capthist"):
        raise InputError(f"{path} holds {describe_class(found)}, not a secr capthist or fit")
    return survey_of(found, str(path), reading, detector=detector, crs=crs)


def survey_of(
    found: RObject,
    source: str,
    reading: Reading,
    *,
    detector: str | None = None,
    crs: str | None = None,
    as_fitted: bool = False,
) -> SpatialData:
    """The data of a capthist, or of a fit as that fit understood them.

    ``as_fitted`` keeps every animal, and every covariate under R's name, as saved estimates need.
    """
    report, details = reading.report, found["details"]
    capthist = found["capthist"] if found.is_a("secr") else found
    parts = by_session(capthist)
    stored = _stored_detector(parts, source, report)
    ignore_usage = bool(details["ignoreusage"].number())
    sessions = [
        _session(part, name, source, ignore_usage)
        for part, name in zip(parts, session_names(capthist), strict=True)
    ]
    if not as_fitted:
        sessions = _without_placeholders(sessions, source, reading)
    sessions = [_with_roles(session, source, reading, as_fitted) for session in sessions]
    reading.finder.check_all_used(report)
    report.check()
    _note_overlay(parts, source, report)
    if stored == "count":
        sessions, stored = _as_counted(sessions, details, detector, source, report)
    kind = detector_type(detector or stored)
    if kind != stored:
        if any(session.summed for session in sessions):
            raise InputError(
                f"{source} holds sums over the occasions of {stored} detectors, which cannot be "
                f"read as {kind}; leave out --detector"
            )
        report.note(f"{source} holds {stored} detectors, which were read as {kind}, as stated.")
    return assemble(sessions, kind, crs=crs, source=source, report=report)


def _as_counted(
    sessions: list[Session], details: RObject, detector: str | None, source: str, report: Report
) -> tuple[list[Session], str]:
    """Counts by secr's ``binomN``, in which 0 is Poisson. A capthist on its own has lost it."""
    size = int(details["binomN"].number())
    one_occasion = all(session.detectors.occasions == 1 for session in sessions)
    summed = one_occasion and any(session.detectors.effort.max() > 1 for session in sessions)
    if summed and not details and detector == "proximity":
        size = 1
    if size:
        return expand_binomial(sessions, size, source, report), "proximity"
    if not summed:
        return sessions, "count"
    if details or detector:
        report.note(f"{source} holds Poisson counts that are summed over occasions.")
    else:
        report.warn(
            f"{source} holds counts that are summed over occasions, which were taken as Poisson. "
            "If the detectors were binary give --detector proximity, and if not --detector count."
        )
    return [replace(session, summed=True, deaths={}) for session in sessions], "count"


def _note_overlay(parts: Sequence[RObject], source: str, report: Report) -> None:
    for counts in (part.attribute("n.mash").texts for part in parts):
        if len(counts) > 1:
            report.note(
                f"{source} overlays {len(counts)} arrays (secr's mash), and D allows for that. "
                f"They caught {listing(counts, 40)} animals."
            )


def _as_table(columns: Mapping[str, Iterable[object]], source: str) -> Table:
    """Columns of an R object, for the rules that every table's columns go by."""
    cells = tuple([as_text(value) for value in column] for column in columns.values())
    rows = range(1, len(cells[0]) + 1 if cells else 1)
    return Table(source=source, names=tuple(columns), columns=cells, lines=rows)


def _without_placeholders(sessions: list[Session], source: str, reading: Reading) -> list[Session]:
    names = [name for session in sessions for name in session.animals]
    table = _as_table({"animal": names}, source)
    rows = table.unidentified_rows(0, reading.no_animal, reading.report)
    return [_without(session, {names[row] for row in rows}) for session in sessions]


def _without(session: Session, names: set[str]) -> Session:
    kept = np.array([name not in names for name in session.animals], dtype=np.bool_)
    if kept.all():
        return session
    numbers, detections = kept.cumsum() - 1, session.detections[kept[session.detections[:, 0]]]
    return replace(
        session,
        animals=tuple(compress(session.animals, kept)),
        detections=np.column_stack([numbers[detections[:, 0]], detections[:, 1:]]),
        covariates={name: values[kept] for name, values in session.covariates.items()},
        deaths={int(numbers[dead]): last for dead, last in session.deaths.items() if kept[dead]},
    )


def _stored_detector(parts: Sequence[RObject], source: str, report: Report) -> str:
    kinds = {kind for p in parts for kind in p.attribute("traps").attribute("detector").texts}
    if kinds == {"single"}:
        report.note(f"{source}: single-catch traps are treated as multi-catch, as secr does.")
        _warn_of_full_traps(parts, source, report)
        return "multi"
    if len(kinds) != 1 or not kinds <= set(DETECTOR_TYPES):
        raise InputError(
            f"{source} has {' and '.join(sorted(kinds)) or 'no'} detectors, where one of "
            f"{', '.join(DETECTOR_TYPES)} is needed"
        )
    return kinds.pop()


def _warn_of_full_traps(parts: Sequence[RObject], source: str, report: Report) -> None:
    """Single-catch traps act as multi-catch ones until animals often find them taken."""
    caught = sum(np.count_nonzero(part.numbers) for part in parts)
    traps = sum(math.prod(part.numbers.shape[1:]) for part in parts)
    if caught > _MOSTLY_FULL * traps:
        report.warn(
            f"{source}: {caught / traps:.0%} of the single-catch traps were full. Treating them as "
            "multi-catch makes g0 too low, and can bias D where density varies."
        )


def _session(capthist: RObject, name: str, source: str, ignore_usage: bool) -> Session:
    layout, counts = _layout(capthist.attribute("traps"), source), capthist.numbers
    _check_capthist(capthist, layout, source)
    labels = next(iter(capthist.attribute("dimnames").elements), RObject()).texts
    labels = labels or [str(row + 1) for row in range(len(counts))]
    order = Labels(labels).natural_order()
    counts = counts[order][:, :, Labels(layout.names).natural_order()].astype(np.int64)
    layout = replace(layout, effort=None if ignore_usage else layout.effort).in_natural_order()
    cells = np.argwhere(counts)
    try:
        return Session(
            name=name,
            detectors=make_detectors(layout, layout_calendar(layout, counts.shape[1], 1)),
            animals=tuple(labels[row] for row in order),
            detections=np.repeat(cells, np.abs(counts[tuple(cells.T)]), axis=0),
            covariates={k: v[order] for k, v in _covariates(capthist, len(labels)).items()},
            deaths={animal: occasion for animal, occasion, _ in np.argwhere(counts < 0).tolist()},
            overlaid=max(capthist.attribute("n.mash").numbers.size, 1),
        )
    except InputError as error:
        raise InputError(*(f"{source}: {problem}" for problem in error.problems)) from None


def _check_capthist(capthist: RObject, layout: Layout, source: str) -> None:
    counts = capthist.numbers
    if counts.ndim != 3 or counts.shape[2] != len(layout.names) or not np.isfinite(counts).all():
        raise InputError(
            f"{source} is not an array of animals, occasions and detectors; if it comes from "
            "secr 2, convert it with updateCH"
        )
    if (capthist.attribute("traps").attribute("markocc").numbers < 1).any():
        raise InputError(f"{source} holds mark-resight data, which are not supported")


def _with_roles(session: Session, source: str, reading: Reading, as_fitted: bool) -> Session:
    """Find the sex and the group among the covariates."""
    report, table = reading.report, _as_table(session.covariates, f"{source} (animals)")
    roles = reading.finder.find(table.names, ANIMAL_ROLES, source, report)
    table.account(report, "covariate", *range(len(table.names)))
    for role, column in roles.items():
        table.account(report, role, column)
    account_covariates(session.detectors.covariates, f"{source} (detectors)", report)
    moved = set() if as_fitted else {table.names[column] for column in roles.values()}
    covariates = {name: v for name, v in session.covariates.items() if name not in moved}
    if not session.animals:
        return replace(session, covariates=covariates)
    groups: tuple[str | None, ...] = ()
    if "group" in roles:
        rows = AnimalRows(table, session.animals, np.arange(len(table)))
        groups = tuple(rows.read_groups(roles["group"], report))
    if "sex" in roles:
        # A fit's own covariate stays as secr had it, or a refit would be of another model.
        covariates = {"sex": table.read_sexes(roles["sex"], report)} | covariates
    return replace(session, groups=groups, covariates=covariates)


def account_covariates(names: Iterable[str], source: str, report: Report) -> None:
    for position, name in enumerate(names):
        report.use(position, ColumnUse(file=source, column=name, role="covariate"))


def _covariates(owner: RObject, count: int) -> dict[str, Column]:
    columns = {name: x.column for name, x in owner.attribute("covariates").items().items()}
    return {name: values for name, values in columns.items() if values.shape == (count,)}


def _xy(frame: RObject, source: str) -> Floats:
    x, y = frame["x"].numbers, frame["y"].numbers
    if not len(x) or x.shape != y.shape:
        raise InputError(f"{source}: its detectors or mask have no x and y")
    return np.column_stack([x, y])


def _layout(traps: RObject, source: str) -> Layout:
    xy, usage = _xy(traps, source), traps.attribute("usage").numbers
    return Layout(
        source=source,
        names=tuple(traps.row_names()),
        xy=xy,
        effort=Effort(np.nan_to_num(usage).reshape(len(xy), -1), source) if usage.size else None,
        covariates=_covariates(traps, len(xy)),
    )


def read_traps_file(path: FilePath) -> list[Layout]:
    found = read_r_object(path, "traps")
    if found.is_a("capthist") or found.is_a("secr"):
        raise InputError(f"{path} holds a whole survey; give it alone, in place of the captures")
    if not found.is_a("traps"):
        raise InputError(f"{path} holds {describe_class(found)}, not secr traps")
    return [_layout(traps, str(path)) for traps in by_session(found)]


def mask_of(mask: RObject, source: str) -> Mask:
    if not mask.is_a("mask") or mask.is_a("linearmask") or not mask.is_a("data.frame"):
        raise InputError(f"{source} holds {describe_class(mask)}, not one secr mask of an area")
    xy = _xy(mask, source)
    # secr's likelihood uses the cell's area, which it keeps in hectares.
    spacing = 100 * mask.attribute("area").number() ** 0.5
    stated = mask.attribute("spacing").number()
    spacing = stated if not spacing or np.isclose(stated, spacing) else spacing
    return Mask(xy=xy, spacing=spacing, covariates=_covariates(mask, len(xy)))
