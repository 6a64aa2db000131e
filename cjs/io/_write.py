"""Writing histories and m-arrays so that they read back as the same data."""

import re
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from cjs._basics import Column, FilePath, Ints
from cjs._data import Histories, as_histories, mate_links
from cjs._m_array import m_array
from cjs.io._reading import write_directives
from cjs.io._roles import LONG_ROLES, SPAN_ROLES, WIDE_ROLES
from scrgroup import InputError, ScrgroupWarning
from scrgroup.engine import choose_from, natural_key
from scrgroup.tables import (
    Cell,
    ColumnFinder,
    Labels,
    Reader,
    as_text,
    is_known,
    write_csv,
    write_text,
)

_Columns: TypeAlias = dict[str, Sequence[Any]]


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
    if not data.strata and _usual_strata(data):
        # As a reader would take them, so that the table needs no comment and MARK keeps the sexes.
        data = replace(data, strata=_usual_strata(data))
    name = "encounters" if format == "csv" and data.partners is not None else "histories"
    return [write_histories(data, Path(folder) / f"{name}.{format}")]


def _history_texts(data: Histories) -> list[str]:
    """One digit an occasion for live recaptures, and otherwise LDLD."""
    halves = [data.seen] if data.kind == "live" else [data.seen, data.dead]
    digits = np.stack(halves, axis=2).astype(np.uint8) + ord("0")
    digits[~data.surveyed] = ord(".")
    return digits.reshape(len(digits), -1).view(f"S{digits[0].size}")[:, 0].astype(str).tolist()


def _settings(data: Histories) -> dict[str, Iterable[object]]:
    """Those that differ from what a reader would assume."""
    stated: dict[str, Iterable[object]] = {}
    if data.kind != "live":
        stated["kind"] = [data.kind]
    if data.from_m_array:
        stated["form"] = ["m-array"]
    if data.occasions != tuple(str(n + 1) for n in range(len(data.occasions))):
        stated["occasions"] = data.occasions
    if (data.intervals != 1).any() or "occasions" in stated:  # names can imply intervals
        stated["intervals"] = data.intervals.tolist()
    return stated


def _usual_strata(data: Histories) -> tuple[str, ...]:
    """Those that a table gives by default."""
    sexes = data.covariates.get("sex")
    labelled = sexes is not None and sexes.dtype == object and sexes.ndim == 1 and all(sexes)
    return ("sex",) if labelled else ()


def _flat_columns(covariates: Mapping[str, Column]) -> dict[str, Column]:
    """A covariate that changes with time becomes weight_1, weight_2 and so on."""
    flat: dict[str, Column] = {}
    for name, values in covariates.items():
        parts = (
            {name: values}
            if values.ndim == 1
            else {f"{name}_{n}": v for n, v in enumerate(values.T, start=1)}
        )
        if clash := flat.keys() & parts.keys():
            raise InputError(f"two covariates would both be written as {clash.pop()!r}; rename one")
        flat |= parts
    return flat


def _has_usable_names(data: Histories) -> bool:
    names = data.animals
    return all(name and name == name.strip() for name in names) and len(set(names)) == len(
        data.seen
    )


def _write_table(data: Histories, file: Path) -> list[str]:
    """Write the file, and return what it does not keep."""
    stated, named = _settings(data), _has_usable_names(data)
    lost = ["the animals' names, which repeat or are empty"] if data.animals and not named else []
    if data.partners is None or data.kind != "live":
        lost += [] if data.partners is None else ["the partners, which need live recaptures"]
        own, covariates = _history_rows(data, named)
    else:
        data = data.one_per_row()
        own, covariates = _encounter_rows(data)
        lost += (
            ["the frequencies: each animal has rows of its own"]
            if named and not _has_usable_names(data)
            else []
        )
        if not data.seen.any(axis=0).all():
            stated["occasions"] = data.occasions
    if clash := [name for name in covariates if Cell(name).key() in own]:
        raise InputError(f"the covariate {clash[0]!r} has the name of another column; rename it")
    finder = ColumnFinder(None, WIDE_ROLES, LONG_ROLES, SPAN_ROLES)
    if any(_could_take_a_role(*column, own, finder) for column in covariates.items()):
        stated["covariates"] = list(covariates)
    if data.strata != _usual_strata(data):
        stated["strata"] = data.strata
    first = {name: own.pop(name) for name in ("animal", "group") if name in own}
    sex = {"sex": covariates.pop("sex")} if "sex" in covariates else {}
    columns = first | sex | own | covariates
    comments = Reader.comments_for(map(str, first.get("animal", ()))) + write_directives(stated)
    write_csv(file, list(columns), zip(*columns.values(), strict=True), comments=comments)
    return [*lost, *_changed_labels(data)]


def _could_take_a_role(
    name: str, values: Sequence[Any], own: _Columns, finder: ColumnFinder
) -> bool:
    """Whether a reader would take this covariate for something else, or doubt it."""
    cells = list(map(as_text, values))
    look = Labels(cells).look(name)
    tally = not own.keys() & {"animal", "freq"} and all(re.fullmatch(r"-?\d+", c) for c in cells)
    doubted = look == "status" or Cell(name).says_dead() or (tally and look is None)
    return name != "sex" and bool(finder.is_name(name) or doubted or (look and "ch" not in own))


