"""The terms of a formula, as hypotheses to test."""

from scrgroup.inference._design_matrix import ModelMatrix


def term_columns(matrix: ModelMatrix) -> dict[str, list[int]]:
    """For each term, the columns that leave the model with it: its own and its interactions'.

    A main effect alone would be tested only at the baseline of whatever it is crossed with.
    Terms of one variable, such as ``x + I(x**2)``, are also taken together under its name.
    """
    spec = matrix._spec
    if spec is None:
        return {}
    variables = {name: matrix.columns_of(name) for name in matrix.formula.variables}
    terms = {
        tuple(factor.expr for factor in term.factors): own
        for term, own in spec.term_indices.items()
        if own and 0 not in own
    }
    found: dict[str, list[int]] = {}
    for factors, own in terms.items():
        columns = sorted(c for other in terms if {*factors} <= {*other} for c in terms[other])
        used = [name for name in variables if own[0] in variables[name]]
        if len(used) == 1:
            found.setdefault(used[0], sorted(variables[used[0]]))
        if len(used) != 1 or columns != found[used[0]]:
            found.setdefault(":".join(factors), columns)
    return found
