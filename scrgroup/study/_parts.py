"""An unfinished study's batches of replicates, each in a file of its own."""

import json
import zipfile
from pathlib import Path

import numpy as np

from scrgroup.io._storage import replacing
from scrgroup.study._outcomes import ByEstimator, Failure, Outcomes, Series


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
