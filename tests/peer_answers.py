"""Comparisons with the answers of secr and marked, in tests/peers or beside the checkout."""

import json
from pathlib import Path

import pytest

PEERS = Path(__file__).parent / "peers"
SECR_FILES = ("mask", "effort", "region", "sessions")
SECR_FLAGS = ("detector", "detection_function", "model", "distribution", "likelihood")


def recorded(peer):
    return json.loads((PEERS / f"{peer}.json").read_text(encoding="utf-8"))["fits"]


def fit_command(entry, folder, *, mask=True):
    words = ["fit", folder / entry["captures"], folder / entry["detectors"], "--json"]
    for key in SECR_FILES:
        if key in entry and (mask or key != "mask"):
            words += [f"--{key}", folder / entry[key]]
    for key in SECR_FLAGS:
        if key in entry:
            words += [f"--{key.replace('_', '-')}", entry[key]]
    return words


def assert_row_matches(row, expected):
    for key, tolerance in {"estimate": 1e-3, "se": 0.01, "lower": 0.01, "upper": 0.01}.items():
        if key in expected:
            assert row[key] == pytest.approx(expected[key], rel=tolerance), (key, row)


def assert_agrees_with_secr(cli, entry, folder):
    result = cli(
        *fit_command(entry, folder),
        "--correct",
        "fletcher",
        "--correct",
        "fletcher-model",
        "--chat",
        2,
    )
    facts = result.json["diagnostics"]
    assert (facts["status"], facts["n_parameters"]) == ("converged", entry["n_parameters"])
    assert facts["mask"]["spacing"] == pytest.approx(entry["mask_spacing"])
    for expected in entry["estimates"]:
        assert_row_matches(result.row(expected["parameter"]), expected)
    for ours, expected in zip(facts["coefficients"], entry["coefficients"], strict=True):
        assert ours["estimate"] == pytest.approx(expected["estimate"], rel=1e-3, abs=1e-4)
        assert ours["se"] == pytest.approx(expected["se"], rel=0.01)
    for form, correction in (("mean", "fletcher"), ("model", "fletcher-model")):
        if expected := entry.get(f"fletcher_expected_from_{form}"):
            assert facts["c_hat"][correction] == pytest.approx(expected, rel=1e-3)
    if "effective_area_ha" in entry:
        assert facts["effective_area"] == pytest.approx([entry["effective_area_ha"]], rel=1e-3)
    if "D_with_chat_2" in entry:
        assert_row_matches(result.row("D", "c-hat"), entry["D_with_chat_2"])
    if "realised_N" in entry:
        assert_row_matches(result.row("N_realised"), entry["realised_N"])


def assert_agrees_with_marked(fit, expected):
    assert fit.diagnostics["neg2_loglik"] == pytest.approx(expected["neg2_loglik"], abs=1e-3)
    for name, rows in expected.get("estimates", {}).items():
        assert len(rows) == sum(row.parameter == name.lower() for row in fit.estimates)
        for row in rows:
            ours = fit.estimate(name.lower(), **{k: row[k] for k in ("sex", "time") if k in row})
            theirs = [row[key] for key in ("estimate", "se", "lcl", "ucl")]
            assert [ours.estimate, ours.se, ours.lower, ours.upper] == pytest.approx(
                theirs, abs=1e-4
            )
