"""The group estimator with covariates, models of density, and the number present."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import shapely
from scipy import stats
from surveys import empty_session, grid_mask, sessions_of, survey, with_session

import scrgroup
from scrgroup import InputError
from scrgroup.scr.group_model import _estimator, _likelihood, _search
from scrgroup.scr.group_model._likelihood import GroupLikelihood, Sighted
from scrgroup.scr.group_model._numbers import present
from scrgroup.scr.likelihood._coefficients import named_coefficients, point_with

PACKS = {
    "population": {"size": 240, "per": "ha", "distribution": "poisson"},
    "aggregation": {"kind": "poisson", "size": 4},
    "cohesion": {"kind": "shared", "strength": 0.5},
    "detector_covariates": {"trail": {"share": 0.5, "effect": 0.8}},
}
MASK = grid_mask()
MODEL = "g0 ~ trail + T; sigma ~ session; D ~ cover + session"


@cache
def two_years():
    return sessions_of(survey(PACKS), survey(PACKS, seed=2))


@cache
def fitted(model=None, estimator="group", distribution="poisson"):
    options = {"estimator": estimator, "distribution": distribution, "corrections": ()}
    return scrgroup.fit(two_years(), mask=MASK, model=model, **options)


def labels_of(data):
    return [np.unique(s.groups, return_inverse=True)[1] for s in data.sessions]


TINY = scrgroup.Mask(
    xy=[[-1, 0], [0, 1], [1, 0], [2, 2], [4, 0]],
    spacing=1,
    share=np.array([1, 0.5, 1, 1, 0.3]),
    covariates={"wet": np.array([0.0, 1, 3, 2, 0.5])},
)
LAYOUT = scrgroup.Detectors(
    names=("a", "b"),
    xy=[[0, 0], [1.5, 0.5]],
    effort=[[1, 1], [0.5, 0]],
    covariates={"trail": np.array([0.0, 1.0])},
)
TRIALS = [(0, 0), (1, 0), (0, 1)]  # occasion, detector
HISTORIES = [
    [[(1, 0, 0), (1, 0, 1), (1, 0, 1)], [(0, 1, 0)], [(1, 1, 1)]],
    [[(0, 0, 1), (1, 1, 1)], [(1, 0, 0)]],
]
VALUES = {"D": 0.3, "D.wet": 0.4, "D.Session": -0.5, "g0": -0.2, "g0.trail": 0.7, "g0.T": -0.6}
VALUES |= {"sigma": 0.1, "sigma.Session": 0.3}
COHESION, EXCESS = 0.6, 0.7
SIZES = np.arange(1, 30)


@cache
def tiny():
    sessions = []
    for name, groups in zip("12", HISTORIES, strict=True):
        members = [(str(g), history) for g, group in enumerate(groups) for history in group]
        rows = [
            (i, *trial)
            for i, (_, history) in enumerate(members)
            for trial, seen in zip(TRIALS, history, strict=True)
            if seen
        ]
        sessions.append(
            scrgroup.Session(
                name=name,
                detectors=LAYOUT,
                animals=tuple(map(str, range(len(members)))),
                detections=rows,
                groups=tuple(label for label, _ in members),
            )
        )
    data = scrgroup.SpatialData(sessions=tuple(sessions))
    model = "D ~ wet + Session; g0 ~ trail + T; sigma ~ Session"
    return scrgroup.fit(data, mask=TINY, model=model, per="unit2", corrections=())._solution


def intensity(session, members, sizes):
    """By size and cell, of groups that show these histories: summed over the group's own draw."""
    v, table = VALUES, []
    density = np.exp(v["D"] + v["D.wet"] * TINY.covariates["wet"] + v["D.Session"] * session)
    sigma = np.exp(v["sigma"] + v["sigma.Session"] * session)
    for size in SIZES:
        row = density * TINY.cell_areas / (1 + EXCESS) * sizes.pmf(size)
        row *= math.perm(size, len(members))
        for trial, (occasion, detector) in enumerate(TRIALS):
            g0 = stats.logistic.cdf(v["g0"] + v["g0.trail"] * detector + v["g0.T"] * occasion)
            once = g0 * np.exp(-((TINY.xy - LAYOUT.xy[detector]) ** 2).sum(axis=1) / 2 / sigma**2)
            p = 1 - (1 - once) ** LAYOUT.effort[detector, occasion]
            seen, chance = sum(history[trial] for history in members), 0
            for draw, weight in ((0, 1 - p), (1, p)):
                each = COHESION * draw + (1 - COHESION) * p
                chance += weight * each**seen * (1 - each) ** (size - seen)
            row *= chance
        table.append(row)
    return np.array(table), density @ TINY.cell_areas / (1 + EXCESS)


