"""The command against secr's answers, from the files as they are."""

import json

import numpy as np
import pytest
from peer_answers import assert_agrees_with_secr, assert_row_matches, fit_command
from scipy.spatial.distance import cdist
from scipy.special import expit, logsumexp
from shared_files import DATA, SHARED, needs_shared, reference

import scrgroup
from scrgroup.inference._optimise import differences

pytestmark = needs_shared
PATH = SHARED / "reference" / "scr.json"
NAMES = list(json.loads(PATH.read_text(encoding="utf-8"))) if PATH.exists() else ["absent"]


def arguments(entry, *, mask=True):
    return fit_command(entry, DATA, mask=mask)


@pytest.mark.parametrize(
    ("name", "file"),
    [*((name, "scr") for name in NAMES), ("hyenas", "models"), ("hyenas hazard-rate", "models")],
)
def test_every_entry(cli, name, file):
    assert_agrees_with_secr(cli, reference(name, file), DATA)


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("stoats halfnormal", "stoats hazard-halfnormal"),
        ("stoats halfnormal", "stoats exponential"),
        ("demo", "demo g0 ~ b"),
        ("demo", "demo g0 ~ t"),
        ("ovenbirds", "ovenbirds D ~ session"),
    ],
)
def test_differences_in_log_likelihood(cli, one, other):
    ours = [cli(*arguments(reference(n))).json["diagnostics"]["loglik"] for n in (one, other)]
    expected = reference(one)["loglik"] - reference(other)["loglik"]
    assert ours[0] - ours[1] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    "name",
    [
        "stoats halfnormal",
        "stoats exponential",
        "demo",
        "bears",
        "grouped grid",
        "wolves",
        "lions",
        "ovenbirds",
    ],
)
def test_the_automatic_mask_is_as_good_as_a_far_wider_and_finer_one(cli, name):
    words = arguments(reference(name), mask=False)
    automatic = cli(*words)
    mask = automatic.json["diagnostics"]["mask"]
    better = cli(
        *words,
        "--buffer",
        2 * mask["buffer"],
        "--spacing",
        mask["spacing"] / 3,
        "--correct",
        "none",
    )
    assert automatic.row("D")["estimate"] == pytest.approx(better.row("D")["estimate"], rel=0.01)
    assert not any(
        "too small" in text or "too coarse" in text for text in automatic.json["warnings"]
    )


def test_the_lions_need_no_options_and_their_fence_can_replace_the_mask(cli):
    files = "fit", DATA / "lions/detections.csv", DATA / "lions/cameras.csv", "--json"
    expected = reference("lions")["estimates"][0]
    assert_row_matches(cli(*files, "--mask", DATA / "lions/mask.csv").row("D"), expected)
    fenced = cli(*files, "--habitat", DATA / "lions/reserve.shp")
    assert fenced.row("D")["estimate"] == pytest.approx(expected["estimate"], rel=0.02)
    assert not any("too small" in text for text in fenced.json["warnings"])


@pytest.mark.parametrize("source", ["stoat.xlsx", "capthist.rds"])
def test_the_stoats_are_the_same_from_every_format(cli, source):
    text = cli(*arguments(reference("stoats halfnormal"))).row("D")
    other = cli("fit", DATA / "stoats" / source, "--mask", DATA / "stoats/mask.csv", "--json").row(
        "D"
    )
    assert (other["estimate"], other["se"]) == pytest.approx(
        (text["estimate"], text["se"]), rel=1e-9
    )


def test_correcting_the_saved_stoat_fit(cli):
    entry, saved = reference("stoats halfnormal"), DATA / "stoats/secr-fit.rds"
    result = cli("correct", saved, "--chat", 2, "--json")
    assert_row_matches(result.row("D", "c-hat"), entry["D_with_chat_2"])
    for expected in entry["estimates"]:
        assert_row_matches(result.row(expected["parameter"]), expected)
    both = cli("correct", saved, "--correct", "fletcher", "--correct", "fletcher-model", "--json")
    assert both.json["diagnostics"]["c_hat"] == pytest.approx(
        {
            "fletcher": entry["fletcher_expected_from_mean"],
            "fletcher-model": entry["fletcher_expected_from_model"],
        },
        rel=1e-3,
    )
    per_km2 = cli("correct", saved, "--per", "km2", "--json").row("D", "fletcher")
    assert per_km2["estimate"] == pytest.approx(100 * entry["estimates"][0]["estimate"], rel=1e-3)


# secr's first class is the one that is more often seen, which is our second.
OUR_CLASS = {"1": "2", "2": "1"}


def hyenas(entry, **options):
    data = scrgroup.read_survey(DATA / entry["captures"], DATA / entry["detectors"])
    mask = scrgroup.read_mask(DATA / entry["mask"])
    return scrgroup.fit(data, mask=mask, model=entry.get("model"), corrections=(), **options)


def assert_mixture_row(row, expected):
    assert row.estimate == pytest.approx(expected["estimate"], rel=0.005), row
    found = [row.se, row.lower, row.upper]
    assert found == pytest.approx([expected[key] for key in ("se", "lower", "upper")], rel=0.02), (
        row
    )


