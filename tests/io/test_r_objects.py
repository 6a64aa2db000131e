"""secr's objects in .rds files, built here with the attributes that secr gives them."""

import sys

import numpy as np
import pytest
import rdata
from rdata.conversion.to_r import build_r_list, build_r_object
from rdata.parser import RObject, RObjectType

import scrgroup
from scrgroup.core._errors import InputError
from scrgroup.io.geo._masks import read_mask
from scrgroup.io.secr._saved_fit import read_secr_facts
from scrgroup.io.survey._read import read_detectors, read_survey


def symbol(name):
    return build_r_object(RObjectType.SYM, value=r(name).value[0])


def r(value, **attributes):
    """An R object. A dict is a named list, and in an attribute's name _ stands for a dot."""
    if isinstance(value, RObject):
        return value
    if value is None:
        return build_r_object(RObjectType.NILVALUE)
    if isinstance(value, dict):
        return r(tuple(value.values()), **({"names": list(value)} if value else {}), **attributes)
    if isinstance(value, tuple):
        kind, content = RObjectType.VEC, [r(item) for item in value]
    else:
        array = np.atleast_1d(value)
        attributes |= {"dim": list(array.shape)} if array.ndim > 1 else {}
        plain = rdata.conversion.convert_python_to_r_object(array.ravel(order="F"))
        kind, content = plain.info.type, plain.value
    pairs = [
        (symbol(k.strip("_").replace("_", ".")), r(v))
        for k, v in attributes.items()
        if v is not None
    ]
    return build_r_object(kind, value=content, attributes=build_r_list(pairs) if pairs else None)


def call(function, *arguments):
    parts = [symbol(a) if isinstance(a, str) else r(a) for a in arguments]
    return build_r_object(RObjectType.LANG, value=(symbol(function), build_r_list(parts)))


def frame(columns, kind, **attributes):
    return r(columns, class_=[kind, "data.frame"], **attributes)


def traps(detector, **attributes):
    xy = {"x": [30.0, 0.0], "y": [0.0, 0.0]}
    return frame(xy, "traps", row_names=["B", "A"], detector=detector, **attributes)


def capthist(counts, detector="proximity", usage=None, covariates=None, **attributes):
    counts = np.array(counts, dtype=float)
    names = (["b", "a"][: len(counts)] if len(counts) else None, None, None)
    layout = traps(detector, usage=usage, **attributes)
    return r(
        counts, class_="capthist", dimnames=names, traps=layout, session="S", covariates=covariates
    )


def mask(spacing=10.0):
    xy = {"x": [0.0, spacing], "y": [0.0, 0.0]}
    return frame(xy, "mask", spacing=spacing, area=spacing**2 / 1e4, covariates={"z": [1.0, 2.0]})


COUNTS = [[[1, 0], [0, 0]], [[0, 1], [-1, 0]]]
SUMMED = {
    "counts": [[[2, 0]], [[1, 1]]],
    "detector": "count",
    "usage": [[3.0], [2.0]],
    "newtrap": "1",
}


def fit(details=(), **changes):
    parts = {
        "capthist": capthist(COUNTS),
        "mask": mask(),
        "detectfn": 14.0,
        "CL": False,
        "model": {
            "D": call("~", call("+", "z", call("I", call("^", "z", 2.0)))),
            "lambda0": call("~", 1.0),
        },
        "link": {"D": "log", "lambda0": "log", "sigma": "log"},
        "fixed": {"sigma": 25.0},
        "parindx": {"D": [1, 2, 3], "lambda0": 4},
        "details": {"distribution": "binomial", "param": 0.0, "chat": [1.0, 1.0], **dict(details)},
        "betanames": ["D", "D.z", "D.I(z^2)", "lambda0"],
        "fit": {"par": [1.0, 0.5, -0.1, -2.0], "value": 89.5, "code": 1},
        "beta.vcv": np.diag([1.0, 2, 3, 4]),
    }
    return r(parts | changes, class_="secr")


@pytest.fixture
def rds(tmp_path):
    def rds(content):
        data = rdata.conversion.convert_python_to_r_data(None)
        data.object = content
        rdata.unparser.unparse_file(tmp_path / "object.rds", data)
        return tmp_path / "object.rds"

    return rds


def test_a_capthist_with_usage_covariates_and_a_death(rds, contents):
    covariates = {"Sex": r([2, 1], levels=["F", "M"], class_="factor"), "pack": ["p", "q"]}
    data = read_survey(rds(capthist(COUNTS, "multi", [[1, 0.5], [1, 0]], covariates)))
    assert data.detector == "multi"
    assert contents(data) == [
        {
            "name": "S",
            "animals": ("a", "b"),
            "detections": [[0, 0, 0], [0, 1, 1], [1, 0, 1]],
            "groups": ("q", "p"),
            "deaths": {0: 1},
            "covariates": {"sex": ["F", "M"]},
            "detectors": ("A", "B"),
            "xy": [[0, 0], [30, 0]],
            "effort": [[1, 0], [1, 0.5]],
            "detector covariates": {},
        }
    ]


