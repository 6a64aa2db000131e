"""What a user meets: formulas, fixed values, boundaries, tables of models, and errors."""

from dataclasses import replace

import numpy as np
import pytest
from open_studies import scenario
from scipy.stats import chi2

import cjs
from cjs import Histories
from scrgroup import FitError, InputError


@pytest.fixture(scope="module")
def data():
    simulated, rng = scenario().simulate(), np.random.default_rng(1)
    count = len(simulated.seen)
    covariates = {"sex": rng.choice(["f", "$m$"], count), "weight": rng.normal(20, 2, count)}
    return replace(
        simulated,
        covariates=covariates,
        strata=("sex",),
        occasion_covariates={"flood": [0, 1, 1, 0, 0, np.nan]},
    )


def test_the_order_of_rows_and_their_grouping_do_not_matter(data):
    rows, counts = np.unique(data.seen, axis=0, return_counts=True)
    fits = [cjs.fit(d, "phi ~ age2; p ~ time") for d in (data, Histories(seen=rows, counts=counts))]
    assert fits[0].to_pandas().upper.tolist() == pytest.approx(fits[1].to_pandas().upper.tolist())


def test_the_units_of_a_covariate_and_of_time_do_not_matter(data):
    moved = replace(data, covariates={"weight": data.covariates["weight"] * 1e3 + 5e6}, strata=())
    days = replace(data, intervals=np.full(5, 365.0))
    usual = cjs.fit(data, "phi ~ weight")
    assert cjs.fit(moved, "phi ~ weight").diagnostics["AIC"] == pytest.approx(
        usual.diagnostics["AIC"]
    )
    assert cjs.fit(days).estimate("phi").estimate ** 365 == pytest.approx(
        cjs.fit(data).estimate("phi").estimate
    )


def test_a_large_design_is_built_in_parts_with_the_same_result(data):
    """Twenty copies have too many kinds of cell for one part, and the same estimates."""
    copies = data.subset(np.tile(np.arange(300), 20))
    jitter = np.arange(6000) * 1e-12
    copies = replace(
        copies, covariates={**copies.covariates, "weight": copies.covariates["weight"] + jitter}
    )
    small, large = (cjs.fit(d, "phi ~ weight * Time + sex") for d in (data, copies))
    assert large.diagnostics["loglik"] == pytest.approx(20 * small.diagnostics["loglik"])


def test_crossing_time_with_age_counts_only_the_cells_that_exist(data):
    fit = cjs.fit(data, "phi ~ time * age2")
    assert fit.diagnostics["n_coefficients"] == 5 + 4 + 1
    assert any("left out" in note for note in fit.notes)


def test_an_initial_age_moves_animals_into_later_classes(data):
    adult = data.covariates["sex"] == "f"
    aged = replace(data, covariates={**data.covariates, "initial_age": adult * 1.0})
    matrices = cjs.fit(aged, "phi ~ age2 + sex").pims()
    assert matrices["phi [sex=$m$]"][0].tolist() == [1, 2, 2, 2, 2]
    assert matrices["phi [sex=f]"][0].tolist() == [3] * 5


def test_a_fixed_zero_is_the_same_as_no_survey(data):
    missed = data.subset(~data.seen[:, 2])
    dotted = replace(missed, surveyed=np.broadcast_to(np.arange(6) != 2, missed.seen.shape))
    fixed = cjs.fit(missed, "p ~ time; p[time=3] = 0")
    assert fixed.diagnostics["AIC"] == pytest.approx(cjs.fit(dotted, "p ~ time").diagnostics["AIC"])
    assert fixed.estimate("p", time="3").extra == {"status": "fixed"}


def test_a_boundary_has_a_profile_interval_and_still_counts():
    data = scenario(recapture={"p": 1}).simulate()
    fit = cjs.fit(data, corrections=[{"kind": "c-hat", "value": 2}])
    assert (fit.status, fit.diagnostics["n_parameters"]) == ("boundary", 2)
    for correction, c_hat in (("none", 1), ("c-hat", 2)):
        row = fit.estimate("p", correction)
        assert (row.estimate, row.upper, row.extra["status"]) == (1, 1, "boundary")
        held = cjs.fit(data, f"p = {row.lower}").diagnostics["neg2_loglik"]
        assert held - fit.diagnostics["neg2_loglik"] == pytest.approx(3.8415 * c_hat, rel=0.01)


