"""Wald tests of a model's terms, from the covariance matrix of a correction."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import compress
from typing import Any

import numpy as np

from scrgroup.core._fit import HypothesisTest
from scrgroup.core._types import Floats
from scrgroup.inference._intervals import Z_95
from scrgroup.inference._sandwich import Effect
from scrgroup.scr._estimates import covariance_table
from scrgroup.scr.corrections._fitted_model import FittedModel
from scrgroup.scr.likelihood._solution import Solution
from scrgroup.scr.observation._animal_classes import LATENT


def term_tests(
    model: FittedModel, correction: str, facts: Mapping[str, Any], effects: Sequence[Effect]
) -> Iterator[HypothesisTest]:
    """Each term's ordinary test and then its corrected one, from a correction's diagnostics."""
    ordinary = np.array(covariance_table(model._coefficients, model.covariance))
    for term, names in _terms(model._solution):
        yield from _test(model, f"{term} (uncorrected)", names, ordinary, ())
        yield from _test(model, f"{term} ({correction})", names, facts["covariance"], effects)


def habitat_tests(
    model: FittedModel, correction: str, facts: Mapping[str, Any], effects: Sequence[Effect]
) -> Iterator[HypothesisTest]:
    """The corrected tests alone, of the terms by which density varies over space."""
    density = model._solution.density
    over_space = set(compress(density.design.names, density.varies))
    for term, names in _terms(model._solution):
        if over_space >= set(names):
            yield from _test(model, f"{term} ({correction})", names, facts["covariance"], effects)


def _test(
    model: FittedModel, name: str, names: Sequence[str], covariance: Any, effects: Sequence[Effect]
) -> Iterator[HypothesisTest]:
    """That some coefficients are zero. None if one ran to a boundary, which may be the effect.

    The test of one coefficient agrees with its interval. For several, the least certain of their
    variances sets the degrees of freedom.
    """
    rows = [item.row for item in model._coefficients]
    places = {row.parameter: place for place, row in enumerate(rows) if row.se > 0}
    if places.keys() >= set(names):
        own = [places[name] for name in names]
        values = np.array([rows[place].estimate for place in own])
        quantile = max(effects[place - len(rows)].quantile for place in own) if effects else Z_95
        yield _wald(name, values, np.array(covariance)[np.ix_(own, own)], quantile)


def _terms(solution: Solution) -> Iterator[tuple[str, list[str]]]:
    """A latent class is left out: without an effect its share is undefined, and so is a test."""
    density = [] if solution.conditional else [solution.density.design]
    for design in (*density, *solution.model.observation.designs):
        for term, columns in design.terms.items():
            if term.casefold() != LATENT:
                yield f"{term} on {design.formula.parameter}", [design.names[c] for c in columns]


def _wald(name: str, values: Floats, covariance: Floats, quantile: float) -> HypothesisTest:
    from scipy.special import chdtrc, fdtrc, stdtridf

    scale, size = covariance.diagonal() ** -0.5, len(values)
    inverse = np.linalg.pinv(covariance * scale * scale[:, None], hermitian=True)
    statistic = float((values * scale) @ inverse @ (values * scale))
    if quantile > Z_95 + 1e-6:
        p_value = fdtrc(size, stdtridf(0.975, quantile), statistic / size)
    else:
        p_value = chdtrc(size, statistic)
    return HypothesisTest(test=name, statistic=statistic, df=size, p_value=float(p_value))
