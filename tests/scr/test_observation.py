"""Curves and detector types keep their contracts, and a new curve works wherever curves do."""

import itertools
import math

import numpy as np
import pytest
from scipy.integrate import quad
from surveys import grid_mask, scenario, survey

import scrgroup
from scrgroup.scr.habitat._mask import buffer_mask
from scrgroup.scr.likelihood._general import GeneralIntegrator
from scrgroup.scr.observation._curves import find_curve, horizon
from scrgroup.scr.observation._detection import Detection
from scrgroup.scr.observation._detector_types import DETECTOR_KINDS, log_pair_factor

CURVES = [find_curve(name) for name in scrgroup.plugins("curve")]
each_curve = pytest.mark.parametrize("curve", CURVES, ids=lambda curve: curve.kind)
each_detector = pytest.mark.parametrize("detector", DETECTOR_KINDS.values(), ids=DETECTOR_KINDS)
HAZARDS = np.array([[0.3, 0.05, 1.2]])
HEAVY = {"detection": {"function": "hazard-rate", "g0": 0.25, "sigma": 90, "z": 4}}
NEW = {
    "hazard-rate": HEAVY,
    "hazard-exponential": {
        "detection": {"function": "hazard-exponential", "lambda0": 0.6, "sigma": 50}
    },
}
PACKS = {
    "population": {"size": 240, "per": "ha", "distribution": "poisson"},
    "aggregation": {"kind": "poisson", "size": 3},
    "cohesion": {"kind": "shared", "strength": 0.6},
}


@each_curve
def test_derivatives_agree_with_differences(curve):
    squares = np.array([0.0, 0.01, 0.5, 2, 9, 60])
    links = np.array([-0.7, 0.1, *map(math.log, curve.shape_parameters.values())])
    detection = Detection.from_links(curve, links)
    value, gradient, hessian = detection.log_hazard(squares)
    hazard = detection.hazard(squares)
    np.testing.assert_allclose(np.exp(value), hazard)
    np.testing.assert_allclose(
        detection.hazard_slopes(squares, hazard), gradient * hazard, atol=1e-7
    )
    for axis, step in enumerate(1e-3 * np.eye(len(links))):
        up, down = (
            Detection.from_links(curve, links + s).log_hazard(squares) for s in (step, -step)
        )
        np.testing.assert_allclose(gradient[axis], (up[0] - down[0]) / 2e-3, rtol=1e-4, atol=1e-5)
        np.testing.assert_allclose(hessian[axis], (up[1] - down[1]) / 2e-3, rtol=1e-4, atol=1e-4)


@each_curve
def test_a_curve_has_fallen_to_the_share_at_its_reach(curve):
    shape = curve.shape_parameters.values()
    for share in (0.5, 1e-3, 1e-7):
        reach = np.array(curve.reach(share, *shape))
        assert np.exp(curve.log_shape(reach, *shape)) == pytest.approx(share, rel=0.03)


@pytest.mark.parametrize("z", [3.5, 5, 12])
def test_a_horizon_leaves_its_share_of_a_heavy_tail(z):
    curve = find_curve("hazard-rate")

    def beyond(start):
        return quad(lambda r: r * -math.expm1(-(max(r, 1e-3) ** -z)), start, np.inf)[0]

    left = beyond(horizon(curve, 0.002, z)) / beyond(0)
    # Under a light tail the reach lies further still.
    assert left == pytest.approx(min(0.002, beyond(curve.reach(0.002, z)) / beyond(0)), rel=0.05)


def outcomes(detector):
    every = map(np.array, itertools.product(range(2 if detector.binary else 14), repeat=3))
    return [counts for counts in every if not detector.competing or counts.sum() <= 1]


@each_detector
def test_a_detectors_chances_sum_to_one_and_give_its_marks(detector):
    chances = [math.exp(detector.log_chance(counts, HAZARDS)[0]) for counts in outcomes(detector)]
    assert sum(chances) == pytest.approx(1)
    assert chances[0] == pytest.approx(math.exp(-HAZARDS.sum()))
    once = [detector.log_chance(counts, HAZARDS)[0] for counts in np.eye(3)]
    total = HAZARDS.sum()
    competition = math.log(math.expm1(total) / total) if detector.competing else 0
    np.testing.assert_allclose(detector.marks(HAZARDS)[0] + competition, once + total)
    up, down = (detector.marks(HAZARDS + step) for step in (1e-6, -1e-6))
    np.testing.assert_allclose(detector.mark_slope(HAZARDS), (up - down) / 2e-6, rtol=1e-6)


