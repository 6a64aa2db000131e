"""Whatever is written reads back, or a warning names what was lost."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

import cjs
from scrgroup import InputError, ScrgroupWarning
from scrgroup.core._registry import find

NAMES = ["01", "1", "NA", "#7", "=A1", "a, b", 'the "one"', "Zoë", "x;y", "-3", "0", "12.50"]
LABELS = np.array(["north", "a,b", "50%;*/", "é"], dtype=object)


def random_histories(seed, kind):
    random = np.random.default_rng(seed)
    rows, size = len(NAMES), random.integers(2, 7)

    def sometimes(**fields):
        return fields if random.random() < 0.5 else {}

    first = random.integers(size, size=(rows, 1))
    later, life = np.arange(size) - first, random.integers(8, size=(rows, 1))
    seen = (later == 0) | ((later > 0) & (later <= life) & (random.random(later.shape) < 0.6))
    seen = later == 0 if kind == "recovery" else seen
    dead = (later == life) & (kind != "live") & (seen | (kind == "recovery"))
    factors = sometimes(sex=random.choice(["female", "male"], rows))
    factors |= sometimes(site=random.choice(LABELS, rows))
    numbers = sometimes(mass=random.normal(size=rows), count=random.integers(9, size=rows))
    numbers |= sometimes(fat=random.random(seen.shape))
    return cjs.Histories(
        seen=seen,
        dead=dead,
        kind=kind,
        covariates=factors | numbers,
        strata=tuple(factors),
        **sometimes(animals=tuple(NAMES)),
        **sometimes(counts=random.integers(1, 5, rows)),
        **sometimes(lost=(random.random(rows) < 0.3) & (kind == "live")),
        **sometimes(surveyed=seen | dead | (random.random(seen.shape) < 0.8)),
        **sometimes(occasions=[f"May {2000 + 2 * n}" for n in range(size)]),
        **sometimes(intervals=random.random(size - (kind == "live")) + 0.1),
    )


def with_field_details(data, seed):
    """What only a table can hold: groups, text, missing values and pooled factors."""
    random = np.random.default_rng(seed)
    rows = len(data.seen)
    covariates = {
        **data.covariates,
        "wing": np.where(random.random(rows) < 0.3, np.nan, random.random(rows)),
        "colour": random.choice([*LABELS, None], rows),
        "state": random.choice([*LABELS, None], data.seen.shape),
    }
    groups = tuple(random.choice([*LABELS, None], rows))
    return replace(data, covariates=covariates, groups=groups, strata=data.strata[seed % 2 :])


def with_partners(data, seed):
    random = np.random.default_rng(seed)
    partners = np.full(data.seen.shape, -1)
    for occasion, seen in enumerate(data.seen.T):
        present = random.permutation(np.flatnonzero(seen))
        for one, other in zip(present[::3], present[1::3], strict=False):
            partners[[one, other], occasion] = other, one
    return replace(data, partners=partners, animals=tuple(NAMES), counts=None)


def written_and_read(data, path):
    with warnings.catch_warnings():
        warnings.simplefilter("error", ScrgroupWarning)
        return cjs.read_histories(cjs.write_histories(data, path))


@pytest.mark.parametrize("kind", ["live", "recovery", "known-fate"])
@pytest.mark.parametrize("suffix", ["csv", "inp"])
def test_round_trips(tmp_path, contents, kind, suffix):
    for seed in range(40):
        data = random_histories(seed, kind)
        data = with_field_details(data, seed) if suffix == "csv" and seed % 3 else data
        assert contents(written_and_read(data, tmp_path / f"a.{suffix}")) == contents(data), seed


def test_round_trips_with_partners(tmp_path, contents):
    for seed in range(60):
        data = with_partners(random_histories(seed, "live"), seed)
        data = with_field_details(data, seed) if seed % 3 else data
        assert contents(written_and_read(data, tmp_path / "a.csv")) == contents(data), seed


@pytest.mark.parametrize("suffix", ["csv", "inp"])
def test_an_m_array_stays_one(read, contents, tmp_path, suffix):
    data = read("occasion,released,2,3\n1,9,3,1\n2,8,,2\n")
    assert contents(written_and_read(data, tmp_path / f"a.{suffix}")) == contents(data)


def test_plain_data_give_plain_files(tmp_path):
    sexes = {"covariates": {"sex": ["male", "female"]}, "strata": ("sex",)}
    data = cjs.Histories(seen=[[1, 1], [0, 1]], animals=("M", "F"), **sexes)
    write = find("writer", "cjs")
    (table,) = write(data.pooled(), tmp_path)
    assert table.read_text() == "animal,sex,ch\nM,male,11\nF,female,01\n"
    (mark,) = write(replace(data, lost=[True, False]), tmp_path, format="inp")
    assert mark.read_text().endswith("*/\n/* M */ 11 0 -1;\n/* F */ 01 1 0;\n")
    (pairs,) = write(replace(data, partners=[[-1, 1], [-1, 0]]), tmp_path)
    assert pairs.name == "encounters.csv"
    assert pairs.read_text() == "animal,sex,occasion,partner\nM,male,1,\nM,male,2,F\nF,female,2,M\n"


def test_ordinary_covariates_need_no_comment(tmp_path):
    data = cjs.Histories(
        seen=[[1, 1]] * 2, animals=("a", "b"), covariates={"w": [7, 9], "b": [0, 1]}
    )
    assert cjs.write_histories(data, tmp_path / "a.csv").read_text().startswith("animal,ch,w,b\n")


def test_what_cannot_be_kept_is_named(tmp_path):
    data = with_field_details(with_partners(random_histories(1, "live"), 1), 1)
    data = replace(data, occasion_covariates={"rain": np.ones(len(data.occasions))})
    with pytest.warns(ScrgroupWarning, match="groups.*partners.*'wing'.*'colour'.*'rain'"):
        cjs.write_histories(data, tmp_path / "a.inp")
    with pytest.raises(InputError, match=r"\.csv or \.inp"):
        cjs.write_histories(data, tmp_path / "a.xlsx")
    with pytest.raises(InputError, match="'ch' has the name of another column"):
        cjs.write_histories(
            cjs.Histories(seen=[[1, 1]], covariates={"ch": [2]}), tmp_path / "a.csv"
        )
