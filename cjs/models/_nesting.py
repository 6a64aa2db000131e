"""Tests between two models of the same data, where one is a special case of the other."""

import math
from typing import NamedTuple

import numpy as np

from cjs._basics import Floats
from cjs.models._parameter import UNUSED, Parameter
from cjs.models._solve import Solution
from cjs.models._variables import distinct_rows
from scrgroup import HypothesisTest

_MOST_CELLS = 50_000


class Nesting(NamedTuple):
    """The rows of ``contrasts`` are zero in the simpler model. A fixed value has none to show."""

    contrasts: Floats | None


def nesting(simpler: Solution, fuller: Solution) -> Nesting | None:
    """Found from the designs themselves, so that a trend is seen to lie within ``time``.

    A mixture is left out: without one its share has no meaning, and chi-squared does not hold.
    """
    inner, outer = simpler.likelihood, fuller.likelihood
    models = (inner.model, outer.model)
    if len({(m.type, m.classes) for m in models}) > 1 or simpler.rank >= fuller.rank:
        return None
    sizes = (
        likelihood.size - sum(p.size for p in likelihood.parameters.values())
        for likelihood in (inner, outer)
    )
    if len(set(sizes)) > 1:
        return None
    blocks = []
    for name, parameter in outer.parameters.items():
        if (within := _contrasts(inner.parameters[name], parameter)) is None:
            return None
        blocks.append(np.zeros((len(within), outer.size)))
        blocks[-1][:, outer.slices[name]] = within
    return Nesting(np.vstack(blocks) if set(models[0].fixed) == set(models[1].fixed) else None)


def _contrasts(inner: Parameter, outer: Parameter) -> Floats | None:
    from scipy.linalg import null_space
    from scipy.special import logit

    used = outer.cells.index != UNUSED
    kinds = [p.cells.index[used].astype(np.int64) for p in (inner, outer)]
    pairs = distinct_rows(kinds, len(kinds[0]))[0]
    stride = max(1, len(pairs) // _MOST_CELLS)  # an even sample of a very large model
    pairs = pairs[::stride]
    held, fixed = (p.cells.fixed[k[pairs]] for p, k in zip((inner, outer), kinds, strict=True))
    if (held != fixed)[~np.isnan(fixed)].any():
        return None
    # Fixed values must be within the fuller model's reach; 0 and 1 lie at the end of a line.
    offset = np.where(np.isnan(held) | ~np.isnan(fixed), 0, logit(held).clip(-30, 30))
    target = np.column_stack([inner.design(kinds[0][pairs]), offset])
    design = outer.design(kinds[1][pairs])
    mapping = np.linalg.lstsq(design, target)[0]
    if np.abs(design @ mapping - target).max() > 1e-6:
        return None
    return null_space(mapping[:, :-1].T).T if outer.size else np.zeros((0, 0))


def likelihood_ratio(
    simpler: Solution, fuller: Solution, name: str, c_hat: float = 1.0
) -> HypothesisTest:
    from scipy.special import chdtrc

    statistic = max(2 * (fuller.maximum.value - simpler.maximum.value), 0) / max(c_hat, 1)
    df = fuller.rank - simpler.rank
    p_value = float(chdtrc(df, statistic)) if df > 0 else math.nan
    return HypothesisTest(test=name, statistic=statistic, df=df, p_value=p_value)