def tiny_likelihood(*dispersion):
    solution = tiny()
    named = named_coefficients(solution.model, solution.density, solution.likelihood)
    own = point_with(VALUES, named, solution.coefficients)
    point = np.array([*own, math.asin(COHESION), EXCESS**0.5, *dispersion])
    groups = labels_of(solution.model.data)
    likelihood = GroupLikelihood(solution, groups, solution.likelihood.cells, 100)
    assert likelihood.prepare(point)
    return likelihood, point


@pytest.mark.parametrize(
    ("dispersion", "sizes"),
    [((), stats.poisson(EXCESS, loc=1)), ((0.5,), stats.nbinom(4, 4 / (4 + EXCESS), loc=1))],
)
def test_the_likelihood_is_the_enumerated_one(dispersion, sizes):
    likelihood, point = tiny_likelihood(*dispersion)
    expected = 0
    for session, groups in enumerate(HISTORIES):
        unseen, everyone = intensity(session, [], sizes)
        expected += sum(np.log(intensity(session, group, sizes)[0].sum()) for group in groups)
        expected -= everyone - unseen.sum()
    assert likelihood(point) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("inside", [[1, 1, 1, 1, 1], [0, 1, 1, 0, 1]])
def test_the_number_present_is_the_enumerated_one(inside):
    (likelihood, point), inside = tiny_likelihood(), np.array(inside, bool)
    sizes = stats.poisson(EXCESS, loc=1)
    unseen = intensity(1, [], sizes)[0] @ inside
    seen, mean, variance = 0, unseen @ SIZES, unseen @ SIZES**2
    for group in HISTORIES[1]:
        table = intensity(1, group, sizes)[0]
        chances = table @ inside / table.sum()
        seen += len(group) * chances.sum()
        mean += chances @ SIZES
        variance += chances @ SIZES**2 - (chances @ SIZES) ** 2
    cells = tiny().density.cells(1, TINY.subset(inside))
    region = Sighted(tiny(), 1, likelihood.groups[1], cells, 100)
    found = present(likelihood, likelihood.sessions[1], region, point)
    known = found.inside @ [len(group) for group in HISTORIES[1]]
    assert (known, *found[1:]) == pytest.approx((seen, mean, variance), rel=1e-5)


def test_with_groups_of_one_a_model_has_the_ordinary_likelihood():
    solution = fitted(MODEL, "scr")._solution
    alone = [np.arange(len(session.animals)) for session in two_years().sessions]
    likelihood = GroupLikelihood(solution, alone, solution.likelihood.cells, 2000)
    assert likelihood.prepare(point := np.array([*solution.coefficients, 0.7, 0]))
    assert likelihood(point) == pytest.approx(solution.maximum.value, abs=1e-4)


