import numpy as np
import pytest

from scrgroup.core._metrics import METRICS, estimate_metrics, rejection_rate, relative_variance


def test_values_by_hand():
    estimate, se = np.array([1.0, 2, 3, 6]), np.array([1.0, 1, 0.6, 0.6])
    metrics = estimate_metrics(estimate, se, estimate - 2 * se, estimate + 2 * se, truth=2)
    assert {name: metric.value for name, metric in metrics.items()} == pytest.approx(
        {
            "mean": 3,
            "median": 2.5,
            "bias": 1,
            "relative_bias": 0.5,
            "median_relative_bias": 0.25,
            "rmse": np.sqrt(18 / 4),
            "cv": 0.45,
            "median_cv": 0.35,
            "empirical_cv": np.sqrt(14 / 3) / 3,
            "coverage": 0.75,
            "width": 3.2,
            "median_width": 3.2,
        }
    )


def test_each_monte_carlo_error_is_the_spread_over_repeated_studies():
    rng, studies = np.random.default_rng(1), []
    for _ in range(600):
        estimate, se = rng.lognormal(0, 0.25, 500), rng.uniform(0.1, 0.3, 500)
        metrics = estimate_metrics(estimate, se, estimate - 2 * se, estimate + 2 * se, truth=1)
        metrics["relative_variance"] = relative_variance(estimate, rng.normal(1, 0.1, 500))
        metrics["rejection_rate"] = rejection_rate(rng.random(500) ** 2)
        studies.append([metrics[name] for name in METRICS])
    values, errors = np.moveaxis(studies, 2, 0)
    np.testing.assert_allclose(errors.mean(axis=0), values.std(axis=0), rtol=4 / np.sqrt(2 * 600))


def test_one_replicate_has_values_but_no_errors():
    one = np.ones(1)
    bias = estimate_metrics(one, one, 0 * one, 2 * one, truth=2)["bias"]
    assert bias.value == -1
    assert np.isnan(bias.mcse)