def test_single_catch_traps_are_multi_catch_with_a_note(rds):
    data = read_survey(rds(capthist(COUNTS, "single")))
    assert data.detector == "multi"
    assert "treated as multi-catch" in data.notes[0]


def test_the_facts_of_a_fit(rds):
    found = read_secr_facts(rds(fit()))
    assert (found.detection_function, found.distribution) == ("hazard-halfnormal", "fixed")
    assert (found.conditional, found.collapsed, found.converged) == (False, False, True)
    assert found.formulas == {"D": "z + I(z^2)", "lambda0": "1"}
    assert (found.fixed, found.links["D"]) == ({"sigma": 25}, "log")
    assert found.parameter_index == {"D": (0, 1, 2), "lambda0": (3,)}
    assert dict(zip(found.coefficient_names, found.coefficients, strict=True))["D.z"] == 0.5
    assert np.diag(found.covariance).tolist() == [1, 2, 3, 4]
    assert (found.loglik, found.unsupported) == (-89.5, ())
    assert (found.masks[0].spacing, found.masks[0].covariates["z"].tolist()) == (10, [1, 2])


def test_covariates_keep_the_names_that_formulas_use(rds):
    sex = r([2, 1], levels=["M", "F"], class_="factor")
    found = read_secr_facts(rds(fit(capthist=capthist(COUNTS, covariates={"Sex": sex}))))
    assert set(found.data.sessions[0].covariates) == {"sex", "Sex"}
    assert found.factor_levels["Sex"] == ("M", "F")


def test_binomial_counts_become_binary_occasions(rds):
    found = read_secr_facts(
        rds(fit({"binomN": 1.0, "fastproximity": True}, capthist=capthist(**SUMMED)))
    )
    (session,) = found.data.sessions
    assert (found.collapsed, found.data.detector) == (True, "proximity")
    assert session.detectors.effort.tolist() == [[1, 1, 0], [1, 1, 1]]
    assert session.detections.tolist() == [[0, 0, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1]]
    assert "binomial counts" in found.data.notes[0]


def test_poisson_counts_stay_counts(rds):
    data = read_secr_facts(rds(fit({"binomN": 0.0}, capthist=capthist(**SUMMED)))).data
    assert (data.detector, data.sessions[0].detectors.effort.tolist()) == ("count", [[2], [3]])


def test_summed_counts_outside_their_fit_need_the_detector_type(rds):
    path = rds(capthist(**SUMMED))
    assert "give --detector proximity" in read_survey(path).warnings[0]
    assert not read_survey(path, detector="count").warnings
    assert len(read_survey(path, detector="proximity").sessions[0].detections) == 4


def test_masks_follow_their_sessions(rds):
    sessions = r({"S10": capthist(COUNTS), "S2": capthist(np.zeros((0, 3, 2)))}, class_="capthist")
    masks = r((mask(10.0), mask(20.0)), class_=["mask", "list"])
    found = read_secr_facts(rds(fit(capthist=sessions, mask=masks, vars="Session")))
    assert [(s.name, len(s.animals)) for s in found.data.sessions] == [("S2", 0), ("S10", 2)]
    assert [m.spacing for m in found.masks] == [20, 10]
    assert found.unsupported == ("a model of sessions that are not in the order of their names",)


@pytest.mark.parametrize(
    ("details", "changes", "named"),
    [
        ({}, {"groups": "sex"}, ("groups",)),
        ({"nmix": 2.0}, {}, ()),
        ({"nmix": 3.0}, {}, ("more than two latent classes",)),
        ({"nmix": 2.0}, {"hcov": "sex"}, ("an hcov whose two classes cannot be named",)),
        ({}, {"timecov": [1.0, 2.0]}, ("timecov",)),
        ({}, {"vars": ["Bk"]}, ("the response Bk",)),
        ({"userdist": np.ones((2, 2))}, {}, ("details$userdist",)),
        ({"param": 3.0}, {}, ("details$param",)),
        ({"chat": [2.0, 1.0]}, {}, ("details$chat",)),
    ],
)
def test_what_changes_the_model_is_named(details, changes, named, rds):
    assert read_secr_facts(rds(fit(details, **changes))).unsupported == named


