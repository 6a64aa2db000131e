import numpy as np
import pytest
from scipy.spatial import KDTree

from scrgroup.core._distances import distances_to


@pytest.mark.parametrize("passing", [0, 2])
@pytest.mark.parametrize("counts", [(3, 1), (150, 4000), (2500, 2000)])
def test_distances_are_a_trees_far_from_the_origin_and_beside_a_mistyped_point(counts, passing):
    rng = np.random.default_rng(1)
    points, places = (rng.uniform((6e5, 9e6), (6.05e5, 9.005e6), (count, 2)) for count in counts)
    points[0] *= 1e6
    places[0] = points[1]
    for reach in (np.inf, 200.0):
        expected = KDTree(points).query(places, k=[passing + 1], distance_upper_bound=reach)[0]
        found = distances_to(points, places, passing=passing, reach=reach)
        np.testing.assert_allclose(found, expected[:, 0], rtol=1e-9)


def test_nothing_is_near_where_there_are_no_points():
    assert distances_to(np.empty((0, 2)), np.zeros((2, 2))).tolist() == [np.inf] * 2
    assert distances_to(np.zeros((2, 2)), np.empty((0, 2))).size == 0


def test_nothing_is_near_once_every_point_is_passed_over():
    alone = np.zeros((1, 2))
    assert distances_to(alone, alone, passing=1).tolist() == [np.inf]
