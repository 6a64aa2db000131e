"""The animals present in the surveyed area or a region, beside the density to expect."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from surveys import grid_mask, scenario, sessions_of, survey, with_session

import scrgroup

ARENA = shapely.box(0, 0, 1200, 1200)
PACKS = {
    "population": {"size": 120, "distribution": "poisson", "per": "ha"},
    "aggregation": {"kind": "poisson", "size": 4},
    "cohesion": {"kind": "shared", "strength": 0.6},
}
QUICK = {"kind": "pairwise", "simulations": 0, "draws": 2000}


def test_every_fit_counts_the_surveyed_area_and_says_what_for():
    data = survey()
    fit = scrgroup.fit(data)
    facts, xy = fit.diagnostics["surveyed"], data.sessions[0].detectors.xy
    discs = shapely.union_all(shapely.buffer(shapely.points(xy), facts["radius"], quad_segs=32))
    assert facts["area"] == pytest.approx([discs.area / 1e4], rel=0.005)
    for correction in ("none", "pairwise"):
        number, density = (fit.estimate(n, correction) for n in ("N_surveyed", "D_surveyed"))
        assert (density.lower, density.upper) == pytest.approx(
            np.array([number.lower, number.upper]) / facts["area"][0]
        )
        assert density.link_se < 0.7 * fit.estimate("D", correction).link_se
    words = " ".join(fit.narrative().finding)
    assert "present in the surveyed area of" in words
    assert "compare places" in words


def test_the_surveyed_area_is_one_place_for_every_model_and_estimator():
    data, options = survey(PACKS), {"habitat": ARENA, "spacing": 40, "corrections": ()}
    others = [
        {},
        {"model": "g0 ~ bk"},
        {"detection_function": "exponential"},
        {"estimator": "group"},
    ]
    fits = [scrgroup.fit(data, **options, **other) for other in others]
    assert all(fit.diagnostics["surveyed"] == fits[0].diagnostics["surveyed"] for fit in fits)
    numbers = [fit.estimate("N_surveyed").estimate for fit in fits]
    assert numbers == pytest.approx([numbers[0]] * 4, rel=0.15)


@pytest.mark.parametrize(
    "changes",
    [{}, PACKS, {**PACKS, "analysis.likelihood": "conditional"}, {"population.size": 60}],
    ids=["fixed", "packs", "conditional", "few"],
)
def test_its_variance_is_that_of_its_errors(changes):
    setting = scenario({**changes, "analysis.count_in": "surveyed"})
    size, cohesion = setting.aggregation.mean_size, 0.6 * ("cohesion" in changes)
    assumed = scrgroup.Correction.resolve(
        {"kind": "assumed", "group_size": size, "cohesion": cohesion}
    )
    errors, variances, fits = [], [], []
    for replicate in range(250):
        simulation = setting.simulation(replicate=replicate)
        fits.append(setting.estimators[0].fit(simulation.data, None))
        row = fits[-1].estimate("N_surveyed")
        errors.append(row.estimate - simulation.truth["N_surveyed"])
        variances.append(row.se**2)
    corrected = (assumed.apply(fit, np.random.default_rng(1)) for fit in fits[:4])
    factor = np.mean(
        [f.estimate("N_surveyed", "assumed").extra["design_effect"] for f in corrected]
    )
    squares = np.square(errors)
    if size == 1:  # few groups bias D upwards, and with it the number missed
        assert abs(np.mean(errors)) < 3.5 * np.std(errors) / 250**0.5
    assert factor * np.mean(variances) == pytest.approx(
        squares.mean(), abs=3.5 * squares.std() / 250**0.5
    )


def test_the_bootstrap_and_the_formula_agree_on_its_design_effect():
    grouping = {"aggregation": PACKS["aggregation"], "cohesion": PACKS["cohesion"]}
    corrections = [
        {"kind": "assumed", "group_size": 4, "cohesion": 0.6},
        {"kind": "bootstrap", "simulations": 199, **grouping},
    ]
    region = shapely.box(-400, 0, 600, 1200)  # partly beyond the buffer
    fit = scrgroup.fit(
        survey(PACKS), buffer=320, spacing=40, region=region, corrections=corrections
    )
    for name in ("N_surveyed", "D_surveyed", "N_realised"):
        formula, refits = (
            fit.estimate(name, c["kind"]).extra["design_effect"] for c in corrections
        )
        assert refits == pytest.approx(formula, rel=0.4)


@pytest.mark.parametrize("estimator", ["scr", "group"])
@pytest.mark.parametrize("region", [None, ARENA])
@pytest.mark.parametrize("g0", [0.15, 0.9])
def test_with_a_fixed_n_density_and_the_number_present_have_the_same_limits(estimator, region, g0):
    layout = {"detectors.spacing": 200, "detection.sigma": 120, "detection.g0": g0}
    data = survey({**PACKS, **layout})
    corrections = ["fletcher", QUICK, "cluster"] if estimator == "scr" else None
    options = {"habitat": ARENA, "region": region, "estimator": estimator}
    fit = scrgroup.fit(data, distribution="fixed", corrections=corrections, **options)
    for density in (row for row in fit.estimates if row.parameter == "D"):
        for name, area in (("N_realised", 144), ("N_expected", 144), ("D_realised", 1)):
            row = fit.estimate(name, density.correction)
            assert (row.estimate, row.lower, row.upper) == pytest.approx(
                area * np.array([density.estimate, density.lower, density.upper])
            )
        assert density.lower * 144 > len(data.sessions[0].animals) - 0.05


def test_a_region_has_its_area_stated_and_is_warned_of_if_mostly_unsampled():
    data = survey()
    for side, warned in ((700, False), (2000, True)):
        region = shapely.box(*[600 - side / 2] * 2, *[600 + side / 2] * 2)
        fit = scrgroup.fit(data, region=region, corrections=())
        facts, near = fit.diagnostics["region"], fit.diagnostics["surveyed"]["area"][0]
        assert facts["area"] == pytest.approx([side**2 / 1e4])
        assert facts["surveyed_share"] == pytest.approx([min(near / side**2 * 1e4, 1)], abs=0.03)
        assert f"region of {'4.00 km²' if warned else '49.0 ha'}" in " ".join(
            fit.narrative().finding
        )
        assert any("was not sampled" in text for text in fit.warnings) == warned


@pytest.mark.parametrize("model", [None, "D ~ height; g0 ~ bk", "sigma ~ h2"])
def test_the_map_of_centres_adds_up_to_the_numbers_present(model):
    data, mask = sessions_of(survey(PACKS), survey(PACKS, seed=2)), grid_mask(40)
    west = shapely.box(0, 0, 520, 1200)
    fit = scrgroup.fit(data, model=model, mask=mask, region=west, corrections=())
    for index, session in enumerate(data.sessions):
        animals = fit.realised_surface(index) * mask.cell_areas / 1e4
        number = fit.estimate("N_realised", session=session.name).estimate
        assert animals[mask.xy[:, 0] < 520].sum() == pytest.approx(number, rel=1e-3)
    assert "centres" in fit.figures()


def test_the_density_of_groups_is_not_cut_at_that_of_the_animals_seen():
    options = {"habitat": ARENA, "spacing": 50, "distribution": "fixed", "estimator": "group"}
    row = scrgroup.fit(survey(PACKS), **options).estimate("group_density")
    assert row.lower < row.estimate < row.upper
    assert row.lower * row.upper == pytest.approx(row.estimate**2)


def test_sessions_that_share_a_fixed_n_still_miss_a_binomial_number_in_a_region():
    data, region = sessions_of(*[survey()] * 12), shapely.box(60, 60, 1140, 1140)
    fit = scrgroup.fit(
        data, mask=grid_mask(60), region=region, distribution="fixed", corrections=()
    )
    row = fit.estimate("N_realised", session="2020")
    missed, total = row.estimate - len(data.sessions[0].animals), fit.estimate("D").estimate * 144
    assert row.floor
    assert row.se**2 > missed * (1 - missed / total)


def test_under_a_fixed_n_empty_habitat_does_not_narrow_the_number_in_a_region():
    xy = grid_mask(60, 3600, -1200).xy
    mask = scrgroup.Mask(xy=xy, spacing=60, covariates={"out": np.abs(xy - 600).max(axis=1) / 100})
    data = survey({"habitat": {"width": 600, "height": 600}})
    shifted = data.sessions[0].detectors
    data = with_session(data, detectors=replace(shifted, xy=shifted.xy + 300))
    options = {"mask": mask, "model": "D ~ out", "region": ARENA, "corrections": ()}
    fixed, poisson = (
        scrgroup.fit(data, distribution=kind, **options).estimate("N_realised")
        for kind in ("fixed", "poisson")
    )
    assert fixed.floor
    assert fixed.se == pytest.approx(poisson.se, rel=0.05)


def test_a_session_that_was_not_surveyed_is_not_taken_for_an_empty_one():
    data = survey()
    detectors = data.sessions[0].detectors
    idle = replace(data.sessions[0], animals=(), groups=(), detections=[], covariates={})
    idle = replace(idle, detectors=replace(detectors, effort=0 * detectors.effort))
    data = sessions_of(data, replace(data, sessions=(idle,)))
    fit = scrgroup.fit(data, likelihood="conditional", corrections=())
    assert any("No detector was on in session 2021" in text for text in fit.warnings)
