"""Routines that are there for speed, against the plain ones that they stand for."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import ndimage
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

import scrgroup
from scrgroup.scr._habitat_fit import _rim
from scrgroup.scr.corrections._uneven_detectors import _components
from scrgroup.scr.trials._sampler import _step_along


@pytest.mark.parametrize("links", [0, 10, 40, 150])
def test_linked_animals(links):
    pairs = np.random.default_rng(links).integers(60, size=(links, 2))
    graph = coo_array((np.ones(links), tuple(pairs.T)), (60, 60))
    np.testing.assert_array_equal(_components(60, pairs), connected_components(graph, False)[1])


@pytest.mark.parametrize("filled", [0.1, 0.9, 1.0])
def test_the_rim_of_a_mask_with_holes_in_any_order(filled):
    rng = np.random.default_rng(1)
    habitat = rng.random((17, 23)) < filled
    cells = rng.permutation(np.argwhere(habitat))
    mask = scrgroup.Mask(xy=cells * 30.0 + [5e5, -4e6], spacing=30)
    np.testing.assert_array_equal(_rim(mask), ~ndimage.binary_erosion(habitat)[tuple(cells.T)])


def test_events_fall_where_bisection_puts_them():
    rng = np.random.default_rng(1)
    widths = np.array([1, 2, 7, 100, 33])
    starts = widths.cumsum() - widths
    rates = rng.random(widths.sum()) * (rng.random(widths.sum()) < 0.7)
    rates[starts] += 0.1
    totals, owners, shares = (
        np.append(0, rates.cumsum()),
        rng.integers(5, size=999),
        rng.random(999),
    )
    slots = starts[owners]
    _step_along(totals, starts, widths, owners, shares, slots)
    low, high = totals[starts[owners]], totals[(starts + widths)[owners]]
    expected = totals.searchsorted(low + shares * (high - low), side="right") - 1
    np.testing.assert_array_equal(slots, expected)
    assert rates[slots].all()


def test_a_default_fit_imports_none_of_the_slow_parts_of_scipy(request):
    examples = request.config.rootpath / "scenarios" / "examples"
    files = [str(examples / f"{name}.csv") for name in ("captures", "detectors")]
    code = f"import sys, scrgroup as s; s.fit(s.read_survey(*{files})); print(*sys.modules)"
    for _ in range(2):  # numba imports some of them to compile
        modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "scipy.sparse" in modules
    assert not {"scipy.spatial", "scipy.optimize", "scipy.stats", "pandas"} & set(modules)
