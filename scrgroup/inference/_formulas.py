"""Model formulas such as ``g0 ~ bk; sigma ~ sex``."""

import ast
import keyword
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

from scrgroup.core._errors import InputError, choose_from, raise_problems

# formulaic would run any Python in a formula. Formulas come from files, so only these may run.
FUNCTIONS = ("log", "sqrt", "exp", "I", "C", "factor")
_ARITHMETIC = (ast.BinOp, ast.UnaryOp, ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.USub)
_QUOTED = re.compile("`([^`]*)`")
_FEW_VALUES = 5
_ONE_SUM = "a formula is one sum of terms, and keeps its intercept"
# Each term's factors: how formulaic would find the value, and of what.
Terms: TypeAlias = list[list[tuple[str, str]]]


class Size(NamedTuple):
    """The one setting of a spline or polynomial: a whole number, written out, within limits."""

    keyword: str
    least: int
    most: int
    default: int | None = None


# By function and number of variables. The defaults are those that secr's users know from mgcv.
SMOOTHS = {
    ("s", 1): Size("k", 3, 50, 10),
    ("s", 2): Size("k", 4, 50, 30),
    ("bs", 1): Size("df", 3, 50),
    ("ns", 1): Size("df", 1, 50),
    ("poly", 1): Size("degree", 1, 10),
}
_SMOOTH_EXAMPLES = "s(x, k=4), s(x, y, k=6), bs(x, df=4), ns(x, df=3) or poly(x, 2)"
_MOST_SMOOTH_COLUMNS = 250


@dataclass(frozen=True)
class Formula:
    """The right-hand side of one parameter's formula."""

    parameter: str
    text: str = "1"
    variables: tuple[str, ...] = ()

    def __str__(self) -> str:
        return f"{self.parameter} ~ {self.text}"

    def is_reported_by_value(self, name: str, distinct: int) -> bool:
        """Whether a number with so many distinct values is more of a class than a measurement."""
        return self.declares_classes(name) or distinct <= _FEW_VALUES

    def declares_classes(self, name: str) -> bool:
        """Whether it takes a variable's values as codes, by ``C(name)`` or ``factor(name)``."""
        return bool(re.search(rf"(C|factor)\(\s*`?{re.escape(name)}`?\s*\)", self.text))

    def match_variable(self, name: str, known: Sequence[str]) -> str:
        """The known variable that it means by a name: the same, or the only one but for case."""
        alike = [name] if name in known else [k for k in known if k.casefold() == name.casefold()]
        if len(alike) != 1:
            raise InputError(f"{self}: unknown variable {name!r}; {choose_from(name, known)}")
        return alike[0]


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
        elif text.count("`") % 2:
            problems.append(f"{part}: a backtick is not closed; a name in them holds no ; or ~")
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
    """formulaic renames what is in backticks as it parses, and not always faithfully.

    So the check is made with plain names in their place, and both readings must agree.
    """
    if (simple := plain_terms(text)) is not None:
        return tuple(term[0] for term in simple if len(term) == 1)
    quoted = list(dict.fromkeys(_QUOTED.findall(text)))
    if any(name.splitlines() != [name] for name in quoted) or re.search("['\"#]", text):
        raise InputError(
            "a formula holds no quotes or #, and a name in backticks is one line, not empty. If a "
            "column is so named, rename it"
        )
    plain = {name: name if _is_plain(name) else f"_quoted_{n}_" for n, name in enumerate(quoted)}
    terms = _terms(_unquoted(text, plain), {})
    if [("literal", "1")] not in terms:
        raise InputError(_ONE_SUM)
    factors = [[_read_factor(*factor) for factor in term] for term in terms]
    names = [name for term in factors for own, _ in term for name in own]
    widths = (math.prod(width for _, width in term) for term in factors)
    if (columns := sum(width for width in widths if width > 1)) > _MOST_SMOOTH_COLUMNS:
        raise InputError(
            f"its splines have {columns:,} coefficients, and the limit is {_MOST_SMOOTH_COLUMNS}"
        )
    if quoted and not _reads_as(text, plain, terms):
        raise InputError(
            "its names in backticks cannot be told apart from what is around them. Leave the "
            "backticks off a plain name, or rename the columns with letters, digits and _"
        )
    original = {stand_in: name for name, stand_in in plain.items()}
    return tuple(dict.fromkeys(original.get(name, name) for name in names))


