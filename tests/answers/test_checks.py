"""The checks of fit, the looser models that allow for what they find, and the answers."""

import json

import numpy as np
import pytest
from dense_likelihood import assert_derivatives
from shared_files import SHARED, needs_shared
from surveys import grid_mask, scenario, sessions_of, survey, with_session

import scrgroup
from scrgroup.scr.answers._checks import RAMPS, Dependence, Scores, unlike_animals, unlike_sessions
from scrgroup.scr.likelihood._looser import Freedoms, loosened

MASK = grid_mask(60)
QUICK = {"kind": "answer", "simulations": 0, "draws": 2000}
RICH = {
    "population": {"size": 260, "per": "ha", "distribution": "poisson"},
    "habitat": {"width": 1800, "height": 1800},
    "detectors": {"layout": "grid", "rows": 10, "columns": 10, "spacing": 120, "occasions": 20},
    "detection": {"function": "hazard-halfnormal", "lambda0": 0.1, "sigma": 80},
    "analysis": {"mask_spacing": 45, "corrections": [QUICK]},
}
SEXES = {"classes": {"sex": {"F": {"sigma": 50}, "M": {"sigma": 110}}}}
AGES = {"classes.age": {"young": {}, "old": {}, "unknown": 0.3}}


def checks_of(fit):
    return {check["check"]: check for check in fit.diagnostics["checks"]}


def figures(rows):
    return np.array([(row.estimate, row.lower, row.upper) for row in rows])


def plain(data, **options):
    return scrgroup.fit(data, mask=MASK, corrections=(), **options)._solution


@pytest.mark.parametrize(
    "options",
    [{}, {"likelihood": "conditional"}, {"model": "g0 ~ bk; D ~ x"}, {"model": "sigma ~ h2"}],
)
def test_the_looser_likelihood_has_the_derivatives_that_it_states(options):
    solution = plain(sessions_of(survey(SEXES), survey(SEXES, seed=2)), **options)
    assert_derivatives(loosened(solution, Freedoms(1.0, True), np.array([0.2, 0.5])))


def test_two_kinds_of_animal_are_the_mixture_that_users_can_ask_for():
    data = survey(SEXES)
    looser = loosened(plain(data), Freedoms(animals=True), np.array([0.2, 0.5]))
    mixture = plain(data, model="g0 ~ h2; sigma ~ h2")
    height, sigma, *gaps, odds, density = looser.coefficients
    point = [height - gaps[0] / 2, gaps[0], sigma - gaps[1] / 2, gaps[1], odds, density]
    assert looser.likelihood(looser.coefficients).value == pytest.approx(
        mixture.likelihood(np.array(point)).value
    )


def test_offsets_by_session_are_the_model_that_users_can_ask_for():
    data = sessions_of(survey(), survey({"detection.g0": 0.15}, seed=2))
    looser = loosened(plain(data), Freedoms(1.0))
    stated = plain(data, model="g0 ~ session; sigma ~ session")
    *intercepts, density = np.delete(looser.coefficients, slice(2, 6))
    first, second = intercepts + looser.coefficients[2:6].reshape(2, 2)
    point = [first[0], second[0] - first[0], first[1], second[1] - first[1], density]
    assert looser.likelihood(looser.coefficients).value == pytest.approx(
        stated.likelihood(np.array(point)).value
    )


def test_the_score_tests_keep_their_size_where_nothing_differs():
    setting = scenario({"population": RICH["population"], "sessions": {"count": 2, "staying": 0}})
    animals, sessions = [], []
    for replicate in range(200):
        solution = setting.estimators[0].fit(setting.simulate(replicate=replicate), None)._solution
        scores = Scores.of(solution)
        animals.append(unlike_animals(scores, Dependence(1, 1))[0].deviate)
        sessions.append(unlike_sessions(solution, scores, Dependence(1, 1)).deviate)
    assert abs(np.mean(sessions)) < 3.5 / 200**0.5
    assert np.std(sessions) == pytest.approx(1, abs=3.5 / 400**0.5)
    # The greatest of several deviates, which takes the estimates as known and so errs low.
    assert np.mean(np.array(animals) > 2) < 0.05 + 3.5 * (0.05 * 0.95 / 200) ** 0.5


