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


@pytest.mark.parametrize("name", SECR)
def test_secr(cli, name):
    assert_agrees_with_secr(cli, SECR[name], PEERS)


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
