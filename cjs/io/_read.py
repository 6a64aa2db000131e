"""Reading encounter histories."""

import re
from typing import Any

import numpy as np

from cjs._data import Histories
from scrgroup.io._files import FilePath, read_bytes
from scrgroup.io._table import read_table


def read_histories(
    path: FilePath, *, kind: str | None = None, strata: str | None = None, **options: Any
) -> Histories:
    """Read live histories from a table or .inp file, or MARK's recovery matrices."""
    text = read_bytes(path).decode()
    if str(path).endswith(".inp"):
        records = [r.split() for r in re.sub(r"(?s)/\*.*?\*/", " ", text).split(";") if r.strip()]
        rows = _recoveries(records) if records[0][0] == "recovery" else _records(records)
        seen, dead, counts, stratum = map(np.array, zip(*rows, strict=True))
        name, _, levels = (strata or "stratum=1,2,3,4,5,6,7,8").partition("=")
        labels = {name: np.array(levels.split(","))[stratum]} if stratum.any() else {}
        return Histories(
            seen=seen,
            dead=dead,
            kind="recovery" if dead.any() else "live",
            counts=abs(counts),
            lost=counts < 0,
            covariates=labels,
            strata=tuple(labels),
            intervals=options.get("intervals"),  # type: ignore[arg-type]
        )
    table = read_table(path, is_name={"H:", "S:", "ch", "animal", "occasion"}.__contains__)
    cells = dict(zip(table.names, table.columns, strict=True))
    sex = cells.get("sex") or cells.get("$COV:sex") or ()
    sexes = np.array(["female" if s[0] in "fF" else "male" for s in sex], dtype=object)
    if histories := cells.get("ch") or cells.get("H:"):
        return Histories(
            seen=np.array([[c == "1" for c in h] for h in histories]),
            animals=tuple(cells.get("animal", ())),
            groups=tuple(cells.get("group", ())),
            covariates={"sex": sexes} if sex else {},
            strata=("sex",) if sex else (),
        )
    number = {name: i for i, name in enumerate(dict.fromkeys(cells["animal"]))}
    row = np.array([number[name] for name in cells["animal"]])
    when = np.array(cells["occasion"], dtype=int) - 1
    partners = np.full((len(number), when.max() + 1), -1)
    seen = partners > 0
    seen[row, when] = True
    partners[row, when] = [number.get(name, -1) for name in cells["partner"]]
    covariates = {"sex": sexes[np.unique(row, return_index=True)[1]]}
    return Histories(
        seen=seen, animals=tuple(number), partners=partners, covariates=covariates, strata=("sex",)
    )


def _records(records: list[list[str]]) -> Any:
    for history, *counts in records:
        for stratum, count in enumerate(map(int, counts)):
            if count:
                yield [c == "1" for c in history], [False] * len(history), count, stratum


def _recoveries(records: list[list[str]]) -> Any:
    size = len(records[1])
    eye = np.eye(size + 1, size, dtype=bool)
    starts = [i for i, record in enumerate(records) if record[0] == "recovery"]
    for stratum, (start, end) in enumerate(zip(starts, [*starts[1:], len(records)], strict=True)):
        *rows, releases = ([int(x) for x in record] for record in records[start + 1 : end])
        for i, row in enumerate(rows):
            for j, count in enumerate([*row, releases[i] - sum(row)], start=i):
                if count:
                    yield eye[i], eye[j], count, stratum
