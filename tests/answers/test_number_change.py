"""The order of sessions, and change in the number present."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from scipy import stats
from shared_files import SHARED, needs_shared
from surveys import grid_mask, scenario, sessions_of, survey, with_session

import scrgroup
from scrgroup.scr._timeline import Timeline

MASK = grid_mask(60)
YEARS = {
    "population": {"size": 200, "per": "ha", "distribution": "poisson"},
    "sessions": {"count": 3, "survival": 0.6, "trend": 0.7},
}


def named(data, *names):
    parts = zip(data.sessions, names, strict=True)
    return replace(data, sessions=tuple(replace(s, name=name) for s, name in parts))


def dated(data, *years):
    days = [tuple(f"{year}-06-{day:02}" for day in range(1, 5)) for year in years]
    parts = zip(data.sessions, days, strict=True)
    return replace(data, sessions=tuple(replace(s, dates=own) for s, own in parts))


def figures(rows):
    return [value for row in rows for value in (row.estimate, row.lower, row.upper)]


@pytest.mark.parametrize(
    ("names", "order", "sure"),
    [
        (("2021", "2019", "2020"), [1, 2, 0], True),
        (("wet 2020", "dry 2021", "wet 2019"), [2, 0, 1], True),
        (("S1", "S2", "S10"), [0, 1, 2], True),
        (("00", "98", "99"), [1, 2, 0], False),
        (("autumn", "spring", "summer"), [0, 1, 2], False),
    ],
)
def test_names_give_an_order_and_a_doubtful_one_is_warned_of(names, order, sure):
    data = named(survey(YEARS), *names)
    assert Timeline.of(data.sessions).order.tolist() == order
    warnings = scrgroup.fit(data, mask=MASK, model="D ~ Session", corrections=()).warnings
    assert any("order in doubt" in text for text in warnings) != sure


def test_dates_order_the_sessions_whatever_their_names_or_places_in_the_list():
    data = dated(survey(YEARS), 2018, 2019, 2020)
    shuffled = named(data, "2030", "b", "a")
    shuffled = replace(shuffled, sessions=tuple(shuffled.sessions[i] for i in (2, 0, 1)))
    one, other = (scrgroup.fit(own, mask=MASK, model="D ~ Session") for own in (data, shuffled))
    assert other.estimate("D_trend").estimate == pytest.approx(one.estimate("D_trend").estimate)
    assert other.answers[0].at == {"session": "a", "against": "b"}
    assert figures(other.answers) == pytest.approx(figures(one.answers), rel=0.05)


def test_ratios_and_the_trend_follow_from_the_numbers_present():
    data = named(survey(YEARS), "2018", "2019", "2022")
    fit = scrgroup.fit(data, mask=MASK, model="D ~ session", corrections=())
    logs = {
        r.at["session"]: np.log(r.estimate) for r in fit.estimates if r.parameter == "N_surveyed"
    }
    ratios = [row for row in fit.estimates if row.parameter == "N_ratio"]
    assert len(ratios) == 3
    for row in ratios:
        assert np.log(row.estimate) == pytest.approx(
            logs[row.at["session"]] - logs[row.at["against"]]
        )
        assert row.link_se < fit.estimate("D_ratio", **row.at).link_se
    slope = np.polyfit([2018, 2019, 2022], list(logs.values()), 1)[0]
    trend = fit.estimate("N_trend")
    assert (np.log(trend.estimate), trend.unit) == (pytest.approx(slope, rel=1e-3), "times a year")


def test_the_variance_of_a_ratio_is_that_of_its_errors():
    changes = {"sessions": {"count": 2, "staying": 0}, "analysis.count_in": "surveyed"}
    model = {"analysis.estimators": [{"kind": "scr", "model": "D ~ session"}]}
    setting, errors, variances = scenario({**YEARS, **changes, **model}), [], []
    for replicate in range(250):
        simulation = setting.simulation(replicate=replicate)
        row = setting.estimators[0].fit(simulation.data, None).estimate("N_ratio")
        errors.append(np.log(row.estimate / simulation.truth[row.label]))
        variances.append(row.link_se**2)
    squares = np.square(errors)
    assert abs(np.mean(errors)) < 3.5 * np.std(errors) / 250**0.5
    assert np.mean(variances) == pytest.approx(squares.mean(), abs=3.5 * squares.std() / 250**0.5)


@pytest.mark.parametrize("corrections", [None, "none", "cluster"])
def test_change_is_the_first_answer_with_no_model_to_ask_for(corrections):
    data = survey({**YEARS, "aggregation": {"kind": "poisson", "size": 2}})
    pooled, free = (
        scrgroup.fit(data, mask=MASK, model=model, corrections=corrections)
        for model in (None, "D ~ session")
    )
    assert [row.parameter for row in pooled.answers] == ["N_ratio", "N_trend", "N_surveyed", "D"]
    assert figures(pooled.answers) == pytest.approx(figures(free.answers), rel=0.05)
    assert pooled.summary().startswith("Change in the number present")
    assert pooled.estimate("D").at == {}


def test_sessions_are_compared_on_the_ground_that_they_share():
    data = survey({"population.size": 500, "detection.g0": 0.5})
    session = data.sessions[0]
    is_on = session.detectors.xy[:, 0] < 600
    rows = session.detections[is_on[session.detections[:, 2]]].copy()
    kept, rows[:, 0] = np.unique(rows[:, 0], return_inverse=True)
    half = with_session(
        data,
        detectors=replace(session.detectors, effort=session.detectors.effort * is_on[:, None]),
        animals=tuple(session.animals[index] for index in kept),
        groups=(),
        detections=rows,
    )
    fit = scrgroup.fit(sessions_of(data, half), mask=MASK, model="D ~ session", corrections=())
    whole, part = (row.estimate for row in fit.estimates if row.parameter == "N_surveyed")
    assert part < 0.75 * whole
    assert fit.estimate("N_ratio").lower < 1 < fit.estimate("N_ratio").upper
    assert fit.diagnostics["change"]["area"] == pytest.approx(
        [fit.diagnostics["surveyed"]["area"][1]] * 2
    )


def test_a_real_change_that_the_luck_of_new_packs_explains_is_called_that():
    packs = {"aggregation": {"kind": "poisson", "size": 6}, "detection.g0": 0.6}
    setting = scenario({**YEARS, **packs, "sessions": {"count": 2, "staying": 0}})
    said = []
    for replicate in range(12):
        fit = scrgroup.fit(setting.simulate(replicate=replicate), mask=MASK)
        said.append("come and go by chance" in " ".join(fit.narrative().finding))
        assert not (said[-1] and fit.answers[0].lower < 1 < fit.answers[0].upper)
    assert any(said)


def test_masks_that_hold_unlike_parts_of_a_region_do_not_pass_for_a_change():
    data, region = sessions_of(survey(), survey()), shapely.box(0, 0, 1200, 1200)

    def ratios(most_x):
        masks = [MASK, MASK.subset(MASK.xy[:, 0] < most_x)]
        fit = scrgroup.fit(data, mask=masks, region=region, model="D ~ session", corrections=())
        return [row.estimate for row in fit.answers if row.parameter == "N_ratio"], fit.summary()

    beyond_the_survey, within_it = ratios(1020), ratios(840)
    assert beyond_the_survey[0] == [pytest.approx(1, abs=0.02)]
    assert "that every session surveyed, session" in " ".join(beyond_the_survey[1].split())
    assert within_it[0] == []


def test_a_fenced_habitat_is_compared_as_it_is_counted():
    data = sessions_of(survey(), survey(seed=2))
    fit = scrgroup.fit(data, habitat=shapely.box(150, 150, 1050, 1050), corrections=())
    table = fit.numbers()
    assert fit.answers[1].parameter == "N_realised"
    assert table["ratio"][1] == pytest.approx(table["number"][1] / table["number"][0])


@pytest.mark.parametrize("model", [None, "D ~ session"])
def test_a_session_in_which_none_was_seen_has_an_upper_limit(model):
    data = survey()
    empty = with_session(data, animals=(), groups=(), detections=[])
    fit = scrgroup.fit(sessions_of(data, data, empty), mask=MASK, model=model, corrections=())
    ratio, number, density = fit.answers
    assert [(row.estimate, row.lower) for row in fit.answers] == [(0, 0)] * 3
    # At each upper limit, seeing none has a chance of one in forty.
    seen = len(data.sessions[0].animals)
    assert np.exp(-ratio.upper * seen) == pytest.approx(0.025)
    assert density.upper * fit.diagnostics["effective_area"][2] == pytest.approx(ratio.upper * seen)
    assert number.upper == pytest.approx(density.upper * fit.diagnostics["surveyed"]["area"][2])
    assert "evidence of a decline" in fit.narrative().answers[0].use
    back = scrgroup.fit(sessions_of(data, empty, data), mask=MASK, model=model)
    assert back.narrative().answers[0].value == "not known"


@pytest.mark.parametrize(
    "options", [{"region": shapely.box(0, 0, 900, 900)}, {"likelihood": "conditional"}]
)
def test_a_session_that_was_not_surveyed_is_no_answer(options):
    data = survey()
    detectors = replace(data.sessions[0].detectors, effort=0 * data.sessions[0].detectors.effort)
    idle = with_session(data, animals=(), groups=(), detections=[], detectors=detectors)
    fit = scrgroup.fit(sessions_of(data, idle), mask=MASK, **options)
    assert {row.at.get("session", "2020") for row in fit.answers} == {"2020"}
    assert "0 animals" not in fit.narrative().trust


def test_sessions_in_a_doubtful_order_differ_and_do_not_fall():
    data = survey({**YEARS, "sessions": {"count": 4, "survival": 0.5, "trend": 0.6}})
    words = " ".join(scrgroup.fit(named(data, *"abcd"), mask=MASK).narrative().finding)
    assert "That difference is clear" in words
    assert "decline" not in words


def test_sessions_at_different_places_are_not_said_to_change():
    here, there = survey(), survey(seed=2)
    detectors = there.sessions[0].detectors
    there = with_session(there, detectors=replace(detectors, xy=detectors.xy + 5000))
    fit = scrgroup.fit(sessions_of(here, there), model="D ~ session")
    assert [row.parameter for row in fit.answers] == ["N_surveyed"] * 2 + ["D"] * 2
    assert any("cannot say whether" in text for text in fit.narrative().finding)


def test_sites_that_are_given_one_density_do_not_pass_their_numbers_to_detection():
    sparse = survey({"population.size": 40, "detection.g0": 0.1})
    dense = survey({"population.size": 300, "detection.g0": 0.4})
    detectors = dense.sessions[0].detectors
    data = sessions_of(
        sparse, with_session(dense, detectors=replace(detectors, xy=detectors.xy + 5000))
    )
    tied, free = (scrgroup.fit(data, model=m).diagnostics["checks"] for m in (None, "D ~ session"))
    assert ["sessions" in [check["check"] for check in own] for own in (tied, free)] == [
        False,
        True,
    ]


def test_the_group_estimator_says_that_one_density_hides_a_change():
    data = survey({**YEARS, "aggregation": {"kind": "poisson", "size": 3}})
    fit = scrgroup.fit(data, mask=MASK, estimator="group")
    assert any("To judge a change" in text for text in fit.warnings)


@pytest.mark.parametrize("factor", [0.35, 0.667], ids=["found", "often too slight to find"])
def test_a_fall_in_detection_does_not_pass_for_a_decline(factor):
    changes = {"population.size": 500, "detection.g0": 0.12}
    changes |= {"sessions": {"count": 2, "detection": [factor]}, "replicates": 40}
    changes |= {"analysis.corrections": [{"kind": "answer", "simulations": 0, "draws": 1000}]}
    changes |= {"analysis.estimators": [{"kind": "scr", "model": "D ~ session"}]}
    rows = scrgroup.run(scenario({**YEARS, **changes}), jobs=1).to_pandas()
    rows = rows[rows.parameter.str.startswith("N_ratio") & (rows.metric == "coverage")]
    covered = 40 * rows.set_index("correction")["value"]
    assert covered["answer"] >= stats.binom.ppf(0.001, 40, 0.93)
    assert covered["pairwise"] <= stats.binom.ppf(0.999, 40, 0.3)


@needs_shared
@pytest.mark.parametrize(
    ("folder", "model", "parameter", "right"),
    [
        ("session-order", "D ~ Session", "D_trend", 0.928),
        ("session-order/years-98-99-00", "D ~ session", "D_trend", 0.74),
    ],
)
def test_trends_run_the_way_of_time(folder, model, parameter, right):
    folder = SHARED / "cases" / folder
    data = scrgroup.read_survey(folder / "captures.csv", folder / "detectors.csv")
    fit = scrgroup.fit(data, model=model, corrections=())
    assert fit.estimate(parameter).estimate == pytest.approx(right, abs=0.005)
