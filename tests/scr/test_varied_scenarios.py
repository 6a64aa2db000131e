"""Scenarios in which detection varies, against rates that are worked out here by hand."""

import pickle

import numpy as np
import pytest
from scipy.special import expit, logit

import scrgroup
from scrgroup.core._settings import overridden
from scrgroup.design._planned_survey import own_values
from scrgroup.study._plan import plan_of
from scrgroup.study._summary import _families

BASE = {
    "engine": "scr",
    "population": {"size": 120},
    "habitat": {"width": 12, "height": 12},
    "detectors": {"layout": "grid", "rows": 5, "columns": 5, "spacing": 1.5, "occasions": 4},
    "detection": {"g0": 0.2, "sigma": 1},
    "analysis": {"corrections": ["none"], "mask_spacing": 0.75},
}
SEX = {"classes.sex": {"F": {"share": 0.7}, "M": {"g0": 0.1, "sigma": 1.6}}}
TRAIL = {"detector_covariates.trail": {"share": 0.4, "effect": 0.8}}
COVER = {"detector_covariates.cover": {"distribution": "normal", "sigma_effect": 0.2}}
MATES = {"aggregation": "pairs", "classes.sex": {"female": {}, "male": {"sigma": 2}}}


def scenario(changes):
    return scrgroup.load_scenario(overridden(BASE, changes))


def assert_mean(values, expected):
    """Rows are independent replicates."""
    values = np.array(values, dtype=float)
    error = values.std(axis=0, ddof=1) / np.sqrt(len(values))
    assert (np.abs(values.mean(axis=0) - expected) < 4 * error).all()


def counts_of(simulation):
    """By animal, seen or not, occasion and detector."""
    session, names = simulation.data.sessions[0], simulation.population["animal"].tolist()
    rows = np.array([names.index(name) for name in session.animals])
    counts = np.zeros((len(names), *session.detectors.effort.T.shape))
    np.add.at(counts, (rows[session.detections[:, 0]], *session.detections[:, 1:].T), 1)
    return counts


@pytest.mark.parametrize(
    ("detector", "cohesion"),
    [
        ("proximity", {"kind": "shared", "strength": 0.7}),
        ("count", "independent"),
        ("multi", {"kind": "shared", "strength": 1}),
    ],
)
def test_rates_by_class_covariate_and_state(detector, cohesion):
    groups = {"aggregation": {"kind": "fixed", "size": 3}, "cohesion": cohesion}
    varied = {**SEX, **TRAIL, **COVER, "response": {"b": -0.6, "bk": 1.5}}
    setting = scenario({**varied, **groups, "detectors.type": detector})
    rng, excess = np.random.default_rng(1), []
    for _ in range(150):
        drawn = setting.draw(rng)
        counts, layout = counts_of(drawn), drawn.data.sessions[0].detectors
        trail, cover = layout.covariates["trail"], layout.covariates["cover"]
        male = (drawn.population["sex"] == "M")[:, None, None]
        x, y = (drawn.population[name][:, None, None] for name in "xy")
        squares = (x - layout.xy[:, 0]) ** 2 + (y - layout.xy[:, 1]) ** 2
        bk = counts.cumsum(axis=1) - counts > 0
        b = bk.any(axis=2, keepdims=True)
        g0 = expit(logit(np.where(male, 0.1, 0.2)) + 0.8 * trail - 0.6 * b + 1.5 * bk)
        sigma = np.where(male, 1.6, 1) * np.exp(0.2 * cover)
        chance = g0 * np.exp(-squares / (2 * sigma**2))
        hazard = -np.log1p(-chance)
        total = hazard.sum(axis=2, keepdims=True)
        caught = -np.expm1(-total) * hazard / total
        left = counts - {"proximity": chance, "count": hazard, "multi": caught}[detector]
        parts = (male, ~male, trail == 1, trail == 0, cover > 0, cover < 0, ~b, b & ~bk, bk)
        excess.append([(left * part).sum() for part in parts])
    assert_mean(excess, 0)


def test_shares_groups_and_unknowns():
    latent = {"by": "group", "shy": {"share": 0.25, "g0": 0.05}, "bold": {}}
    classes = {"sex": {"F": {"share": 0.7}, "M": {}, "unknown": 0.3}, "h2": latent}
    setting = scenario({"classes": classes, "aggregation": {"kind": "fixed", "size": 2}})
    rng, shares = np.random.default_rng(2), []
    for _ in range(200):
        drawn = setting.draw(rng)
        hidden, session = drawn.population, drawn.data.sessions[0]
        assert list(session.covariates) == ["sex"]
        assert (hidden["h2"][::2] == hidden["h2"][1::2]).all()
        true, noted = (
            dict(zip(hidden["animal"], hidden["sex"], strict=True)),
            session.covariates["sex"],
        )
        assert all(sex in (None, true[a]) for a, sex in zip(session.animals, noted, strict=True))
        female, lost = hidden["sex"] == "F", [sex is None for sex in noted]
        parts = (female, female[::2] & female[1::2], hidden["h2"] == "1", lost)
        shares.append([np.mean(part) for part in parts])
    assert_mean(shares, [0.7, 0.49, 0.25, 0.3])


