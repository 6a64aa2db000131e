import numba
import numpy as np
import pytest

from scrgroup.core import _jit, _vector_math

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
def test_the_stated_accuracy_holds_in_a_vectorised_loop(name, points):
    function = getattr(_vector_math, name)

    @numba.njit(fastmath=_jit._OPTIONS["fastmath"], error_model="numpy")
    def apply(values, results):
        for j in range(values.size):
            results[j] = function(values[j])

    apply(points, results := np.empty_like(points))
    np.testing.assert_allclose(results, getattr(np, name)(points), rtol=1e-12)


def test_a_kernel_compiles_where_no_cache_can_be_kept(monkeypatch):
    monkeypatch.setattr("numba.core.caching.CacheImpl._locator_classes", [])

    @_jit.kernel
    def double(x):
        return 2 * x

    assert double(2) == 4
    assert double.stats.cache_path is None
