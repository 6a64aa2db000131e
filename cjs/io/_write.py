"""Writing histories so that they read back as the same data."""

import warnings
from dataclasses import replace
from pathlib import Path

from cjs._data import Histories, as_histories
from cjs.io._write_common import usual_strata
from cjs.io._write_inp import write_inp
from cjs.io._write_table import write_table
from scrgroup.core._errors import InputError, ScrgroupWarning, choose_from
from scrgroup.io._files import FilePath

_WRITERS = {"csv": write_table, "inp": write_inp}


def write_histories(data: Histories, path: FilePath) -> Path:
    """Write a ``.csv`` table or a MARK ``.inp`` file, according to the suffix.

    Comments in the file state its kind, strata, occasions and intervals where the format has no
    place for them. A ``ScrgroupWarning`` names whatever the file cannot hold.
    """
    file, data = Path(path), as_histories(data, "write_histories")
    if (writer := _WRITERS.get(file.suffix.lower()[1:])) is None:
        raise InputError(f"{file} must end in .csv or .inp, which says what to write")
    lost = writer(data, file)
    lost += [f"the occasion covariate {name!r}" for name in data.occasion_covariates]
    if lost:
        warnings.warn(
            f"{file.name} does not keep {'; '.join(lost)}.", ScrgroupWarning, stacklevel=2
        )
    return file


def write_folder(data: Histories, folder: FilePath, *, format: str = "csv") -> list[Path]:
    """The writer behind ``scrgroup simulate``: histories, or encounters if there are partners."""
    if format not in _WRITERS:
        raise InputError(
            f"unknown format {format!r} for histories; {choose_from(format, _WRITERS)}"
        )
    if not data.strata and usual_strata(data):
        # As a reader would take them, so that the table needs no comment and MARK keeps the sexes.
        data = replace(data, strata=usual_strata(data))
    name = "encounters" if format == "csv" and data.partners is not None else "histories"
    return [write_histories(data, Path(folder) / f"{name}.{format}")]