def test_further_levels_of_an_hcov_are_unknown(rds):
    sex = r([3, 2], levels=["F", "M", "U"], class_="factor")
    names = ["D", "lambda0", "sigma", "pmix.h2M"]
    parts = {"capthist": capthist(COUNTS, covariates={"Sex": sex}), "betanames": names}
    found = read_secr_facts(rds(fit({"nmix": 2.0}, hcov="Sex", **parts)))
    assert found.classes == ("Sex", ("F", "M"), False)
    assert found.data.sessions[0].covariates["Sex"].tolist() == ["M", None]


def test_session_covariates_and_designs_follow_their_sessions(rds):
    sessions = r({"S10": capthist(COUNTS), "S2": capthist(COUNTS)}, class_="capthist")
    design = np.arange(8.0).reshape(4, 2)
    parts = {"capthist": sessions, "sessioncov": {"rain": [10.0, 2.0]}, "designD": design}
    found = read_secr_facts(rds(fit(**parts)))
    assert [(s.name, s.session_covariates["rain"]) for s in found.data.sessions] == [
        ("S2", 2),
        ("S10", 10),
    ]
    assert [part[0, 0] for part in found.density_design] == [4, 0]


def test_fixed_coefficients_are_left_out_of_the_index(rds):
    details = {"fixedbeta": [np.nan, 0.0, np.nan, np.nan]}
    found = read_secr_facts(rds(fit(details, betanames=["a", "b", "c"], fit={"par": [1.0, 2, 3]})))
    assert found.parameter_index == {"D": (0, 1), "lambda0": (2,)}
    assert found.unsupported == ("details$fixedbeta",)
    assert np.isnan(found.covariance).all()


@pytest.mark.parametrize(
    ("result", "converged"),
    [
        ({"code": 2}, True),
        ({"code": 4}, False),
        ({"convergence": 0}, True),
        ({"convergence": 1}, False),
    ],
)
def test_convergence_by_either_optimiser(result, converged, rds):
    assert read_secr_facts(rds(fit(fit={"par": np.zeros(4), **result}))).converged is converged


def test_traps_and_masks_on_their_own(rds):
    assert read_detectors(rds(traps("multi"))).xy.tolist() == [[0, 0], [30, 0]]
    assert read_mask(rds(mask(12.5))).area == 2 * 12.5**2


def test_objects_that_cannot_be_used(rds, save, monkeypatch):
    with pytest.raises(InputError, match="class mask, not a secr capthist or fit"):
        read_survey(rds(mask()))
    with pytest.raises(InputError, match="class capthist, not one model"):
        read_secr_facts(rds(capthist(COUNTS)))
    with pytest.raises(InputError, match="has polygon detectors"):
        read_survey(rds(capthist(COUNTS, "polygon")))
    with pytest.raises(InputError, match="holds the whole survey, so leave out --occasions"):
        read_survey(rds(capthist(COUNTS)), occasions=3)
    with pytest.raises(InputError, match="cannot be read as an R object"):
        read_survey(save("text.rds", "animal,occasion\n"))
    monkeypatch.setitem(sys.modules, "rdata", None)
    with pytest.raises(InputError, match=r"\.\[r\]"):
        read_survey("text.rds")


def factor(levels, ordered=False):
    return r([1, 2], levels=levels, class_=["ordered", "factor"] if ordered else "factor")


def density_fit(suffixes, values, cover, **changes):
    """A fit of D ~ cover, with these coefficients."""
    cells = {"x": [0.0, 10.0], "y": [0.0, 0.0]}
    parts = {
        "mask": frame(cells, "mask", spacing=10.0, area=0.01, covariates={"cover": cover}),
        "model": {"D": call("~", "cover" if suffixes else 1.0), "lambda0": call("~", 1.0)},
        "parindx": {"D": list(range(1, len(values) + 1)), "lambda0": len(values) + 1},
        "betanames": ["D", *(f"D.cover{suffix}" for suffix in suffixes), "lambda0"],
        "fit": {"par": [*values, -2.0], "value": 89.5, "code": 1},
        "beta.vcv": np.eye(len(values) + 1) / 100,
    }
    return fit(**(parts | changes))


def densities(path):
    rows = scrgroup.read_secr_fit(path).estimates
    return {row.at.get("cover"): row.estimate for row in rows if row.parameter == "D"}


LEVELS = ["wood", "grass", "scrub"]
TREATMENT = ["grass", "scrub"], np.log([4, 1 / 4, 1 / 2])


