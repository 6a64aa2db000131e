"""The pair methods against the reference answers, enumeration and simulation."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from open_studies import assert_near, assert_rate, every_history, metric, pair, scenario
from scipy.optimize import minimize_scalar
from shared_files import DATA, needs_shared, reference

import cjs
import scrgroup
from cjs import Histories
from cjs.corrections._cluster import units_of
from cjs.pairs._conditional import bootstrap, conditional_estimates
from cjs.pairs._likelihood import PairLikelihood
from cjs.pairs._mates import mates_in, sexed_pairs
from scrgroup import FitError, InputError


def mated(gamma=0.5, rho=0.35, **population):
    return scenario(
        population={"size": 250, "occasions": 12, "re_pair": True, **population},
        aggregation={"kind": "pairs", "female_share": 0.5},
        survival={"phi": 0.8, "cohesion": pair(gamma)},
        recapture={"p": 0.75, "cohesion": pair(rho)},
    )


def couples(female, male, **more):
    seen = np.stack([female, male], axis=1).reshape(-1, female.shape[1])
    groups = tuple(str(row // 2) for row in range(len(seen)))
    sexes = ["female", "male"] * len(female)
    return Histories(seen=seen, groups=groups, covariates={"sex": sexes}, **more)


@needs_shared
def test_the_reference_answers(cli):
    document = cli(
        "cjs", "pairs", DATA / "pairs" / "encounters.csv", "--bootstrap", 200, "--json"
    ).json
    rows, sizes = document["estimates"], document["diagnostics"]["pairs"]
    for name in ("rho", "gamma"):
        row = next(r for r in rows if (r["parameter"], r.get("method")) == (name, "conditional"))
        assert row["estimate"] == pytest.approx(reference(name, "pairs"), abs=1e-3)
        assert row["lower"] < row["estimate"] < row["upper"]
    for name, sex in itertools.product(("phi", "p"), ("female", "male")):
        at = {"model": "phi ~ sex; p ~ sex", "sex": sex}
        row = next(r for r in rows if (r["parameter"], r["at"]) == (name, at))
        assert row["estimate"] == pytest.approx(reference(f"{name}_{sex}", "pairs"), abs=1e-3)
    for name in ("n_rho", "n_gamma", "successes"):
        assert sizes[name] == reference(name, "pairs")
    joint = reference("joint_counts_neither_male_female_both", "pairs")
    assert list(sizes["joint_counts"].values()) == joint
    assert document["warnings"] == []


def test_the_papers_table_of_history_probabilities():
    """Table 2 of Draghici et al. (2021), as the numbers expected of 200 animals."""
    expected = {"1000": 70.125, "1011": 8.781, "1101": 8.781, "1110": 27.597}
    expected |= {"1100": 40.499, "1010": 6.899, "1001": 2.195, "1111": 35.123}
    data = Histories(seen=[[digit == "1" for digit in history] for history in expected])
    chances = cjs.fit(data, "phi = 0.7; p = 0.8").history_probabilities()
    assert (200 * chances).round(3).tolist() == list(expected.values())


def enumerated(female, male, lost, on, live, meet):
    """A sum over the last occasion on which each was present."""
    size, total = len(on), 0.0
    rates = [np.array([cells[2] + cells[3], cells[1] + cells[3]]) for cells in (live, meet)]

    def chance(cells, margins, at_risk, outcomes):
        if all(at_risk):
            return cells[2 * outcomes[0] + outcomes[1]]
        return np.where(at_risk, np.where(outcomes, margins, 1 - margins), 1).prod()

    lasts = [np.flatnonzero(seen)[-1] for seen in (female, male)]
    ranges = [[last] if gone else range(last, size) for last, gone in zip(lasts, lost, strict=True)]
    for ends in map(np.array, itertools.product(*ranges)):
        term = 1.0
        for t in range(1, size):
            at_risk = (ends >= t - 1) & ~(lost & (ends == t - 1))
            term *= chance(live, rates[0], at_risk, (ends >= t).astype(int))
            if on[t]:
                term *= chance(meet, rates[1], ends >= t, [int(female[t]), int(male[t])])
        total += term
    return total


@pytest.mark.parametrize("untidy", [False, True])
def test_the_pair_likelihood_matches_enumeration(untidy):
    rng = np.random.default_rng(4)
    on = np.array([True, True, not untidy, True, True])
    own = [seen for seen in every_history(5) if seen[0] and (on >= seen).all()]
    female, male = map(np.array, zip(*itertools.product(own, own), strict=True))
    lost = rng.random((len(female), 2)) < 0.3 * untidy
    data = couples(female, male, lost=lost.ravel(), surveyed=np.tile(on, (2 * len(female), 1)))
    data = sexed_pairs(data)
    likelihood = PairLikelihood(mates_in(data), units_of(data), [0.5, 0.5], [0.5, 0.5])
    live, meet = rng.dirichlet(np.ones(4), 2)
    ours = np.exp(np.bincount(likelihood._units, likelihood.terms(live, meet)))
    assert ours == pytest.approx(
        [enumerated(*row, on, live, meet) for row in zip(female, male, lost, strict=True)]
    )
    assert untidy or ours.sum() == pytest.approx(1)


def test_the_quick_fit_and_rho_match_general_ones():
    data = mated().simulate()
    data = replace(data, lost=np.arange(250) % 9 == 0)
    found = conditional_estimates(mates_in(sexed_pairs(data)))
    fit = cjs.fit(data, "phi ~ sex; p ~ sex", corrections=[])
    assert [*found.phi[0], *found.p[0]] == pytest.approx(
        [row.estimate for row in fit.estimates], abs=1e-6
    )
    (f, m), joint = found.p[0], found.joint[0]

    def loss(rho):
        shift = rho * np.sqrt(f * (1 - f) * m * (1 - m)) * np.array([1, -1, -1, 1])
        return -joint @ np.log(np.outer([1 - f, f], [1 - m, m]).ravel() + shift)

    assert found.rho[0] == pytest.approx(minimize_scalar(loss, bounds=(0, 0.8)).x, abs=1e-4)


def test_a_batch_of_bootstrap_replicates_is_like_separate_data_sets():
    truth = mated()
    singly = [conditional_estimates(mates_in(truth.simulate(replicate=r))) for r in range(150)]
    everyone = mates_in(mated(size=250).simulate())
    rates = np.full(2, 0.8), np.full(2, 0.75)
    batch = bootstrap(everyone, *rates, (0.5, 0.35), 300, np.random.default_rng(1))
    for name, value in (("gamma", 0.5), ("rho", 0.35)):
        draws, own = getattr(batch, name), np.ravel([getattr(found, name) for found in singly])
        assert_near((draws.mean(), draws.std() / 300**0.5), value)
        assert_near((np.log(draws.std() / own.std()), (1 / 600 + 1 / 300) ** 0.5), 0)


def test_the_likelihood_covers_and_is_sharper():
    truth = mated().replace({"analysis.estimators": [{"kind": "pairs", "bootstrap": 0}]})
    study = scrgroup.run(truth, replicates=60, jobs=1)
    for name in ("gamma", "rho"):
        assert_near(metric(study, f"{name} [method=likelihood]", "bias"), 0)
        assert_rate(metric(study, f"{name} [method=likelihood]", "coverage"), 0.95, 60)
    errors = [
        metric(study, f"gamma [method={m}]", "rmse")[0] for m in ("likelihood", "conditional")
    ]
    assert errors[0] < 0.75 * errors[1]


def test_the_correction_raises_two_to_the_correlation_for_pooled_rates_only():
    data = mated().simulate()
    result = cjs.fit_pairs(data, bootstrap=0)
    rho = result.estimate("rho", method="conditional").estimate
    fit = cjs.fit(data, "phi ~ sex", corrections=["correlation"])
    assert fit.estimate("p", "correlation").se ** 2 == pytest.approx(
        2**rho * fit.estimate("p").se ** 2
    )
    assert fit.estimate("phi", "correlation").se == fit.estimate("phi").se
    assert set(result.figures()) == {"correlations", "intervals"}


def test_an_estimate_on_a_bound_is_flagged():
    data = mated(1, 1, re_pair=False).simulate()
    result = cjs.fit_pairs(data.subset((data.partners >= 0).any(axis=1)), bootstrap=50)
    assert result.status == "boundary"
    for name in ("gamma", "rho"):
        row = result.estimate(name, method="likelihood")
        assert (row.extra["status"], row.upper) == ("boundary", 1)
        assert 0.7 < row.lower < 0.999 < row.estimate
    assert any("rho [method=conditional] is on a bound" in text for text in result.warnings)


def test_data_that_cannot_support_an_estimate():
    always = mated().replace({"recapture": {"p": 1}}).simulate()
    result = cjs.fit_pairs(always, bootstrap=20)
    assert [row.extra.get("status") for row in result.estimates[:4]] == [
        None,
        None,
        *["not estimable"] * 2,
    ]
    assert any("cannot support an estimate of rho" in text for text in result.warnings)
    few = cjs.fit_pairs(mated(size=16, occasions=5).simulate(), bootstrap=20)
    assert any("too few to rely on" in text for text in few.warnings)
    with pytest.raises(FitError, match="no pair was ever seen"):
        cjs.fit_pairs(replace(always, partners=always.partners * 0 - 1))


def test_bad_input():
    data = mated().simulate()
    sexes = data.covariates["sex"].copy()
    sexes[data.partners.max()] = {"male": "female", "female": "male"}[sexes[data.partners.max()]]
    for changes, message in (
        ({"covariates": {}}, "need a column sex"),
        ({"partners": None}, "need a partner column"),
        ({"intervals": np.arange(1, 12)}, "these differ"),
        ({"covariates": {"sex": sexes}}, "are partners, but both are"),
    ):
        with pytest.raises(InputError, match=message):
            cjs.fit_pairs(replace(data, **changes))


def test_a_divorce_is_reported():
    seen = np.ones((3, 4), dtype=bool)
    partners = [[1, 1, 2, 2], [0, 0, -1, -1], [-1, -1, 0, 0]]
    data = Histories(seen=seen, partners=partners, covariates={"sex": ["female", "male", "male"]})
    assert mates_in(data).divorces() == 1


def test_good_and_bad_years_are_not_passed_off_as_a_bond():
    truth = mated(0, 0, size=1500, occasions=9).replace({"recapture.p": [0.85, 0.45] * 4})
    result = cjs.fit_pairs(truth.simulate(), bootstrap=0)
    caution = next(text for text in result.warnings if text.startswith("p changes over time"))
    stated, rho = (
        float(caution.split("adds about ")[1][:4]),
        result.estimate("rho", method="conditional"),
    )
    assert stated == pytest.approx(0.2**2 / (0.65 * 0.35), abs=0.1)
    assert rho.estimate > 0.1
