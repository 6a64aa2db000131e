"""The group-fate models against enumeration, quadrature, JAGS and their own priors."""

import itertools
from dataclasses import replace

import calibration
import numpy as np
import pytest
import statsmodels.api as sm
import xarray as xr
from open_studies import assert_near, scenario
from scipy.special import expit, logsumexp
from shared_files import DATA, needs_shared, reference

import cjs
from cjs import Histories
from cjs.groups._flocks import GROUP_MODELS, flocks_of
from cjs.groups._priors import Priors
from cjs.groups._recursion import Recursion
from scrgroup import InputError


def flocks(p=0.7, beta1=-1.5, groups=8, size=12, sigma_time=0.25, **population):
    return scenario(
        population={
            "size": None,
            "groups": groups,
            "enter_as": "animals",
            "entry": [4, 1, 1],
            **population,
        },
        aggregation={"kind": "poisson", "size": size},
        survival={"phi": None, "beta0": 1, "beta1": beta1, "sigma_time": sigma_time},
        recapture={"p": p},
    )


def tiny():
    histories = ["10100", "10000", "11000", "01001", "00100", "01000"]
    seen = np.array([[digit == "1" for digit in history] for history in histories])
    surveyed = np.tile(np.arange(5) != 3, (6, 1))
    return Histories(seen=seen, surveyed=surveyed, lost=np.arange(6) == 2, groups=("a",) * 6)


def enumerated(data, logits, beta1, p):
    """A sum over every animal's last occasion alive."""
    end, total = data.seen.shape[1] - 1, 0.0
    options = (
        [last] if lost else range(last, end + 1)
        for last, lost in zip(data.last, data.lost, strict=True)
    )
    for final in map(np.array, itertools.product(*options)):
        chance = 1.0
        for t in range(end):
            marked = data.first <= t
            phi = expit(logits[t] + beta1 * ((final < t) & ~data.lost).sum() / marked.sum())
            lives, caught = marked & (final > t), p * data.surveyed[:, t + 1]
            chance *= phi ** lives.sum() * (1 - phi) ** ((final == t) & ~data.lost).sum()
            chance *= np.where(data.seen[:, t + 1], caught, 1 - caught)[lives].prod()
        total += chance
    return np.log(total)


@pytest.mark.parametrize("beta1", [-3.0, 0.0, 2.0])
def test_the_recursion_matches_enumeration(beta1):
    logits = np.array([[0.3, 1.2, -0.4, 0.8]])
    ours = Recursion(flocks_of(tiny(), "cjs", "1"))(logits, beta1, 0.4)
    point = np.append(logits, [beta1, 0.4])
    exact = [
        enumerated(tiny(), x[:4], x[4], expit(x[5])) for x in (point, *(point + 1e-6 * np.eye(6)))
    ]
    assert ours.value == pytest.approx(exact[0], abs=1e-9)
    slopes = (np.array(exact[1:]) - exact[0]) / 1e-6
    assert [*ours.by_logit[0], *ours[2:]] == pytest.approx(slopes, abs=1e-5)


def test_without_an_effect_of_loss_it_is_the_cjs_likelihood():
    data = flocks(groups=2, size=400).simulate()
    plain = cjs.fit(data, "phi = 0.7; p = 0.6", corrections=[]).diagnostics["loglik"]
    logit = np.log([0.7 / 0.3, 0.6 / 0.4])
    assert Recursion(flocks_of(data, "cjs", "1"))(
        np.full((2, 5), logit[0]), 0, logit[1]
    ).value == pytest.approx(plain)


def test_the_sampler_matches_the_recursion_under_importance_sampling():
    """With a loss on capture and a missed occasion, by a route that has no latent states."""
    rng, recursion = np.random.default_rng(1), Recursion(flocks_of(tiny(), "cjs", "1"))
    beta0, beta1, logit_p = rng.normal(0, 1.5, (3, 15_000))
    effects = 0.25 * abs(rng.standard_t(4, (15_000, 1))) * rng.standard_normal((15_000, 4))
    logs = np.array(
        [
            recursion(e[None] + b0, b1, a).value
            for e, b0, b1, a in zip(effects, beta0, beta1, logit_p, strict=True)
        ]
    )
    weights, fit = np.exp(logs - logsumexp(logs)), cjs.fit_groups(tiny(), draws=2000)
    for name, values in (("beta0", beta0), ("beta1", beta1), ("p", expit(logit_p))):
        row = fit.estimate(name)
        assert_near(
            (row.estimate, row.se * (1 / row.extra["ess"] + weights @ weights) ** 0.5),
            weights @ values,
        )


@needs_shared
def test_the_posterior_matches_jags(cli):
    document = cli("cjs", "groups", DATA / "flocks" / "histories.csv", "--json").json
    rows = {row["parameter"]: row for row in document["estimates"]}
    assert document["warnings"] == []
    for expected in reference("estimates", "group-fates"):
        row = rows[expected["parameter"]]
        error = np.hypot(expected["mcse"], row["se"] / row["ess"] ** 0.5)
        assert_near((row["estimate"], error), expected["mean"])
        assert_near((row["se"], error), expected["sd"])
        # A 2.5% quantile of normal draws has 2.7 times the Monte Carlo error of their mean.
        assert_near((row["lower"], 2.7 * error), expected["lower"])
        assert row["rhat"] < 1.01


@pytest.mark.parametrize(
    "model", [pytest.param(m, marks=[pytest.mark.long] * (m == "js")) for m in GROUP_MODELS]
)
def test_calibration(model):
    assert calibration.passes(p := calibration.p_values(calibration.ranks(model, 150, seed=1))), p