def test_pairs_give_the_sexes():
    setting = scenario(MATES)
    assert setting.simulation().population["sex"].tolist() == ["female", "male"] * 60
    assert setting.true_value("sigma", {"sex": "male"}) == 2
    uneven = scenario({**MATES, "aggregation.female_share": 0.6})
    for each in (uneven, uneven.without_dependence()):
        assert each.true_value("share", {"sex": "female"}) == 0.6
    swept = scenario({**MATES, "sweep": {"aggregation": ["solitary", "pairs"]}})
    assert plan_of(swept, swept.cells()).baselines == [0, 0]


@pytest.mark.parametrize("reach", [0, 2])
def test_variance_and_correlation_of_detector_effects(reach):
    # Every animal is at every detector, so a count over 400 is Poisson about exp(u) 400.
    points = [[0, 0], [1, 0], [4, 0]]
    flat = {
        "detectors": {"layout": "given", "points": points, "type": "count"},
        "detection": {"function": "hazard-halfnormal", "lambda0": 1, "sigma": 1e5},
        "population.size": 400,
    }
    setting = scenario({**flat, "detector_effects": {"sd": 0.5, "range": reach}})
    rng = np.random.default_rng(3)
    sessions = (setting.draw(rng).data.sessions[0] for _ in range(400))
    u = np.log([np.bincount(s.detections[:, 2]) / 400 for s in sessions])
    near, far = np.exp(-np.array([1, 4]) / reach) if reach else (0, 0)
    noise = np.exp(0.125) / 400
    moments = [u.mean(axis=1), (u**2).mean(axis=1), u[:, 0] * u[:, 1], u[:, 0] * u[:, 2]]
    assert_mean(np.transpose(moments), [-noise / 2, 0.25 + noise, 0.25 * near, 0.25 * far])


def test_true_values():
    setting = scenario({**SEX, **TRAIL, "response.b": 0.5, "detector_effects.sd": 0.3})
    learnt = expit(logit(0.1) + 1.3)
    for parameter, at, value in [
        ("D", {}, 120 / 144),
        ("D", {"sex": "M"}, 36 / 144),
        ("D", {"h2": "1"}, None),
        ("D", {"sex": "M", "session": "1"}, None),
        ("share", {"Sex": "F"}, 0.7),
        ("sigma", {}, None),
        ("sigma", {"h2": "1"}, None),
        ("sigma", {"sex": "M", "trail": 1.0}, 1.6),
        ("g0", {"sex": "M", "trail": 1.0}, None),
        ("g0", {"sex": "M", "b": 0.0}, None),
        ("g0", {"sex": "F", "trail": 0.0, "b": 0.0}, 0.2),
        ("g0", {"sex": "M", "trail": 1.0, "b": 1.0}, learnt),
        ("g0", {"sex": "M", "trail": 1.0, "bk": 1.0}, learnt),
        ("g0", {"sex": "M", "trail": 1.0, "bk": 0.0}, None),
        ("detector_sd", {}, 0.3),
    ]:
        assert setting.true_value(parameter, at) == pytest.approx(value), (parameter, at)
    assert "sigma" not in setting.truth
    assert setting.simulation().truth["sigma [sex=M]"] == 1.6
    plain = scenario({})
    assert (plain.true_value("detector_sd", {}), plain.true_value("sigma", {"h2": "2"})) == (0, 1)


@pytest.mark.parametrize(("occasions", "sigma"), [(1, 1.0), (60, 0.6)])
def test_the_first_latent_class_is_the_one_less_often_seen(occasions, sigma):
    # A short survey favours the high, narrow curve, and a long one the low, wide one.
    levels = {"narrow": {"g0": 0.5, "sigma": 0.6}, "wide": {"g0": 0.1}}
    changes = {"classes.h2": levels, "detectors.occasions": occasions, "population.size": 6000}
    drawn = scenario(changes).simulation()
    seen = np.array([name is not None for name in drawn.population["animal"]])
    first, second = (seen[drawn.population["h2"] == level].mean() for level in "12")
    assert first < second
    assert drawn.truth["sigma [h2=1]"] == sigma


