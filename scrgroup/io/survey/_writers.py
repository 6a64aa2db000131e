"""Writing surveys and masks so that they read back as the same data."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from scrgroup.core._errors import InputError, choose_from, raise_problems
from scrgroup.core._text import natural_key
from scrgroup.io._files import FilePath
from scrgroup.io.geo._lattice import find_lattice
from scrgroup.io.secr._writer import write_secr
from scrgroup.io.survey._effort_columns import find_effort_columns
from scrgroup.io.survey._roles import DETECTOR_ROLES, MASK_ROLES
from scrgroup.io.survey._rows import (
    capture_comments,
    capture_fields,
    capture_rows,
    covariate_names,
    covariate_values,
    mistaken_for_roles,
    share_detectors,
    unreadable,
)
from scrgroup.io.tables._csv import write_csv
from scrgroup.scr._data import Detectors, Session, SpatialData
from scrgroup.scr.habitat._mask import Mask

FORMATS = ("csv", "secr")


def write_survey(data: SpatialData, folder: FilePath, *, format: str = "csv") -> tuple[Path, ...]:
    """Write the captures and then the detectors, and return their paths in that order.

    "csv" gives captures.csv and detectors.csv. "secr" gives capt.txt and trap.txt, or a numbered
    trap file for each session where their detectors or effort differ. The files do not hold the
    detector type, the projection or the occasions' dates. Covariates of sessions go last, in
    sessions.csv, which ``read_survey`` takes as ``sessions``.
    """
    if format not in FORMATS:
        raise InputError(f"unknown format {format!r}; {choose_from(format, FORMATS)}")
    sessions = sorted(data.sessions, key=lambda session: natural_key(session.name))
    raise_problems(unreadable(sessions, data.detector))
    if format == "secr":
        paths = write_secr(sessions, Path(folder), data.detector)
    else:
        paths = _write_captures(sessions, Path(folder)), _write_detectors(sessions, Path(folder))
    return *paths, *_write_session_covariates(sessions, Path(folder))


def _write_session_covariates(sessions: list[Session], folder: Path) -> list[Path]:
    names = list(dict.fromkeys(name for s in sessions for name in s.session_covariates))
    rows = ([s.name, *map(s.session_covariates.get, names)] for s in sessions)
    return [write_csv(folder / "sessions.csv", ["session", *names], rows)] if names else []


def _write_captures(sessions: list[Session], folder: Path) -> Path:
    skipped = int([session.name for session in sessions] == ["1"])
    rows = (row[skipped:] for row in capture_rows(sessions))
    return write_csv(
        folder / "captures.csv",
        capture_fields(sessions)[skipped:],
        rows,
        comments=capture_comments(sessions),
    )


def _write_detectors(sessions: list[Session], folder: Path) -> Path:
    shared = share_detectors(sessions)
    listed = sessions[:1] if shared else sessions
    occasions = max(session.detectors.occasions for session in listed)
    covariates = covariate_names(session.detectors for session in listed)
    header = ["detector", "x", "y", *(f"effort_{n + 1}" for n in range(occasions))]
    if not shared:
        header.insert(0, "session")
    # After a column of /, a covariate may have any name without being taken for something else.
    divider = ["/"] if _need_divider(covariates) else []
    rows = (
        row if shared else [session.name, *row]
        for session in listed
        for row in _detector_rows(session.detectors, occasions, divider, covariates)
    )
    return write_csv(folder / "detectors.csv", [*header, *divider, *covariates], rows)


def _need_divider(covariates: list[str]) -> bool:
    return bool(mistaken_for_roles(covariates, DETECTOR_ROLES) or find_effort_columns(covariates))


def _detector_rows(
    detectors: Detectors, occasions: int, divider: list[str], covariates: list[str]
) -> Iterator[list[object]]:
    padding = [None] * (occasions - detectors.occasions)
    for index, name in enumerate(detectors.names):
        place, effort = detectors.xy[index].tolist(), detectors.effort[index].tolist()
        values = covariate_values(detectors, covariates, index)
        yield [name, *place, *effort, *padding, *divider, *values]


def write_mask(mask: Mask, path: FilePath) -> Path:
    """Write x, y and covariates as CSV, with the spacing where the points do not show it."""
    raise_problems(
        f"the mask covariate {name!r} would be read back as something else; rename it"
        for name in mistaken_for_roles(list(mask.covariates), MASK_ROLES, present=("x", "y"))
    )
    columns = {"x": mask.xy[:, 0], "y": mask.xy[:, 1], **mask.covariates}
    if mask.share is not None:
        columns["habitat_share"] = mask.share
    if not _shows_spacing(mask):
        columns["cell_spacing"] = np.full(len(mask.xy), float(mask.spacing))
    rows = zip(*(values.tolist() for values in columns.values()), strict=True)
    return write_csv(path, list(columns), rows)


def _shows_spacing(mask: Mask) -> bool:
    lattice = find_lattice(mask.xy)
    return lattice is not None and abs(lattice.spacing / mask.spacing - 1) < 1e-8