def test_sexes_that_differ_unrecorded_are_found_and_the_answer_covers():
    study = scrgroup.run(scenario({**RICH, **SEXES, "replicates": 24}), jobs=1)
    rows = study.to_pandas().set_index(["correction", "parameter", "metric"])["value"]
    # Out of 24, coverages of 0.93 and 0.3 pass these with chances over 0.998.
    assert rows["answer", "N_surveyed", "coverage"] >= 18 / 24
    assert rows["pairwise", "N_surveyed", "coverage"] <= 14 / 24
    assert abs(rows["answer", "N_surveyed", "median_relative_bias"]) < 0.06
    first_table = study.summary().split("\n\n")[1]
    assert first_table.startswith("N_surveyed")
    assert "median bias: answer" in first_table


def test_an_answer_that_allows_for_a_fault_says_so_and_leaves_the_rows_alone():
    setting = scenario({**RICH, **SEXES})
    data = setting.simulate()
    fit = setting.fit(data)
    unchecked = setting.replace({"analysis.corrections": [{**QUICK, "kind": "pairwise"}]})
    row = unchecked.replace({"analysis.count_in": "surveyed"}).fit(data).answers[0]
    assert figures([fit.estimate("N_surveyed", "pairwise")]) == pytest.approx(figures([row]))
    assert fit.answers[0].estimate > 1.05 * row.estimate
    assert fit.answers[0].lower <= row.lower
    assert checks_of(fit)["animals"]["range_sd"] == pytest.approx(np.log(110 / 50) / 2, abs=0.1)
    assert any("differ in range" in text and "answers allow" in text for text in fit.warnings)


def test_a_difference_that_is_in_the_model_is_no_fault():
    data = survey({**RICH, **SEXES})
    options = {"detection_function": "hazard-halfnormal", "corrections": [QUICK]}
    omitted, stated = (scrgroup.fit(data, model=m, **options) for m in (None, "sigma ~ sex"))
    assert checks_of(stated)["animals"]["deviate"] < 3.5 < checks_of(omitted)["animals"]["deviate"]


def test_detectors_that_differ_are_found():
    setting = scenario({**RICH, "detector_effects": {"sd": 0.9}})
    assert checks_of(setting.fit(setting.simulate()))["detectors"]["weight"] == 1


def test_a_den_is_named_and_does_not_move_the_answer():
    data = survey({**RICH, "detectors.type": "count"})
    session = data.sessions[0]
    animal, _, place = session.detections[0]
    burst = np.column_stack([np.full(300, animal), np.arange(300) % 20, np.full(300, place)])
    with_den = with_session(data, detections=np.concatenate([session.detections, burst]))
    options = {"detection_function": "hazard-halfnormal", "corrections": [QUICK]}
    clean, fit = (scrgroup.fit(own, **options) for own in (data, with_den))
    assert fit.estimate("sigma").estimate < 0.92 * clean.estimate("sigma").estimate
    assert fit.answers[1].estimate == pytest.approx(clean.answers[1].estimate, rel=0.04)
    culprit = f"{session.animals[animal]} at {session.detectors.names[place]}"
    assert any(culprit in text for text in fit.warnings)


def test_dens_that_drive_the_height_to_its_bound_are_found():
    data = survey({"population.size": 250, "detectors.occasions": 12, "detection.g0": 0.08})
    rows = data.sessions[0].detections
    firsts = rows[np.unique(rows[:, 0], return_index=True)[1]]
    daily = firsts.repeat(12, axis=0)
    daily[:, 1] = np.arange(len(daily)) % 12
    dens = with_session(data, detections=np.unique(np.concatenate([rows, daily]), axis=0))
    fit = scrgroup.fit(dens, mask=grid_mask(25), corrections=[QUICK])
    assert fit.estimate("g0").estimate > 0.99
    assert checks_of(fit)["bursts"]["weight"] == 1


def test_a_fault_whose_model_cannot_be_fitted_is_not_said_to_be_allowed_for(monkeypatch):
    def fail(*arguments):
        raise scrgroup.FitError("did not converge", "")

    monkeypatch.setattr("scrgroup.scr.answers._allowances.loosened", fail)
    setting = scenario({**RICH, "detector_effects": {"sd": 0.9}})
    fit = setting.fit(setting.simulate())
    assert "does not allow for detectors that differ" in fit.narrative().trust
    assert "No model" in next(text for text in fit.warnings if text.startswith("Detectors differ"))


