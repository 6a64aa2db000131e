"""Splines and polynomials in formulas."""

import numpy as np
import pytest
import shapely
from scipy.interpolate import BSpline
from surveys import grid_mask, survey, with_session

import cjs
import scrgroup
from scrgroup import InputError
from scrgroup.inference import ModelMatrix, parse_model
from scrgroup.inference._design_matrix import Design

X = 7_200_000 + 5000 * np.random.default_rng(1).random(200) ** 2


def design(text, **table):
    return Design(parse_model(f"D ~ {text}", ["D"])["D"], table, len(next(iter(table.values()))))


def residual(matrix, target):
    return np.abs(matrix @ np.linalg.lstsq(matrix, target)[0] - target).max()


def test_bs_spans_scipys_basis():
    knots = np.r_[[X.min()] * 4, np.quantile(X, [1 / 3, 2 / 3]), [X.max()] * 4]
    ours = design("bs(x, df=5)", x=X).matrix
    assert ours.shape[1] == 6
    assert residual(ours, BSpline.design_matrix(X, knots, 3).toarray()) < 1e-9


@pytest.mark.parametrize("text", ["s(x, k=5)", "ns(x, df=4)", "ns(x, 4)"])
def test_natural_splines_span_the_truncated_powers_within_and_beyond_the_data(text):
    fitted, wider = design(text, x=X), np.linspace(X.min() - 4000, X.max() + 4000, 300)
    u, knots = ((v - X.min()) / 5000 for v in (wider, np.quantile(X, np.linspace(0, 1, 5))))
    cubes = np.maximum(u[:, None] - knots, 0) ** 3
    ratios = (cubes[:, :-1] - cubes[:, -1:]) / (knots[-1] - knots[:-1])
    assert len(fitted.names) == 5
    theirs = np.column_stack([u, ratios[:, :-1] - ratios[:, -1:]])
    assert residual(fitted.rows({"x": wider}, 300), theirs) < 1e-8


def test_poly_is_the_polynomial_everywhere():
    wider = np.linspace(X.min() - 4000, X.max() + 4000, 50)
    u = (wider - X.min()) / 5000
    assert residual(design("poly(x, 2)", x=X).rows({"x": wider}, 50), np.c_[u, u**2]) < 1e-8


@pytest.mark.parametrize(
    "text", ["s(x)", "bs(x, 4)", "poly(x, 3)", "s(x, y, k=7)", "s(log(`y m`), k=3):x"]
)
def test_the_basis_is_fixed_by_the_fit_and_not_by_the_order_of_rows(text):
    y = 1 + 5000 * np.random.default_rng(2).random(200)
    table = {"x": X, "y": y, "y m": y}
    fitted = design(text, **table)
    few = {name: column[5:8] for name, column in table.items()}
    assert fitted.rows(few, 3) == pytest.approx(fitted.matrix[5:8], abs=1e-7)
    backwards = design(text, **{name: column[::-1] for name, column in table.items()})
    assert backwards.matrix[::-1] == pytest.approx(fitted.matrix, abs=1e-7)


def test_bs_goes_on_straight():
    beyond = design("bs(x, df=5)", x=X).rows({"x": X.max() + 1000.0 * np.arange(4)}, 4)
    assert np.diff(beyond, 2, axis=0) == pytest.approx(0, abs=1e-8)


def test_a_surface_recovers_a_hill_and_grows_no_faster_than_a_plane():
    x, y = np.indices((40, 30)).reshape(2, -1) * 100.0
    hill = np.exp(-((x - 1500) ** 2 + (y - 1800) ** 2) / (2 * 900**2))
    assert len(design("s(x, y, k=6)", x=x, y=y).names) == 6
    fitted = design("s(x, y)", x=x, y=y)
    assert residual(fitted.matrix, hill) < 0.05
    near, far = np.abs(fitted.rows({"x": np.array([1e5, 1e6]), "y": np.zeros(2)}, 2)).max(axis=1)
    assert far < 11 * near


