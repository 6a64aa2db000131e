"""Histories as CSV: a row for each history, or for each encounter where there are partners."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from cjs._data import Histories, mate_links
from cjs.io._directives import write_directives
from cjs.io._roles import LONG_ROLES, SPAN_ROLES, WIDE_ROLES
from cjs.io._write_common import (
    flat_columns,
    has_usable_names,
    history_texts,
    settings,
    usual_strata,
)
from scrgroup.core._errors import InputError
from scrgroup.core._types import Column, Ints
from scrgroup.io._report import Report
from scrgroup.io.tables._agreement import is_known, unidentified_rows
from scrgroup.io.tables._columns import ColumnFinder, name_key
from scrgroup.io.tables._csv import as_text, write_csv
from scrgroup.io.tables._header import is_value
from scrgroup.io.tables._names import look_alikes
from scrgroup.io.tables._placeholders import is_missing, is_unknown, means_alone
from scrgroup.io.tables._table import Table
from scrgroup.io.tables._unused import look_of, says_dead

_Columns: TypeAlias = dict[str, Sequence[Any]]


def write_table(data: Histories, file: Path) -> list[str]:
    """Write the file, and return what it does not keep."""
    stated, named = settings(data), has_usable_names(data)
    lost = ["the animals' names, which repeat or are empty"] if data.animals and not named else []
    if data.partners is None or data.kind != "live":
        lost += [] if data.partners is None else ["the partners, which need live recaptures"]
        own, covariates = _history_rows(data, named)
    else:
        data = data.one_per_row()
        own, covariates = _encounter_rows(data)
        lost += (
            ["the frequencies: each animal has rows of its own"]
            if named and not has_usable_names(data)
            else []
        )
        if not data.seen.any(axis=0).all():
            stated["occasions"] = data.occasions
    if clash := [name for name in covariates if name_key(name) in own]:
        raise InputError(f"the covariate {clash[0]!r} has the name of another column; rename it")
    finder = ColumnFinder(None, WIDE_ROLES, LONG_ROLES, SPAN_ROLES)
    if any(_could_take_a_role(*column, finder) for column in covariates.items()):
        stated["covariates"] = list(covariates)
    doubts, names = Report(), list(map(str, own.get("animal", ())))
    named_rows = Table(source="", names=(), columns=(names,), lines=range(len(names)))
    if unidentified_rows(named_rows, 0, (), doubts) or doubts.warnings or look_alikes(names):
        stated["names"] = ["all real"]
    if data.strata != usual_strata(data):
        stated["strata"] = data.strata
    first = {name: own.pop(name) for name in ("animal", "group") if name in own}
    sex = {"sex": covariates.pop("sex")} if "sex" in covariates else {}
    columns = first | sex | own | covariates
    write_csv(
        file, list(columns), zip(*columns.values(), strict=True), comments=write_directives(stated)
    )
    return [*lost, *_changed_labels(data)]


def _could_take_a_role(name: str, values: Sequence[Any], finder: ColumnFinder) -> bool:
    """Whether a reader would take this covariate for something else, or doubt it."""
    cells = list(map(as_text, values))
    whole = all(re.fullmatch(r"-?\d+", cell) for cell in set(cells))
    return name != "sex" and bool(
        finder.is_name(name) or says_dead(name) or whole or look_of(name, cells)
    )


def _history_rows(data: Histories, named: bool) -> tuple[_Columns, _Columns]:
    own: _Columns = {"animal": data.animals} if named else {}
    if data.groups:
        own["group"] = data.groups
    own["ch"] = history_texts(data)
    if data.counts.max() > 1 or data.lost.any():
        own["freq"] = np.where(data.lost, -data.counts, data.counts).tolist()
    return own, {name: values.tolist() for name, values in flat_columns(data.covariates).items()}


def _encounter_rows(data: Histories) -> tuple[_Columns, _Columns]:
    """A row with seen 0 or a dot carries a covariate's value, or marks a missed survey."""
    listed = data.seen | ~data.surveyed
    for values in data.covariates.values():
        listed = listed | (is_known(values) if values.ndim > 1 else False)
    when, animal = np.nonzero(listed.T)
    names = data.animals if has_usable_names(data) else [f"A{n + 1}" for n in range(len(listed))]
    own: _Columns = {"animal": [names[row] for row in animal]}
    if data.groups:
        own["group"] = [data.groups[row] for row in animal]
    own["occasion"] = [data.occasions[at] for at in when]
    mates = defaultdict(list)
    for one, other, at in mate_links(data).tolist():
        mates[one, at].append(names[other])
        mates[other, at].append(names[one])
    own["partner"] = [
        "/".join(mates[key]) for key in zip(animal.tolist(), when.tolist(), strict=True)
    ]
    if (listed != data.seen).any():
        own["seen"] = np.where(data.surveyed, data.seen.astype(int).astype(str), ".")[
            animal, when
        ].tolist()
    if data.lost.any():
        own["lost"] = (data.lost[animal] & (when == data.last[animal])).astype(int).tolist()
    return own, {name: _at(values, animal, when) for name, values in data.covariates.items()}


def _at(values: Column, animal: Ints, when: Ints) -> Sequence[Any]:
    return (values[animal] if values.ndim == 1 else values[animal, when]).tolist()


def _changed_labels(data: Histories) -> Iterator[str]:
    for name, values in data.covariates.items():
        if values.dtype != object:
            continue
        labels = set(values.ravel()) - {None}
        if labels and name not in (*data.strata, "sex") and all(is_value(str(x)) for x in labels):
            yield f"that {name!r} holds labels: they will be read as numbers"
        if blanks := sorted(label for label in map(str, labels) if is_missing(label)):
            yield f"the label {blanks[0]!r} of {name!r}, which will be read as missing"
    if blanks := sorted(
        group for group in set(data.groups) if group and (is_unknown(group) or means_alone(group))
    ):
        yield f"the group {blanks[0]!r}, which will be read as missing"
