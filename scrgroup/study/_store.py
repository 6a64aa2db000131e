"""Where a study's replicates are kept as they come: in memory, or in a folder that can resume."""

import json
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from scrgroup.core._errors import InputError
from scrgroup.core._fit import announce
from scrgroup.io._storage import DRAFT, FORMAT_VERSION, check_format, replacing
from scrgroup.study._netcdf import read_cell, read_plan, write_study
from scrgroup.study._outcomes import ByEstimator, Failure, Outcomes, Series, joined
from scrgroup.study._plan import Plan

STUDY_FILE, UNFINISHED = "study.nc", "unfinished"
# A study of no more replicates than this is held in memory, and a larger one read cell by cell.
HELD_IN_MEMORY = 50_000
Read = Callable[[int], ByEstimator]


def write_part(folder: Path, cell: int, replicates: range, part: ByEstimator) -> Path:
    labels = {
        label: [list(o.values), list(o.failures.items()), sorted(o.on_boundary)]
        for label, o in part.items()
    }
    values = np.array([rows for outcomes in part.values() for rows in outcomes.values.values()])
    path = folder / f"{cell}-{replicates.start}-{replicates.stop}.npz"
    with replacing(path) as draft, draft.open("wb") as stream:
        np.savez(stream, labels=np.frombuffer(json.dumps(labels).encode(), np.uint8), values=values)
    return path


def span_of(path: Path) -> tuple[int, range]:
    cell, start, stop = map(int, path.stem.split("-"))
    return cell, range(start, stop)


def read_part(path: Path) -> ByEstimator:
    with path.open("rb") as stream, np.load(stream) as stored:
        labels, rows = json.loads(stored["labels"].tobytes()), iter(stored["values"])
    return {
        label: Outcomes(
            len(span_of(path)[1]),
            {Series(*one): next(rows) for one in series},
            {row: Failure(*why) for row, why in failures},
            set(on_boundary),
        )
        for label, (series, failures, on_boundary) in labels.items()
    }


def is_whole(path: Path) -> bool:
    """A copy that was cut short can leave one that is not; its replicates are then run again."""
    try:
        read_part(path)
    except (ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return False
    return True


class Store:
    """Keeps batches in memory."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self._batches: dict[int, dict[range, Any]] = defaultdict(dict)

    @property
    def done(self) -> int:
        return sum(len(span) for batches in self._batches.values() for span in batches)

    def missing(self) -> Iterator[tuple[int, range]]:
        for cell in range(len(self.plan.cells)):
            start = 0
            for span in [*self._spans(cell), range(self.plan.replicates, self.plan.replicates)]:
                if span.start > start:
                    yield cell, range(start, span.start)
                start = span.stop

    def add(self, cell: int, replicates: range, part: ByEstimator) -> None:
        self._batches[cell][replicates] = part

    def finish(self) -> Read:
        return [self._read(cell) for cell in range(len(self.plan.cells))].__getitem__

    def _spans(self, cell: int) -> list[range]:
        return sorted(self._batches[cell], key=lambda span: span.start)

    def _read(self, cell: int) -> ByEstimator:
        return joined([self._load(cell, span) for span in self._spans(cell)])

    def _load(self, cell: int, span: range) -> ByEstimator:
        return self._batches[cell][span]


class FolderStore(Store):
    """Batches go to ``unfinished/``, and then into ``study.nc``. The caller holds the lock."""

    def __init__(self, plan: Plan, folder: Path) -> None:
        self._file, self._parts = folder / STUDY_FILE, folder / UNFINISHED
        stored = stored_plans(folder)
        for earlier in stored.values():
            plan = _continuing(plan, earlier, folder)
        super().__init__(plan)
        self._finished = stored[STUDY_FILE].replicates if STUDY_FILE in stored else 0
        self._declared = False
        for cell in range(len(plan.cells) if self._finished else 0):
            self._batches[cell][range(self._finished)] = self._file
        for path in self._parts.glob("[0-9]*.npz"):
            cell, span = span_of(path)
            if span.start >= self._finished and is_whole(path):
                self._batches[cell][span] = path
            else:
                path.unlink()

    def add(self, cell: int, replicates: range, part: ByEstimator) -> None:
        if not self._declared:  # only now, so that a run that gave nothing leaves the folder free
            self._parts.mkdir(exist_ok=True)
            with replacing(self._parts / "plan.json") as draft:
                document = {"format_version": FORMAT_VERSION, "plan": asdict(self.plan)}
                draft.write_text(json.dumps(document), encoding="utf-8")
            self._declared = True
        self._batches[cell][replicates] = write_part(self._parts, cell, replicates, part)

    def finish(self) -> Read:
        if self._finished < self.plan.replicates:
            write_study(self._file, self.plan, self._read)
        for path in self._parts.glob("[0-9]*.npz"):  # before their plan, in case of a kill
            path.unlink()
        if (self._parts / "plan.json").exists():
            for path in (*self._parts.glob(f"{DRAFT}*"), self._parts / "plan.json"):
                path.unlink()
            with suppress(OSError):  # it stays if the user has put files there
                self._parts.rmdir()
        return reader(self._file, self.plan)

    def _load(self, cell: int, span: range) -> ByEstimator:
        path = self._batches[cell][span]
        return read_cell(path, cell, len(span)) if path == self._file else read_part(path)


def reader(path: Path, plan: Plan) -> Read:
    read = partial(read_cell, path.resolve(), replicates=plan.replicates)
    if plan.replicates * len(plan.cells) > HELD_IN_MEMORY:
        return read
    return [read(cell) for cell in range(len(plan.cells))].__getitem__


def stored_plans(folder: Path) -> dict[str, Plan]:
    """Those of the folder's finished and unfinished studies, as far as it has them."""
    plans, header = {}, folder / UNFINISHED / "plan.json"
    if (folder / STUDY_FILE).exists():
        plans[STUDY_FILE] = read_plan(folder / STUDY_FILE)
    if header.exists():
        try:
            document = json.loads(header.read_text(encoding="utf-8"))
            check_format(document["format_version"], header)
            plans[UNFINISHED] = Plan(**document["plan"])
        except (json.JSONDecodeError, UnicodeError, KeyError, TypeError) as error:
            raise InputError(f"{header} is damaged; remove {header.parent} to go on") from error
    elif any(header.parent.glob("[0-9]*.npz" if plans else "[!.]*")):
        raise InputError(f"{header.parent} was not made by scrgroup; choose another folder")
    return plans


def check_same_study(plan: Plan, earlier: Plan, folder: Path) -> None:
    if names := plan.differences(earlier):
        raise InputError(
            f"{folder} holds a different study: it differs in {', '.join(names[:5])}. Choose "
            "another folder, or remove that one"
        )


def _continuing(plan: Plan, earlier: Plan, folder: Path) -> Plan:
    check_same_study(plan, earlier, folder)
    if earlier.replicates > plan.replicates:
        announce([f"{folder} is a study of {earlier.replicates:,} replicates, and all are kept."])
    if new := [versions for versions in plan.versions if versions not in earlier.versions]:
        changed = [
            name for name, value in new[0].items() if earlier.versions[-1].get(name) != value
        ]
        announce([f"{folder} was begun with another version of {', '.join(changed)}."])
    scenario = {**plan.scenario, "replicates": max(plan.replicates, earlier.replicates)}
    return replace(plan, scenario=scenario, versions=[*earlier.versions, *new])