def test_a_table_in_parts_is_settled_as_a_whole():
    table = {"x": np.sort(X), "code": np.arange(200.0) // 50}
    formula = parse_model("p ~ s(x, k=4) + C(code)", ["p"])["p"]
    whole, parts = ModelMatrix(formula, {}).rows(table), ModelMatrix(formula, {})
    parts.settle(table)
    assert parts.rows({n: c[:10] for n, c in table.items()}) == pytest.approx(whole[:10])


def test_a_new_code_is_not_taken_for_the_first_class():
    with pytest.raises(InputError, match="no class 9 of x"):
        design("C(x)", x=np.array([1.0, 2, 3])).rows({"x": np.array([9.0])}, 1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("s(x, k=2)", "from 3 to 50"),
        ("s(x, k=99999)", "from 3 to 50"),
        ("s(x, k=4.0)", "whole number"),
        ("s(x, k=2+2)", "whole number"),
        ("s(x, k=y)", "whole number"),
        ("poly(x, True)", "whole number"),
        ("ns(x)", "needs df="),
        ("s(x, 4)", "take nothing else"),
        ("s(x, y, z)", "take nothing else"),
        ("s(x, k=4, fx=TRUE)", "unpenalised"),
        ("s(x, _state=y)", "take nothing else"),
        ("s(x.real)", "holds only"),
        ("s(s(x))", "term of its own"),
        ("s(x, k=50):s(y, k=50)", "2,401 coefficients"),
    ],
)
def test_only_plain_bounded_calls_are_read(text, message):
    with pytest.raises(InputError, match=message):
        parse_model(f"D ~ {text}", ["D"])


@pytest.mark.parametrize(
    ("text", "values", "message"),
    [
        ("s(x, k=5)", np.arange(12.0) % 4, "needs 5 distinct values, and these data have 4"),
        ("poly(x, 2)", np.arange(12.0) % 2, "needs 3 distinct values"),
        ("s(x, k=3)", np.array(list("1234"), dtype=object), "needs numbers"),
    ],
)
def test_data_that_cannot_carry_a_curve(text, values, message):
    with pytest.raises(InputError, match=message):
        design(text, x=values)


def test_poly_fits_density_as_the_square_does():
    options = {"mask": grid_mask(), "corrections": ()}
    one, other = (
        scrgroup.fit(survey(), model=f"D ~ {text}", **options)
        for text in ("poly(height, 2)", "height + I(height**2)")
    )
    assert one.diagnostics["loglik"] == pytest.approx(other.diagnostics["loglik"], abs=1e-4)
    assert one.estimates[0].estimate == pytest.approx(other.estimates[0].estimate, rel=1e-3)


def test_a_spline_recovers_a_known_density():
    """Animals are drawn from a wave that no quadratic follows, and N is checked band by band."""
    rng, mask = np.random.default_rng(1), grid_mask(25)
    expected = np.exp(np.sin(mask.xy[:, 0] / 1200 * 2 * np.pi)) / 3
    centres = mask.xy.repeat(rng.poisson(expected), axis=0)
    data = survey({"detectors.rows": 11, "detectors.columns": 11})
    squares = ((centres[:, None] - data.sessions[0].detectors.xy) ** 2).sum(axis=2)
    seen = rng.random((len(centres), 4, 121)) < 0.4 * np.exp(-squares / (2 * 50**2))[:, None]
    seen = seen[seen.any(axis=(1, 2))]
    animals = tuple(map(str, range(len(seen))))
    data = with_session(
        data, animals=animals, detections=np.argwhere(seen), groups=(), covariates={}
    )
    for left in (0, 300, 600, 900):
        band = shapely.box(left, 0, left + 300, 1200)
        fit = scrgroup.fit(data, model="D ~ s(x, k=5)", mask=mask, region=band, corrections=())
        row = next(row for row in fit.estimates if row.parameter == "N_expected")
        assert (
            abs(row.estimate - expected[mask.xy[:, 0] // 300 == left // 300].sum()) < 3.5 * row.se
        )
        assert row.se < 0.15 * row.estimate  # so that a flat density, out by over 50%, would fail


def test_an_open_model_with_a_knot_at_each_occasion_is_the_time_model():
    scenario = {"engine": "cjs", "population": {"size": 300, "occasions": 5, "entry": "first"}}
    scenario |= {"survival": {"phi": 0.8}, "recapture": {"p": 0.7}}
    data = scrgroup.load_scenario(scenario).simulate(seed=1)
    smooth, free = (cjs.fit(data, model=f"phi ~ {text}") for text in ("s(Time, k=4)", "time"))
    assert smooth.diagnostics["loglik"] == pytest.approx(free.diagnostics["loglik"], abs=1e-4)
