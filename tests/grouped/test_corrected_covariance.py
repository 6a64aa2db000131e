"""Every correction for groups, under every kind of model, gives one covariance matrix."""

from functools import cache

import numpy as np
import pytest
from surveys import grid_mask, survey, untidy_survey, with_session

import scrgroup
from scrgroup.scr.corrections._fitted_model import fitted_model

MASK = grid_mask(80)
PACKS = {
    "population": {"size": 120, "per": "ha", "distribution": "poisson"},
    "aggregation": {"kind": "poisson", "size": 4},
    "cohesion": {"kind": "shared", "strength": 0.7},
    "classes.sex": {"F": {"sigma": 65}, "M": {"sigma": 100}, "unknown": 0.3},
    "detector_covariates.trail": {"share": 0.5, "effect": 0.6},
}
CORRECTIONS = {
    "pairwise": {"simulations": 0, "draws": 3000},
    "assumed": {"group_size": 4, "cohesion": 0.7},
    "cluster": {},
    "bootstrap": {"simulations": 45},
}


@cache
def fitted(detector, model):
    data = survey({**PACKS, "detectors.type": detector})
    return scrgroup.fit(data, mask=MASK, model=model, corrections=())


def corrected(fit, kind, **settings):
    return scrgroup.correct(fit, corrections=[{"kind": kind, **CORRECTIONS[kind], **settings}])


@pytest.mark.parametrize("kind", CORRECTIONS)
@pytest.mark.parametrize(
    ("detector", "model"), [("proximity", "g0 ~ trail; sigma ~ sex; D ~ x"), ("multi", "g0 ~ bk")]
)
def test_standard_errors_come_from_the_matrix(detector, model, kind):
    result = corrected(fitted(detector, model), kind)
    matrix, ordinary = result.covariance(kind), result.covariance()
    assert np.linalg.eigvalsh(matrix).min() > 0
    table = result.diagnostics[kind]["coefficients"]
    assert [row["se"] ** 2 for row in table] == pytest.approx(np.diag(matrix))
    assert (np.diag(matrix) >= np.diag(ordinary) * (1 - 1e-9)).all()
    assert (
        all(row["lower"] < row["estimate"] - 1.95 * row["se"] for row in table)
        or kind == "bootstrap"
    )
    weights = np.isin(matrix.index, ["g0", "g0.trail", "g0.bk"])
    row = [r for r in result.estimates if (r.parameter, r.correction) == ("g0", kind)][-1]
    variance = max(weights @ part.to_numpy() @ weights for part in (matrix, ordinary))
    if (np.diag(matrix) > np.diag(ordinary) * 1.001)[weights].all():  # no floor has moved them
        assert row.link_se**2 == pytest.approx(variance, rel=0.005)
    density, number = (result.estimate(name, kind) for name in ("D", "N_expected"))
    assert number.link_se == pytest.approx(density.link_se)
    assert density.link_se > 1.3 * result.estimate("D").link_se


@pytest.mark.parametrize(
    ("detector", "model", "options"),
    [
        ("proximity", "g0 ~ b + T; D ~ height", {}),
        ("multi", "g0 ~ bk + bait", {"distribution": "fixed"}),
        ("count", "sigma ~ sex + mass", {}),
    ],
)
def test_clones_multiply_every_variance_by_their_number(detector, model, options):
    data = untidy_survey(detector)
    data = scrgroup.SpatialData(sessions=data.sessions[:1], detector=detector)
    fit = scrgroup.fit(
        with_session(data, deaths={}), mask=MASK, model=model, corrections=(), **options
    )
    result = corrected(fit, "assumed", group_size=3, cohesion=1, sizes="fixed", same_class=1)
    np.testing.assert_allclose(result.covariance("assumed"), 3 * result.covariance(), rtol=1e-4)
    effects = [
        row.extra["design_effect"] for row in result.estimates if row.correction == "assumed"
    ]
    assert effects == pytest.approx([3] * len(effects), rel=1e-4)


def test_a_class_by_group_is_found_and_widens_the_share():
    by = {"classes.sex.by": "group", "population.size": 200}
    alike, mixed = (
        corrected(scrgroup.fit(data, mask=MASK, model="sigma ~ sex", corrections=()), "pairwise")
        for data in (survey({**PACKS, **by}), survey({**PACKS, "population.size": 200}))
    )
    assert alike.diagnostics["pairwise"]["same_class"] >= 0.75
    assert mixed.diagnostics["pairwise"]["same_class"] <= 0.25
    effects = [f.estimate("share", "pairwise").extra["design_effect"] for f in (alike, mixed)]
    assert effects[0] > 2 * effects[1]


