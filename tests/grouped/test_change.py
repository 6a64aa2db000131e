"""Change between sessions, with the same animals and groups linked across them."""

from dataclasses import replace

import numpy as np
import pytest
from shared_files import SHARED, needs_shared
from surveys import grid_mask, sessions_of, survey, with_session

import scrgroup
from scrgroup.scr._namesakes import Identities, same_animals, same_groups
from scrgroup.scr.corrections._linked_sessions import Kin, Links

MASK = grid_mask(80)
PACKS = {
    "population": {"size": 160, "per": "ha", "distribution": "poisson"},
    "aggregation": {"kind": "poisson", "size": 4},
    "cohesion": {"kind": "shared", "strength": 0.7},
}
PAIRWISE = {"kind": "pairwise", "simulations": 0, "draws": 2000}


def fit(data, model="D ~ session", corrections=(PAIRWISE, "cluster"), **options):
    return scrgroup.fit(data, mask=MASK, model=model, corrections=corrections, **options)


def years(count=2, **sessions):
    return survey({**PACKS, "sessions": {"count": count, "survival": 0.8, **sessions}})


@pytest.mark.parametrize("options", [{}, {"model": None, "likelihood": "conditional"}])
def test_ratios_and_the_trend_follow_from_the_densities(options):
    data = years(3)
    result = fit(
        named(data, "2018", "2019", "2022"),
        corrections=(),
        **options,
    )
    logs = {r.at["session"]: np.log(r.estimate) for r in result.estimates if r.parameter == "D"}
    ratios = [row for row in result.estimates if row.parameter == "D_ratio"]
    assert [tuple(r.at.values()) for r in ratios] == [
        ("2019", "2018"),
        ("2022", "2019"),
        ("2022", "2018"),
    ]
    counts = dict(zip(logs, (len(s.animals) for s in data.sessions), strict=True))
    for row in ratios:
        later, earlier = row.at["session"], row.at["against"]
        assert np.log(row.estimate) == pytest.approx(logs[later] - logs[earlier])
        # With one detection function it is the ratio of two Poisson counts.
        assert row.link_se**2 == pytest.approx(1 / counts[later] + 1 / counts[earlier], rel=0.01)
    trend = result.estimate("D_trend")
    slope = np.polyfit([2018, 2019, 2022], list(logs.values()), 1)[0]
    assert (np.log(trend.estimate), trend.unit) == (pytest.approx(slope), "times a year")


def test_the_sum_over_links_is_the_cluster_sandwich_where_groups_are_known():
    # Animals 0 to 2 are one group and 3 to 4 another. 5 lives alone, and 2 came in the second year.
    numbers = [np.array([0, 1, 3, 5]), np.array([1, 2, 3, 4, 0])]
    groups = np.array([0, 0, 0, 1, 1, 2])[np.concatenate(numbers)]
    pairs = np.array([[0, 1], [4, 5], [4, 8], [5, 8], [6, 7]])
    links = Links(Identities(numbers, []), Kin(pairs, np.ones(5)))
    influences = np.random.default_rng(0).normal(size=(9, 2))
    sums = np.array([influences[groups == group].sum(axis=0) for group in range(3)])
    np.testing.assert_allclose(sum(links.sums(influences)), sums.T @ sums)
    assert links.units == pytest.approx(6**2 / (3**2 + 2**2 + 1))


@pytest.mark.parametrize("correction", ["pairwise", "cluster"])
def test_the_same_packs_sharpen_a_change_and_blunt_a_pooled_density(correction):
    same, new = years(), years(staying=0)
    ratios = [
        fit(data).estimate("D_ratio", correction).extra["design_effect"] for data in (same, new)
    ]
    assert ratios[0] < 1 < 2.5 < ratios[1]
    pooled = [
        fit(data, None).estimate("D", correction).extra["design_effect"] for data in (same, new)
    ]
    assert pooled[0] > 1.4 * pooled[1]


def test_a_survey_entered_twice_is_known_no_better_than_once():
    once = survey(PACKS)
    single, double = (fit(data, None) for data in (once, sessions_of(once, once)))
    for correction in ("pairwise", "cluster"):
        one, other = (f.estimate("D", correction).link_se for f in (single, double))
        assert other == pytest.approx(one, rel=0.05)


def test_names_that_are_used_again_are_not_linked():
    data = sessions_of(survey(PACKS), survey(PACKS, seed=2))
    for identities in (same_animals(data), same_groups(data)):
        assert (identities.repeated, identities.reused) == (0, [("2020", "2021")])
    assert sum("in unrelated places" in text for text in fit(data).warnings) == 2
    real = years()
    names = [set(session.animals) for session in real.sessions]
    assert (same_animals(real).repeated, same_animals(real).reused) == (
        len(names[0] & names[1]),
        [],
    )


