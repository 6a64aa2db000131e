"""A finished study as one netCDF file, which is written and read a cell at a time."""

import io
import json
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from scrgroup.core._errors import InputError
from scrgroup.io._storage import FORMAT_VERSION, check_format, replacing
from scrgroup.study._outcomes import COLUMNS, ByEstimator, Failure, Outcomes, Series
from scrgroup.study._plan import Plan

_NOT_RUN, _FITTED, _BOUNDARY, _FIRST_FAILURE = -1, 0, 1, 2
_LABELS = ("series_estimator", "series_kind", "series_correction", "series_parameter")
_STATUS = "-1 not in this cell, 0 fitted, 1 fitted on a boundary, 2 + i failure i"


class _Forgiving(io.FileIO):
    """HDF5 cannot be trusted to close a file after a failed write, so it is not told of one."""

    failure: OSError | None = None

    def write(self, content: Any) -> int:
        rest = memoryview(content).cast("B")
        size = len(rest)
        try:
            while len(rest) and self.failure is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return 0


def write_study(path: Path, plan: Plan, read: Callable[[int], ByEstimator]) -> None:
    import h5netcdf

    with replacing(path) as draft, _Forgiving(draft, "w+") as stream:
        try:
            with h5netcdf.File(stream, "w") as file:
                _fill(file, plan, read)
        finally:
            if stream.failure:
                raise stream.failure


def _fill(file: Any, plan: Plan, read: Callable[[int], ByEstimator]) -> None:
    estimators: dict[str, int] = {}
    series: dict[tuple[str, ...], int] = {}
    failures: dict[Failure, int] = {}
    for label, outcomes in (item for cell in range(len(plan.cells)) for item in read(cell).items()):
        estimators.setdefault(label, len(estimators))
        for one in outcomes.values:
            series.setdefault((label, *one), len(series))
        for failure in outcomes.failures.values():
            failures.setdefault(failure, len(failures))
    _declare(file, plan, list(estimators), list(series), list(failures))
    for cell in range(len(plan.cells)):
        values = np.full((max(len(series), 1), plan.replicates, len(COLUMNS)), np.nan)
        status = np.full((len(estimators), plan.replicates), _NOT_RUN)
        order, given = np.full(len(values), -1), 0
        for label, outcomes in read(cell).items():
            own = status[estimators[label]]
            own[:] = _FITTED
            own[list(outcomes.on_boundary)] = _BOUNDARY
            own[list(outcomes.failures)] = [
                _FIRST_FAILURE + failures[f] for f in outcomes.failures.values()
            ]
            for one, rows in outcomes.values.items():
                values[series[label, *one]], order[series[label, *one]] = rows, given
                given += 1
        file["status"][cell], file["series_order"][cell] = status, order
        for place, name in enumerate(COLUMNS):
            file[name][cell] = values[..., place]


def _declare(
    file: Any,
    plan: Plan,
    estimators: list[str],
    series: list[tuple[str, ...]],
    failures: list[Failure],
) -> None:
    """A dimension of size 0 would be unlimited, so an empty one gets a blank entry."""
    import h5py

    series, failures = series or [("",) * 4], failures or [Failure("", False)]
    sizes = (len(plan.cells), len(estimators), len(series), plan.replicates, len(failures))
    file.dimensions = dict(
        zip(("cell", "estimator", "series", "replicate", "failure"), sizes, strict=True)
    )
    texts = {
        "estimator": ("estimator", estimators),
        "failure": ("failure", [failure.reason for failure in failures]),
        "cell_settings": ("cell", [json.dumps(settings) for settings in plan.cells]),
        **{name: ("series", [row[i] for row in series]) for i, name in enumerate(_LABELS)},
    }
    for name, (dimension, labels) in texts.items():
        file.create_variable(name, (dimension,), h5py.string_dtype())[:] = np.array(labels, object)
    file.create_variable("failure_is_error", ("failure",), "i1")[:] = [f.is_error for f in failures]
    file.create_variable("series_order", ("cell", "series"), "i4")
    packed = {"compression": "gzip", "compression_opts": 1, "shuffle": True}
    for name in ("status", *COLUMNS):
        middle, dtype = ("estimator", "i4") if name == "status" else ("series", "f8")
        chunks = (1, min(file.dimensions[middle].size, 32), min(plan.replicates, 4096))
        file.create_variable(name, ("cell", middle, "replicate"), dtype, chunks=chunks, **packed)
    file["status"].attrs["meaning"] = _STATUS
    facts = asdict(plan)
    file.attrs.update({name: json.dumps(facts.pop(name)) for name in ("scenario", "versions")})
    file.attrs.update(format_version=FORMAT_VERSION, seed=str(plan.scenario["seed"]))
    file.attrs.update(plan=json.dumps(facts), coordinates=" ".join(["cell_settings", *_LABELS]))


def read_plan(path: Path) -> Plan:
    import h5py

    try:
        with h5py.File(path, locking=False) as file:
            check_format(np.ravel(file.attrs["format_version"])[0], path)
            parts = {name: json.loads(file.attrs[name]) for name in ("scenario", "versions")}
            return Plan(**parts, **json.loads(file.attrs["plan"]))
    except (OSError, KeyError, TypeError, json.JSONDecodeError) as error:
        raise InputError(f"{path} is not a study of scrgroup's, or is damaged: {error}") from error


def read_cell(path: Path, cell: int, replicates: int) -> ByEstimator:
    """The first so many replicates, as more may have been added since the study was opened."""
    import h5py

    try:
        with h5py.File(path, locking=False) as file:
            status, order = file["status"][cell, :, :replicates], file["series_order"][cell]
            values = np.stack([file[name][cell, :, :replicates] for name in COLUMNS], axis=-1)
            estimators, reasons, *labels = (
                file[name].asstr()[:].tolist() for name in ("estimator", "failure", *_LABELS)
            )
            failures = list(map(Failure, reasons, map(bool, file["failure_is_error"][:])))
    except (OSError, KeyError) as error:
        raise InputError(f"{path} has been moved or damaged: {error}") from error
    found = {}
    for label, codes in zip(estimators, status, strict=True):
        if codes[0] != _NOT_RUN:
            failed = np.flatnonzero(codes >= _FIRST_FAILURE).tolist()
            why = {row: failures[codes[row] - _FIRST_FAILURE] for row in failed}
            found[label] = Outcomes(
                replicates, {}, why, set(np.flatnonzero(codes == _BOUNDARY).tolist())
            )
    for place in (place for place in np.argsort(order) if order[place] >= 0):
        label, *series = (column[place] for column in labels)
        if not np.isnan(values[place, :, 0]).all():
            found[label].values[Series(*series)] = values[place]
    return found
