import numpy as np
import pytest
import statsmodels.api as sm

from scrgroup.inference._optimise import Evaluation, maximise


def logistic(design, y):
    def objective(beta):
        eta = design @ beta
        p = 1 / (1 + np.exp(-eta))
        value = y @ eta - np.logaddexp(0, eta).sum()
        return Evaluation(value, design.T @ (y - p), -(design.T * p * (1 - p)) @ design)

    return objective


def test_it_matches_statsmodels_from_a_poor_start():
    rng = np.random.default_rng(1)
    design = np.column_stack([np.ones(200), rng.normal(size=(200, 2))])
    y = (rng.logistic(size=200) < design @ [0.5, -1, 2]).astype(float)
    found, expected = (
        maximise(logistic(design, y), np.full(3, -8.0)),
        sm.Logit(y, design).fit(disp=0),
    )
    assert found.interior
    np.testing.assert_allclose(found.point, expected.params, atol=1e-5)
    np.testing.assert_allclose(
        [found.variance.se(row) for row in np.eye(3)], expected.bse, rtol=2e-3
    )


def test_a_boundary_loses_only_its_own_standard_error():
    design = np.column_stack([np.ones(20), np.arange(20) >= 10])
    y = np.array([0, 1] * 5 + [1] * 10, dtype=float)
    found = maximise(logistic(design, y), np.zeros(2))
    assert found.converged
    assert not found.interior
    assert found.variance.se(np.array([1.0, 0])) == pytest.approx(np.sqrt(0.4), rel=1e-3)
    assert np.isnan(found.variance.se(np.array([1.0, 1])))


def test_neither_a_saddle_nor_an_endless_slope_is_a_maximum():
    curvature = np.diag([-2.0, 2.0])
    saddle = maximise(
        lambda b: Evaluation(b @ curvature @ b / 2, curvature @ b, curvature), np.array([1.0, 0])
    )
    slope = maximise(lambda b: Evaluation(b[0], np.ones(1), np.zeros((1, 1))), np.zeros(1))
    assert not saddle.converged
    assert not slope.converged


def test_a_bent_ridge_is_followed_to_its_top():
    def ridge(point):
        x, y = point
        off, slope = y - x**2, np.array([-2 * x, 1])
        gradient = -2e5 * off * slope - [0.02 * (x - 2), 0]
        hessian = -2e5 * np.outer(slope, slope) + np.diag([4e5 * off - 0.02, 0])
        return Evaluation(-1e5 * off**2 - 0.01 * (x - 2) ** 2, gradient, hessian)

    assert not maximise(ridge, np.zeros(2)).converged
    found = maximise(ridge, np.zeros(2), curved=True)
    assert found.converged
    assert found.point == pytest.approx([2, 4], abs=0.01)