def test_levels_keep_their_names_however_r_coded_them(rds):
    right = pytest.approx({"wood": 4, "grass": 1, "scrub": 2})
    assert densities(rds(density_fit(*TREATMENT, factor(LEVELS)))) == right
    # The columns of contr.poly(3) are (-1, 0, 1) / sqrt(2) and (1, -2, 1) / sqrt(6).
    slopes = np.log([2, 2 / 4, 4 * 2]) / np.sqrt([1, 2, 6])
    assert densities(rds(density_fit([".L", ".Q"], slopes, factor(LEVELS, True)))) == right
    at_traps = capthist(COUNTS, **{"covariates_": {"cover": factor(["grass", "scrub"])}})
    assert densities(rds(density_fit(*TREATMENT, factor(LEVELS), capthist=at_traps))) == right
    as_text = density_fit(["wood"], np.log([1, 4]), ["wood", "grass"])
    assert densities(rds(as_text)) == pytest.approx({"grass": 1, "wood": 4})


def test_a_coding_that_is_not_known_gives_coefficients_and_no_density(rds):
    assert densities(rds(density_fit(["1", "2"], [1.0, 0.5, 0.2], factor(LEVELS)))) == {}


def test_the_columns_of_a_curve_are_not_levels(rds):
    names = ["D", "D.poly(z, 2)1", "D.poly(z, 2)2", "lambda0"]
    model = {"D": call("~", call("poly", "z", 2.0)), "lambda0": call("~", 1.0)}
    rows = scrgroup.read_secr_fit(rds(fit(model=model, betanames=names))).estimates
    assert [row.parameter for row in rows] == names


def mashed(arrays):
    counts = np.array(COUNTS, dtype=float)
    return r(counts, class_="capthist", traps=traps("multi"), n_mash=[1.0] * arrays)


def test_density_is_that_of_one_of_the_mashed_arrays(rds):
    assert read_survey(rds(mashed(4))).sessions[0].overlaid == 4
    plain = [], [np.log(8)], [1.0, 2.0]
    assert densities(rds(density_fit(*plain, capthist=mashed(4)))) == pytest.approx({None: 2})
    divided = density_fit(*plain, capthist=mashed(4), details={"unmash": True})
    assert densities(rds(divided)) == pytest.approx({None: 8})
    uneven = r({"a": mashed(4), "b": mashed(2)}, class_="capthist")
    path = rds(density_fit(*plain, capthist=uneven))
    assert densities(path) == {}
    assert "unmash = TRUE" in scrgroup.read_secr_fit(path).warnings[0]


def test_a_workspace_gives_its_only_object_of_a_kind_or_the_one_that_is_named(rds):
    objects = {"ch": capthist(COUNTS), "fine": mask(5.0), "coarse": mask(20.0), "n": r(3.0)}
    saved = rds(build_r_list([(symbol(name), value) for name, value in objects.items()]))
    path = saved.rename(saved.with_name("work.RData"))
    assert read_survey(path).sessions[0].animals == ("a", "b")
    assert read_mask(f"{path}#coarse").spacing == 20
    with pytest.raises(InputError, match=r"'fine', 'coarse'.*work\.RData#fine"):
        read_mask(path)
    with pytest.raises(InputError, match=r"no object 'corse'.*coarse"):
        read_mask(f"{path}#corse")
    with pytest.raises(InputError, match="no object of class secr among 'ch'"):
        read_secr_facts(path)


def test_placeholders_in_an_object_are_no_sex_group_or_animal(rds):
    covariates = {"sex": ["U", "F"], "pack": ["unknown", "q"], "mass": [3.0, 4.0]}
    path = rds(capthist(COUNTS, covariates=covariates))
    data = read_survey(path)
    assert data.sessions[0].covariates["sex"].tolist() == ["F", None]
    assert data.sessions[0].groups == ("q", None)
    roles = {use.column: use.role for use in data.columns}
    assert roles == {"sex": "sex", "pack": "group", "mass": "covariate"}
    (session,) = read_survey(path, no_animal=["a"]).sessions
    assert (session.animals, session.deaths) == (("b",), {})
    assert session.covariates["mass"].tolist() == [3]


def test_raw_captures_are_taken_beside_a_saved_fit(rds, save, cli):
    saved = rds(fit({"binomN": 1.0, "fastproximity": True}, capthist=capthist(**SUMMED)))
    save("detectors.csv", "detector,x,y,usage\nA,0,0,110\nB,30,0,111\n")
    rows = "animal,occasion,detector\nb,2,B\nb,3,B\na,2,A\n"
    line = "correct", saved, "--chat", 2, "--detectors", "detectors.csv", "--json", "--captures"
    (session,) = cli(*line, save("c.csv", rows + "a,3,B\n")).json["diagnostics"]["data"]["sessions"]
    assert (session["occasions"], "summed" in session) == (3, False)
    refused = cli(*line, save("c.csv", rows))
    assert refused.code == 2
    assert "not the captures behind the fit" in refused.err