def test_rows_and_coefficients_are_named_as_the_ordinary_fits():
    group, ordinary = fitted(MODEL), fitted(MODEL, "scr")
    shared = {row.parameter for row in ordinary.estimates} - {"D_ratio"}
    assert any("miss a change in their size" in text for text in group.warnings)
    assert group.status == "converged"
    assert [row.label for row in group.estimates if row.parameter in shared] == [
        row.label for row in ordinary.estimates if row.parameter in shared
    ]
    table, theirs = (fit.diagnostics["coefficients"] for fit in (group, ordinary))
    assert [row["name"] for row in table] == [row["name"] for row in theirs]
    assert np.diag(group.diagnostics["covariance"]) == pytest.approx([r["se"] ** 2 for r in table])
    assert table[0]["se"] > 1.3 * theirs[0]["se"]


def test_figures_show_this_fits_values():
    group, ordinary = fitted(MODEL), fitted(MODEL, "scr")
    wood = MASK.covariates["cover"] == "wood"
    density = group.estimate("D", cover="wood", session="2021").estimate
    assert group.density_surface(1)[wood] == pytest.approx(density)
    assert ordinary.density_surface(1)[wood] != pytest.approx(density, rel=1e-3)

    value = {row["name"]: row["estimate"] for row in group.diagnostics["coefficients"]}
    detectors = two_years().sessions[0].detectors
    logits = value["g0"] + value["g0.trail"] * detectors.covariates["trail"][0]
    g0 = stats.logistic.cdf(logits + value["g0.T"] * np.arange(4))
    squares = ((MASK.xy - detectors.xy[0]) ** 2).sum(axis=1, keepdims=True)
    visits = 1 - (1 - g0 * np.exp(-squares / 2 / np.exp(2 * value["sigma"]))).prod(axis=1)
    expected = visits @ (group.density_surface(0) * MASK.cell_areas) / 1e4
    assert group.expected_counts(0)[0] == pytest.approx(expected)


def test_steps_in_density_and_size_reuse_the_tables(monkeypatch):
    likelihood, point = tiny_likelihood()
    likelihood(point)
    made = []
    for name in ("Hazards", "size_tables"):
        real = getattr(_likelihood, name)
        monkeypatch.setattr(_likelihood, name, lambda *a, f=real, n=name: made.append(n) or f(*a))
    steps, own = 1e-3 * np.eye(len(point)), tiny().likelihood
    for step in (*steps[own.split : own.size], steps[-1]):
        likelihood(point + step)
    assert made == []
    likelihood(point + steps[own.over_space][0])
    assert made == ["size_tables"] * 2


def test_a_region_that_holds_the_habitat_gives_its_number_and_halves_add_up():
    data, arena = survey(PACKS), shapely.box(0, 0, 1200, 1200)
    regions = None, arena, shapely.box(0, 0, 600, 1200), shapely.box(600, 0, 1200, 1200)
    whole, same, west, east = (
        scrgroup.fit(
            data, habitat=arena, spacing=50, region=region, model="D ~ x", estimator="group"
        ).estimate("N_realised")
        for region in regions
    )
    assert (same.estimate, same.upper) == pytest.approx((whole.estimate, whole.upper), rel=1e-3)
    assert west.estimate + east.estimate == pytest.approx(whole.estimate, rel=1e-3)
    assert (same.floor, west.floor) == (len(data.sessions[0].animals), 0)


def test_a_region_out_of_reach_holds_only_groups_never_seen():
    far = shapely.box(9000, 0, 9500, 500)
    fit = scrgroup.fit(survey(PACKS), region=far, estimator="group")
    expected, realised = (fit.estimate(name) for name in ("N_expected", "N_realised"))
    mates = fit.estimate("groupmates").estimate
    assert realised.estimate == pytest.approx(expected.estimate, rel=1e-5)
    assert realised.se**2 == pytest.approx(
        (expected.estimate * expected.link_se) ** 2 + expected.estimate * (1 + mates), rel=1e-3
    )


@pytest.mark.parametrize("model", [None, "D ~ session"])
def test_a_fixed_n_has_one_interval_above_the_number_seen(model):
    fit = fitted(model, distribution="fixed")
    for session in two_years().sessions:
        expected, realised = (
            fit.estimate(name, session=session.name) for name in ("N_expected", "N_realised")
        )
        assert replace(expected, parameter="N_realised") == realised
        assert expected.lower >= expected.least >= len(session.animals) - 1e-9


