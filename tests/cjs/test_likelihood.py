"""The likelihoods against enumeration, plain sums, differences and other programs."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from open_studies import every_history, plain_probability, scenario
from scipy.optimize import minimize
from scipy.special import expit

import cjs
from cjs import Histories
from cjs.models._likelihood import Likelihood
from cjs.models._popan import Popan
from cjs.models._solve import ridges_of
from cjs.models._specification import specify


@pytest.fixture
def rng():
    return np.random.default_rng(3)


def untidy(rng):
    """With losses, a missed occasion, uneven intervals and every kind of covariate."""
    seen = scenario().simulate().seen.copy()
    seen[:, 2] = False
    seen = seen[seen.any(axis=1)]
    count = len(seen)
    return Histories(
        seen=seen,
        counts=rng.integers(1, 4, count),
        lost=rng.random(count) < 0.1,
        surveyed=np.broadcast_to(np.arange(6) != 2, seen.shape),
        intervals=[1, 0.5, 2, 1, 1.5],
        covariates={
            "sex": rng.choice(["f", "m"], count),
            "weight": rng.normal(5000, 30, count),
            "fat": rng.normal(size=seen.shape),
        },
        occasion_covariates={"rain": rng.normal(size=6)},
    )


def recoveries(rng, count=4000, years=6, survival=(0.4, 0.7), reporting=0.3):
    first = rng.integers(0, years, count)
    lived = np.where(rng.random(count) < survival[0], rng.geometric(1 - survival[1], count), 0)
    dead = ((first + lived)[:, None] == np.arange(years)) & (rng.random((count, 1)) < reporting)
    return Histories(seen=first[:, None] == np.arange(years), dead=dead, kind="recovery")


def likelihood_of(data, model):
    spec = specify(model, data.kind)
    return (Popan if spec.type == "popan" else Likelihood)(data, spec)


@pytest.mark.parametrize(
    "model",
    [
        "phi ~ time; p ~ time",
        "phi ~ age2 + Time; p ~ trap * age3",
        "phi ~ mixture; p ~ mixture + trap",
    ],
)
def test_the_histories_of_a_cohort_sum_to_one(model, rng):
    data = Histories(seen=every_history(6), intervals=[1, 2, 0.5, 1, 3])
    likelihood = likelihood_of(data, model)
    chances = np.exp(likelihood.log_probabilities(rng.normal(size=likelihood.size)))
    assert np.bincount(data.first, chances) == pytest.approx(np.ones(6))


def test_the_recoveries_of_a_cohort_sum_to_one(rng):
    rows = [(i, j) for i in range(5) for j in range(i, 6)]
    seen, dead = (np.array(side)[:, None] == np.arange(5) for side in zip(*rows, strict=True))
    data = Histories(seen=seen, dead=dead, kind="recovery", intervals=[1, 2, 1, 0.5, 1])
    likelihood = likelihood_of(data, "S ~ age3 + Time; r ~ time")
    chances = np.exp(likelihood.log_probabilities(rng.normal(size=likelihood.size)))
    assert np.bincount(data.first, chances) == pytest.approx(np.ones(5))


def test_against_a_plain_sum(rng):
    data = untidy(rng)
    fit = cjs.fit(data, "phi ~ weight + rain; p ~ sex + fat + trap")
    b = {row["name"]: row["estimate"] for row in fit.diagnostics["coefficients"]}
    expected = []
    for i, seen in enumerate(data.seen):
        own = {name: values[i] for name, values in data.covariates.items()}
        rain = data.occasion_covariates["rain"][:-1]
        phi = expit(b["phi"] + b["phi.weight"] * own["weight"] + b["phi.rain"] * rain)
        p = b["p"] + b["p.sex[m]"] * (own["sex"] == "m") + b["p.fat"] * own["fat"]
        p = expit(p + b["p.trap"] * np.roll(seen, 1)) * data.surveyed[i]
        expected.append(plain_probability(seen, data.lost[i], phi**data.intervals, p))
    assert fit.history_probabilities() == pytest.approx(expected)
    assert fit.diagnostics["loglik"] == pytest.approx(data.counts @ np.log(expected))


@pytest.mark.parametrize(
    "model",
    [
        "phi ~ time + weight; p ~ sex * trap + fat; phi[time=2] = 0.9",
        "phi ~ mixture + rain; p ~ mixture + age2; pi ~ sex",
        "phi ~ sex + Time; p ~ time; pent ~ rain + sex",
        "S ~ age2 + Time; r ~ time",
    ],
)
def test_derivatives_match_differences(model, rng):
    data = recoveries(rng, 200) if model.startswith("S") else untidy(rng)
    likelihood = likelihood_of(data, model)
    point = likelihood.start() + rng.normal(0, 0.3, likelihood.size)
    here = likelihood.evaluate(point)
    for axis, step in enumerate(1e-5 * np.eye(likelihood.size)):
        up, down = likelihood.evaluate(point + step), likelihood.evaluate(point - step)
        assert (up.value - down.value) / 2e-5 == pytest.approx(here.gradient[axis], abs=1e-5)
        assert (up.gradient - down.gradient) / 2e-5 == pytest.approx(here.hessian[axis], abs=1e-5)
    scores, information = likelihood.by_unit(point, np.arange(len(data.seen)) % 7)
    assert scores.sum(axis=0) == pytest.approx(here.gradient)
    assert -information.sum(axis=0) == pytest.approx(here.hessian)


def test_the_m_array_likelihood_gives_the_same_estimates(rng):
    data = scenario().simulate()
    data = replace(data, lost=rng.random(len(data.seen)) < 0.1)
    array = cjs.m_array(data)

    def multinomial(beta):
        phi, p, cells = expit(beta[:5]), expit(beta[5]), np.ones((5, 5))
        for i, j in zip(*np.triu_indices(5), strict=True):
            cells[i, j] = phi[i : j + 1].prod() * (1 - p) ** (j - i) * p
        never = 1 - np.triu(cells).sum(axis=1)
        return -(array.encounters * np.log(cells)).sum() - array.never @ np.log(never)

    best = minimize(multinomial, np.zeros(6), method="BFGS")
    fit = cjs.fit(data, "phi ~ time")
    assert [row.estimate for row in fit.estimates] == pytest.approx(expit(best.x), abs=1e-5)
    assert fit.diagnostics["loglik"] == pytest.approx(-best.fun)

    rows = [(i, j + 1, n) for (i, j), n in np.ndenumerate(array.encounters) if n]
    rows += [(i, i, n) for i, n in enumerate(array.never)]
    released, met, counts = np.array(rows).T
    seen = (released[:, None] == np.arange(6)) | (met[:, None] == np.arange(6))
    releases = Histories(seen=seen, counts=counts, lost=met > released, from_m_array=True)
    for model in ("phi ~ time", "p ~ trap"):
        ours, theirs = cjs.fit(releases, model), cjs.fit(data, model)
        assert ours.to_pandas().se.tolist() == pytest.approx(
            theirs.to_pandas().se.tolist(), rel=1e-3
        )
        assert ours.diagnostics["AICc"] == pytest.approx(theirs.diagnostics["AICc"])


def test_known_fates_are_a_logistic_regression(rng):
    data = scenario(recapture={"p": 1}).simulate()
    mass = rng.normal(size=len(data.seen))
    data = replace(
        data, covariates={"mass": mass}, lost=rng.random(len(mass)) < 0.2
    ).as_known_fates()
    row, interval = np.nonzero(data.seen)
    design = np.column_stack([row * 0 + 1, data.covariates["mass"][row], interval])
    expected = sm.Logit(~data.dead[row, interval], design).fit(disp=False)
    betas = cjs.fit(data, "S ~ mass + Time").diagnostics["coefficients"]
    assert [b["estimate"] for b in betas] == pytest.approx(expected.params, abs=1e-6)
    assert [b["se"] for b in betas] == pytest.approx(expected.bse, rel=1e-3)


def test_an_age_model_of_recoveries(rng):
    fit = cjs.fit(recoveries(rng, 40_000), "S ~ age2")
    for row, truth in zip(fit.estimates, (0.4, 0.7, 0.3), strict=True):
        assert abs(row.estimate - truth) < 4 * row.se
    assert fit.pims()["S"][:2].tolist() == [[1, 2, 2, 2, 2, 2], [0, 1, 2, 2, 2, 2]]


def test_the_last_recovery_rates_are_confounded(rng):
    fit = cjs.fit(data := recoveries(rng, survival=(0.6, 0.6)), "S ~ time; r ~ time")
    assert fit.diagnostics["n_parameters"] == 11
    assert fit.estimate("S", time="6").extra["status"] == "confounded"
    assert fit.estimate("(1-S)*r").estimate == pytest.approx(
        data.dead[:, 5].sum()
        / sum(
            n * np.prod([fit.estimate("S", time=str(t + 1)).estimate for t in range(i, 5)])
            for i, n in enumerate(cjs.m_array(data).releases)
        ),
        rel=0.05,
    )


def test_popan_is_a_multinomial_over_all_histories(rng):
    """The chances of every history, that of never being caught included, add up to one."""
    data = Histories(seen=every_history(5), intervals=[1, 2, 1, 0.5])
    likelihood = likelihood_of(data, "phi ~ time; p ~ time; pent ~ time")
    point = rng.normal(size=likelihood.size)
    flows = likelihood._flows(point, 0)
    first = np.array([chance.value for chance in flows.first_caught])
    seen = first[data.first] @ np.exp(likelihood.log_probabilities(point))
    assert seen + flows.never_caught.value == pytest.approx(1)
    # Of 4 + 5 + 4 + 1 coefficients, the first and the last capture rates cannot be told apart.
    assert ridges_of(likelihood).directions.shape == (14, 2)
