"""c-hat in all its forms, and the test of it."""

from dataclasses import replace

import numpy as np
import pytest
from surveys import grid_mask, scenario, sessions_of, survey, untidy_survey, with_session

import scrgroup
from scrgroup import InputError
from scrgroup.scr.simulation._from_fit import simulate_from

CLONES = {
    "aggregation": {"kind": "fixed", "size": 4},
    "cohesion": {"kind": "shared", "strength": 1},
}


def test_a_correction_adds_rows_and_leaves_the_fit_alone():
    fit = scrgroup.fit(survey(CLONES), corrections=())
    result = scrgroup.correct(fit, corrections="fletcher")
    c_hat = result.statistic("c_hat", "fletcher")
    assert c_hat > 2
    assert {row.correction for row in fit.estimates} == {"none"}
    for row in fit.estimates:
        wider = result.estimate(row.parameter, "fletcher")
        assert (wider.estimate, wider.link_se) == pytest.approx(
            (row.estimate, row.link_se * c_hat**0.5)
        )
    assert scrgroup.correct(result, corrections="fletcher").estimates == result.estimates


def test_a_c_hat_under_one_is_reported_and_narrows_nothing():
    fit = scrgroup.correct(scrgroup.fit(survey(), corrections=()), c_hat=0.5)
    assert fit.statistic("c_hat", "c-hat") == 0.5
    assert fit.estimate("D", "c-hat").lower == fit.estimate("D").lower


def test_uneven_effort_calls_for_the_model_form():
    data = untidy_survey("proximity")
    assert [row.correction for row in scrgroup.fit(data).statistics] == ["fletcher-model"]
    assert "Effort differs" in scrgroup.fit(data, corrections="fletcher").warnings[0]


@pytest.mark.parametrize(
    ("detector", "model"),
    [
        ("proximity", "g0 ~ b + bait"),
        ("proximity", "g0 ~ bk + t; D ~ x"),
        ("multi", "g0 ~ b"),
        ("count", "sigma ~ sex"),
    ],
)
def test_expected_counts_are_the_mean_of_surveys_simulated_from_the_fit(detector, model):
    data = untidy_survey(detector)  # expected counts are for animals that do not die
    data = replace(data, sessions=tuple(replace(session, deaths={}) for session in data.sessions))
    fit = scrgroup.fit(data, mask=grid_mask(60), model=model, corrections=())
    rng = np.random.default_rng(1)
    counts = [
        simulate_from(fit._solution, False, rng).data.sessions[1].animals_per_detector
        for _ in range(1000)
    ]
    expected = fit.expected_counts(1)
    np.testing.assert_array_less(
        np.abs(np.mean(counts, axis=0) - expected), 4 * np.sqrt(expected / 1000) + 1e-9
    )


@pytest.mark.parametrize("statistic", ["fletcher", "fletcher-model"])
@pytest.mark.long
def test_the_overdispersion_test_keeps_its_size_and_has_power(statistic):
    test = {"kind": "overdispersion-test", "simulations": 19, "statistic": statistic}
    setting = scenario(
        {"analysis.corrections": [test], "analysis.mask_spacing": 75, "detectors.occasions": 2}
    )
    which = {"parameter": "overdispersion", "metric": "rejection_rate"}
    size = scrgroup.run(setting, replicates=160, jobs=2).metrics["value"].sel(which).item()
    assert size <= 0.05 + 3 * np.sqrt(0.05 * 0.95 / 160)
    power = scrgroup.run(setting.replace(CLONES), replicates=10, jobs=1).metrics["value"].sel(which)
    assert power.item() >= 0.9


def test_the_overdispersion_test_is_seeded():
    fit = scrgroup.fit(survey())
    first, again, other = (scrgroup.overdispersion_test(fit, seed=seed) for seed in (1, 1, 2))
    assert first.tests == again.tests
    assert first.diagnostics["overdispersion_test"] != other.diagnostics["overdispersion_test"]
    assert first.estimates == fit.estimates


def test_c_hat_from_equal_sessions_is_that_of_their_counts():
    data = sessions_of(*(survey(CLONES, seed) for seed in range(6)))
    counts = [len(session.animals) for session in data.sessions]
    for likelihood in ("full", "conditional"):
        fit = scrgroup.fit(data, mask=grid_mask(), corrections="sessions", likelihood=likelihood)
        assert fit.statistic("c_hat", "sessions") == pytest.approx(
            np.var(counts, ddof=1) / np.mean(counts), rel=1e-4
        )
        assert "sigma" not in {
            row.parameter for row in fit.estimates if row.correction == "sessions"
        }
        assert any("itself uncertain" in text for text in fit.warnings)
    with pytest.raises(InputError, match="more sessions"):
        scrgroup.fit(data, mask=grid_mask(), model="D ~ session", corrections="sessions")


def test_c_hat_from_arrays():
    block = np.indices((3, 3)).reshape(2, -1).T * 100
    points = np.concatenate([block + np.array([500 + 1200 * i, 500]) for i in range(5)])
    changes = {"habitat": {"width": 6000, "height": 1200}, "population.size": 400, **CLONES}
    data = survey(
        {**changes, "detectors": {"layout": "given", "points": points.tolist(), "occasions": 4}}
    )
    session, labels = data.sessions[0], np.repeat(np.arange(5.0), 9)
    with pytest.raises(InputError, match="--arrays"):
        scrgroup.fit(data, corrections="arrays")
    data = with_session(data, detectors=replace(session.detectors, covariates={"Array": labels}))
    counts = [
        len(set(session.detections[labels[session.detections[:, 2]] == i, 0])) for i in range(5)
    ]
    c_hat = scrgroup.fit(data, corrections="arrays").statistic("c_hat", "arrays")
    assert c_hat == pytest.approx(np.var(counts, ddof=1) / np.mean(counts), rel=1e-3)


def test_another_programs_estimates_get_the_correction_that_ours_would():
    data = untidy_survey("proximity")
    ours = scrgroup.fit(data, mask=grid_mask())
    theirs = scrgroup.published(ours.estimate("D").estimate, se=ours.estimate("D").se)
    result = scrgroup.correct(theirs, data=data, mask=grid_mask())
    assert result.statistics == ours.statistics
    assert result.estimate("D", "fletcher-model").upper == pytest.approx(
        ours.estimate("D", "fletcher-model").upper
    )
