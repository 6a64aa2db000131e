"""Model formulas such as ``g0 ~ bk; sigma ~ sex``."""

import ast
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from scrgroup.core._errors import InputError, choose_from, raise_problems

# formulaic would run any Python in a formula. Formulas come from files, so only these may run.
FUNCTIONS = ("log", "sqrt", "exp", "I", "C", "factor")
_ARITHMETIC = (ast.BinOp, ast.UnaryOp, ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.USub)


@dataclass(frozen=True)
class Formula:
    """The right-hand side of one parameter's formula."""

    parameter: str
    text: str = "1"
    variables: tuple[str, ...] = ()

    def __str__(self) -> str:
        return f"{self.parameter} ~ {self.text}"


def parse_model(
    model: str | None, parameters: Sequence[str], example: str = "g0 ~ b; sigma ~ sex"
) -> dict[str, Formula]:
    """A formula for each parameter; those that the text leaves out are constant."""
    formulas: dict[str, Formula] = {}
    problems = []
    for part in filter(None, map(str.strip, (model or "").split(";"))):
        name, tilde, text = map(str.strip, part.partition("~"))
        if not (tilde and text) or "~" in text:
            problems.append(f"cannot read {part!r}; write formulas as {example!r}")
        elif name not in parameters:
            problems.append(
                f"this model has no {name!r}; its parameters are {', '.join(parameters)}"
            )
        elif name in formulas:
            problems.append(f"{name} has two formulas; join their terms with +")
        else:
            try:
                formulas[name] = Formula(name, text, () if text == "1" else _variables(text))
            except InputError as error:
                problems.append(f"{part}: {error}")
    raise_problems(problems)
    return {name: formulas.get(name, Formula(name)) for name in parameters}


@lru_cache(maxsize=256)
def _variables(text: str) -> tuple[str, ...]:
    import formulaic

    try:
        terms = formulaic.Formula(text)
    except (formulaic.errors.FormulaicError, SyntaxError, AttributeError) as error:
        raise InputError(f"cannot be read: {str(error).splitlines()[0]}") from error
    if not isinstance(terms, formulaic.SimpleFormula) or "1" not in map(str, terms):
        raise InputError("a formula is one sum of terms, and keeps its intercept")
    names = []
    for factor in (factor for term in terms for factor in term.factors):
        if factor.eval_method.value == "lookup":
            names.append(factor.expr)
        elif factor.eval_method.value == "python":
            quoted = re.findall("`([^`]*)`", factor.expr)
            tree = ast.parse(re.sub("`[^`]*`", "1", factor.expr), mode="eval")
            names += [*quoted, *_names_in(tree.body)]
    return tuple(dict.fromkeys(names))


def _names_in(node: ast.AST) -> list[str]:
    """The variables of an arithmetic expression. Anything but arithmetic is refused."""
    match node:
        case ast.Name(id=name):
            return [name]
        case ast.Constant(value=int() | float()):
            return []
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in FUNCTIONS:
            return _names_in(argument)
        case ast.BinOp(op=ast.Pow(), right=right) if not isinstance(right, ast.Constant):
            pass
        case _ if isinstance(node, _ARITHMETIC):
            return [name for child in ast.iter_child_nodes(node) for name in _names_in(child)]
    raise InputError(
        f"a formula holds only names, + - * / **, and {', '.join(FUNCTIONS)}; write a square as "
        "I(x**2)"
    )


def match_variable(name: str, known: Sequence[str], formula: Formula) -> str:
    """The known variable that a formula means: the same name, or the only one but for case."""
    alike = [name] if name in known else [k for k in known if k.casefold() == name.casefold()]
    if len(alike) != 1:
        raise InputError(f"{formula}: unknown variable {name!r}; {choose_from(name, known)}")
    return alike[0]
