"""M-arrays as one CSV table, with a column for each factor of the strata."""

import re
from collections.abc import Iterator
from pathlib import Path

from cjs._data import Histories
from cjs._m_array import m_array
from cjs.io._directives import write_directives
from cjs.io._write_common import settings
from scrgroup.io.tables._csv import write_csv


def write_m_arrays(data: Histories, file: Path) -> Path:
    header = [*data.strata, "occasion", "released", *m_array(data).encountered_on, "never"]
    stated = {key: values for key, values in settings(data).items() if key in ("kind", "intervals")}
    return write_csv(file, header, _rows(data), comments=write_directives(stated))


def holds_m_arrays(file: Path) -> bool:
    """Whether it has the header that is written here, even after a spreadsheet saved it."""
    try:
        with file.open("rb") as stream:
            start = stream.read(2**16)
    except OSError:
        return False
    return bool(re.search(rb"(?m)\boccasion[,;]released[,;].*[,;]never\r?$", start))


def _rows(data: Histories) -> Iterator[list[object]]:
    for part in data.by_stratum().values():
        array, labels = m_array(part), [part.covariates[name][0] for name in data.strata]
        for at, name in enumerate(array.released_on):
            counts = [*[None] * at, *array.encounters[at, at:].tolist()]
            yield [*labels, name, array.releases[at], *counts, array.never[at]]
