"""A cached kernel is used again only while all that it was compiled from is unchanged."""

import importlib
import os
import subprocess
import sys

import numba
import pytest

from scrgroup.core import _compiler, _jit

FILES = {
    "made_constants": """
from typing import NamedTuple
import numpy as np
TILE = 2
OFFSET = 10
DEEP = 100
TABLE = np.array([1000, 0])
UNUSED = 0
class Pair(NamedTuple):
    first: int; second: int
""",
    "made_helpers": """
import made_constants
from scrgroup.core._jit import helper
@helper
def deep(extra=10_000):
    return made_constants.DEEP + extra + 0
""",
    "made_kernels": """
import made_constants, made_helpers
from made_constants import TABLE, TILE
from scrgroup.core._jit import helper, kernel
@kernel
def total(pair):
    return TILE + made_constants.OFFSET + TABLE[0] + later() + pair.first
@helper
def later():
    return made_helpers.deep()
""",
}


@pytest.fixture
def new_start(tmp_path, monkeypatch):
    """Gives the result of a fresh import, and whether it came from the cache."""
    for name, text in FILES.items():
        (tmp_path / f"{name}.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def start():
        try:
            total = importlib.import_module("made_kernels").total
            return total(sys.modules["made_constants"].Pair(0, 100_000)), bool(
                total.stats.cache_hits
            )
        finally:
            for name in FILES:
                del sys.modules[name]

    assert start() == (11_112, False)
    return start


@pytest.mark.parametrize(
    ("file", "old", "new", "result"),
    [
        ("made_constants", "TILE = 2", "TILE = 3", 11_113),
        ("made_constants", "OFFSET = 10", "OFFSET = 20", 11_122),
        ("made_constants", "DEEP = 100", "DEEP = 200", 11_212),
        ("made_constants", "[1000, 0]", "[2000, 0]", 12_112),
        ("made_constants", "first: int; second: int", "second: int; first: int", 111_112),
        ("made_helpers", "extra=10_000", "extra=20_000", 21_112),
        ("made_helpers", "extra + 0", "extra * 0", 1_112),
    ],
)
def test_a_change_in_another_file_compiles_again(new_start, tmp_path, file, old, new, result):
    (tmp_path / f"{file}.py").write_text(FILES[file].replace(old, new))
    assert new_start() == (result, False)


def test_so_does_a_change_of_options(new_start, monkeypatch):
    monkeypatch.setitem(_compiler._OPTIONS, "fastmath", {"contract"})
    assert new_start() == (11_112, False)
    monkeypatch.setattr(numba.config, "LOOP_VECTORIZE", not numba.config.LOOP_VECTORIZE)
    assert new_start() == (11_112, False)


def test_another_process_finds_the_cache_after_a_change_that_does_not_matter(new_start, tmp_path):
    text = FILES["made_constants"].replace("UNUSED = 0", "UNUSED = 1")
    (tmp_path / "made_constants.py").write_text(text)
    code = (
        "from made_kernels import total; from made_constants import Pair;"
        "print(total(Pair(0, 1)), len(total.stats.cache_hits))"
    )
    fresh = {**os.environ, "PYTHONHASHSEED": "random"}
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=fresh)
    assert printed.split() == [b"11112", b"1"]


def test_a_kernel_compiles_where_no_cache_can_be_kept(monkeypatch):
    monkeypatch.setattr("numba.core.caching.CacheImpl._locator_classes", [])

    @_jit.kernel
    def double(x):
        return 2 * x

    assert double(2) == 4
    assert double.stats.cache_path is None