def test_a_mixture_finds_its_classes():
    rates = {"classes": [0.8, 0.25], "shares": [0.6, 0.4]}
    truth = scenario(
        population={"size": 3000, "occasions": 10}, survival={"phi": 0.9}, recapture={"p": rates}
    )
    fit = cjs.fit(truth.simulate(), "p ~ mixture")
    for row, value in zip(fit.estimates, (0.9, 0.25, 0.8, 0.4), strict=True):
        assert truth.true_value(row.parameter, row.at) == value
        assert abs(row.estimate - value) < 4 * row.se


def test_predictions_follow_the_coefficients(data):
    fit = cjs.fit(data, "phi ~ weight")
    start, slope, _ = (row["estimate"] for row in fit.diagnostics["coefficients"])
    for row in fit.predict("phi", weight=[10, 30]):
        assert row.estimate == pytest.approx(1 / (1 + np.exp(-start - slope * row.at["weight"])))
    with pytest.raises(InputError, match="did you mean 'weight'"):
        fit.predict("phi", wieght=3)


def test_a_table_of_models(data):
    models = ["phi ~ 1", "phi ~ flood", "phi ~ time", "phi ~ sex", "phi ~ Time", "phi = 0.7"]
    table = cjs.compare(data, models)
    rows = {row["model"].partition(";")[0]: (rank, row) for rank, row in enumerate(table.rows, 1)}
    assert sum(row["weight"] for row in table.rows) == pytest.approx(1)
    names = {rank: name.removeprefix("phi ~ ") for name, (rank, _) in rows.items()}
    tested = {tuple(names[int(w)] for w in t.test.split() if w.isdigit()): t for t in table.tests}
    fixed = "p ~ 1"
    assert set(tested) == {
        *((simple, full) for simple in ("1", fixed) for full in ("flood", "time", "sex", "Time")),
        *[(fixed, "1"), ("flood", "time"), ("Time", "time")],
    }
    test, gap = (
        tested["flood", "time"],
        rows["phi ~ time"][1]["loglik"] - rows["phi ~ flood"][1]["loglik"],
    )
    assert (test.statistic, test.df, test.p_value) == pytest.approx(
        (2 * gap, 3, chi2.sf(2 * gap, 3))
    )


def test_a_c_hat_gives_qaicc_and_scales_the_tests(data):
    models = ["phi ~ 1", "phi ~ time"]
    usual, quasi = (
        cjs.compare(data, models, corrections=c) for c in ([], [{"kind": "c-hat", "value": 2}])
    )
    row, n = quasi.rows[0], data.seen[:, :-1].sum()
    assert (quasi.criterion, row["n_parameters"]) == ("QAICc", 2)
    assert row["QAICc"] == pytest.approx(-row["loglik"] + 2 * 3 * n / (n - 4))
    assert quasi.tests[0].statistic == pytest.approx(usual.tests[0].statistic / 2)
    assert quasi.best.estimate("p", "c-hat").se == pytest.approx(
        2**0.5 * quasi.best.estimate("p").se
    )


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("phi ~ wieght", "did you mean 'weight'"),
        ("p ~ flood", "flood is missing .* on occasion 6"),
        ("phi ~ trap", "a term of p"),
        ("r ~ 1", "no 'r'"),
        ("phi sex", "write formulas as 'phi ~ time; p ~ time'"),
        ("phi = sex", "a formula takes ~"),
        ("p[time=1] = 0", "p has no time '1'"),
        ("p[time=3] = 0", "impossible with p"),
        ("p = 1.5", "0 to 1 only"),
        ("pi ~ 1", "add 'p ~ mixture'"),
        ("pent ~ 1; p ~ trap", "POPAN cannot use trap"),
        ("pent ~ 1; phi ~ weight", "POPAN cannot use weight"),
        ("phi ~ __import__('os')", "no quotes"),
        ("phi ~ __import__(os)", "only names"),
    ],
)
def test_bad_models(data, model, message):
    with pytest.raises(InputError, match=message):
        cjs.fit(data, model)


def test_a_covariate_is_needed_only_after_first_capture(data):
    fat = np.where(np.arange(6) < data.first[:, None], np.nan, data.covariates["weight"][:, None])
    gappy = replace(data, covariates={"fat": fat}, strata=())
    loglik = cjs.fit(data, "phi ~ weight").diagnostics["loglik"]
    assert cjs.fit(gappy, "phi ~ fat").diagnostics["loglik"] == pytest.approx(loglik)


