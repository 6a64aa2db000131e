"""Latent and partly known classes, against the dense likelihood and against simulated truth."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from dense_likelihood import assert_derivatives, log_history, predictor
from scipy.special import gammaln, logsumexp, softmax
from surveys import grid_mask, scenario, sessions_of, survey, untidy_survey, with_session

import scrgroup
from scrgroup import InputError
from scrgroup.scr.likelihood import _plain

MASK = grid_mask(60)
SEXES = {"classes.sex": {"F": {"share": 0.6, "sigma": 60}, "M": {"sigma": 110}, "unknown": 0.3}}
LATENT = {
    "classes.h2": {"wide": {"share": 0.3, "sigma": 130}, "narrow": {"sigma": 50}},
    "population.size": 200,
    "detectors.occasions": 8,
}


def fit(data, model, **options):
    return scrgroup.fit(data, **{"mask": MASK, "model": model, "corrections": (), **options})


def coefficients_of(result):
    return {row["name"]: row["estimate"] for row in result.diagnostics["coefficients"]}


def with_gaps(data):
    def hidden(session):
        sex = session.covariates["sex"].copy()
        sex[::3] = None
        return replace(session, covariates={**session.covariates, "sex": sex})

    return replace(data, sessions=tuple(map(hidden, data.sessions)))


def dense(data, values, form, by_session):
    """With the classes F and M."""
    total, detection = 0.0, {k: v for k, v in values.items() if not k.startswith("share")}
    for index, session in enumerate(data.sessions):
        odds = values["share.sex[M]"] + by_session * values.get(
            f"share.sex[M]:session[{session.name}]", 0
        )
        shares, count = softmax([0, odds]), len(session.animals)
        places = {**MASK.covariates, "session": session.name}
        animals = np.exp(predictor(detection, "D", places)) * MASK.cell_areas / 1e4
        counts = np.zeros((count, 4, 16))
        np.add.at(counts, tuple(session.detections.T), 1)
        model = data, index, MASK, "halfnormal", detection
        seen = sum(
            share * animals @ -np.expm1(log_history(*model, 0 * counts[0], {"sex": sex}, 3))
            for share, sex in zip(shares, "FM", strict=True)
        )
        for i, known in enumerate(session.covariates["sex"]):
            logs = [
                log_history(*model, counts[i], {"sex": s}, session.deaths.get(i, 3)) for s in "FM"
            ]
            total += logsumexp(logs, b=np.outer(shares * [known != "M", known != "F"], animals))
        total -= seen if form == "poisson" else count * np.log(seen)
        if form == "binomial":
            size, p = animals.sum(), seen / animals.sum()
            total += gammaln(size + 1) - gammaln(size - count + 1)
            total += count * np.log(p) + (size - count) * np.log1p(-p)
    return total


@pytest.mark.parametrize(
    ("detector", "model", "form"),
    [
        ("proximity", "g0 ~ sex + bk; sigma ~ sex; D ~ height + session", "poisson"),
        ("multi", "g0 ~ b; sigma ~ sex; share ~ session", "binomial"),
        ("count", "sigma ~ sex", "conditional"),
    ],
)
def test_a_partly_known_class_has_the_dense_likelihood(detector, model, form):
    data = with_gaps(untidy_survey(detector))
    options = {"binomial": {"distribution": "fixed"}, "conditional": {"likelihood": form}}
    result = fit(data, model, **options.get(form, {}))
    expected = dense(data, coefficients_of(result), form, "share" in model)
    assert (result.status, result.diagnostics["loglik"]) == (
        "converged",
        pytest.approx(expected, abs=1e-4),
    )

    solution, observation = result._solution, result._solution.model.observation
    plain = sum(
        _plain.log_likelihood(
            session,
            observation.detector,
            observation.sessions[index],
            solution.detection,
            solution.likelihood.cells[index],
            result.density_surface(index) / 1e4,
            form,
            np.exp(solution.log_shares(index)[0]),
        )
        for index, session in enumerate(data.sessions)
    )
    assert plain == pytest.approx(expected, abs=1e-4)
    assert_derivatives(solution)


@pytest.mark.parametrize("distribution", ["poisson", "fixed"])
def test_secrs_form_has_its_own_derivatives(distribution):
    data = with_gaps(untidy_survey("proximity"))
    assert_derivatives(
        fit(data, "sigma ~ sex", likelihood="hcov", distribution=distribution)._solution
    )


def test_a_known_class_stays_conditional_and_the_full_likelihood_agrees():
    data = survey({"aggregation": "pairs"})
    usual, full = fit(data, "sigma ~ sex"), fit(data, "sigma ~ sex", likelihood="full")
    assert [f.diagnostics["likelihood"] for f in (usual, full)] == ["conditional", "full"]
    assert not any(row.parameter == "share" for row in usual.estimates)
    for parameter, at in (("D", {}), ("D", {"sex": "male"}), ("sigma", {"sex": "female"})):
        one, other = (f.estimate(parameter, **at) for f in (usual, full))
        assert one.estimate == pytest.approx(other.estimate, rel=1e-4)
        # A Horvitz-Thompson sum's SE is the delta method's, and not the lognormal's.
        own = one.se / one.estimate if parameter == "D" else one.link_se
        assert own == pytest.approx(other.link_se, rel=0.002)
    assert fit(data, "sigma ~ sex; D ~ x").diagnostics["likelihood"] == "full"


def test_the_classes_add_up_to_the_total():
    result = fit(survey(SEXES), "sigma ~ sex; D ~ x")
    total = result.estimate("D")
    shares = [result.estimate("share", sex=sex).estimate for sex in "FM"]
    assert (total.at, sum(shares)) == ({}, pytest.approx(1))
    parts = [result.estimate("D", sex=sex).estimate for sex in "FM"]
    assert parts == pytest.approx([total.estimate * share for share in shares])
    chances = result.class_probabilities()
    sex = result.data.sessions[0].covariates["sex"]
    assert chances["sex=F"][sex == "F"].tolist() == pytest.approx([1] * (sex == "F").sum())
    assert chances["sex=F"][[value is None for value in sex]].between(0, 1, "neither").all()


@pytest.mark.parametrize("seed", range(4))
def test_a_latent_mixture_is_found_and_its_first_class_is_the_less_seen(seed):
    truth = scenario(LATENT)
    result = fit(truth.simulate(seed=seed), "sigma ~ h2")
    assert result.diagnostics["mixture"]["supported"]
    for row in result.estimates:
        if (value := truth.true_value(row.parameter, row.at)) is not None:
            assert abs(row.estimate - value) < 4 * row.se, row
    assert result.estimate("sigma", h2="1").estimate < result.estimate("sigma", h2="2").estimate


def test_the_order_of_latent_classes_does_not_follow_the_start():
    data = survey(LATENT)
    start = {"sigma": np.log(130), "sigma.h2[2]": -1.0, "share.h2[2]": 0.8}
    found, usual = (coefficients_of(fit(data, "sigma ~ h2", start=s)) for s in (start, None))
    assert found == pytest.approx(usual, abs=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_a_mixture_of_like_animals_is_reported_as_unsupported(seed):
    data = survey(seed=seed)
    result, single = fit(data, "g0 ~ h2; sigma ~ h2"), fit(data, None)
    gain = result.diagnostics["loglik"] - single.diagnostics["loglik"]
    assert result.diagnostics["mixture"]["gain"] == pytest.approx(gain, abs=0.01)
    assert any("do not support two latent" in text for text in result.warnings) == (gain <= 3)


def test_a_latent_class_goes_with_a_recorded_one_and_with_a_measurement():
    data = survey({**LATENT, "classes.sex": {"F": {}, "M": {"g0": 0.1}, "unknown": 0.2}})
    both = fit(data, "g0 ~ sex; sigma ~ h2")
    assert {tuple(r.at) for r in both.estimates if r.parameter == "share"} == {("sex",), ("h2",)}
    assert both.estimate("sigma", h2="1").estimate < both.estimate("sigma", h2="2").estimate
    assert_derivatives(both._solution)
    mass = np.arange(len(data.sessions[0].animals)) % 9.0
    measured = fit(with_session(data, covariates={"mass": mass}), "g0 ~ mass; sigma ~ h2")
    assert measured.diagnostics["likelihood"] == "conditional"
    assert measured.estimate("D").estimate == pytest.approx(both.estimate("D").estimate, rel=0.25)


def test_compared_models_all_explain_the_recorded_classes():
    data = survey(SEXES)
    ranked = scrgroup.compare(data, ["g0 ~ 1", "sigma ~ sex"], mask=MASK, corrections=())
    plain = next(f for f in ranked.fits if "sigma ~ 1" in f.diagnostics["model"])
    sex = data.sessions[0].covariates["sex"]
    known = np.array([(sex == level).sum() for level in "FM"])
    expected = fit(data, None).diagnostics["loglik"] + known @ np.log(known / known.sum())
    assert plain.diagnostics["loglik"] == pytest.approx(expected, abs=1e-4)


def test_a_session_may_lack_the_column_or_any_animals():
    first, second = survey(SEXES), with_session(survey(SEXES, seed=2), covariates={})
    empty = with_session(second, animals=(), groups=(), detections=[])
    result = fit(sessions_of(first, second, empty), "sigma ~ sex", corrections="pairwise")
    assert result.status == "converged"
    assert result.estimate("share", "pairwise", sex="F").se >= result.estimate("share", sex="F").se


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("share ~ h2", {}, "must differ in detection"),
        ("share ~ session", {}, "has no classes"),
        ("share ~ sex * T", {}, "each as a term of its own"),
        ("D ~ h2", {}, "unknown variable 'h2'"),
        ("g0 ~ 1", {"likelihood": "hcov"}, "one column of classes"),
        ("sigma ~ sex", {"start": {"sigma.sex": 1}}, "no coefficient 'sigma.sex'"),
        ("sigma ~ h2", {"likelihood": "hcov"}, "Name the column"),
        ("g0 ~ 1", {"start": {"sigma": 1000}}, "on the link scale"),
        ("g0 ~ 1", {"start": [1, 2]}, "on the link scale"),
        ("sigma ~ (1 | detector)", {}, "the one random effect"),
        ("g0 ~ (1 | animal)", {}, "the one random effect"),
    ],
)
def test_a_model_that_cannot_be_meant_is_refused(model, options, message):
    with pytest.raises(InputError, match=message):
        fit(survey(SEXES), model, **options)


def test_a_class_needs_two_levels():
    data = survey(SEXES)
    sex = data.sessions[0].covariates["sex"]
    with pytest.raises(InputError, match="sex is 'F' wherever it is known"):
        fit(with_session(data, covariates={"sex": np.where(sex == "M", None, sex)}), "sigma ~ sex")


def test_the_finding_gives_the_total_its_own_interval():
    data = survey(SEXES)
    result = fit(
        data, "sigma ~ sex", corrections=[{"kind": "pairwise", "simulations": 0}], per="ha"
    )
    interval = result.estimate("D", "pairwise").interval_text
    assert f"correction its 95% interval is {interval}" in " ".join(result.narrative().finding)
    years = fit(sessions_of(data, survey(SEXES, seed=2)), "sigma ~ sex; D ~ session")
    assert [(row.parameter, row.at) for row in years.answers[1:]] == [
        ("N_surveyed", {"session": "2021"}),
        ("D", {"session": "2021"}),
    ]


def test_a_mostly_unknown_class_is_searched_from_several_starts():
    data = survey({**LATENT, "classes.sex": {"F": {}, "M": {}, "unknown": 0.9}})
    result = fit(data, "sigma ~ sex")
    ends = [
        fit(data, "sigma ~ sex", start={"sigma": np.log(80) - gap / 2, "sigma.sex[M]": gap})
        for gap in (-1, 1)
    ]
    heights = sorted(end.diagnostics["loglik"] for end in ends)
    assert heights[0] < heights[1] - 0.01
    assert result.diagnostics["loglik"] == pytest.approx(heights[1], abs=1e-4)
    lower = min(ends, key=lambda end: end.diagnostics["loglik"])
    assert f"rival maximum, {heights[1] - heights[0]:.2f} higher" in lower.warnings[0]


def test_secrs_form_goes_with_a_region_and_a_comparison():
    data, options = survey(SEXES), {"likelihood": "hcov", "mask": MASK, "corrections": ()}
    ranked = scrgroup.compare(
        data, ["g0 ~ 1", "sigma ~ sex"], region=shapely.box(0, 0, 600, 1200), **options
    )
    whole = fit(data, "sigma ~ sex", **options).estimate("N_realised").estimate
    assert ranked.best.estimate("N_realised").estimate == pytest.approx(whole / 2, rel=0.3)


def test_a_pilot_with_classes_or_effects_gives_their_mean():
    data = survey({**SEXES, "detector_effects": {"sd": 0.8}, "detectors.occasions": 8})
    plain = fit(data, None)
    for model in ("g0 ~ sex; sigma ~ sex", "g0 ~ (1 | detector)"):
        with pytest.warns(scrgroup.ScrgroupWarning, match="Its mean is used"):
            planned = scrgroup.with_pilot(scenario(), pilot := fit(data, model)).detection
        found = pilot.estimate("D").estimate * planned.g0 * planned.sigma**2
        usual = [plain.estimate(name).estimate for name in ("D", "g0", "sigma", "sigma")]
        assert found == pytest.approx(np.prod(usual), rel=0.15)  # in proportion to the detections