@lru_cache(maxsize=256)
def plain_terms(text: str) -> tuple[tuple[str, ...], ...] | None:
    """The terms of a formula that has only names, + and one * in a product; or else None.

    Most formulas are such, and for them formulaic would take longer than a small fit.
    """
    terms: dict[frozenset[str], tuple[str, ...]] = {}
    for product in text.split("+"):
        names = tuple(name.strip(" ") for name in product.split("*"))
        if not (all(map(_is_plain, names)) and len(set(names)) == len(names) <= 2):
            return None
        for term in (*((name,) for name in names), names):
            terms.setdefault(frozenset(term), term)
    return tuple(sorted(terms.values(), key=len))


def _is_plain(name: str) -> bool:
    return name.isascii() and name.isidentifier() and not keyword.iskeyword(name)


def _unquoted(text: str, plain: Mapping[str, str]) -> str:
    return _QUOTED.sub(lambda name: f" {plain.get(name[1], name[0])} ", text).strip()


def _reads_as(text: str, plain: Mapping[str, str], terms: Terms) -> bool:
    try:
        return _terms(text, plain) == terms
    except InputError:
        return False


def _terms(text: str, plain: Mapping[str, str]) -> Terms:
    """As formulaic reads them, with ``plain`` names in the place of others."""
    import formulaic

    def read(factor: Any) -> tuple[str, str]:
        method, code = factor.eval_method.value, factor.expr
        if method == "python":
            if any(map(keyword.iskeyword, _QUOTED.findall(code))):
                return method, code  # formulaic would run it as Python's own word
            return method, ast.unparse(ast.parse(_unquoted(code, plain), mode="eval"))
        return method, plain.get(code, code) if method == "lookup" else code

    try:
        terms = formulaic.Formula(text)
        if isinstance(terms, formulaic.SimpleFormula):
            return [[read(factor) for factor in term.factors] for term in terms]
    except Exception as error:  # The parser raises whatever a strange text leads it into.
        raise InputError(f"cannot be read: {str(error).partition(chr(10))[0]}") from error
    raise InputError(_ONE_SUM)


def _read_factor(method: str, code: str) -> tuple[list[str], int]:
    """Its variables, and its number of columns if it is a spline or polynomial."""
    if method != "python":
        return [code] if method == "lookup" else [], 1
    match node := ast.parse(code, mode="eval").body:
        case ast.Call(func=ast.Name(id=name)) if (name, 1) in SMOOTHS:
            return _read_smooth(name, node)
    return _names_in(node), 1


def _read_smooth(name: str, call: ast.Call) -> tuple[list[str], int]:
    variables, settings = call.args, {item.arg: item.value for item in call.keywords}
    if name != "s" and len(variables) == 2 and not settings:
        variables, settings = variables[:1], {SMOOTHS[name, 1].keyword: variables[1]}
    size, names = SMOOTHS.get((name, len(variables))), [_names_in(node) for node in variables]
    if size is None or not all(names) or settings.keys() - {size.keyword}:
        raise InputError(
            f"write {_SMOOTH_EXAMPLES}; splines are unpenalised, and take nothing else"
        )
    value = getattr(settings.get(size.keyword, ast.Constant(size.default)), "value", None)
    if type(value) is not int or not size.least <= value <= size.most:
        raise InputError(
            f"{name}() needs {size.keyword}= with a whole number from {size.least} to {size.most}"
        )
    return [variable for own in names for variable in own], value - (name == "s")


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
        f"I(x**2), and a spline as a term of its own: {_SMOOTH_EXAMPLES}"
    )
