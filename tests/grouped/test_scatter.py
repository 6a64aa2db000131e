"""Clusters of centres: their kernel, their estimate, and the variance that they add."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import norm
from surveys import grid_mask, scenario, survey

import scrgroup
from scrgroup.scr.corrections._association import Association
from scrgroup.scr.corrections._coordinates import Coordinates
from scrgroup.scr.corrections._fitted_model import fitted_model
from scrgroup.scr.corrections._group_variance import GroupVariance
from scrgroup.scr.corrections._scatter import _best, _close_ratios, _terms
from scrgroup.scr.trials._of_fit import tabulate_fit, tabulate_session

QUICK = {"kind": "pairwise", "simulations": 0, "draws": 3000}
WIDE = {
    "population": {"size": 220, "distribution": "poisson", "per": "ha"},
    "habitat": {"width": 2400, "height": 2400},
    "detectors": {"layout": "grid", "rows": 12, "columns": 12, "spacing": 160, "occasions": 4},
    "detection.g0": 0.4,
    "analysis": {"mask_spacing": 60, "corrections": [QUICK], "count_in": "surveyed"},
}
THOMAS = {**WIDE, "placement": {"kind": "thomas", "size": 8, "scatter": 120}}


def model_of(data, **options):
    return fitted_model(scrgroup.fit(data, mask=grid_mask(40), corrections=(), **options))


@pytest.mark.parametrize("scatter", [40, 70, 110])
def test_the_kernel_gives_each_animal_one_mate_at_the_stated_distance(scatter):
    session = tabulate_session(model_of(survey())._solution, 0, finely=True)
    tabulated, kernel = session.tabulated, session.scatter_kernel({scatter: 1})
    x, y = (values.ravel() for values in tabulated.trials.tiles[:2])
    animals = tabulated.weights.ravel()
    middle = animals * (np.maximum(abs(x - 600), abs(y - 600)) < 160)
    powers = np.column_stack([x**0, x, x**2])
    own, others = (kernel.root.T @ (powers * w[:, None]) for w in (middle, animals))
    pairs = own.T @ others
    inside = [np.subtract(*norm.cdf([[1200], [0]], own, 2**0.5 * scatter)) for own in (x, y)]
    assert pairs[0, 0] == pytest.approx(middle @ np.prod(inside, axis=0), rel=1e-3)
    variance = (pairs[2, 0] - 2 * pairs[1, 1] + pairs[0, 2]) / pairs[0, 0]
    assert variance == pytest.approx(2 * scatter**2, rel=0.05)


@pytest.mark.parametrize(("scatter", "binned"), [(40, False), (100, True)])
def test_pair_ratios_agree_with_a_dense_sum_over_two_centres(scatter, binned):
    model, xy = model_of(survey()), grid_mask(40).xy
    association = Association([tabulate_session(model._solution, 0, finely=True)])
    found = association.fit()
    parts = [(s, c.chances(s.tabulated.weights.size)) for s, c in association.centres]
    terms = _terms(association, found, _close_ratios(association, found), parts, scatter)
    kernel = np.exp(-((xy[:, None] - xy) ** 2).sum(axis=2) / (4 * scatter**2))
    chances, density = model.posterior(), model.estimates[0].estimate / 1e4
    dense = chances @ kernel @ chances.T / (4 * np.pi * scatter**2 * density)
    dense = np.sort(dense[np.triu_indices(len(dense), 1)])[::-1]
    ours = np.sort(terms.columns[1, : terms.pairs])[::-1]
    assert ours.sum() == pytest.approx(dense.sum(), rel=0.03)
    assert binned or ours[:60] == pytest.approx(dense[:60], rel=0.05)


@pytest.mark.parametrize("options", [{}, {"distribution": "fixed"}, {"likelihood": "conditional"}])
def test_clusters_without_scatter_are_groups_without_cohesion(options):
    model, rng = model_of(survey(), **options), np.random.default_rng(1)
    space = Coordinates(model, tabulate_fit(model._solution))
    groups = GroupVariance.of(space, 0.0, 0.0, 60_000, rng).correlations
    clusters = GroupVariance.of_clusters(space, {2.0: 1}, 60_000, rng).correlations
    assert clusters == pytest.approx(groups, abs=0.04)


def test_a_thomas_process_is_found_and_its_variance_is_that_of_the_estimates():
    setting, errors, fits = scenario(THOMAS), {"D": [], "N_surveyed": []}, []
    for replicate in range(60):
        simulation = setting.simulation(replicate=replicate)
        fits.append(setting.estimators[0].fit(simulation.data, None))
        for name, own in errors.items():
            row = fits[-1].estimate(name)
            own.append(np.log(row.estimate / simulation.truth[name]) / row.link_se)
    model = fitted_model(fits[0])
    space, rng = Coordinates(model, tabulate_fit(model._solution)), np.random.default_rng(1)
    correlations = GroupVariance.of_clusters(space, {120: 1}, 20_000, rng).correlations
    for name, own in errors.items():
        place = [row.parameter for row in model.estimates].index(name)
        assert np.var(own) == pytest.approx(1 + 8 * correlations[place], rel=3 * (2 / 60) ** 0.5)
    assert np.var(errors["D"]) > 3 * np.var(errors["N_surveyed"])
    corrected = [setting.corrections[0].apply(fit, rng) for fit in fits]
    scatters = [fit.estimate("scatter", "pairwise").estimate for fit in corrected]
    mates = [fit.diagnostics["pairwise"]["clustermates"] for fit in corrected]
    for found, truth in ((scatters, 120), (mates, 8)):
        assert abs(np.mean(np.array(found) > truth) - 0.5) < 3.5 * 0.5 / 60**0.5
        assert np.mean(np.abs(np.log(np.maximum(found, 1e-9) / truth)) < np.log(3)) > 0.75


def test_clusters_only_ever_widen_and_can_be_left_out():
    for seed, changes in enumerate([THOMAS, WIDE, {**WIDE, "aggregation": "pairs"}] * 2):
        data = survey(changes, seed=seed)
        without, searched = (
            scrgroup.fit(data, spacing=60, corrections=[{**QUICK, "scatter": scatter}])
            for scatter in (False, True)
        )
        assert "scatter" not in {row.parameter for row in without.estimates}
        for name in ("D", "sigma", "N_surveyed", "groupmates"):
            old, new = (fit.estimate(name, "pairwise") for fit in (without, searched))
            assert new.lower <= old.lower * (1 + 1e-9) <= old.upper <= new.upper * (1 + 1e-9)


def test_a_gradient_over_the_survey_is_warned_of_until_it_is_modelled():
    even = scrgroup.fit(survey({**WIDE, "population.size": 600}), spacing=60, corrections=())
    session = even.data.sessions[0]
    animal, _, detector = session.detections.T
    east = np.bincount(animal, session.detectors.xy[detector, 0]) / np.bincount(animal)
    kept = np.flatnonzero(np.random.default_rng(1).random(len(east)) < np.exp(-east / 1000))
    rows = session.detections[np.isin(animal, kept)]
    rows[:, 0] = kept.searchsorted(rows[:, 0])
    thinned = scrgroup.Session(
        detectors=session.detectors, animals=[session.animals[i] for i in kept], detections=rows
    )
    data = scrgroup.SpatialData(sessions=(thinned,), detector="proximity")
    for given, model, expected in (
        (data, None, True),
        (data, "D ~ x", False),
        (even.data, None, False),
    ):
        fit = scrgroup.fit(given, model=model, spacing=60, corrections=[QUICK])
        assert any("scale of the whole survey" in text for text in fit.warnings) == expected
        assert fit.diagnostics["pairwise"]["varies_over_survey"] == expected


def test_coarse_cells_do_not_put_part_of_the_surveyed_area_out_of_reach():
    data, correlations = survey(), []
    for spacing in (40, 150):
        model = fitted_model(scrgroup.fit(data, mask=grid_mask(spacing), corrections=()))
        space = Coordinates(model, tabulate_fit(model._solution))
        variance = GroupVariance.of_clusters(space, {160: 1}, 3000, np.random.default_rng(1))
        row = [row.parameter for row in model.estimates].index("N_surveyed")
        correlations.append(variance.correlations[row])
    assert correlations[1] == pytest.approx(correlations[0], abs=0.05)


@pytest.mark.parametrize("settings", [WIDE, THOMAS], ids=["even", "clustered"])
@pytest.mark.parametrize("scatter", [40, 120, 300])
def test_the_best_mates_for_a_scatter_are_those_that_scipy_finds(settings, scatter):
    setting = scenario({**settings, "analysis.corrections": ["none"]})
    association = Association(tabulate_fit(setting.fit(setting.simulate(seed=1))._solution))
    found = association.fit()
    parts = [(s, own.chances(s.tabulated.weights.size)) for s, own in association.centres]
    terms = _terms(association, found, _close_ratios(association, found), parts, scatter)

    def loss(mates):
        return found.gain - terms.weights @ np.log1p(mates @ terms.columns)

    best = minimize(loss, [0.5, 2.0], method="Powell", bounds=[(0, 100)] * 2, tol=1e-9)
    gain, *mates = _best(terms, found)
    assert gain == pytest.approx(-best.fun, abs=1e-3)
    # The value of the search's last step, of under 1e-4, is predicted.
    assert gain == pytest.approx(-loss(np.array(mates)), abs=1e-4)