@each_detector
def test_a_detectors_sampler_has_its_chances_and_its_pair_factor(detector):
    pairs, rng = 40_000, np.random.default_rng(2)
    cohesion = scrgroup.Cohesion.resolve({"kind": "shared", "strength": 0.6})
    hazards = HAZARDS if detector.competing else HAZARDS[:, 2:]
    groups = scrgroup.Groups(np.full(pairs, 2))
    counts = np.zeros((2 * pairs, hazards.size))
    np.add.at(counts, detector.draw(hazards.repeat(2 * pairs, axis=0), groups, cohesion, rng), 1)
    for outcome in (0 * hazards[0], np.eye(hazards.size)[-1]):
        log_chance, has = detector.log_chance(outcome, hazards), (counts == outcome).all(axis=1)
        both = np.exp(2 * log_chance + log_pair_factor(log_chance, 0.6**2))
        error = 4 * math.sqrt(0.25 / pairs)
        assert has.mean() == pytest.approx(np.exp(log_chance[0]), abs=error)
        assert (has[::2] & has[1::2]).mean() == pytest.approx(both[0], abs=error)


class TestAHeavyTail:
    @pytest.fixture(scope="class")
    @staticmethod
    def data():
        return survey(
            HEAVY | {"habitat": {"buffer": 4000}, "population": {"density": 0.5, "per": "ha"}}
        )

    @pytest.mark.long
    def test_the_automatic_buffer_is_wide_enough_where_four_sigmas_are_not(self, data):
        options = {"detection_function": "hazard-rate", "corrections": ()}
        automatic, narrow = (scrgroup.fit(data, buffer=b, **options) for b in (None, 360))
        wide = scrgroup.fit(data, buffer=2 * automatic.diagnostics["mask"]["buffer"], **options)
        assert automatic.estimate("D").estimate == pytest.approx(
            wide.estimate("D").estimate, rel=0.005
        )
        assert narrow.estimate("D").estimate > 1.01 * wide.estimate("D").estimate
        assert (automatic.warnings, "buffer is too small" in narrow.warnings[-1]) == ((), True)

    def test_a_buffer_of_too_many_cells_is_blamed_on_the_tail(self, data, monkeypatch):
        monkeypatch.setattr("scrgroup.scr.habitat._mask.MOST_CELLS", 5000)
        with pytest.raises(scrgroup.InputError, match=r"tail needs a buffer of .*--habitat"):
            scrgroup.fit(data, detection_function="hazard-rate", corrections=())

    def test_merging_far_cells_costs_no_accuracy(self, data):
        fit = scrgroup.fit(data, detection_function="hazard-rate", buffer=400, corrections=())
        model, point = fit._solution.model, fit._solution.coefficients
        cells = buffer_mask(data.sessions[0].detectors.xy, 3000, 30)._cells
        integrator = GeneralIntegrator(model.histories[0].terms, cells, model.observation)
        assert len(integrator._cells.xy) < len(cells.xy) / 3
        exact = np.log(np.exp(integrator.log_intensities(point, cells)).sum(axis=1))
        np.testing.assert_allclose(integrator(point)[:, 0], exact, atol=2e-4)

    def test_one_without_an_edge_is_said_to_need_a_habitat(self):
        data = survey({**HEAVY, "detection.z": 2})
        fit = scrgroup.fit(data, detection_function="hazard-rate", mask=grid_mask(), corrections=())
        assert any("D depends on where the habitat is cut off" in text for text in fit.warnings)