def test_data_that_cannot_be_fitted(data):
    with pytest.raises(FitError, match="no animal was recaptured"):
        cjs.fit(Histories(seen=np.eye(3)))
    with pytest.raises(InputError, match="no correction 'pairwise'"):
        cjs.fit(data, corrections=["pairwise"])
    with pytest.raises(InputError, match="group or partner"):
        cjs.fit(data, corrections=["cluster"])
    with pytest.raises(InputError, match="cannot be compared"):
        cjs.compare(data.pooled(), ["phi ~ 1", "phi ~ sex"], model_type="popan")


def test_the_command_writes_tables_and_figures(cli, data, tmp_path):
    cjs.write_histories(replace(data, occasion_covariates={}), "birds.csv")
    models = ["--model", "phi ~ sex + weight; p ~ time", "--model", "phi ~ sex * weight; p ~ time"]
    outcome = cli(
        "cjs", "fit", "birds.csv", *models, "--correct", "gof", "--pims", "--out", "result"
    )
    assert outcome.code == 0, outcome.err
    assert "ranked by QAICc" in outcome.out
    assert "Parameter index matrices" in outcome.out
    assert {"over-time.png", "covariates.png", "models.csv"} <= {
        p.name for p in tmp_path.glob("result/*")
    }
    refused = cli("cjs", "fit", "birds.csv", "--simulations", "50")
    assert (refused.code, "goes with --correct" in refused.err) == (2, True)


def test_parameters_count_though_few_histories_occurred():
    seen = np.arange(9) <= np.array([1, 4, 8])[:, None]
    fates = Histories(seen=seen, counts=[4, 6, 20]).as_known_fates()
    assert cjs.fit(fates, "S ~ time").diagnostics["n_parameters"] == 8
    sparse = scenario(
        population={"size": 20, "occasions": 10, "entry": "first"}, survival={"phi": 0.9}
    )
    assert cjs.fit(sparse.simulate(), "phi ~ time; p ~ time").diagnostics["n_parameters"] == 17


def test_popan_gives_no_number_that_time_dependence_confounds():
    population = {"size": 1000, "entry": [4, 1, 1, 1, 1, 1], "marked": "when-caught"}
    truth = scenario(population=population, survival={"phi": 0.8}, recapture={"p": 0.4})
    fit = cjs.fit(truth.simulate(), "phi ~ time; p ~ time; pent ~ time")
    assert (fit.diagnostics["n_parameters"], fit.status != "unconverged") == (15, True)
    lost = {row.label for row in fit.estimates if row.extra.get("status") == "confounded"}
    assert {"N", "abundance [time=1]", "abundance [time=6]", "phi [time=5]", "p [time=1]"} <= lost
    for time in "2345":
        row = fit.estimate("abundance", time=time)
        assert abs(row.estimate - truth.truth[row.label]) < 4 * row.se


def test_perfect_data_are_on_a_boundary_with_trap_dependence_too():
    # The likelihood is a power of phi times p, which only 1 and 1 maximise.
    fit = cjs.fit(cjs.Histories(seen=[[1, 1, 1], [0, 1, 1]], counts=[9, 4]), "p ~ trap")
    assert [(row.estimate, row.extra["status"]) for row in fit.estimates] == [(1, "boundary")] * 2
    assert fit.diagnostics["n_parameters"] == 2
    # Those that vanish may be dead, or missed once and never caught after a miss.
    seen = [[1, 1, 1, 1], [1, 1, 1, 0], [1, 1, 0, 0], [1, 0, 0, 0]]
    fit = cjs.fit(cjs.Histories(seen=seen, counts=[20, 5, 6, 8]), "phi ~ time; p ~ time + trap")
    assert [row.extra["status"] for row in fit.estimates[:3]] == ["confounded"] * 3


def test_a_rate_that_was_never_missed_is_on_a_boundary_and_still_counts():
    perfect = cjs.fit(cjs.Histories(seen=[[1, 1, 1], [0, 1, 1]], counts=[9, 4]))
    assert [(row.estimate, row.extra["status"]) for row in perfect.estimates] == [
        (1, "boundary")
    ] * 2
    seen = [[1, 1, 1, 1], [1, 1, 0, 1], [1, 1, 1, 0], [1, 1, 0, 0]]
    timed = cjs.fit(cjs.Histories(seen=seen, counts=[9, 4, 5, 6]), "phi ~ time; p ~ time")
    assert timed.diagnostics["n_parameters"] == 2 * 4 - 3
