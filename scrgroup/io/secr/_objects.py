"""secr's ``capthist``, ``traps`` and ``mask`` objects."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from scrgroup.core._errors import InputError
from scrgroup.core._types import Column, Floats
from scrgroup.io._files import FilePath
from scrgroup.io._report import Report
from scrgroup.io.secr._binomial import expand_binomial
from scrgroup.io.secr._r_objects import RObject, describe_class, read_r_object
from scrgroup.io.survey._assembly import assemble, detector_type
from scrgroup.io.survey._layout import Effort, Layout
from scrgroup.io.survey._occasions import layout_calendar
from scrgroup.io.survey._roles import ANIMAL_ROLES, Reading
from scrgroup.io.survey._sessions import make_detectors
from scrgroup.io.tables._agreement import note_unlabelled
from scrgroup.io.tables._csv import as_text
from scrgroup.io.tables._names import natural_order
from scrgroup.scr._data import DETECTOR_TYPES, Session, SpatialData
from scrgroup.scr._mask import Mask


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
    found = read_r_object(path)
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
    keep_names: bool = False,
) -> SpatialData:
    """The data of a capthist, or of a fit as that fit understood them.

    ``keep_names`` leaves the sex and group among the covariates under R's names too.
    """
    report, details = reading.report, found["details"]
    capthist = found["capthist"] if found.is_a("secr") else found
    parts = by_session(capthist)
    stored = _stored_detector(parts, source, report)
    ignore_usage = bool(details["ignoreusage"].number())
    sessions = [
        _with_roles(_session(part, name, source, ignore_usage), source, reading, keep_names)
        for part, name in zip(parts, session_names(capthist), strict=True)
    ]
    reading.finder.check_all_used(report)
    report.check()
    if stored == "count" and (size := _binomial_size(parts, details, detector, source, report)):
        sessions, stored = expand_binomial(sessions, size, source, report), "proximity"
    kind = detector_type(detector or stored)
    if kind != stored:
        report.note(f"{source} holds {stored} detectors, which were read as {kind}.")
    return assemble(sessions, kind, crs=crs, source=source, report=report)


def _binomial_size(
    parts: Sequence[RObject], details: RObject, detector: str | None, source: str, report: Report
) -> int:
    """secr's ``binomN``, in which 0 is Poisson. A capthist taken out of its fit has lost it."""
    size = int(details["binomN"].number())
    summed = all(
        part.numbers.shape[1] == 1 and part.attribute("traps").attribute("newtrap")
        for part in parts
    )
    if summed and not details and detector == "proximity":
        return 1
    if summed and not size:
        advice = "" if details else "; if the detectors were binary give --detector proximity"
        report.note(f"{source} holds counts that are summed over occasions{advice}.")
    return size


def _stored_detector(parts: Sequence[RObject], source: str, report: Report) -> str:
    kinds = {kind for p in parts for kind in p.attribute("traps").attribute("detector").texts}
    if kinds == {"single"}:
        report.note(f"{source}: single-catch traps are treated as multi-catch, as secr does.")
        return "multi"
    if len(kinds) != 1 or not kinds <= set(DETECTOR_TYPES):
        raise InputError(
            f"{source} has {' and '.join(sorted(kinds)) or 'no'} detectors, where one of "
            f"{', '.join(DETECTOR_TYPES)} is needed"
        )
    return kinds.pop()


def _session(capthist: RObject, name: str, source: str, ignore_usage: bool) -> Session:
    layout, counts = _layout(capthist.attribute("traps"), source), capthist.numbers
    _check_capthist(capthist, layout, source)
    labels = next(iter(capthist.attribute("dimnames").elements), RObject()).texts
    labels = labels or [str(row + 1) for row in range(len(counts))]
    order = natural_order(labels)
    counts = counts[order][:, :, natural_order(layout.names)].astype(np.int64)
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


def _with_roles(session: Session, source: str, reading: Reading, keep_names: bool) -> Session:
    """Find the sex and the group among the covariates."""
    names = list(session.covariates)
    roles = reading.finder.find(names, ANIMAL_ROLES, source, reading.report)
    found = {role: session.covariates[names[column]] for role, column in roles.items()}
    moved = set() if keep_names else {names[column] for column in roles.values()}
    covariates = {name: v for name, v in session.covariates.items() if name not in moved}
    groups = tuple(as_text(label) or None for label in found.pop("group", ()))
    unlabelled = [name for name, group in zip(session.animals, groups, strict=False) if not group]
    note_unlabelled(unlabelled, set(), source, reading.report)
    return replace(session, groups=groups, covariates=found | covariates)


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
    found = read_r_object(path)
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
