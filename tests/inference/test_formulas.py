import numpy as np
import pytest

from scrgroup import InputError
from scrgroup.inference import term_columns
from scrgroup.inference._design_matrix import Design, ModelMatrix
from scrgroup.inference._formulas import parse_model, plain_terms


def formula(text):
    return parse_model(f"p ~ {text}", ["p"])["p"]


def test_variables_are_found_in_terms_functions_and_quoted_names():
    found = formula("a*b + log(c) + I(d**2) + `road distance` + factor(e)").variables
    assert set(found) == {"a", "b", "c", "d", "road distance", "e"}


@pytest.mark.parametrize(
    "text",
    [
        "print(1)",
        "I(x.real)",
        "{[x for x in y]}",
        "log(x, base=len(y))",
        "I(x**x)",
        "0 + x",
        "x | y",
        "x +",
    ],
)
def test_only_arithmetic_is_allowed(text):
    with pytest.raises(InputError):
        formula(text)


@pytest.mark.parametrize(
    "text",
    [
        "`owner's`",
        'log(`a"b`)',
        "I(`trap #` + x)",
        "I(`a\nb`)",
        "`a\u2028b`",
        "I('`' + x.real + '`')",
        "I(``)",
        "`a;b`",
        "I(`a b1` + `a b`) + I(`a b` + `a b1`)",
        "0 + `1`",
        "I(`True`)",
        "I(" + "-" * 5000 + "x)",
    ],
    ids=lambda text: text[:30],
)
def test_a_name_that_formulaic_would_misread_is_refused(text):
    with pytest.raises(InputError):
        formula(text)


def test_any_quoted_names_are_refused_or_give_their_own_columns():
    rng, accepted = np.random.default_rng(1), 0
    letters = [*"aagI1_ -.(){}[]%\\+:'#²µé"]
    for _ in range(400):
        first = "".join(rng.choice(letters, rng.integers(1, 4)))
        second = first[: rng.integers(4)] + "".join(rng.choice(letters, rng.integers(1, 3)))
        table = {first: rng.uniform(1, 2, 6), second: rng.uniform(1, 2, 6)}
        try:
            found = formula(f"`{first}` + log(`{first}` + 2 * `{second}`)")
            matrix = ModelMatrix(found, {}).rows(table)
        except InputError:
            continue
        accepted += 1
        assert set(found.variables) == set(table)
        expected = [table[first], np.log(table[first] + 2 * table[second])]
        np.testing.assert_allclose(matrix[:, 1:].T, expected, err_msg=found.text)
    assert accepted > 100


def test_scaling_is_undone_in_the_coefficients():
    x = np.linspace(4e6, 4.1e6, 12)
    table = {"x": x, "f": np.array(["10", "2", "9"] * 4, dtype=object)}
    design = Design(formula("x + f"), table, 12)
    y = 3 - 2e-5 * x + 0.5 * (table["f"] == "10")
    scaled = np.linalg.lstsq(design.matrix, y)[0]
    assert design.names == ("p", "p.x", "p.f[9]", "p.f[10]")
    np.testing.assert_allclose(design.to_original @ scaled, [3, -2e-5, 0, 0.5], atol=1e-9)
    assert np.linalg.cond(design.matrix) < 10
    assert [at for at, _ in design.reported_rows()] == [
        {"x": 4.05e6, "f": f} for f in ("2", "9", "10")
    ]


def test_a_number_can_be_declared_a_factor():
    design = Design(formula("factor(k)"), {"k": np.arange(8.0)}, 8)
    np.testing.assert_array_equal([row for _, row in design.reported_rows()], design.matrix)


def test_plain_formulas_give_what_formulaic_gives():
    rng, levels = np.random.default_rng(1), {"a": ("x", "y", "z"), "log": ("2", "10", "T")}
    table = {
        name: np.array(own, dtype=object)[rng.integers(3, size=40)] for name, own in levels.items()
    }
    table |= {"mass": rng.normal(size=40), "n_2": rng.integers(5, size=40)}
    for _ in range(40):
        products = (rng.choice(list(table), rng.integers(1, 3), replace=False) for _ in range(3))
        text = " + ".join("*".join(names) for names in products)
        plain, general = (parse_model(f"p ~ {own}", ["p"])["p"] for own in (text, f"({text})"))
        assert (plain_terms(plain.text) is None, plain_terms(general.text)) == (False, None)
        assert plain.variables == general.variables
        used = {name: own for name, own in levels.items() if name in plain.variables}
        ours, theirs = ModelMatrix(plain, used), ModelMatrix(general, used)
        np.testing.assert_array_equal(ours.rows(table), theirs.rows(table))
        assert (ours.names, term_columns(ours)) == (theirs.names, term_columns(theirs))