def test_a_file_gives_covariates_and_takes_them_back(tmp_path):
    veg = {"shares": {"open": 0.2, "wood": 0.8}, "effect": {"open": 1}}
    changes = {**SEX, **TRAIL, **COVER, "detector_covariates.veg": veg, "classes.sex.unknown": 0.4}
    data = scenario(changes).simulate()
    files = scrgroup.write_survey(data, tmp_path)
    drawn, read = data.sessions[0], scrgroup.read_survey(*files).sessions[0]
    assert set(drawn.covariates["sex"]) == {"F", "M", None}
    assert read.covariates["sex"].tolist() == drawn.covariates["sex"].tolist()
    assert drawn.detectors.covariates["trail"].sum() == 10
    for name, values in drawn.detectors.covariates.items():
        assert read.detectors.covariates[name].tolist() == values.tolist()
    own = {"trail": {"effect": 0.8}, "cover": {"sigma_effect": 0.2}, "veg": {"effect": {"open": 1}}}
    layout = {"layout": "file", "file": str(files[1])}
    again = scenario({**changes, "detectors": layout, "detector_covariates": own}).simulate()
    assert np.array_equal(again.sessions[0].detections, drawn.detections)


def test_a_study_judges_each_row_in_every_replicate(tmp_path):
    model = [{"kind": "scr", "model": "g0 ~ trail; sigma ~ sex + cover"}]
    changes = {**SEX, **TRAIL, **COVER, "classes.sex.M.g0": 0.2, "analysis.estimators": model}
    study = scrgroup.run(scenario(changes), replicates=3, jobs=1)
    judged = {row["parameter"] for row in study.to_dict()["metrics"] if row["metric"] == "coverage"}
    by_sex = {
        f"{name} [sex={sex}{rest}]"
        for sex in "FM"
        for name, rest in (("D", ""), ("sigma", ", cover=0"))
    }
    assert judged == {"D", "g0 [trail=0]", "g0 [trail=1]", *by_sex}


def test_a_total_is_not_averaged_with_its_classes():
    parts = [f"D [age={age}]" for age in "abcde"]
    assert [names for _, names in _families(["D", *parts])] == [["D"], parts]


def test_sweeps_cases_and_copies():
    cases = {"all": {}, "fewer": {"classes": {}, "detector_covariates": {"trail": {}}}}
    sweep = {"response.bk": [0, 1]}
    setting = scenario({**SEX, **TRAIL, "cases": cases, "sweep": sweep})
    last = setting.cells()[-1].scenario
    assert last == scenario({"response.bk": 1})
    assert (
        scrgroup.load_scenario(setting.to_dict()) == setting == pickle.loads(pickle.dumps(setting))
    )
    assert setting.replace({"classes.sex.M.sigma": 3}).truth["sigma [sex=M]"] == 3
    assert setting.without_dependence().truth == setting.truth
    assert not {"classes", "response"} & scenario({}).to_dict().keys()


def test_a_study_does_not_resume_with_another_level():
    two = scenario({"classes.age": {"old": {"sigma": 2}, "young": {}}})
    three = two.replace({"classes.age.middling": {}})
    assert plan_of(two, two.cells()).differences(plan_of(three, three.cells())) == ["classes.age"]


@pytest.mark.parametrize("changes", [SEX, TRAIL, {"response.b": 1}, {"detector_effects.sd": 1}])
def test_a_design_refuses(changes):
    with pytest.raises(scrgroup.InputError, match="cannot allow for"):
        own_values(scenario(changes))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({**SEX, "classes.sex.M.share": 0.5}, "classes.sex: the shares add up to 1.2"),
        ({**SEX, "classes.sex.unkown": 0.5}, "classes.sex.unkown: is neither"),
        ({**SEX, "classes.sex.M.lambda0": 1}, "classes.sex.M.lambda0: is no parameter"),
        ({**SEX, "classes.sex.M.g0": 2}, "classes.sex.M.g0: must be less"),
        ({**SEX, "classes.sex.M.share": 2}, "classes.sex.M.share: must be less"),
        ({**SEX, "classes.h2": {"a": {"sigma": 2}, "b": {}}}, "only one class may set it"),
        ({**SEX, "aggregation": "pairs"}, "must be female and male"),
        ({**MATES, "classes.sex.male.share": 0.3}, "makes it 0.5"),
        ({**MATES, "cohesion": {"kind": "pair", "correlation": 0.5}}, "groupmates differ"),
        ({"classes.h2": {"a": {}, "b": {}, "c": {}}}, "two levels, not 3"),
        ({"classes.age": {"1": {}, "2": {}}}, "start with a letter"),
        ({"classes.age": {"NA": {}, "old": {}}}, "back as missing"),
        ({"detector_covariates.bk": {"share": 0.5}}, "already means something"),
        ({"detector_covariates.trail": {"effect": 1}}, "no such column"),
        ({"detector_covariates.trail": {"share": 0.01}}, "none of 25 detectors"),
        ({**TRAIL, "detector_covariates.trail.effect": {"a": 1}}, "is a number"),
        ({**TRAIL, "detection.g0": 1}, "a g0 of 1"),
        ({"detector_effects.range": 2}, "detector_effects.sd: must be given"),
        ({"response.B": 1}, "response.B: unknown setting"),
    ],
)
def test_faults_are_named(changes, message):
    with pytest.raises(scrgroup.InputError, match=message):
        scenario(changes)
