"""The integrators against plain likelihoods and each other, and derivatives against differences."""

import itertools
import re
from dataclasses import replace

import numpy as np
import pytest
from dense_likelihood import assert_derivatives, log_history, log_likelihood
from surveys import grid_mask, survey, untidy_survey, with_session

import scrgroup
from scrgroup.scr.likelihood import _plain
from scrgroup.scr.likelihood._general import GeneralIntegrator

DETECTORS = ["proximity", "count", "multi"]
FORMS = {
    "poisson": {},
    "binomial": {"distribution": "fixed"},
    "conditional": {"likelihood": "conditional"},
}
MODELS = [
    ("g0 ~ t; D ~ session", "poisson"),
    ("g0 ~ b + T; sigma ~ b", "poisson"),
    ("g0 ~ bk", "binomial"),
    ("g0 ~ b + bk + t; sigma ~ bk", "poisson"),
    ("g0 ~ bait + Session; sigma ~ slope", "poisson"),
    ("D ~ height + cover + Session", "poisson"),
    ("D ~ x + y; sigma ~ session", "binomial"),
    ("g0 ~ b * sex; sigma ~ mass", "conditional"),
]


def coefficients_of(fit):
    return {row["name"]: row["estimate"] for row in fit.diagnostics["coefficients"]}


def plain_log_likelihood(fit, form):
    solution, observation = fit._solution, fit._solution.model.observation
    return sum(
        _plain.log_likelihood(
            session,
            observation.detector,
            observation.sessions[index],
            solution.detection,
            solution.likelihood.cells[index],
            fit.density_surface(index) / 1e4,
            form,
        )
        for index, session in enumerate(fit.data.sessions)
    )


def check_against_dense(data, mask, function, model, form):
    fit = scrgroup.fit(
        data, mask=mask, detection_function=function, model=model, corrections=(), **FORMS[form]
    )
    assert fit.status == "converged"
    dense = log_likelihood(data, mask, function, coefficients_of(fit), form)
    assert fit.diagnostics["loglik"] == pytest.approx(dense, abs=1e-5)
    assert plain_log_likelihood(fit, form) == pytest.approx(dense, abs=1e-5)

    likelihood = fit._solution.likelihood
    point, here = assert_derivatives(fit._solution)
    spatial = fit._solution.model
    for histories, cells, rows in zip(
        spatial.histories, likelihood.cells, here.detail, strict=True
    ):
        if cells.coarser_away_from(histories.terms.detectors) is cells:
            general = GeneralIntegrator(histories.terms, cells, spatial.observation)(point)
            np.testing.assert_allclose(rows, general, rtol=1e-5, atol=1e-5)
    scale = np.abs(here.hessian).max()
    assert np.abs(likelihood(fit._solution.coefficients).gradient).max() < 1e-4 * scale


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("function", list(scrgroup.plugins("curve")))
@pytest.mark.parametrize("detector", DETECTORS)
def test_constant_models(detector, function, form):
    data = untidy_survey(detector, re.sub("hazard-(?!rate)", "", function))
    check_against_dense(data, grid_mask(60), function, None, form)


@pytest.mark.parametrize(("model", "form"), MODELS)
@pytest.mark.parametrize("detector", DETECTORS)
def test_models_with_formulas(detector, model, form):
    check_against_dense(untidy_survey(detector), grid_mask(60), "halfnormal", model, form)


@pytest.mark.parametrize(
    ("detector", "model", "form"),
    [
        ("proximity", "g0 ~ bk; z ~ session; D ~ height", "poisson"),
        pytest.param("multi", "g0 ~ b; sigma ~ sex", "conditional", marks=pytest.mark.long),
        ("count", "g0 ~ T; z ~ bait", "binomial"),
    ],
)
def test_a_third_parameter_takes_formulas_too(detector, model, form):
    data = untidy_survey(detector, "hazard-rate")
    check_against_dense(data, grid_mask(60), "hazard-rate", model, form)


@pytest.mark.parametrize("function", ["halfnormal", "exponential"])
def test_skipping_far_habitat_costs_no_accuracy(function):
    changes = {"habitat": {"width": 6000, "height": 6000}}
    changes |= {"detectors.rows": 9, "detectors.columns": 9, "detectors.spacing": 150}
    changes |= {"detectors.occasions": 2, "detection.g0": 0.4, "population.size": 300}
    changes["detection.function"] = function
    check_against_dense(survey(changes), grid_mask(75, 6000), function, None, "poisson")


@pytest.mark.parametrize("ragged", [False, True])
def test_detectors_that_share_rows_and_columns(ragged):
    """There are more columns than the kernel keeps factors for, and ragged rows displace them."""
    changes = {"habitat": {"width": 2400, "height": 2400}, "population.size": 300}
    changes |= {"detectors.rows": 3, "detectors.columns": 40, "detectors.spacing": 40}
    data = survey(changes | {"detectors.occasions": 2, "detection.g0": 0.1})
    detectors = data.sessions[0].detectors
    moved = ragged * np.random.default_rng(1).choice([0, 0, 13], detectors.xy.shape)
    data = with_session(data, detectors=replace(detectors, xy=detectors.xy + moved))
    check_against_dense(data, grid_mask(60, 2400), "halfnormal", None, "poisson")


def test_hundreds_of_detections_of_one_animal_do_not_underflow():
    """Such exposure also pushes an animal seen once far away, out of its first disc."""
    changes = {"detectors.type": "count", "detectors.occasions": 1, "population.size": 25}
    changes["detection"] = {"function": "hazard-halfnormal", "lambda0": 300, "sigma": 80}
    data = survey(changes)
    assert np.bincount(data.sessions[0].detections[:, 0]).max() > 1000
    check_against_dense(data, grid_mask(10), "hazard-halfnormal", None, "poisson")


@pytest.mark.parametrize("detector", ["proximity", "multi"])
def test_the_dense_histories_sum_to_one(detector):
    data = survey({"detectors.type": detector, "detectors.rows": 1, "detectors.columns": 3})
    layout = replace(data.sessions[0].detectors, effort=[[1, 2], [0.5, 1], [1, 0]])
    data = with_session(data, detectors=layout, animals=(), groups=(), detections=[])
    values = {"g0": 0.3, "g0.b": -1, "g0.bk": 0.7, "sigma": np.log(200)}
    histories = (np.reshape(y, (2, 3)) for y in itertools.product([0, 1], repeat=6))
    total = sum(
        np.exp(log_history(data, 0, grid_mask(300), "halfnormal", values, y, {}, 1))
        for y in histories
        if detector == "proximity" or y.sum(axis=1).max() <= 1
    )
    np.testing.assert_allclose(total, 1)


def test_poisson_and_conditional_likelihoods_agree():
    full, conditional = (
        scrgroup.fit(survey(), mask=grid_mask(), **FORMS[f]) for f in ("poisson", "conditional")
    )
    for name in ("D", "g0", "sigma"):
        assert conditional.estimate(name).estimate == pytest.approx(
            full.estimate(name).estimate, rel=1e-5
        )
    density = full.estimate("D")
    assert conditional.estimate("D").se == pytest.approx(
        density.estimate * density.link_se, rel=2e-3
    )
