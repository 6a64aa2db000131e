import math
from pathlib import Path
from types import FunctionType

import numba
import numpy as np
import pytest

from scrgroup.core import _compiler, _jit, _vector_math
from scrgroup.scr.likelihood import _kernel

RNG = np.random.default_rng(1)
TINY = np.exp(RNG.uniform(-600, 0, 5000))


@pytest.mark.parametrize(
    ("name", "points"),
    [
        ("exp", RNG.uniform(-600, 700, 10_000)),
        ("log", np.concatenate([np.exp(RNG.uniform(-700, 700, 5000)), RNG.uniform(0.5, 2, 5000)])),
        ("log1p", np.concatenate([-TINY, TINY, RNG.uniform(-1, 3, 5000)])),
    ],
)
@pytest.mark.parametrize("fastmath", [None, True], ids=["as kernels are", "with every liberty"])
def test_the_stated_accuracy_holds_in_a_vectorised_loop(name, points, fastmath, monkeypatch):
    if fastmath:
        for own, compiled in list(vars(_vector_math).items()):
            if hasattr(compiled, "py_func"):
                free = numba.njit(compiled.py_func, fastmath=True, forceinline=True)
                monkeypatch.setattr(_vector_math, own, free)
    function = getattr(_vector_math, name)

    @numba.njit(fastmath=fastmath or _compiler._OPTIONS["fastmath"], error_model="numpy")
    def apply(values, results):
        for j in range(values.size):
            results[j] = function(values[j])

    apply(points, results := np.empty_like(points))
    np.testing.assert_allclose(results, getattr(np, name)(points), rtol=1e-12)


def test_exp_does_not_wrap_round_beyond_its_range():
    exp = numba.njit(lambda x: _vector_math.exp(x))
    np.testing.assert_allclose([exp(x) for x in (-np.inf, -1e300)], np.exp(-600), rtol=1e-12)
    assert all(exp(x) > 1e307 for x in (710.0, 1500.0, 1e12))


def test_largest_orders_floats_of_either_sign():
    largest = numba.njit(lambda row: _vector_math.largest(row))
    values = np.array([-np.inf, -1e300, -2.5, -1e-310, 0.0, 1e-310, 0.3, 7.0, np.inf])
    for size in range(1, 200):
        row = RNG.choice(values[: 1 + size % len(values)], size)
        assert largest(row) == row.max()


def test_a_test_for_nan_survives_inlining():
    @numba.njit(**_compiler._OPTIONS)
    def is_lost(first, second):
        return math.isnan(_vector_math.dot(first, second))

    assert is_lost(np.array([1.0, np.inf]), np.array([1.0, 0.0]))


@pytest.fixture
def wrong_log(monkeypatch, tmp_path):
    """The fault of numba 0.61 to 0.65, in a new process's kernels."""
    right = _vector_math.log
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(_jit, "log", _jit.inlined(lambda x: right(x) + 0.0896))
    for module, name, compile_ in (
        (_jit, "_apply", _compiler.cached),
        (_kernel, "_integrate", _jit.kernel),
    ):
        function = getattr(module, name).py_func
        monkeypatch.setattr(module, name, compile_(FunctionType(function.__code__, vars(module))))
    _jit.check_arithmetic.cache_clear()


def test_wrong_arithmetic_stops_a_fit_and_a_study(wrong_log, cli):
    cli("examples", ".")
    for words in ("fit captures.csv detectors.csv", "run packs.toml --jobs 1 --out study"):
        outcome = cli(*words.split())
        assert (outcome.code, outcome.out) == (2, "")
        assert outcome.err.splitlines()[-1].startswith(f"Error: numba {numba.__version__} compiles")
        assert "log at 0.5 gives -0.60354" in outcome.err
    assert not list(Path("study").rglob("*.n*"))
    assert not list(Path("cache").rglob("*_integrate*"))
