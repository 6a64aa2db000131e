"""A variance that treats whole groups as the independent units, and is sound with few of them.

Each group's summed score is first enlarged for its leverage, as a residual is, which undoes the
shrinkage that fitting causes (Bell and McCaffrey 2002). Degrees of freedom follow Satterthwaite,
from each group's share of the information about the estimate.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from scrgroup.core._errors import FitError
from scrgroup.core._fit import Estimate
from scrgroup.core._types import Floats, Ints
from scrgroup.inference._intervals import Z_95, quantile_95
from scrgroup.inference._optimise import FLAT, differences
from scrgroup.inference._overdispersion import inflated

# A group's score is divided by the root of 1 - leverage. Observed information need not be positive
# group by group, so among a few groups a leverage often passes 1, which would leave no interval.
_HIGHEST_LEVERAGE = 0.9


class Spread(NamedTuple):
    """The ``variance`` by groups, against the ``ordinary`` one from the information."""

    variance: float
    ordinary: float
    df: float


class Effect(NamedTuple):
    """The factor on an estimate's variance, and how many standard errors its interval spans."""

    factor: float
    quantile: float = Z_95

    @classmethod
    def never_narrowing(cls, factor: float, df: float) -> "Effect":
        """For an estimated factor: no standard error or interval is under the ordinary one."""
        reach = max(math.sqrt(factor) * quantile_95(df), Z_95)
        return cls(max(factor, 1.0), reach / math.sqrt(max(factor, 1.0)))

    @property
    def reach(self) -> float:
        """How many ordinary standard errors the interval spans on each side."""
        return math.sqrt(self.factor) * self.quantile

    def on(self, row: Estimate, correction: str) -> Estimate:
        """The estimate with this effect, under the name of the correction."""
        facts = {"design_effect": self.factor, "quantile": self.quantile}
        return replace(inflated(row, self.factor, correction, self.quantile), extra=facts)


class Sandwich:
    """From each unit's score, its part of the observed information, and its group from 0."""

    def __init__(self, scores: Floats, information: Floats, groups: Ints) -> None:
        self.groups, self._scores = groups, scores
        count, size = groups.max() + 1, scores.shape[1]
        curvatures, axes = np.linalg.eigh(information.sum(axis=0))
        self._whiten = axes[:, curvatures > FLAT] / np.sqrt(curvatures[curvatures > FLAT])
        by_group, summed = np.zeros((count, size, size)), np.zeros((count, size))
        np.add.at(by_group, groups, information)
        np.add.at(summed, groups, scores)
        leverages, self._axes = np.linalg.eigh(self._whiten.T @ by_group @ self._whiten)
        self._leverages = leverages.clip(0, _HIGHEST_LEVERAGE)
        along = np.einsum("gp,gpq->gq", summed @ self._whiten, self._axes)
        self._residuals = along / np.sqrt(1 - self._leverages)

    @classmethod
    def by_differences(cls, by_unit: Callable[[Floats], Floats], point: Floats) -> Self:
        """From each independent unit's log-likelihood alone, about the estimates ``point``."""
        scores, hessians = differences(by_unit, point, by_unit(point), central=True)
        return cls(scores.T, -hessians.transpose(2, 0, 1), np.arange(scores.shape[1]))

    @staticmethod
    def count_clusters(groups: Ints) -> int:
        """Of groups numbered from 0. A single one shows no scatter, and is refused."""
        if (count := int(groups.max()) + 1) < 2:
            raise FitError("one group", "the cluster correction needs at least two groups")
        return count

    @property
    def covariance(self) -> Floats:
        """Of the coefficients, by groups."""
        influences = np.einsum("gpq,gq->gp", self._axes, self._residuals) @ self._whiten.T
        return influences.T @ influences

    @property
    def ordinary(self) -> Floats:
        """Their covariance from the information."""
        return self._whiten @ self._whiten.T

    @property
    def unreplicated(self) -> int:
        """In how many directions one group holds nearly all the information, with no scatter."""
        return int((self._leverages >= _HIGHEST_LEVERAGE).sum())

    def design_effects(self, contrasts: Floats | None = None) -> Floats:
        """The eigenvalues of H V, rising, whose sum is GAIC's penalty. Flat directions have none.

        With ``contrasts``, they are those of the simpler model in which its rows are all zero.
        """
        from scipy.linalg import null_space, orth

        influences = np.einsum("gpq,gq->gp", self._axes, self._residuals)
        if contrasts is not None and influences.size:
            free = np.linalg.pinv(self._whiten) @ null_space(contrasts)
            influences = influences @ (orth(free, 1e-6) if free.size else free)
        return np.linalg.eigvalsh(influences.T @ influences)

    def influences(self, gradient: Floats, direct: Floats | None = None) -> Floats:
        """How far each unit moves a function of the coefficients."""
        return self._scores @ (self._whiten @ (gradient @ self._whiten)) + (
            0 if direct is None else direct
        )

    def spread(self, gradient: Floats, direct: Floats | None = None) -> Spread:
        """The ``variance`` by groups, the ``ordinary`` one and the ``df``, for a function.

        It has this gradient in the coefficients, and each unit may also add to it ``direct``-ly.
        """
        direction = gradient @ self._whiten
        along = direction @ self._axes
        influences = (along * self._residuals).sum(axis=1)
        shares, ordinary = (along**2 * self._leverages).sum(axis=1), float(direction @ direction)
        if direct is not None:
            influences = influences + np.bincount(self.groups, direct)
            shares, ordinary = (
                shares + np.bincount(self.groups, direct**2),
                ordinary + float(direct @ direct),
            )
        df = float(shares.sum() ** 2 / (shares @ shares + 1e-300))
        # The rule itself gives at least 1, but for a quantity on which no group has information.
        return Spread(float(influences @ influences), ordinary, max(df, 1.0))

    def wald(self, contrasts: Floats, values: Floats) -> tuple[float, float]:
        """The statistic and p-value for the claim that the rows of ``contrasts`` are all zero.

        ``values`` are their estimates. The reference is Hotelling's T-squared, on the contrasts'
        harmonic mean degrees of freedom.
        """
        from scipy.special import fdtrc

        along = np.einsum("cp,gpq->gcq", contrasts @ self._whiten, self._axes)
        influences = np.einsum("gcq,gq->gc", along, self._residuals)
        variance, size = influences.T @ influences, len(values)
        spare = size / sum(1 / self.spread(row).df for row in contrasts) - size + 1
        # Clones in different strata leave a contrast with neither a size nor a variance.
        if spare <= 0 or np.linalg.eigvalsh(variance)[0] < 1e-12:
            return math.nan, math.nan
        statistic = float(values @ np.linalg.solve(variance, values))
        return statistic, float(fdtrc(size, spare, statistic * spare / (size * (spare + size - 1))))