def test_the_conditional_likelihood_has_the_effects_of_the_full_one():
    data = survey({**PACKS, "classes.sex.unknown": 0})
    assumed = {"group_size": 4, "cohesion": 0.7}
    rows = (("D", {}), ("D", {"sex": "M"}), ("sigma", {"sex": "F"}))
    effects = []
    for form in ("full", "conditional"):
        fit = scrgroup.fit(data, mask=MASK, model="sigma ~ sex", likelihood=form, corrections=())
        runs = [scrgroup.correct(fit, seed=seed, **assumed) for seed in range(5)]
        effects.append(
            [
                [r.estimate(p, "assumed", **at).extra["design_effect"] for p, at in rows]
                for r in runs
            ]
        )
    error = np.sqrt(np.var(effects, axis=1, ddof=1).sum(axis=0) / 5)
    np.testing.assert_array_less(np.abs(np.subtract(*np.mean(effects, axis=1))), 4 * error)
    assert error.max() < 0.05


def test_simulated_surveys_have_deaths_and_unknown_classes_as_the_real_one_has():
    data = survey(PACKS)
    session = data.sessions[0]
    last = {i: int(session.detections[session.detections[:, 0] == i, 1].max()) for i in range(15)}
    fit = scrgroup.fit(
        with_session(data, deaths=last), mask=MASK, model="sigma ~ sex", corrections=()
    )
    rng = np.random.default_rng(1)
    drawn = [fitted_model(fit).simulate(rng).sessions[0] for _ in range(60)]
    deaths, detections = np.sum([(len(s.deaths), len(s.detections)) for s in drawn], axis=0)
    # A second detection on the last occasion cannot kill again, which lowers the rate a little.
    assert deaths / detections == pytest.approx(15 / len(session.detections), rel=0.15)
    unknown = [value is None for s in drawn for value in s.covariates["sex"]]
    real = np.mean([value is None for value in session.covariates["sex"]])
    assert np.mean(unknown) == pytest.approx(real, abs=4 * 0.5 / len(unknown) ** 0.5)


@pytest.mark.parametrize("kind", ["pairwise", "cluster", "assumed"])
def test_effects_of_detectors_take_every_correction(kind):
    data = survey({**PACKS, "detector_effects": {"sd": 0.6}})
    fit = scrgroup.fit(data, mask=MASK, model="g0 ~ (1 | detector)", corrections=())
    result = corrected(fit, kind)
    assert 1.3 < result.estimate("D", kind).link_se / result.estimate("D").link_se < 2.5
    assert result.covariance(kind).index[-1] == "detector_sd"


def test_groupmates_and_cohesion_have_intervals_that_hold_the_truth():
    covered, widths = [], []
    for seed in range(30):
        data = survey({**PACKS, "classes": {}, "detector_covariates": {}}, seed=seed)
        result = corrected(scrgroup.fit(data, mask=MASK, corrections=()), "pairwise", draws=1000)
        rows = [result.estimate(name, "pairwise") for name in ("groupmates", "cohesion")]
        covered.append(
            [row.lower <= true <= row.upper for row, true in zip(rows, (3.75, 0.7), strict=True)]
        )
        widths.append(rows[1].upper - rows[1].lower)
    assert np.median(widths) < 0.5
    # At 95%, five misses in thirty have a chance of under 2%.
    assert (np.sum(covered, axis=0) >= 26).all()


@pytest.mark.parametrize("kind", ["pairwise", "cluster"])
def test_a_terms_test_agrees_with_its_interval(kind):
    result = corrected(fitted("proximity", "g0 ~ trail; sigma ~ sex; D ~ x"), kind)
    tests = {test.test: test for test in result.tests}
    terms = {"D.x": "x on D", "g0.trail": "trail on g0", "sigma.sex[M]": "sex on sigma"}
    for name, facts in (("uncorrected", result.diagnostics), (kind, result.diagnostics[kind])):
        for row in (row for row in facts["coefficients"] if row["name"] in terms):
            test, span = tests[f"{terms[row['name']]} ({name})"], row["upper"] - row["estimate"]
            assert test.statistic == pytest.approx((row["estimate"] / row["se"]) ** 2)
            assert (test.p_value < 0.05) == (abs(row["estimate"]) > span)


def test_gaic_counts_each_parameter_of_clones_by_their_number():
    clones = {
        "aggregation": {"kind": "fixed", "size": 3},
        "cohesion": {"kind": "shared", "strength": 1},
    }
    data = survey({**PACKS, **clones, "classes": {}, "population.size": 300})
    pairwise = [{"kind": "pairwise", **CORRECTIONS["pairwise"]}]
    ranked = scrgroup.compare(
        data, ["g0 ~ 1", "g0 ~ trail; D ~ x"], mask=MASK, corrections=pairwise
    )
    fullest = max(ranked.fits, key=lambda fit: fit.diagnostics["n_parameters"])
    each = 1 + fullest.estimate("groupmates", "pairwise").estimate
    assert each == pytest.approx(3, rel=0.1)
    for row in ranked.rows:
        assert row["penalty"] == pytest.approx(each * row["n_parameters"], rel=0.01)
    assert ranked.chosen_by == "GAIC"
    logs = np.log([fit.estimate("sigma").estimate for fit in ranked.fits])
    assert np.log(ranked.averaged.estimate("sigma").estimate) == pytest.approx(
        ranked.weights @ logs
    )