def _history_rows(data: Histories, named: bool) -> tuple[_Columns, _Columns]:
    own: _Columns = {"animal": data.animals} if named else {}
    if data.groups:
        own["group"] = data.groups
    own["ch"] = _history_texts(data)
    if data.counts.max() > 1 or data.lost.any():
        own["freq"] = np.where(data.lost, -data.counts, data.counts).tolist()
    return own, {name: values.tolist() for name, values in _flat_columns(data.covariates).items()}


def _encounter_rows(data: Histories) -> tuple[_Columns, _Columns]:
    """A row with seen 0 or a dot carries a covariate's value, or marks a missed survey."""
    listed = data.seen | ~data.surveyed
    for values in data.covariates.values():
        listed = listed | (is_known(values) if values.ndim > 1 else False)
    when, animal = np.nonzero(listed.T)
    names = data.animals if _has_usable_names(data) else [f"A{n + 1}" for n in range(len(listed))]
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
        if (
            labels
            and name not in (*data.strata, "sex")
            and all(Cell(str(x)).is_value() for x in labels)
        ):
            yield f"that {name!r} holds labels: they will be read as numbers"
        if blanks := sorted(label for label in map(str, labels) if Cell(label).is_missing()):
            yield f"the label {blanks[0]!r} of {name!r}, which will be read as missing"
    if blanks := sorted(
        group
        for group in set(data.groups)
        if group and (Cell(group).is_unknown() or Cell(group).means_alone())
    ):
        yield f"the group {blanks[0]!r}, which will be read as missing"


def _write_inp(data: Histories, file: Path) -> list[str]:
    """Write the file, and return what it does not keep."""
    levels = {name: sorted(set(data.covariates[name]), key=natural_key) for name in data.strata}
    others = {name: values for name, values in data.covariates.items() if name not in levels}
    # MARK takes only numbers, and has no missing value.
    numeric = {n: v for n, v in others.items() if v.dtype != object and np.isfinite(v).all()}
    covariates = _flat_columns(numeric)
    stated = _settings(data)
    if levels or covariates:
        stated |= {"strata": levels, **{f"levels of {n}": v for n, v in levels.items()}}
        stated["covariates"] = covariates
    named = _has_usable_names(data) and all(map(_fits_a_comment, data.animals))
    columns = [
        *([[f"/* {name} */" for name in data.animals]] if named else []),
        _history_texts(data),
        *(map(str, column.tolist()) for column in _frequencies(data, levels).T),
        *(map(as_text, values.tolist()) for values in covariates.values()),
    ]
    comments = (f"/* {text} */\n" for text in write_directives(stated))
    write_text(
        file, "".join([*comments, *(" ".join(row) + ";\n" for row in zip(*columns, strict=True))])
    )
    lost = {
        "the animals' names, which repeat or do not fit in a comment": data.animals and not named,
        "the social groups (write .csv)": data.groups,
        "the partners (write .csv)": data.partners is not None,
        **{
            f"the covariate {name!r}, as MARK needs a number for every animal": name not in numeric
            for name in others
        },
    }
    return [what for what, is_lost in lost.items() if is_lost]


def _fits_a_comment(name: str) -> bool:
    return "*/" not in name and "/*" not in name and name == " ".join(name.split())


def _frequencies(data: Histories, levels: dict[str, list[str]]) -> Ints:
    stratum, count = np.zeros(len(data.seen), dtype=np.int64), 1
    for name, labels in levels.items():
        number = {label: at for at, label in enumerate(labels)}
        stratum *= len(labels)
        stratum += [number[label] for label in data.covariates[name]]
        count *= len(labels)
    frequencies = np.zeros((len(stratum), count), dtype=np.int64)
    frequencies[np.arange(len(stratum)), stratum] = np.where(data.lost, -data.counts, data.counts)
    return frequencies


_WRITERS = {"csv": _write_table, "inp": _write_inp}


def write_m_arrays(data: Histories, file: Path) -> Path:
    header = [*data.strata, "occasion", "released", *m_array(data).encountered_on, "never"]
    stated = {
        key: values for key, values in _settings(data).items() if key in ("kind", "intervals")
    }
    return write_csv(file, header, _m_array_rows(data), comments=write_directives(stated))


def holds_m_arrays(file: Path) -> bool:
    """Whether it has the header that is written here, even after a spreadsheet saved it."""
    try:
        with file.open("rb") as stream:
            start = stream.read(2**16)
    except OSError:
        return False
    return bool(re.search(rb"(?m)\boccasion[,;]released[,;].*[,;]never\r?$", start))


def _m_array_rows(data: Histories) -> Iterator[list[object]]:
    for part in data.by_stratum().values():
        array, labels = m_array(part), [part.covariates[name][0] for name in data.strata]
        for at, name in enumerate(array.released_on):
            counts = [*[None] * at, *array.encounters[at, at:].tolist()]
            yield [*labels, name, array.releases[at], *counts, array.never[at]]
