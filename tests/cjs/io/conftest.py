"""Small files and comparisons that the tests of history files share."""

import numpy as np
import pytest

import cjs
from scrgroup import InputError


@pytest.fixture
def read(tmp_path, monkeypatch):
    """Read histories from text, in the working folder so that messages give the bare name."""
    monkeypatch.chdir(tmp_path)

    def read(text, name="data.csv", **options):
        (tmp_path / name).write_bytes(text.encode() if isinstance(text, str) else text)
        return cjs.read_histories(name, **options)

    return read


@pytest.fixture
def refusal(read):
    """The message with which a file is refused."""

    def refusal(*file, **options):
        with pytest.raises(InputError) as caught:
            read(*file, **options)
        return str(caught.value)

    return refusal


def _texts(data):
    digits = np.where(data.surveyed, data.seen.astype(int).astype(str), ".")
    if data.kind != "live":
        deaths = np.where(data.surveyed, data.dead.astype(int).astype(str), ".")
        digits = np.char.add(digits, deaths)
    return ["".join(row) for row in digits]


@pytest.fixture
def texts():
    """The histories as MARK would print them."""
    return _texts


def _plain(values):
    return np.where(values != values, None, values.astype(object)).tolist()


@pytest.fixture
def contents():
    """Everything but the notes and the order of the rows, as values that compare with ==."""

    def contents(data):
        size = len(data.seen)
        names = np.array([*(data.animals or [None] * size), None], dtype=object)
        columns = {
            "animal": names[:-1].tolist(),
            "history": _texts(data),
            "count": data.counts.tolist(),
            "lost": data.lost.tolist(),
            "group": data.groups or [None] * size,
            "partners": [None] * size if data.partners is None else names[data.partners].tolist(),
            **{f"covariate {n}": _plain(data.covariates[n]) for n in sorted(data.covariates)},
        }
        rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        settings = (
            data.kind,
            data.strata,
            data.occasions,
            data.intervals.tolist(),
            data.from_m_array,
        )
        return sorted(rows, key=repr), settings

    return contents