def test_a_fixed_n_has_the_same_variance_by_prediction_as_by_subtraction():
    free, fixed = (
        scrgroup.fit(survey(PACKS), mask=MASK, model="D ~ x", distribution=name, estimator="group")
        for name in ("poisson", "fixed")
    )
    number, density = free.estimate("N_realised"), fixed.estimate("D")
    assert number.estimate == pytest.approx(density.estimate * 144, rel=1e-3)
    assert number.se == pytest.approx(density.se * 144, rel=0.02)


def test_a_fixed_n_takes_from_each_sessions_density_what_a_census_would_lose():
    free, fixed = (fitted("D ~ session", distribution=name) for name in ("poisson", "fixed"))
    size, rng = free.estimate("group_size").estimate, np.random.default_rng(1)
    means = [free.estimate("group_density", session=s).estimate * 144 for s in ("2020", "2021")]
    groups = rng.poisson(means, (200_000, 2))
    animals = groups + rng.poisson(groups * (size - 1))
    census = groups[:, 0] * animals.sum(axis=1) / groups.sum(axis=1) / (means[0] * size)
    explained = np.polyfit(animals[:, 0], census, 1)[0] ** 2 * animals[:, 0].var()
    explained += np.polyfit(animals[:, 1], census, 1)[0] ** 2 * animals[:, 1].var()
    lost = free.estimate("D").link_se ** 2 - fixed.estimate("D").link_se ** 2
    assert lost == pytest.approx(explained, rel=4 * np.sqrt(2 / 200_000))


def test_overlaid_arrays_keep_their_area_when_cells_are_divided():
    data, coarse = survey(PACKS), grid_mask(100)
    one, three = (
        scrgroup.fit(with_session(data, overlaid=copies), mask=coarse, estimator="group")
        for copies in (1, 3)
    )
    assert three.estimate("D").estimate == pytest.approx(one.estimate("D").estimate / 3, rel=1e-3)


def test_a_session_without_animals_leaves_its_density_on_a_boundary():
    data = survey(PACKS)
    both = replace(data, sessions=(data.sessions[0], empty_session(data.sessions[0], "2")))
    fit = scrgroup.fit(both, mask=MASK, model="D ~ session", estimator="group")
    alone = scrgroup.fit(data, mask=MASK, estimator="group")
    assert fit.status == "boundary"
    assert math.isnan(fit.estimate("D", session="2").upper)
    assert fit.estimate("D", session="1").upper == pytest.approx(
        alone.estimate("D").upper, rel=0.01
    )


@pytest.mark.parametrize(
    ("changes", "model", "cause"),
    [
        ({}, "g0 ~ b", "with b,"),
        ({}, "g0 ~ bk", "with bk,"),
        ({}, "sigma ~ h2", "with h2,"),
        ({"classes": {"sex": {"F": {}, "M": {}}}}, "sigma ~ sex", "with sex,"),
        ({}, "g0 ~ (1 | detector)", "random effect"),
        ({"detectors.type": "multi"}, None, "multi-catch"),
    ],
)
def test_unlike_members_are_refused_before_any_fit(changes, model, cause, monkeypatch):
    monkeypatch.delattr(_estimator, "fit_model")
    with pytest.raises(InputError, match=f"{cause}.*cluster correction"):
        scrgroup.fit(survey({**PACKS, **changes}), model=model, estimator="group")


def test_a_model_that_would_take_too_long_is_refused(monkeypatch):
    monkeypatch.delattr(_search, "maximise")
    data = survey({**PACKS, "detectors.occasions": 40, "detection.g0": 0.05})
    with pytest.raises(InputError, match=r"minutes.*a spline of T"):
        scrgroup.fit(data, mask=MASK, model="g0 ~ t", estimator="group")
