"""The answers of marked, and of a separate script for recoveries."""

import numpy as np
import pytest
from peer_answers import assert_agrees_with_marked
from shared_files import DATA, needs_shared, reference

import cjs

pytestmark = needs_shared
DIPPER = DATA / "cjs" / "dipper.inp"
SEXES = "sex=male,female"


@pytest.mark.parametrize(
    ("name", "file", "strata"),
    [
        ("dipper", "dipper.inp", SEXES),
        ("dipper", "dipper-headed.txt", None),
        ("wolf", "wolf.inp", None),
    ],
)
def test_cjs_fits(name, file, strata):
    data = cjs.read_histories(DATA / "cjs" / file, strata=strata)
    for expected in reference(name, "cjs")["fits"]:
        assert_agrees_with_marked(cjs.fit(data, "Phi {phi}; p {p}".format(**expected)), expected)


def test_the_capsids_losses_are_not_netted_against_releases():
    """marked adds a frequency of -1 to one of 11 with the same history, and makes 10 releases.

    That gives the reference answers. Kept from doing so by a covariate, marked 1.3.0 gives ours.
    """
    data = cjs.read_histories(DATA / "cjs" / "capsid.inp")
    seen, history = np.unique(data.seen, axis=0, return_inverse=True)
    net = np.bincount(history, np.where(data.lost, -1, 1) * data.counts)
    netted = cjs.Histories(seen=seen[net != 0], counts=abs(net[net != 0]), lost=net[net != 0] < 0)
    for expected in reference("capsid", "cjs")["fits"]:
        assert_agrees_with_marked(cjs.fit(netted, "Phi {phi}; p {p}".format(**expected)), expected)
    fit = cjs.fit(data)
    assert fit.diagnostics["neg2_loglik"] == pytest.approx(4800.572628, abs=1e-3)
    assert [row.estimate for row in fit.estimates] == pytest.approx(
        [0.7836635, 0.2576044], abs=1e-4
    )


def test_unequal_intervals():
    expected = reference("dipper", "cjs")["unequal_intervals"]
    data = cjs.read_histories(DIPPER, strata=SEXES, intervals=expected["intervals"])
    assert_agrees_with_marked(cjs.fit(data), expected)


def test_popan():
    expected = reference("dipper", "cjs")["popan"]
    fit = cjs.fit(cjs.read_histories(DIPPER, strata=SEXES).pooled(), model_type="popan")
    assert fit.estimate("phi").estimate == pytest.approx(expected["phi"], abs=1e-4)
    assert fit.estimate("p").estimate == pytest.approx(expected["p"], abs=1e-4)
    assert fit.estimate("pent", time="2").estimate == pytest.approx(expected["entry"], abs=1e-4)
    assert fit.estimate("N").estimate - 294 == pytest.approx(expected["never_caught"], rel=1e-4)


def test_recoveries():
    expected = reference("recoveries", "cjs")
    fit = cjs.fit(cjs.read_histories(DATA / "cjs" / "brownadt.inp"))
    for name, value in expected["cjs/brownadt.inp"].items():
        assert fit.estimate(name).estimate == pytest.approx(value, abs=1e-4)
    mallards = cjs.read_histories(DATA / "cjs" / "mallards.inp", strata=SEXES)
    fit = cjs.fit(mallards, "S ~ sex; r ~ sex")
    for sex, values in expected["cjs/mallards.inp"].items():
        for name, value in values.items():
            assert fit.estimate(name, sex=sex).estimate == pytest.approx(value, abs=1e-4)


def test_the_time_dependent_dipper_has_eleven_parameters(cli):
    document = cli("cjs", "fit", DIPPER, "--model", "phi ~ time; p ~ time", "--pims", "--json").json
    assert document["diagnostics"]["n_parameters"] == 11
    lost = [(r["parameter"], r["at"]) for r in document["estimates"] if r["estimate"] is None]
    assert lost == [("phi", {"time": "6"}), ("p", {"time": "7"})]
    # Of the 98 released on occasion 6, 52 were caught on the last.
    assert document["estimates"][-1]["estimate"] == pytest.approx(52 / 98)
    assert document["diagnostics"]["pims"]["p"][1] == [0, 8, 9, 10, 11, 12]


def test_the_c_hat_of_the_tests():
    total = reference("wolf", "cjs")["gof"]["total"]
    fit = cjs.fit(cjs.read_histories(DATA / "cjs" / "wolf.inp"), corrections=["gof"])
    c_hat = total["statistic"] / total["df"]
    assert fit.statistic("c_hat", "gof") == pytest.approx(c_hat, abs=1e-3)
    assert fit.estimate("phi", "gof").se == pytest.approx(0.01153299 * c_hat**0.5, rel=1e-3)
