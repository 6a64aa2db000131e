import numpy as np
import pytest

from scrgroup.core._keys import distinct, ranked


@pytest.mark.parametrize("count", [0, 1, 7, 500])
@pytest.mark.parametrize("highest", [1, 20, 10**12])
def test_they_agree_with_numpy(count, highest):
    keys = np.random.default_rng(count).integers(highest, size=count)
    values, places = np.unique(keys, return_inverse=True)
    np.testing.assert_array_equal(distinct(keys), values)
    np.testing.assert_array_equal(ranked(keys)[0], values)
    np.testing.assert_array_equal(ranked(keys)[1], places)
