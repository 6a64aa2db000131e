"""What a fit reports, warns of and refuses."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from surveys import (
    empty_session,
    grid_mask,
    scenario,
    sessions_of,
    survey,
    untidy_survey,
    with_session,
)

import scrgroup
from scrgroup import FitError, InputError

ARENA = shapely.box(0, 0, 1200, 1200)


def numbers(fit):
    return np.array([[row.estimate, row.se] for row in fit.estimates])


def warned(fit, text):
    return any(text in warning for warning in fit.warnings)


def test_order_and_origin_do_not_matter():
    data, rng = survey(), np.random.default_rng(0)
    session, mask = data.sessions[0], grid_mask()
    animals, places = rng.permutation(len(session.animals)), rng.permutation(36)
    layout = replace(session.detectors, xy=session.detectors.xy[places] + 5e6)
    rows = session.detections[rng.permutation(len(session.detections))]
    rows = np.column_stack([animals[rows[:, 0]], rows[:, 1], np.argsort(places)[rows[:, 2]]])
    moved = scrgroup.Mask(xy=rng.permutation(mask.xy) + 5e6, spacing=mask.spacing)
    shuffled = scrgroup.fit(
        with_session(data, detectors=layout, detections=rows), mask=moved, corrections="fletcher"
    )
    original = scrgroup.fit(data, mask=mask, corrections="fletcher")
    np.testing.assert_allclose(numbers(shuffled), numbers(original), rtol=1e-6)


def test_the_order_of_rows_in_files_changes_not_even_what_is_simulated(tmp_path):
    files = scrgroup.write_survey(survey({"aggregation": "pairs"}), tmp_path)
    original = scrgroup.fit(scrgroup.read_survey(*files))
    for path in files:
        header, *rows = path.read_text().splitlines()
        path.write_text("\n".join([header, *reversed(rows)]))
    assert scrgroup.fit(scrgroup.read_survey(*files)).to_dict() == original.to_dict()


def test_units_of_area():
    per_ha, per_km2 = (scrgroup.fit(survey(), per=per).estimate("D") for per in ("ha", "km2"))
    assert per_km2.estimate == pytest.approx(100 * per_ha.estimate)
    assert (per_ha.unit, per_km2.unit) == ("per ha", "per km2")


@pytest.mark.parametrize("function", ["halfnormal", "exponential"])
@pytest.mark.parametrize("seed", range(4))
def test_the_automatic_mask_matches_a_far_better_one(function, seed):
    changes = {"detection.function": function, "detection.sigma": 40 + 40 * seed}
    data = survey({**changes, "detectors.occasions": 3 + 6 * seed}, seed)
    automatic = scrgroup.fit(data, detection_function=function, corrections=())
    mask = automatic.diagnostics["mask"]
    extent = {"buffer": 1.5 * mask["buffer"], "spacing": mask["spacing"] / 2.5}
    better = scrgroup.fit(data, detection_function=function, corrections=(), **extent)
    assert automatic.estimate("D").estimate == pytest.approx(
        better.estimate("D").estimate, rel=0.01
    )


def test_a_small_buffer_is_reported_with_its_bias_and_a_fence_is_not():
    data = survey()
    narrow = scrgroup.fit(data, buffer=80, spacing=10)
    bias = narrow.estimate("D").estimate / scrgroup.fit(data).estimate("D").estimate - 1
    (warning,) = narrow.warnings
    assert float(warning.split("D is ")[1].split("% higher")[0]) == pytest.approx(
        100 * bias, abs=0.2
    )
    fence = shapely.box(270, 270, 930, 930)
    mask = grid_mask(20, 660, 270)
    assert warned(scrgroup.fit(data, mask=mask), "The mask is too small")
    assert not scrgroup.fit(data, habitat=fence).warnings
    assert not scrgroup.fit(data, mask=mask, habitat=fence).warnings


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"habitat": shapely.box(0, 0, 600, 1200)}, "with detections lie outside the habitat"),
        ({"region": shapely.box(9000, 0, 9900, 900)}, "region lies far from every detector"),
        ({"buffer": 3}, "% higher than with a buffer of"),
    ],
)
def test_a_doubtful_habitat_or_region_is_pointed_out(options, message):
    assert warned(scrgroup.fit(survey(), corrections=(), **options), message)


def test_coordinates_in_kilometres_are_suspected():
    data = survey()
    layout = data.sessions[0].detectors
    data = with_session(data, detectors=replace(layout, xy=layout.xy / 1000))
    assert warned(scrgroup.fit(data), "not in metres")
    assert not scrgroup.fit(data, per="unit2").warnings


def test_a_coarse_mask_is_reported():
    assert warned(scrgroup.fit(survey(), habitat=ARENA, spacing=240), "too coarse")


def test_warnings_reach_python_users():
    with pytest.warns(scrgroup.ScrgroupWarning, match="too small"):
        scrgroup.fit(survey(), buffer=80)


def test_polygon_cells_keep_the_true_area():
    habitat = shapely.Point(600, 600).buffer(590) - shapely.box(500, 510, 640, 707)
    (mask,) = scrgroup.fit(survey(), habitat=habitat, spacing=45).masks
    assert mask.area == pytest.approx(habitat.area, rel=1e-9)
    centre = np.average(mask.xy, axis=0, weights=mask.cell_areas)
    np.testing.assert_allclose(centre, habitat.centroid.coords[0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"spacing": 0.05}, "in kilometres"),
        ({"habitat": ARENA, "spacing": 0.05}, "in kilometres"),
        ({"buffer": 1e9, "spacing": 50}, "the limit is 2,000,000"),
        ({"habitat": shapely.box(-1e6, -1e6, 1e6, 1e6)}, "narrow it with a buffer"),
        ({"habitat": ARENA, "spacing": 5000}, "under 10 habitat cells"),
        ({"habitat": shapely.box(5e5, 0, 5e5 + 900, 900)}, "same projection"),
        ({"mask": grid_mask(), "buffer": 100}, "a mask or a buffer"),
        ({"buffer": -1, "per": "acre"}, "2 problems"),
        ({"detection_function": "half-normal"}, "did you mean 'halfnormal'"),
        ({"corrections": "flecher"}, "did you mean 'fletcher'"),
        ({"model": "g0 ~ bk; sigma"}, "cannot read 'sigma'"),
        ({"model": "p0 ~ b"}, "its parameters are D, g0, sigma"),
        ({"model": "lambda0 ~ b"}, "goes with --detection-function"),
        ({"model": "g0 ~ weather"}, "unknown variable 'weather'"),
        ({"model": "D ~ session"}, "'1' throughout"),
        ({"model": "g0 ~ t + T"}, "g0.T does not vary"),
    ],
)
def test_bad_requests_name_their_cause(options, message):
    with pytest.raises(InputError, match=message):
        scrgroup.fit(survey(), **options)


def test_without_spatial_recaptures_sigma_cannot_be_estimated():
    data = with_session(
        survey(), animals=("a", "b"), groups=(), detections=[[0, 0, 1], [0, 1, 1], [1, 0, 2]]
    )
    with pytest.raises(FitError, match="sigma cannot be estimated"):
        scrgroup.fit(data)
    with pytest.raises(FitError, match="no animal was detected"):
        scrgroup.fit(with_session(data, animals=(), detections=[]))


def test_g0_on_its_boundary_has_no_interval():
    clones = [[animal, 0, place] for animal in range(6) for place in (14, 15, 20, 21)]
    data = survey({"detectors.occasions": 1})
    data = with_session(data, animals=tuple("abcdef"), groups=(), detections=clones)
    fit = scrgroup.fit(data, habitat=ARENA, spacing=20)
    assert fit.status == "boundary"
    assert fit.estimate("g0").estimate > 0.999
    assert np.isnan(fit.estimate("g0").lower)
    assert warned(fit, "do not fix g0")
    assert fit.to_dict()["estimates"][1]["se"] is None


def test_a_fixed_population_is_never_below_the_number_seen():
    data = survey({"habitat": {"width": 600, "height": 600}, "detectors.occasions": 12})
    fit = scrgroup.fit(data, habitat=shapely.box(0, 0, 600, 600), distribution="fixed")
    assert len(data.sessions[0].animals) == 80
    assert fit.estimate("D").estimate * 36 == pytest.approx(80, rel=1e-5)
    assert fit.status == "boundary"
    assert warned(fit, "at its boundary")


def test_a_search_that_stops_early_gives_no_intervals(monkeypatch):
    monkeypatch.setattr("scrgroup.inference._optimise.MOST_STEPS", 1)
    fit = scrgroup.fit(survey(), mask=grid_mask())
    assert fit.status == "unconverged"
    assert np.isnan(numbers(fit)[:, 1]).all()
    assert warned(fit, "did not reach a maximum")


def test_an_empty_session_stays_in_the_likelihood():
    data = survey()
    both = replace(data, sessions=(data.sessions[0], empty_session(data.sessions[0], "2")))
    alone = scrgroup.fit(data, mask=grid_mask()).estimate("D").estimate
    assert scrgroup.fit(both, mask=grid_mask()).estimate("D").estimate == pytest.approx(
        alone / 2, rel=1e-4
    )
    apart = scrgroup.fit(both, mask=grid_mask(), model="D ~ session")
    assert apart.status == "boundary"
    assert apart.estimate("D", session="1").estimate == pytest.approx(alone, rel=1e-3)
    assert apart.estimate("D", session="1").se > 0
    assert apart.estimate("D", session="2").estimate < 1e-5
    conditional = scrgroup.fit(both, mask=grid_mask(), likelihood="conditional")
    assert conditional.estimate("D", session="2").estimate == 0


def test_a_session_of_one_sex_stays_in_the_likelihood():
    mixed, females = survey({"aggregation": "pairs"}), survey({"aggregation": "pairs"}, seed=2)
    sex = np.full(len(females.sessions[0].animals), "female", dtype=object)
    fit = scrgroup.fit(
        sessions_of(mixed, with_session(females, covariates={"sex": sex})), model="sigma ~ Sex"
    )
    alone = scrgroup.fit(mixed, model="sigma ~ sex")
    assert fit.estimate("sigma", Sex="female").se < 0.8 * alone.estimate("sigma", sex="female").se
    assert fit.estimate("D", session="2021", Sex="male").estimate == 0
    by_sex = sum(fit.estimate("D", session="2020", Sex=s).estimate for s in ("female", "male"))
    assert by_sex == pytest.approx(fit.estimate("D", session="2020").estimate)


def test_measurements_of_animals_need_values_and_the_conditional_likelihood():
    data = survey()
    mass = np.linspace(20, 40, len(data.sessions[0].animals))
    data = with_session(data, covariates={"mass": mass})
    with pytest.raises(InputError, match="use the conditional likelihood"):
        scrgroup.fit(data, model="sigma ~ mass", likelihood="full")
    with pytest.raises(InputError, match="no model of density"):
        scrgroup.fit(data, model="sigma ~ mass; D ~ x")
    gaps = with_session(data, covariates={"mass": np.where(mass == mass[2], np.nan, mass)})
    with pytest.raises(InputError, match=r"missing for 1 animal.*A3"):
        scrgroup.fit(gaps, model="sigma ~ mass")


def test_a_density_surface_averages_to_the_reported_density():
    fit = scrgroup.fit(survey(), mask=grid_mask(), model="D ~ cover")
    surface, wood = fit.density_surface(), grid_mask().covariates["cover"] == "wood"
    assert surface.mean() == pytest.approx(fit.estimate("D").estimate)
    np.testing.assert_allclose(surface[wood], fit.estimate("D", cover="wood").estimate)
    assert fit.estimate("N_expected").estimate == pytest.approx(surface.sum() * 0.25)


def test_numbers_in_regions_add_up():
    halves = [shapely.box(0, 0, 600, 1200), shapely.box(600, 0, 1200, 1200)]
    whole, *parts = (
        scrgroup.fit(survey(), habitat=ARENA, spacing=40, region=r) for r in [None, *halves]
    )
    for name in ("N_expected", "N_realised"):
        total = sum(part.estimate(name).estimate for part in parts)
        assert total == pytest.approx(whole.estimate(name).estimate, rel=1e-4)
    assert whole.estimate("N_realised").lower > len(survey().sessions[0].animals)


@pytest.mark.parametrize("likelihood", ["full", "conditional"])
def test_realised_n_in_part_of_the_habitat_has_the_stated_error(likelihood):
    region, errors = shapely.box(0, 0, 600, 1200), []
    setting = scenario({"population.distribution": "poisson"})
    for replicate in range(250):
        simulation = setting.simulation(replicate=replicate)
        options = {"region": region, "likelihood": likelihood, "corrections": ()}
        fit = scrgroup.fit(simulation.data, habitat=ARENA, spacing=50, **options)
        row = fit.estimate("N_realised")
        errors.append((row.estimate - (simulation.population["x"] < 600).sum()) / row.se)
    assert np.std(errors) == pytest.approx(1, abs=4 / np.sqrt(2 * 250))


def test_models_are_compared_on_one_footing():
    data = untidy_survey("proximity")
    table = scrgroup.compare(data, ["g0 ~ 1", "g0 ~ b", "sigma ~ sex"], criterion="qaicc", c_hat=2)
    assert {fit.diagnostics["likelihood"] for fit in table.fits} == {"conditional"}
    assert len({str(fit.diagnostics["mask"]) for fit in table.fits}) == 1
    n = sum(len(session.animals) for session in data.sessions)
    for row in table.rows:
        k = row["n_parameters"]
        assert row["AICc"] == pytest.approx(
            -2 * row["loglik"] + 2 * k + 2 * k * (k + 1) / (n - k - 1)
        )
        k += 1
        assert row["QAICc"] == pytest.approx(-row["loglik"] + 2 * k + 2 * k * (k + 1) / (n - k - 1))
    frame = table.to_pandas()
    assert frame["QAICc"].is_monotonic_increasing
    assert frame["weight"].sum() == pytest.approx(1)
    with pytest.raises(InputError, match="listed twice"):
        scrgroup.compare(data, ["g0 ~ 1", "sigma ~ 1"])
