"""The simulator against the rates that it was given."""

import numpy as np
import pytest
from open_studies import assert_near, pair, scenario

import cjs
import scrgroup
from scrgroup import InputError

MANY = {"size": 40_000}


def assert_mean(values, expected):
    assert_near((np.mean(values), np.std(values) / len(values) ** 0.5), expected)


def assert_recovered(truth, model):
    for row in cjs.fit(truth.simulate(), model, corrections=[]).estimates:
        assert abs(row.estimate - truth.true_value(row.parameter, row.at)) < 4 * row.se, row


def test_releases_are_as_planned():
    data = scenario(population={"size": 60, "entry": [10, 0, 20, 30]}).simulate()
    assert np.bincount(data.first).tolist() == [10, 0, 20, 30]
    assert np.bincount(scenario().simulate().first).tolist() == [60] * 5


def test_time_sex_transience_and_trap_response():
    by_sex = {"female": [0.5, 0.6, 0.7, 0.8, 0.9], "male": 0.6}
    assert_recovered(
        scenario(population=MANY, aggregation="pairs", survival={"phi": by_sex}), "phi ~ sex * time"
    )
    assert_recovered(
        scenario(population=MANY, recapture={"p": [0.2, 0.9, 0.4, 0.5, 0.6]}), "p ~ time"
    )
    states = {"survival": {"first": 0.4}, "recapture": {"after_capture": 0.85}}
    assert_recovered(scenario(population=MANY, **states), "phi ~ age2; p ~ trap")


def test_beta_heterogeneity_has_its_moments():
    population = {**MANY, "entry": "first"}
    seen = (
        scenario(population=population, survival={"phi": 1}, recapture={"p": {"beta": [2, 3]}})
        .simulate()
        .seen
    )
    assert_mean(seen[:, 1], 2 / 5)
    assert_mean(seen[:, 2] & seen[:, 4], 2 * 3 / (5 * 6))


@pytest.mark.parametrize("re_pair", [False, True])
def test_one_separation_governs_survival_and_recapture(re_pair):
    """Together, mates are clones in both; apart, they are independent in both."""
    truth = scenario(
        population={**MANY, "entry": "first", "occasions": 2, "re_pair": re_pair},
        aggregation="pairs",
        survival={"phi": 0.5, "cohesion": pair(1, together=0.6)},
        recapture={"p": 0.5, "cohesion": pair(1)},
    )
    data = truth.simulate()
    both = data.seen[:, 1] & data.seen[data.partners[:, 0], 1]
    assert_mean(both[data.covariates["sex"] == "male"], 0.6 * 0.25 + 0.4 * 0.25**2)
    assert truth.truth["gamma"] == pytest.approx(0.6)


def test_widows_take_new_mates_and_no_one_divorces():
    truth = scenario(
        population={"size": 3000, "occasions": 12, "re_pair": True},
        aggregation={"kind": "pairs", "female_share": 0.5},
        survival={"phi": {"female": 0.8, "male": 0.7}, "cohesion": pair(0.4)},
        recapture={"p": 1},
    )
    data, changes = truth.simulate(), 0
    male = data.covariates["sex"] == "male"
    for t in range(11):
        mated = np.flatnonzero(data.partners[:, t] >= 0)
        assert len(mated) == 2 * min(data.seen[male, t].sum(), data.seen[~male, t].sum())
        old, new = data.partners[mated, t], data.partners[mated, t + 1]
        assert (male[mated] != male[old]).all()
        assert ((new == old) == (data.seen[mated, t + 1] & data.seen[old, t + 1])).all()
        changes += ((new != old) & (new >= 0)).sum()
    assert changes > 100
    assert_recovered(truth.replace({"recapture.p": 0.6}), "phi ~ sex; p ~ sex")


def test_sexes_by_chance_leave_the_commoner_sex_single():
    for seed in range(6):
        data = scenario(aggregation={"kind": "pairs", "female_share": 0.5}).simulate(seed=seed)
        sexes, single = data.covariates["sex"], (data.partners < 0).all(axis=1)
        assert len(set(sexes[single])) <= 1
        assert single.sum() == abs((sexes == "male").sum() - (sexes == "female").sum())


@pytest.mark.parametrize(
    "cohesion", [{"kind": "shared", "strength": 0.7}, {"kind": "copula", "correlation": 0.5}]
)
def test_any_cohesion_gives_its_correlation(cohesion):
    truth = scenario(
        population={**MANY, "entry": "first"},
        aggregation={"kind": "fixed", "size": 4},
        survival={"cohesion": cohesion},
        recapture={"p": 1},
    )
    z = (truth.simulate().seen[:, 1] - 0.7) / 0.21**0.5
    assert_mean(z[::4] * z[3::4], truth.survival.cohesion.correlation_between(0.7, 0.7))


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"aggregation": "pairs", "survival": {"cohesion": pair(-0.5)}}, "between -0.4286 and 1"),
        (
            {
                "aggregation": "pairs",
                "recapture": {"p": {"female": 0.8, "male": 0.5}, "cohesion": pair(0.9)},
            },
            "between -0.5 and 0.5",
        ),
        ({"survival": {"phi": [0.5, 0.6]}}, "needs 5 values"),
        ({"survival": {"phi": {"female": 0.5, "male": 0.6}}}, "such as pairs"),
        ({"recapture": {"p": {"classes": [0.2, 0.3], "shares": [0.5, 0.6]}}}, "add up to 1"),
        ({"recapture": {"noise": [-0.7, 0]}}, "from 0 to 1"),
        ({"population": {"re_pair": True}}, "a female with a male"),
        ({"population": {"entry": "last"}}, "first, uniform"),
        ({"analysis": {"estimators": ["scr"]}}, "the cjs engine has no estimator 'scr'"),
        ({"analysis": {"estimators": ["phi ~ ~"]}}, "cannot read"),
    ],
)
def test_bad_scenarios(tables, message):
    with pytest.raises(InputError, match=message):
        scenario(**tables)


def test_a_scenario_survives_its_own_document():
    truth = scenario(aggregation="pairs", analysis={"corrections": ["cluster", "fletcher"]})
    again = scrgroup.load_scenario(truth.to_dict())
    assert again == truth
    assert again.fit(again.simulate()).to_dict() == truth.fit(truth.simulate()).to_dict()
