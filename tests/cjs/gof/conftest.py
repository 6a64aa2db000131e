import math

import numpy as np
import pytest

import cjs


@pytest.fixture(scope="session")
def simulate():
    """A plain simulator that shares no code with the engine."""

    def draw(rng, size=600, occasions=8, *, phi=0.85, p=0.5, new=None, trap=0.0, loss=0.0, **more):
        """``p`` is broadcast to animals and occasions, and ``trap`` is added after a capture."""
        first = np.arange(size) % (occasions - 1)
        p = np.broadcast_to(p, (size, occasions))
        seen, alive = np.zeros((size, occasions), bool), np.zeros(size, bool)
        lost = np.zeros(size, bool)
        for t in range(occasions):
            alive &= rng.random(size) < np.where(first == t - 1, new or phi, phi)
            seen[:, t] = alive & (rng.random(size) < p[:, t] + trap * seen[:, t - 1])
            lost |= seen[:, t] & (rng.random(size) < loss)
            alive = (alive | (first == t)) & ~lost
            seen[first == t, t] = True
        return cjs.Histories(seen=seen, lost=lost, **more)

    return draw


@pytest.fixture(scope="session")
def histories():
    def typed(*rows, **more):
        seen = [[digit == "1" for digit in row] for row in rows]
        surveyed = [[digit != "." for digit in row] for row in rows]
        return cjs.Histories(seen=seen, surveyed=surveyed, **more)

    return typed


@pytest.fixture(scope="session")
def holds_its_size():
    def check(p_values, *, conservative=False):
        """The share under 0.05 is within 3.3 Monte Carlo errors of it: a 1 in 1,000 chance."""
        excess = np.mean(np.array(p_values) <= 0.05) - 0.05
        assert not np.isnan(p_values).any()
        assert (excess if conservative else abs(excess)) < 3.3 * math.sqrt(0.0475 / len(p_values))

    return check
