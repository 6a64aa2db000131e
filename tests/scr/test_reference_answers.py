"""The command against secr's answers, from the files as they are."""

import json

import pytest
from peer_answers import assert_agrees_with_secr, assert_row_matches, fit_command
from shared_files import DATA, SHARED, needs_shared, reference

pytestmark = needs_shared
PATH = SHARED / "reference" / "scr.json"
NAMES = list(json.loads(PATH.read_text(encoding="utf-8"))) if PATH.exists() else ["absent"]


def arguments(entry, *, mask=True):
    return fit_command(entry, DATA, mask=mask)


@pytest.mark.parametrize(
    ("name", "file"), [*((name, "scr") for name in NAMES), ("hyenas hazard-rate", "models")]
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
