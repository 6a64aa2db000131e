"""Correcting estimates that come without data."""

import math

import numpy as np
import pytest
from scipy.special import expit, logit

import scrgroup
from scrgroup import InputError


def corrected(c_hat, *estimate, **stated):
    return scrgroup.correct(scrgroup.published(*estimate, **stated), c_hat=c_hat).estimates[1]


def test_a_density_is_corrected_on_the_log_scale():
    row, spread = corrected(3, 2.0, se=0.5), 1.959964 * math.sqrt(3 * math.log(1 + 0.25**2))
    assert (row.lower, row.upper) == pytest.approx((2 * math.exp(-spread), 2 * math.exp(spread)))


def test_a_probability_is_corrected_on_the_logit_scale():
    row, spread = corrected(4, 0.9, se=0.045, parameter="phi"), 1.959964 * 2 * 0.045 / 0.09
    assert (row.lower, row.upper) == pytest.approx(expit(logit(0.9) + np.array([-spread, spread])))
    assert row.se == pytest.approx(0.09)


def test_a_skewed_interval_keeps_its_skew_and_a_c_hat_of_one_changes_nothing():
    row = corrected(4, 2.0, lower=1.6, upper=4.0)
    assert (row.lower, row.upper) == pytest.approx((2 * 0.8**2, 2 * 2**2))
    same = corrected(1, 2.0, lower=1.6, upper=4.0)
    assert (same.lower, same.upper) == (1.6, 4.0)


def test_the_se_the_interval_and_another_level_agree():
    by_se, spread = corrected(2, 5.0, se=1.0), 1.644854 * math.sqrt(math.log(1.04))
    by_90 = corrected(2, 5.0, lower=5 * math.exp(-spread), upper=5 * math.exp(spread), level=90)
    assert (by_90.se, by_90.lower, by_90.upper) == pytest.approx(
        (by_se.se, by_se.lower, by_se.upper)
    )


def test_a_symmetric_interval_through_zero_is_rebuilt():
    assert corrected(2, 1.0, lower=-0.176, upper=2.176).lower == pytest.approx(
        corrected(2, 1.0, se=0.6).lower, rel=1e-3
    )


def test_an_se_that_contradicts_its_interval_is_pointed_out():
    assert "implies an SE" in scrgroup.published(2.0, se=0.1, lower=1, upper=4).warnings[0]


@pytest.mark.parametrize(
    ("estimate", "stated", "message"),
    [
        (2.0, {}, "give the estimate's SE"),
        (2.0, {"lower": 1}, "both its lower and its upper"),
        (2.0, {"lower": 3, "upper": 4}, "does not hold the estimate"),
        (-2.0, {"se": -1}, "2 problems"),
        (85, {"se": 3, "parameter": "phi"}, "between 0 and 1"),
        (math.nan, {"se": 3}, "must be above 0"),
    ],
)
def test_bad_estimates(estimate, stated, message):
    with pytest.raises(InputError, match=message):
        scrgroup.published(estimate, **stated)


def test_detection_parameters_are_known_by_their_first_word(tmp_path):
    (tmp_path / "paper.csv").write_text(
        "parameter,estimate,se\nBears,2,0.5\nSigma (m),800,80\ng0 female,0.2,0.05\n"
    )
    fit = scrgroup.correct(scrgroup.read_estimates(tmp_path / "paper.csv"), array_counts=[2, 30, 9])
    assert [row.parameter for row in fit.estimates if row.correction == "arrays"] == ["Bears"]
    assert fit.estimate("g0 female").link == "logit"


def test_fletchers_c_hat_by_hand():
    # Pearson's statistic is 1 + 0 + 1 = 2 on 2 df, and the mean relative residual is -1/6.
    assert scrgroup.fletcher_c_hat([0, 2, 6], [1, 2, 4]) == pytest.approx(1.2)


def test_counts_by_detector_allow_for_effort():
    estimate, counts = scrgroup.published(2.0, se=0.5), [0, 0, 10, 20, 30]
    even = scrgroup.correct(estimate, detector_counts=counts)
    assert even.statistic("c_hat", "fletcher") == pytest.approx(np.var(counts, ddof=1) / 12)
    assert any("share a home range" in note for note in even.notes)
    explained = scrgroup.correct(estimate, detector_counts=counts, effort=[0, 0, 1, 2, 3])
    assert explained.statistic("c_hat", "fletcher") == pytest.approx(0)


@pytest.mark.parametrize(
    ("sources", "message"),
    [
        ({}, "needs a c-hat"),
        ({"c_hat": 0}, "greater than 0"),
        ({"detector_counts": [1.5, 2]}, "whole numbers"),
        ({"array_counts": [4]}, "at least two"),
        ({"array_counts": [0, 0]}, "every count is zero"),
        ({"array_counts": [1, 2], "effort": [0, 1]}, "where effort is zero"),
        ({"corrections": "fletcher"}, "needs the capture data"),
        ({"c_hat": 2, "buffer": 100}, "no effect without capture data"),
    ],
)
def test_bad_sources(sources, message):
    with pytest.raises(InputError, match=message):
        scrgroup.correct(scrgroup.published(2.0, se=0.5), **sources)
