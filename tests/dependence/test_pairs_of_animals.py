"""What the plugins for pairs do beyond their contracts."""

import numpy as np
import pytest

import scrgroup
from scrgroup import Groups, InputError


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def test_a_pair_correlation_outside_its_bounds_is_refused_with_them(rng):
    # For 0.2 and 0.8, both succeed with a probability from 0 to 0.2: (0 - 0.16) / 0.16 to 0.25.
    with pytest.raises(InputError, match=r"between -1 and 0\.25"):
        scrgroup.plugins("cohesion")["pair"](correlation=0.3).draw(
            np.array([[0.2], [0.8]]), Groups(np.array([2])), rng
        )


def test_pairs_are_a_female_and_a_male(rng):
    pairs = scrgroup.plugins("aggregation")["pairs"]()
    assert list(pairs.traits(pairs.divide(5, rng))["sex"]) == [
        "female",
        "male",
        "female",
        "male",
        "female",
    ]
