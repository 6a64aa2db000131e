import math

import numpy as np
import pytest
from scipy.optimize import brentq

from scrgroup.inference._line_search import peak_among, root_between

RISING = (np.log, np.cbrt, lambda x: x**4, lambda x: -1 / x, lambda x: math.log1p(50 * x * x))


@pytest.mark.parametrize("rising", RISING)
def test_roots_are_scipys_from_either_end(rising):
    for root in np.geomspace(1e-3, 90, 25):
        calls = []

        def function(x, root=root, calls=calls):
            calls.append(x)
            return rising(x) - rising(root)

        for ends in ((1e-6, 100.0), (100.0, 1e-6)):
            calls.clear()
            found = root_between(function, *ends, rtol=1e-5)
            assert len(calls) < 100
            assert found == pytest.approx(brentq(function, *ends), rel=3e-5)


def test_a_root_at_zero_or_at_an_end_is_found():
    assert root_between(lambda x: x - 2, 2.0, 5.0, rtol=1e-3) == pytest.approx(2, rel=2e-3)
    assert root_between(lambda x: x - 5, 2.0, 5.0, rtol=1e-3) == 5
    assert root_between(lambda x: x, 3.0, 0.0, rtol=1e-3) == 0


@pytest.mark.parametrize(
    "shape",
    [
        lambda x, top: -((x - top) ** 2),
        lambda x, top: -abs(x - top) * (1 if x < top else 40),
        lambda x, top: math.exp(-50 * (x - top) ** 2),
        lambda x, top: x * x + (1 - top * top) * math.log(1 + 1e-9 - x * x),
    ],
)
def test_peaks_are_found_to_the_tolerance_inside_and_on_the_bounds(shape):
    for top in np.linspace(0, 1, 83):
        known = {x: shape(x, top) for x in (0.0, 0.3, 0.6, 0.85, 1.0)}
        found = peak_among(lambda x, top=top: shape(x, top), known, 0.01)
        assert found == pytest.approx(top, abs=0.015)