def test_an_allowance_grows_in_step_with_its_evidence(monkeypatch):
    data = survey({"detectors.type": "count", "population.size": 200})
    rows = data.sessions[0].detections
    den = with_session(data, detections=np.concatenate([rows, rows[:1].repeat(200, axis=0)]))

    def fit():
        curve = "hazard-halfnormal"  # a g0 cannot give such counts
        return scrgroup.fit(den, mask=MASK, detection_function=curve, corrections=[QUICK])

    deviate, limits = checks_of(fit())["bursts"]["deviate"], []
    for weight in np.linspace(0, 1, 5):
        monkeypatch.setitem(RAMPS, "bursts", (deviate - weight, deviate - weight + 1))
        limits.append(figures(fit().answers))
    assert limits[-1] != pytest.approx(limits[0], rel=1e-3)
    assert np.array(limits) == pytest.approx(np.linspace(limits[0], limits[-1], 5))


def test_sound_needs_checks_that_had_the_power_to_fail():
    def trust(changes, **options):
        fits = (scrgroup.fit(survey(changes, seed), **options) for seed in range(1, 7))
        return [fit.narrative().trust for fit in fits]

    options = {"detection_function": "hazard-halfnormal", "corrections": [QUICK]}
    assert any(text.startswith("This is sound") for text in trust(RICH, **options))
    assert all("too few to rule out" in text for text in trust({"detection.g0": 0.1}))
    assert all("no check of fit" in text for text in trust({}, corrections="fletcher"))


def test_every_front_end_has_the_same_answers(cli, tmp_path):
    data = survey({**RICH, **SEXES})
    files = scrgroup.write_survey(data, tmp_path)
    fit = scrgroup.fit(scrgroup.read_survey(*files))
    document = json.loads(cli("fit", *files, "--json", "--out", "out").out)
    assert [row["parameter"] for row in document["answers"]] == ["N_surveyed", "D"]
    assert document["answers"][0].keys() <= document["estimates"][0].keys()
    assert figures(scrgroup.load("out").answers) == pytest.approx(figures(fit.answers))
    card = fit.narrative().answers[0]
    assert card.value.split()[0] == f"{fit.answers[0].estimate:.0f}"
    assert cli("fit", *files).out.startswith(f"{card.label}: {card.value}")
    assert card.interval in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert card.value in fit._repr_html_()


def test_a_comparison_answers_with_its_chosen_model():
    ranked = scrgroup.compare(survey(SEXES), ["sigma ~ 1", "sigma ~ sex"], mask=MASK)
    assert ranked.answers == ranked.chosen.answers != ()
    assert ranked.to_dict()["answers"] == ranked.chosen.to_dict()["answers"]


@pytest.mark.parametrize(
    ("changes", "options"),
    [
        ({"detectors.type": "multi"}, {}),
        ({"detectors.type": "count"}, {"model": "g0 ~ t"}),
        ({}, {"distribution": "fixed"}),
        ({}, {"likelihood": "conditional"}),
        ({}, {"model": "g0 ~ b"}),
        ({}, {"model": "g0 ~ (1 | detector)"}),
        ({}, {"model": "D ~ x"}),
        ({}, {"detection_function": "hazard-rate"}),
        (AGES, {"model": "g0 ~ age"}),
        (AGES, {"model": "g0 ~ age", "likelihood": "hcov"}),
    ],
    ids=str,
)
def test_ranges_that_differ_are_allowed_for_in_any_model(changes, options):
    setting = {**RICH, **SEXES, "detectors.rows": 7, "detectors.columns": 7, **changes}
    data = survey({**setting, "habitat": {"width": 1500, "height": 1500}})
    fit = scrgroup.fit(data, mask=grid_mask(50, 1500), corrections=[QUICK], **options)
    check, answer = checks_of(fit)["animals"], fit.answers[0]
    assert (check["weight"], check["allowed"]) == (1, True)
    assert 0 < answer.lower < answer.estimate < answer.upper < 3 * answer.lower


def test_a_handful_of_animals_is_a_warning():
    data = survey()
    session = data.sessions[0]
    most = np.argsort(-np.bincount(session.detections[:, 0]), kind="stable")[:3]
    rows = session.detections[np.isin(session.detections[:, 0], most)].copy()
    rows[:, 0] = np.unique(rows[:, 0], return_inverse=True)[1]
    few = with_session(data, animals=("a", "b", "c"), groups=(), detections=rows)
    assert any("Only 3 animal" in text for text in scrgroup.fit(few).to_dict()["warnings"])


@needs_shared
def test_a_mixture_whose_classes_are_one_ends_in_words(cli):
    folder = SHARED / "cases" / "mixture-crash"
    options = "--occasions 30 --detection-function hazard-halfnormal --buffer 6000 --spacing 500"
    files = folder / "captures.csv", folder / "detectors.csv"
    done = cli("fit", *files, "--model", "sigma ~ h2", "--json", *options.split())
    assert any("h2" in text for text in json.loads(done.out)["warnings"])
