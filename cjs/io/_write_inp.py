"""Histories as a MARK .inp file."""

from pathlib import Path

import numpy as np

from cjs._data import Histories
from cjs.io._directives import write_directives
from cjs.io._write_common import flat_columns, has_usable_names, history_texts, settings
from scrgroup.core._text import natural_key
from scrgroup.core._types import Ints
from scrgroup.io._files import write_text
from scrgroup.io.tables._csv import as_text


def write_inp(data: Histories, file: Path) -> list[str]:
    """Write the file, and return what it does not keep."""
    levels = {name: sorted(set(data.covariates[name]), key=natural_key) for name in data.strata}
    others = {name: values for name, values in data.covariates.items() if name not in levels}
    # MARK takes only numbers, and has no missing value.
    numeric = {n: v for n, v in others.items() if v.dtype != object and np.isfinite(v).all()}
    covariates = flat_columns(numeric)
    stated = settings(data)
    if levels or covariates:
        stated |= {"strata": levels, **{f"levels of {n}": v for n, v in levels.items()}}
        stated["covariates"] = covariates
    named = has_usable_names(data) and all(map(_fits_a_comment, data.animals))
    columns = [
        *([[f"/* {name} */" for name in data.animals]] if named else []),
        history_texts(data),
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
