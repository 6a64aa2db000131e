"""The group-aware methods as a user meets them."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from shared_files import DATA, needs_shared
from surveys import empty_session, grid_mask, scenario, sessions_of, survey, with_session

import scrgroup
from scrgroup import InputError

ARENA = shapely.box(0, 0, 1200, 1200)
PACKS = {
    "population": {"size": 240, "per": "ha", "distribution": "poisson"},
    "aggregation": {"kind": "poisson", "size": 4},
    "cohesion": {"kind": "shared", "strength": 0.6},
}
CLONES = {
    "aggregation": {"kind": "fixed", "size": 4},
    "cohesion": {"kind": "shared", "strength": 1},
}
QUICK = {"kind": "pairwise", "simulations": 0, "draws": 2000}


def effect(fit, parameter, correction, **at):
    return fit.estimate(parameter, correction, **at).extra["design_effect"]


def figure(study, estimator, correction, parameter, metric):
    found = study.metrics.sel(
        estimator=estimator, correction=correction, parameter=parameter, metric=metric
    )
    return found["value"].item(), found["mcse"].item()


@pytest.mark.parametrize(
    "changes",
    [
        {},
        pytest.param(
            {
                "detectors.type": "count",
                "detectors.effort": np.random.default_rng(1).choice([0, 0.5, 1, 2], (36, 4)),
                "habitat": {
                    "polygon": [[100, 200], [1200, 0], [1100, 1200], [600, 900], [0, 1100]]
                },
                "population.distribution": "fixed",
                "detection.function": "exponential",
                "detection.sigma": 50,
            },
            marks=pytest.mark.long,
        ),
    ],
    ids=["binary", "counts, effort and a polygon"],
)
def test_intervals_cover_where_the_ordinary_ones_do_not(changes):
    analysis = {
        "estimators": ["scr", "group"],
        "corrections": ["none", QUICK, "cluster"],
        "mask_spacing": 50,
    }
    study = scrgroup.run(
        scenario({**PACKS, **changes, "analysis": analysis}), replicates=200, jobs=2
    )
    assert all(row["fitted"] == 200 for row in study.replicates)
    least = 0.95 - 3 * np.sqrt(0.95 * 0.05 / 200)
    assert figure(study, "scr", "none", "D", "coverage")[0] < least
    for method in (("scr", "pairwise"), ("scr", "cluster"), ("group", "none")):
        for parameter in ("D", "sigma"):
            assert figure(study, *method, parameter, "coverage")[0] > least, (method, parameter)
    for method, parameter, truth in (
        (("scr", "pairwise"), "cohesion", 0.6),
        (("group", "none"), "cohesion", 0.6),
        (("group", "none"), "group_size", 4),
    ):
        value, error = figure(study, *method, parameter, "median")
        assert value == pytest.approx(truth, abs=4 * error)


def test_the_test_of_independence_keeps_its_size_and_has_power():
    setting = scenario({"analysis.corrections": [{**QUICK, "simulations": 19}]})
    size, _ = figure(
        scrgroup.run(setting, replicates=400, jobs=2),
        "scr",
        "none",
        "independence",
        "rejection_rate",
    )
    assert size == pytest.approx(0.05, abs=3 * np.sqrt(0.05 * 0.95 / 400))
    grouped = scrgroup.run(setting.replace(PACKS), replicates=10, jobs=1)
    assert figure(grouped, "scr", "none", "independence", "rejection_rate")[0] == 1


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"distribution": "fixed"},
        {"likelihood": "conditional"},
        {"model": "D ~ x + session; sigma ~ session"},
    ],
    ids=str,
)
def test_clones_multiply_every_variance_by_their_number(options):
    data = sessions_of(*(survey({**CLONES, "population.size": 600}, seed) for seed in (1, 2)))
    stated = {"kind": "assumed", "group_size": 4, "cohesion": 1, "sizes": "fixed"}
    fit = scrgroup.fit(data, habitat=ARENA, corrections=[stated, "pairwise"], **options)
    groupmates = fit.estimate("groupmates", "pairwise").estimate
    assert (groupmates, fit.estimate("cohesion", "pairwise").estimate) == pytest.approx(
        (3, 1), rel=0.05
    )
    for row in fit.uncorrected:
        assert effect(fit, row.parameter, "assumed", **row.at) == pytest.approx(4)
        assert effect(fit, row.parameter, "pairwise", **row.at) == pytest.approx(1 + groupmates)


def test_the_likelihoods_agree_on_the_design_effects():
    data = sessions_of(survey(PACKS), survey({**PACKS, "population.size": 40}, seed=2))
    full = scrgroup.fit(data, habitat=ARENA, model="D ~ session", corrections="cluster")
    conditional = scrgroup.fit(data, habitat=ARENA, likelihood="conditional", corrections="cluster")
    for parameter, at in (("D", {"session": "2021"}), ("sigma", {})):
        gaps = [
            np.subtract(
                *(
                    effect(
                        scrgroup.correct(fit, corrections=[QUICK], seed=2 * seed + i),
                        parameter,
                        "pairwise",
                        **at,
                    )
                    for i, fit in enumerate((full, conditional))
                )
            )
            for seed in range(8)
        ]
        assert abs(np.mean(gaps)) < 4 * np.std(gaps, ddof=1) / np.sqrt(8)
        # A small session's density rests on its own few groups, under either likelihood.
        one, other = (
            fit.estimate(parameter, "cluster", **at).extra["quantile"]
            for fit in (full, conditional)
        )
        assert one == pytest.approx(other, rel=0.05)


@pytest.mark.long
def test_the_number_present_in_a_reserve_has_the_stated_error():
    reserve = shapely.box(0, 0, 700, 700)
    setting = scenario(
        {
            **PACKS,
            "habitat": {"width": 700, "height": 700},
            "population.size": 80,
            "detectors.occasions": 2,
        }
    )
    stated = {"kind": "assumed", "group_size": 4, "cohesion": 0.6}
    errors, variances = [], []
    for replicate in range(200):
        simulation = setting.simulation(replicate=replicate)
        row = scrgroup.fit(
            simulation.data, habitat=reserve, spacing=35, corrections=[QUICK]
        ).estimate("N_realised", "pairwise")
        errors.append(row.estimate - len(simulation.population["x"]))
        variances.append(row.se**2)
    squares = np.square(errors)
    assert np.median(variances) == pytest.approx(
        squares.mean(), abs=4 * squares.std() / np.sqrt(200)
    )
    fit = scrgroup.fit(simulation.data, habitat=reserve, corrections=[stated, "bootstrap"])
    for correction in ("assumed", "bootstrap"):
        assert effect(fit, "N_realised", correction) < effect(fit, "N_expected", correction)


def test_sessions_that_differ_under_one_density_are_pointed_out():
    data = sessions_of(
        survey({**PACKS, "population.size": 500}), survey({**PACKS, "population.size": 30})
    )
    fit = scrgroup.fit(data, habitat=ARENA)
    assert any("Fit D ~ session" in text for text in fit.notes)  # its answers are from that model
    assert not any(
        "sessions differ" in text
        for text in scrgroup.fit(data, habitat=ARENA, model="D ~ session").notes
    )


def test_a_session_in_which_nothing_was_on_changes_nothing():
    session = survey(PACKS).sessions[0]
    idle = replace(
        empty_session(session, "2"), detectors=replace(session.detectors, effort=np.zeros((36, 4)))
    )
    for options in ({"estimator": "group"}, {"corrections": "pairwise"}):
        alone, both = (
            scrgroup.fit(scrgroup.SpatialData(sessions=s), habitat=ARENA, **options)
            for s in ((session,), (session, idle))
        )
        assert both.estimate("D", options.get("corrections", "none")).upper == pytest.approx(
            alone.estimate("D", options.get("corrections", "none")).upper, rel=1e-3
        )


@pytest.mark.long
def test_the_formula_the_bootstrap_and_a_layout_alone_agree_with_simulation():
    changes = {**PACKS, "population.size": 600, "analysis.corrections": []}
    setting = scenario(changes)
    rows = scrgroup.run(setting, replicates=600, jobs=2).estimates()
    stated = {"aggregation": PACKS["aggregation"], "cohesion": PACKS["cohesion"]}
    fit = scrgroup.fit(
        setting.simulate(),
        habitat=ARENA,
        spacing=50,
        corrections=[{"kind": "bootstrap", "simulations": 399, **stated}],
    )
    fit = scrgroup.correct(fit, group_size=4, cohesion=0.6)
    for parameter in ("D", "sigma"):
        own = rows[rows["parameter"] == parameter]
        actual = np.log(own["estimate"]).var() / np.log1p((own["se"] / own["estimate"]) ** 2).mean()
        paper = scrgroup.published(1.0, se=0.2, parameter=parameter)
        layout = scrgroup.correct(
            paper, detectors=setting.layout, g0=0.25, sigma=80, group_size=4, cohesion=0.6
        )
        for formula in (fit, layout):
            assert effect(formula, parameter, "assumed") == pytest.approx(
                actual, rel=4 * np.sqrt(2 / 600)
            )
        # A variance from the 95% point of 399 errors has a relative error of about 10%.
        assert effect(fit, parameter, "bootstrap") == pytest.approx(
            actual, rel=4 * np.hypot(0.1, np.sqrt(2 / 600))
        )


@pytest.mark.parametrize("detector", ["proximity", "count"])
def test_with_groups_of_one_the_group_likelihood_is_the_ordinary_one(detector):
    from scrgroup.scr.group_model._likelihood import GroupLikelihood

    data, mask = survey({"detectors.type": detector}), grid_mask()
    ordinary, grouped = (
        scrgroup.fit(data, mask=mask, estimator=e, corrections=()) for e in ("scr", "group")
    )
    assert grouped.estimates[:3] == ordinary.estimates[:3]
    assert (grouped.estimate("group_size").estimate, grouped.status) == (1, "boundary")

    solution, alone = ordinary._solution, np.arange(len(data.sessions[0].animals))
    likelihood = GroupLikelihood(solution, [alone], [mask._cells], 2000)
    assert likelihood.prepare(point := np.array([*solution.coefficients, 0.7, 0]))
    assert likelihood(point) == pytest.approx(ordinary.diagnostics["loglik"], abs=1e-5)


@pytest.mark.long
def test_the_negative_binomial_finds_uneven_sizes():
    uneven = {"kind": "negative-binomial", "size": 4, "shape": 1}
    data = survey({**PACKS, "aggregation": uneven, "population.size": 1500})
    plain, spread = (
        scrgroup.fit(data, habitat=ARENA, estimator={"kind": "group", "sizes": s})
        for s in ("poisson", "negative-binomial")
    )
    row = spread.estimate("size_dispersion")
    assert row.estimate == pytest.approx(1, abs=4 * row.se)
    assert spread.diagnostics["AIC"] < plain.diagnostics["AIC"] - 10


def test_cohesion_on_its_boundary_is_flagged():
    fit = scrgroup.fit(survey({**CLONES, "population.size": 200}), habitat=ARENA, estimator="group")
    assert (fit.status, fit.estimate("cohesion").upper) == ("boundary", 1)
    assert fit.estimate("group_size").estimate == pytest.approx(4, rel=1e-3)
    assert any("on its boundary, 1" in warning for warning in fit.warnings)


def test_an_empty_session_is_no_obstacle():
    data = survey(PACKS)
    both = replace(data, sessions=(data.sessions[0], empty_session(data.sessions[0], "2")))
    for options in (
        {"estimator": "group"},
        {"corrections": ["pairwise", "cluster", {"kind": "bootstrap", "simulations": 39}]},
    ):
        alone, together = (scrgroup.fit(d, habitat=ARENA, **options) for d in (data, both))
        assert together.estimate("D").estimate == pytest.approx(
            alone.estimate("D").estimate / 2, rel=1e-3
        )
        assert all(row.upper > row.estimate for row in together.estimates if row.parameter == "D")


def test_the_recommendation_follows_the_data():
    def given(data, **options):
        fit = scrgroup.fit(data, habitat=ARENA, **options)
        assert fit.diagnostics["recommended"]["correction"] == "pairwise"
        assert "* Recommended: pairwise" in fit.summary()
        return {row.correction for row in fit.estimates} - {"none", "fletcher"}

    traps = survey({**PACKS, "detectors.type": "multi"})
    assert given(survey(PACKS)) == given(with_session(traps, groups=())) == {"pairwise"}
    assert given(traps) == given(survey(PACKS), model="g0 ~ bk") == {"pairwise", "cluster"}


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"detectors.type": "multi"}, {"estimator": "group"}, "multi-catch traps.*cluster"),
        ({}, {"estimator": "group", "model": "g0 ~ b"}, "a model with b.*cluster"),
        ({"labels.missing": 1}, {"corrections": "cluster"}, "The pairwise correction needs none"),
        ({"labels.missing": 1}, {"estimator": "group"}, "needs group labels"),
        ({}, {"estimator": "group", "corrections": "fletcher"}, "takes no correction"),
    ],
)
def test_a_method_refuses_what_it_does_not_cover_and_names_one_that_does(changes, options, message):
    with pytest.raises(InputError, match=message):
        scrgroup.fit(survey({**PACKS, **changes}), habitat=ARENA, **options)


def test_missing_labels_and_few_groups_are_pointed_out():
    data = survey({**PACKS, "labels.missing": 0.3})
    assert "no group label" in scrgroup.fit(data, corrections="cluster").warnings[-1]
    count = len(data.sessions[0].animals)
    three = with_session(data, groups=tuple("abc"[i % 3] for i in range(count)))
    assert "only 3 group" in scrgroup.fit(three, corrections="cluster").warnings[-1]


def test_a_layout_takes_its_detection_function_from_the_table_of_estimates(tmp_path):
    (tmp_path / "paper.csv").write_text(
        "parameter,estimate,se\nD,2,0.4\nlam0,0.3,0.05\nsigma,80,6\n"
    )
    table, grouping = (
        scrgroup.read_estimates(tmp_path / "paper.csv"),
        {"detectors": scenario().layout, "group_size": 5, "cohesion": 0.4},
    )
    typed = scrgroup.correct(scrgroup.published(2, se=0.4), lambda0=0.3, sigma=80, **grouping)
    assert scrgroup.correct(table, **grouping).estimate("D", "assumed") == typed.estimate(
        "D", "assumed"
    )
    with pytest.raises(InputError, match="lambda0 goes with"):
        scrgroup.correct(table, detection_function="exponential", **grouping)


def test_a_range_of_assumptions_gives_a_table_and_a_figure(cli, tmp_path):
    _, layout = scrgroup.write_survey(survey(), "survey")
    words = [
        "correct",
        "--estimate",
        2,
        "--se",
        0.4,
        "--detectors",
        layout,
        "--group-size",
        "1:9",
        "--cohesion",
        "0,1",
    ]
    assert "--g0 and --sigma" in cli(*words).err
    assert "in metres" in cli(*words, "--g0", 0.25, "--sigma", 0.08).err
    words += ["--g0", 0.25, "--sigma", 80, "--sizes", "fixed"]
    rows = {
        tuple(row["at"].values()): row["design_effect"]
        for row in cli(*words, "--json").json["estimates"][1:]
    }
    assert [rows[size, 1] for size in (1, 3, 5, 7, 9)] == pytest.approx([1, 3, 5, 7, 9])
    assert 1 == rows[1, 0] < rows[5, 0] < rows[9, 0] < 9
    assert cli(*words).code == 0
    assert (tmp_path / "scrgroup-figures" / "sensitivity.png").exists()


@needs_shared
def test_the_lions_prides_are_found_without_their_labels():
    data = scrgroup.read_survey(DATA / "lions/detections.csv", DATA / "lions/cameras.csv")
    session = data.sessions[0]
    fit = scrgroup.fit(
        with_session(data, groups=()), mask=scrgroup.read_mask(DATA / "lions/mask.csv")
    )
    pride, likely = (
        dict(zip(session.animals, session.groups, strict=True)),
        fit.groupmates().query("probability > 0.5"),
    )
    right = sum(
        pride[one] == pride[other]
        for one, other in zip(likely["animal"], likely["other"], strict=True)
    )
    assert right > 21  # of the 42 true pairs
    assert len(likely) - right < 8  # of the 168 others
    assert fit.tests[0].p_value == 0.01
    assert "groupmates" in fit.figures()