def test_a_few_animals_that_moved_far_are_still_themselves():
    first, second = survey(PACKS), survey(PACKS, seed=2)
    names = [name if i < 3 else f"new {name}" for i, name in enumerate(second.sessions[0].animals)]
    identities = same_animals(sessions_of(first, with_session(second, animals=tuple(names))))
    assert (identities.repeated, identities.reused) == (3, [])


def test_a_session_without_animals_gives_a_ratio_without_an_interval():
    data = survey(PACKS)
    empty = with_session(data, animals=(), groups=(), detections=[])
    row = fit(sessions_of(data, empty), None, likelihood="conditional").estimate(
        "D_ratio", "pairwise"
    )
    assert (row.estimate, np.isnan(row.lower)) == (0, True)


@needs_shared
def test_the_false_decline_is_no_evidence_of_change():
    folder = SHARED / "cases" / "false-decline"
    data = scrgroup.read_survey(folder / "captures.csv", folder / "detectors.csv")
    result = scrgroup.fit(data, model="D ~ session")
    assert result.estimate("D_ratio").upper < 1 < result.estimate("D_ratio", "pairwise").upper
    assert any("no evidence of change" in text for text in result.narrative().finding)
    assert "no evidence of change" in result.narrative().answers[0][3]
    ranked = scrgroup.compare(data, ["D ~ 1", "D ~ session"])
    assert [f.diagnostics["model"][:11] for f in (ranked.best, ranked.chosen)] == [
        "D ~ session",
        "D ~ 1; g0 ~",
    ]
    assert "rankings disagree" in ranked.narrative().finding[1]
    assert "no evidence of change" in " ".join(ranked.summary().partition("Models,")[0].split())
    assert any("same names in unrelated places" in text for text in result.warnings)


def named(data, *names):
    parts = zip(data.sessions, names, strict=True)
    return replace(data, sessions=tuple(replace(s, name=name) for s, name in parts))


def test_only_dated_sessions_at_one_place_decline():
    falling = years(trend=0.3, survival=0.25)

    def words(data):
        finding = fit(data, corrections=()).narrative().finding
        return next(text for text in finding if text.startswith("Density in"))

    backwards = replace(
        falling, sessions=named(falling, "Spring 2020", "Autumn 2022").sessions[::-1]
    )
    assert words(backwards).startswith("Density in session Autumn 2022 is 0.")
    assert words(backwards).endswith("evidence of a decline.")
    assert words(named(falling, "before", "after")).endswith("evidence of a real difference.")
    sites = fit(named(years(3), "East", "North", "West"), corrections=())
    assert {"D_ratio", "D_trend"} & {row.parameter for row in sites.estimates} == {"D_ratio"}


def test_densities_that_the_model_holds_equal_are_not_compared():
    data = years(3)
    rains = zip(data.sessions, ("dry", "wet", "dry"), strict=True)
    data = replace(
        data, sessions=tuple(replace(s, session_covariates={"rain": r}) for s, r in rains)
    )
    rows = [
        row
        for row in fit(data, "D ~ rain", ()).estimates
        if row.parameter in ("D_ratio", "D_trend")
    ]
    assert [tuple(row.at.values()) for row in rows] == [("2", "1"), ("3", "2")]


def test_a_range_of_assumptions_is_read_at_its_worst():
    result = fit(
        years(3), corrections=[{"kind": "assumed", "group_size": [12, 1.1], "cohesion": 0.5}]
    )
    worst = result.estimate("D_trend", "assumed", group_size=12)
    assert any(f"{worst.interval_text}, in the worst case" in t for t in result.narrative().finding)


def test_groups_keep_their_identity_under_new_labels():
    data = years(3)
    sessions = tuple(
        replace(s, groups=tuple(f"{s.name}-{g}" for g in s.groups)) for s in data.sessions
    )
    one, other = (
        fit(own, None, "cluster").estimate("D", "cluster").link_se
        for own in (data, replace(data, sessions=sessions))
    )
    assert other == pytest.approx(one, rel=0.03)  # a few share no animal with the year before


def test_an_empty_session_has_no_trend_and_no_test_of_sessions():
    data = years(3)
    empty = replace(data.sessions[2], animals=(), groups=(), detections=[])
    result = fit(replace(data, sessions=(*data.sessions[:2], empty)))
    assert "D_trend" not in {row.parameter for row in result.estimates}
    assert not [test for test in result.tests if "session" in test.test]
    assert any("has no ratio" in text for text in result.narrative().finding)
