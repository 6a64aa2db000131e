"""What the names of a saved fit's coefficients say about their columns in R's design matrices."""

import re
from collections.abc import Mapping

import numpy as np

from scrgroup.core._errors import InputError
from scrgroup.core._types import Column, Floats
from scrgroup.inference._design_matrix import ModelMatrix
from scrgroup.inference._formulas import parse_model
from scrgroup.io.secr._saved_fit import SecrFit
from scrgroup.io.tables._csv import as_text
from scrgroup.scr.observation._animal_classes import LATENT

_RESPONSES = ("b", "bk", "B", "Bk", "k", "K")


def variables(saved: SecrFit, name: str) -> list[str]:
    """The words of a parameter's formula, but for numbers and functions."""
    words = re.findall(r"([\w.]+)(\(?)", saved.formulas.get(name, ""))
    return [word for word, call in words if not call and not word[0].isdigit()]


def columns(saved: SecrFit, name: str, table: Mapping[str, Column], count: int) -> Floats:
    """R's design matrix for a parameter, at ``count`` rows of values of its variables."""
    matrix = np.ones((count, len(saved.parameter_index[name])))
    for column, parts in zip(matrix.T, _parts(saved, name), strict=True):
        for part in parts:
            column *= _values(saved, name, part, table)
    return matrix


def class_baseline(saved: SecrFit, name: str, level: str) -> Floats:
    """The design's row for one class, with other factors at their first level and numbers at 0."""
    firsts = {term: levels[0] for term, levels in _factors(saved, name).items()} | {LATENT: level}
    present = {term + first for term, first in firsts.items()}
    return np.array([set(parts) <= present for parts in _parts(saved, name)], np.float64)


def _parts(saved: SecrFit, name: str) -> list[list[str]]:
    """For each coefficient, the names of the columns whose product it multiplies."""
    labels = (saved.coefficient_names[index] for index in saved.parameter_index[name])
    return [[] if label == name else label.removeprefix(f"{name}.").split(":") for label in labels]


def _values(saved: SecrFit, name: str, part: str, table: Mapping[str, Column]) -> Floats:
    for variable, values in table.items():
        if part == variable and values.dtype != object:
            return values
        if found := re.fullmatch(
            rf"({re.escape(variable)}|factor\({re.escape(variable)}\))(.+)", part
        ):
            suffix, levels = found[2], _levels(saved, name).get(variable, ())
            if variable in _RESPONSES and suffix == "TRUE":
                return values
            texts = np.array([as_text(value) for value in values.tolist()])
            if suffix in levels or (
                not levels and (values.dtype == object or found[1] != variable)
            ):
                return (texts == suffix).astype(np.float64)
            if suffix in (names := _polynomial_names(len(levels))):
                codes = [levels.index(text) for text in texts]
                return _polynomial_contrasts(len(levels))[codes, names.index(suffix)]
    if part.endswith(")"):
        formula = parse_model(f"{name} ~ {part}", (name,))[name]
        if all(v in table and table[v].dtype != object for v in formula.variables):
            return ModelMatrix(formula, {}).rows(table)[:, 1]
    raise InputError(f"the meaning of its coefficient for {part} in {name} is not known")


def _levels(saved: SecrFit, name: str) -> dict[str, tuple[str, ...]]:
    """A mask and the detectors may each have a covariate of one name."""
    return saved.mask_levels if name == "D" else saved.factor_levels


def _suffixes(saved: SecrFit, name: str, term: str) -> list[str]:
    """What follows the term in the names of the parameter's coefficients that begin with it."""
    labels = (saved.coefficient_names[index] for index in saved.parameter_index[name])
    start = f"{name}.{term}"
    return [label.removeprefix(start) for label in labels if label.startswith(start)]


def lone_factor(saved: SecrFit, name: str, term: str) -> dict[str, Floats]:
    """For a lone factor, each level's weights on the coefficients, whose names show its coding."""
    suffixes, levels = _suffixes(saved, name, term), _levels(saved, name).get(term)
    lone = re.fullmatch(r"[\w.]+", term) and len(suffixes) == len(saved.parameter_index[name]) - 1
    if not lone or not all(suffixes):
        return {}
    if levels and suffixes == _polynomial_names(len(levels)):
        return dict(zip(levels, _polynomial_contrasts(len(levels)), strict=True))
    if levels and (levels[0] in suffixes or not set(suffixes) <= set(levels)):
        return {}
    if not levels and suffixes[0] == _polynomial_names(2)[0]:
        return {}
    if term in _RESPONSES:
        return {"0": np.zeros(1), "1": np.ones(1)}
    first = levels[0] if levels else "1" if term == "t" else "baseline"
    return dict(zip([first, *suffixes], np.eye(len(suffixes) + 1)[:, 1:], strict=True))


def _polynomial_names(levels: int) -> list[str]:
    return [".L", ".Q", ".C", *(f"^{power}" for power in range(4, levels))][: levels - 1]


def _polynomial_contrasts(levels: int) -> Floats:
    """R's coding of an ordered factor: orthonormal polynomials in its equally spaced levels."""
    basis, triangle = np.linalg.qr(np.vander(np.linspace(-1, 1, levels), increasing=True))
    return (basis * np.sign(triangle.diagonal()))[:, 1:]


def _factors(saved: SecrFit, name: str) -> dict[str, tuple[str, ...]]:
    levels = _levels(saved, name)
    return {w: levels[w] for w in re.findall(r"[\w.]+", saved.formulas[name]) if w in levels}


def intercept_is_baseline(saved: SecrFit, name: str) -> bool:
    """Whether each factor is coded against its first level, and not against their mean."""
    return not any(
        suffix in (".L", levels[0]) or (suffix == "1" and "1" not in levels)
        for term, levels in _factors(saved, name).items()
        for suffix in _suffixes(saved, name, term)
    )
