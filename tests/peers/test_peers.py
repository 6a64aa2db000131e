"""The answers of secr and marked for simulated data, which need nothing outside the repository.

benchmarks/peer_data.py drew the data, and benchmarks/peer_answers.R recorded the answers.
"""

import pytest
from peer_answers import (
    PEERS,
    assert_agrees_with_marked,
    assert_agrees_with_secr,
    assert_row_matches,
    fit_command,
    recorded,
)

import cjs
from scrgroup.inference._intervals import link_se_of

SECR, MARKED = recorded("secr"), recorded("marked")


@pytest.mark.parametrize("name", [name for name in SECR if name not in ("h2", "unknown sex")])
def test_secr(cli, name):
    assert_agrees_with_secr(cli, SECR[name], PEERS)


def test_secrs_mixture_with_its_classes_in_our_order(cli):
    """secr's first class is here the one that is more often seen."""
    entry = SECR["h2"]
    result = cli(*fit_command(entry, PEERS))
    for expected in entry["estimates"]:
        assert_row_matches(result.row(expected["parameter"]), expected)
    density, g0, sigma, gap, odds = (row["estimate"] for row in entry["coefficients"])
    ours = [row["estimate"] for row in result.json["diagnostics"]["coefficients"]]
    assert ours == pytest.approx([density, g0, sigma + gap, -gap, -odds], rel=1e-3, abs=1e-4)


def test_the_full_likelihood_has_secrs_detection_and_shares_in_one_session(cli):
    """D is no target: secr's is from its approximation, which the hcov entry holds us to."""
    entry = SECR["unknown sex"]
    ours = cli(*fit_command(entry, PEERS)).json["diagnostics"]["coefficients"]
    for row, expected in zip(ours[1:], entry["coefficients"][1:], strict=True):
        assert_row_matches(row, expected)


@pytest.mark.parametrize(
    ("one", "other"),
    [
        *(
            ("halfnormal", other)
            for other in ("hazard-exponential", "hazard-rate", "b", "bk", "t", "density covariate")
        ),
        ("conditional", "animal covariate"),
        ("count", "count, hazard-rate"),
        ("multi", "multi, bk"),
        ("sessions", "by session"),
    ],
)
def test_secrs_differences_in_log_likelihood(cli, one, other):
    ours = [cli(*fit_command(SECR[n], PEERS)).json["diagnostics"]["loglik"] for n in (one, other)]
    assert ours[0] - ours[1] == pytest.approx(SECR[one]["loglik"] - SECR[other]["loglik"], abs=1e-3)


def test_secrs_number_in_a_region_of_uneven_density(cli):
    """Here secr gives the delta method's error, and not the lognormal's that it gives elsewhere."""
    entry = SECR["density covariate"]
    row = cli(*fit_command(entry, PEERS)).row("N_expected")
    by_delta_method = row["estimate"] * link_se_of(row["estimate"], row["se"], "log")
    assert_row_matches({**row, "se": by_delta_method}, entry["N_in_region"])


@pytest.mark.parametrize("name", MARKED)
def test_marked(name):
    expected = MARKED[name]
    data = cjs.read_histories(PEERS / expected["file"], intervals=expected["intervals"])
    fit = cjs.fit(data, "Phi {phi}; p {p}".format(**expected))
    assert_agrees_with_marked(fit, expected)
    for ours, theirs in zip(fit.diagnostics["coefficients"], expected["coefficients"], strict=True):
        for key in ("estimate", "se"):
            assert ours[key] == pytest.approx(theirs[key], abs=1e-4), (key, theirs)