def test_calibration_catches_a_wrong_prior():
    found = calibration.ranks("cjs", 150, seed=1, priors=Priors(sigma_time=(4, 2)))
    assert not calibration.passes(calibration.p_values(found))


def test_known_fates_by_likelihood_are_a_logistic_regression():
    data = flocks(p=1, groups=20).simulate()
    rng, group = np.random.default_rng(1), np.unique(data.groups, return_inverse=True)[1]
    data = replace(
        data, lost=rng.random(len(group)) < 0.15, covariates={"mass": rng.normal(9, 2, len(group))}
    )
    rows = []
    for i, t in itertools.product(range(len(group)), range(5)):
        if data.first[i] <= t < data.last[i] + (not data.lost[i]):
            mates = (
                (group == group[i]) & (data.first <= t) & ~(data.lost & (data.first == data.last))
            )
            dead = ((data.last < t) & ~data.lost)[mates].mean()
            rows.append((t < data.last[i], 1, dead, data.covariates["mass"][i]))
    table = np.array(rows, dtype=float)
    full, null = (sm.Logit(table[:, 0], table[:, c]).fit(disp=False) for c in ([1, 2, 3], [1, 3]))
    fit = cjs.fit_groups(
        data, "known-fate", method="likelihood", time_effects="none", survival="mass"
    )
    assert [row.estimate for row in fit.estimates[1:]] == pytest.approx(full.params[1:], abs=1e-4)
    assert [row.se for row in fit.estimates[1:]] == pytest.approx(full.bse[1:], rel=5e-3)
    assert fit.tests[0].statistic == pytest.approx(2 * (full.llf - null.llf), abs=1e-4)


def test_the_likelihood_recovers_the_generators_values():
    truth = flocks(groups=120, size=6, sigma_time=0.4)
    fit = cjs.fit_groups(truth.simulate(), method="likelihood")
    for name in ("beta0", "beta1", "p"):
        assert_near((fit.estimate(name).estimate, fit.estimate(name).se), truth.truth[name])
    # In a large sample the signed root of the likelihood ratio is Wald's z, whose SD is 1.
    assert_near((-(fit.tests[0].statistic ** 0.5), 1), -1.5 / fit.estimate("beta1").se)


def test_a_name_in_another_year_is_another_group():
    data = flocks().simulate()
    years = 2020.0 + np.arange(len(data.seen)) % 2
    fit = cjs.fit_groups(
        replace(data, covariates={"year": years}), survival="factor(year)", draws=100
    )
    assert fit.diagnostics["groups"] == 16
    assert fit.draws.beta.shape == (4, 100, 1)


def test_a_low_augmentation_limit_and_short_chains_are_reported():
    data = flocks(p=0.3, marked="when-caught").simulate()
    largest = max(map(data.groups.count, set(data.groups)))
    fit = cjs.fit_groups(data, "js", augmentation=largest + 1, chains=2, draws=100)
    assert any("Raise --augmentation" in text for text in fit.warnings)
    assert any("under 400 effective draws" in text for text in fit.warnings)


def test_the_command_writes_draws_and_figures(cli, tmp_path):
    cjs.write_histories(flocks(marked="when-caught").simulate(), "flocks.csv")
    options = [
        "--model",
        "js",
        "--draws",
        200,
        "--prior",
        "beta1=-3,0.01",
        "--out",
        "fit",
        "--json",
    ]
    outcome = cli("cjs", "groups", "flocks.csv", *options)
    assert outcome.row("beta1")["estimate"] == pytest.approx(-3, abs=0.01)
    draws = xr.open_datatree(tmp_path / "fit" / "draws.nc", engine="h5netcdf").posterior
    assert float(draws.N.mean()) == pytest.approx(outcome.row("N")["estimate"])
    assert (draws.group_present <= draws.group_size).all()
    assert {"survival-by-loss", "caterpillar", "traces", "sizes"} <= {
        p.stem for p in tmp_path.glob("fit/*.png")
    }


def test_the_same_seed_gives_the_same_draws():
    data = flocks().simulate()
    first, again, other = (cjs.fit_groups(data, draws=100, seed=seed).draws for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)


def test_bad_input():
    data = flocks().simulate()
    weighed = replace(data, covariates={"mass": np.arange(len(data.seen)) * 1.0})
    for given, options, message in (
        (replace(data, groups=()), {}, "need a group column"),
        (replace(data, intervals=[1, 1, 2, 1, 1]), {}, "equal length"),
        (weighed, {"model": "js", "survival": "mass"}, "same for a whole group"),
        (weighed, {"method": "likelihood", "survival": "mass"}, "same for a whole group"),
        (data, {"model": "js", "method": "likelihood"}, "no exact likelihood"),
        (data, {"model": "js", "augmentation": 3}, "must be at least"),
        (data, {"augmentation": 50}, "no effect on the cjs model"),
        (data, {"priors": {"beta_1": (0, 1)}}, "did you mean 'beta1'"),
        (data.as_known_fates(), {}, "use --model known-fate"),
    ):
        with pytest.raises(InputError, match=message):
            cjs.fit_groups(given, **options)


def test_occasions_that_run_on_across_years_are_refused():
    data = flocks().simulate()
    late = np.array([int(label[1:]) % 2 for label in data.groups], dtype=bool)
    seen = np.hstack([data.seen & ~late[:, None], data.seen & late[:, None]])
    with pytest.raises(InputError, match="within each year"):
        cjs.fit_groups(Histories(seen=seen, groups=data.groups, covariates={"year": 2001 + late}))