def dense_errors(fit, coefficients):
    """From the binomial form of the mixture's likelihood, at secr's coefficients."""
    session, mask = fit.data.sessions[0], fit.masks[0]
    counts = np.zeros((len(session.animals), len(session.detectors.names)))
    np.add.at(counts, tuple(session.detections[:, ::2].T), 1)
    days, squares = session.detectors.effort.sum(axis=1), cdist(mask.xy, session.detectors.xy) ** 2

    def log_likelihood(b):
        logs, seen = [], 0.0
        for second, share in enumerate(expit([-b[5], b[5]])):
            p = expit(b[1] + second * b[2]) * np.exp(
                -squares / 2 / np.exp(b[3] + second * b[4]) ** 2
            )
            animals, missed = share * np.exp(b[0]) * mask.spacing**2 / 1e4, np.log1p(-p)
            logs.append(logsumexp(np.log(p) @ counts.T + missed @ (days - counts).T, 0, animals))
            seen -= animals * np.expm1(missed @ days).sum()
        return np.logaddexp(*logs).sum() - seen

    point = np.array(list(coefficients.values()))
    hessian = differences(log_likelihood, point, log_likelihood(point), central=True)[1]
    return dict(zip(coefficients, np.linalg.inv(-hessian).diagonal() ** 0.5, strict=True))


@pytest.mark.parametrize("name", ["hyenas mixture", "hyenas mixture and people"])
def test_secrs_hyena_mixture_is_the_lower_of_two_maxima(name):
    entry, single = reference(name, "models"), reference("hyenas", "models")
    theirs = {row["name"]: row["estimate"] for row in entry["coefficients"]}
    start = {key: value for key, value in theirs.items() if "h22" not in key}
    start |= {
        key.replace("h22", "h2[2]").replace("pmix", "share"): theirs[key]
        for key in theirs.keys() - start.keys()
    }
    there, best = hyenas(entry, start=start), hyenas(entry)
    gain = there.diagnostics["loglik"] - hyenas(single).diagnostics["loglik"]
    assert gain == pytest.approx(entry["loglik"] - single["loglik"], abs=1e-3)
    for expected in entry["estimates"]:
        parameter = expected["parameter"].replace("pmix", "share")
        at = {} if parameter == "D" else {"h2": OUR_CLASS[expected["at"].split("h2 = ")[1][0]]}
        row = there.estimate(parameter, **at)
        if "people" not in name and at == {"h2": "2"} and parameter != "share":
            # The maximum barely is one, and secr's differences put these SEs 3% and 6% too high.
            assert row.estimate == pytest.approx(expected["estimate"], rel=0.005)
            assert row.link_se == pytest.approx(dense_errors(there, theirs)[parameter], rel=0.02)
        elif parameter != "g0" or "people" not in name:  # ours is at the covariate's mean
            assert_mixture_row(row, expected)
    ours = {row["name"]: row for row in there.diagnostics["coefficients"]}
    for row in entry["coefficients"]:
        if "people" in name and row["name"].startswith("g0."):
            found = ours[row["name"].replace("h22", "h2[2]")]
            assert abs(found["estimate"]) == pytest.approx(abs(row["estimate"]), rel=0.005)
            assert found["se"] == pytest.approx(row["se"], rel=0.02)

    (rival,) = best.diagnostics["mixture"]["rivals"]
    above = best.diagnostics["loglik"] - there.diagnostics["loglik"]
    assert 0.01 < above == pytest.approx(rival["loglik_below"], abs=1e-3)
    assert_mixture_row(best.estimate("D"), entry["estimates"][0])
    assert all("rival maximum" in fit.warnings[0] for fit in (best, there))


def test_the_leopards_match_under_secrs_form_of_the_likelihood(cli):
    entry = reference("leopards", "models")
    words = ["fit", DATA / entry["captures"], *(DATA / name for name in entry["detectors"])]
    words += [f"--mask={DATA / name}" for name in entry["mask"]]
    words += ["--only-sessions", ",".join(entry["sessions"]), "--no-animal", 9999, "--json"]
    words += ["--sessions", DATA / entry["session_covariates"], "--detector", "count"]
    words += ["--detection-function", entry["detection_function"], "--model", entry["model"]]
    as_secr, exact = (
        cli(*words, "--correct", "none", *more).json for more in (["--likelihood", "hcov"], [])
    )
    parts = as_secr["diagnostics"]["coefficients"], exact["diagnostics"]["coefficients"]
    for ours, other, expected in zip(*parts, entry["coefficients"], strict=True):
        assert ours["estimate"] == pytest.approx(expected["estimate"], rel=1e-3)
        assert ours["se"] == pytest.approx(expected["se"], rel=0.01)
        assert abs(other["estimate"] - expected["estimate"]) < 0.2 * expected["se"]
    rows = {(row["parameter"], *row["at"].values()): row for row in as_secr["estimates"]}
    for expected in entry["estimates"]:
        session, level = (part.split(" = ")[1] for part in expected["at"].split(", ")[:2])
        parameter = expected["parameter"].replace("pmix", "share")
        assert_row_matches(rows[parameter, session if parameter == "D" else level], expected)