def test_a_step_is_warned_of_in_its_fit_and_as_a_pilot():
    study = scenario({**HEAVY, "detection.z": 500})
    options = {"detection_function": "hazard-rate", "mask": grid_mask(), "corrections": ()}
    fits = [scrgroup.fit(study.simulate(seed=seed), **options) for seed in range(6)]
    steps = [fit.estimate("z").estimate > 40 for fit in fits]
    assert [any("is a step" in text for text in fit.warnings) for fit in fits] == steps
    with pytest.warns(scrgroup.ScrgroupWarning) as caught:
        scrgroup.with_pilot(study, next(fit for fit in fits if fit.status == "boundary"))
    assert any("lies on a boundary" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("name", NEW)
def test_a_new_curve_works_in_fits_corrections_and_the_group_model(name):
    study = scenario(NEW[name] | PACKS)
    data, options = study.simulate(), {"detection_function": name, "habitat": study.shape}
    assumed = {"kind": "assumed", "group_size": 3, "cohesion": 0.6}
    corrections = ["fletcher-model", {"kind": "pairwise", "simulations": 19}, "cluster", assumed]
    fit = scrgroup.fit(data, corrections=corrections, spacing=40, **options)
    grouped = scrgroup.fit(data, estimator="group", spacing=40, **options)
    stated = study.detection.stated.named
    on_layout = scrgroup.correct(
        scrgroup.published(2, se=0.2),
        detectors=study.layout,
        group_size=3,
        cohesion=0.6,
        **options,
        **stated,
    )
    for parameter in ("D", *stated):
        for row in (fit.estimate(parameter, "pairwise"), grouped.estimate(parameter)):
            assert abs(row.estimate - study.truth[parameter]) < 3 * row.se, row
    effects = [f.estimate("D", "assumed").extra["design_effect"] for f in (fit, on_layout)]
    assert effects[0] == pytest.approx(effects[1], rel=0.1)
    assert set(fit.figures()) >= {"detection-function"}
    assert scrgroup.with_pilot(study, fit).detection.stated.named.keys() == stated.keys()


@pytest.mark.parametrize("name", NEW)
def test_a_new_curves_predicted_precision_is_what_fits_report(name):
    study = scenario(
        NEW[name] | {"population": {"size": 1500, "per": "ha", "distribution": "poisson"}}
    )
    study = study.replace({"analysis.mask_spacing": None})  # fine enough for a steep edge
    design, fit = scrgroup.evaluate_design(study), study.fit(study.simulate())
    for parameter in ("D", *study.detection.stated.named):
        assert design.estimate(parameter).link_se == pytest.approx(
            fit.estimate(parameter).link_se, rel=0.15
        )


def test_the_command_takes_a_shape_for_a_layout(cli):
    scrgroup.write_survey(survey(), ".")
    line = "correct --estimate 2 --se 0.2 --detectors detectors.csv --group-size 3 --cohesion 0.5"
    words = [*line.split(), "--g0", 0.2, "--sigma", 90, "--z", 5, "--json"]
    assert "z is no parameter of the halfnormal" in cli(*words).err
    outcome = cli(*words, "--detection-function", "hazard-rate")
    assert 1 < outcome.row("D", "assumed")["design_effect"] < 1 + 8 / 3  # that of clones


def test_shape_parameters_are_settings_like_any_other():
    swept = scenario({**HEAVY, "sweep": {"detection.z": [3, 6]}})
    assert [cell.scenario.truth["z"] for cell in swept.cells()] == [3, 6]
    assert scrgroup.load_scenario(swept.model_dump(exclude_unset=True)) == swept
    assert hash(swept) == hash(swept.replace({}))
    assert "z" not in scenario({**HEAVY, "analysis.detection_function": "halfnormal"}).truth
    for changes, message in (
        ({"detection.function": "hazard-rate"}, "detection.z: must be given"),
        ({"detection.z": 4}, "z: is no parameter of the halfnormal"),
        ({**HEAVY, "detection.z": -1}, "z: must be greater than 0"),
        ({"detection.function": "hazard rate"}, "did you mean 'hazard-rate'"),
    ):
        with pytest.raises(scrgroup.InputError, match=message):
            scenario(changes)


class TestWhatACorrectionGets:
    @pytest.fixture(scope="class", params=["full", "conditional"])
    @staticmethod
    def fit(request):
        data = survey({"population.size": 600})
        options = {"model": "g0 ~ b", "likelihood": request.param, "corrections": ()}
        return scrgroup.fit(data, mask=grid_mask(), **options)

    def test_influences_and_information_give_the_ordinary_variance(self, fit):
        model = scrgroup.fitted_model(fit)
        inverse = np.linalg.inv(model.information.sum(axis=0))
        np.testing.assert_allclose(inverse, model.covariance, rtol=0.01, atol=1e-6)
        reported = [row.link_se for row in model.estimates[:-4]]  # those present go with D
        np.testing.assert_allclose(
            np.linalg.norm(model.influences, axis=0)[:-4], reported, rtol=0.15
        )

    def test_posteriors_lie_around_the_true_centres(self, fit):
        simulation = scenario({"population.size": 600}).simulation(seed=1)
        hidden = simulation.population
        seen = np.flatnonzero(hidden["animal"].astype(bool))
        truth, xy = np.column_stack([hidden["x"], hidden["y"]])[seen], fit.masks[0].xy
        posterior = scrgroup.fitted_model(fit).posterior()
        means = posterior @ xy
        variances = posterior @ xy**2 - means**2
        assert ((truth - means) ** 2 / variances).mean() == pytest.approx(1, abs=0.2)

    def test_simulating_refitting_and_widening(self, fit):
        model = scrgroup.fitted_model(fit)
        again = model.refit(model.simulate(np.random.default_rng(1)))
        for old, new in zip(model.estimates, again, strict=True):
            assert 0 < abs(new.estimate - old.estimate) < 4 * old.se
        wider = fit.extended(estimates=model.widened("mine", 4))
        assert wider.estimate("D", "mine").link_se == pytest.approx(2 * fit.estimate("D").link_se)
        with pytest.raises(scrgroup.InputError, match="one for each"):
            model.widened("mine", [1, 2])
        with pytest.raises(scrgroup.InputError, match="needs the capture data"):
            scrgroup.fitted_model(scrgroup.published(2, se=0.3))
