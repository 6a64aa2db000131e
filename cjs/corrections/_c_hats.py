"""The estimates of c-hat that need no simulation."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple, cast

import numpy as np
from pydantic import Field

from cjs._basics import AnyFit
from cjs._references import FLETCHER_2012, LEBRETON_1992, MARK_BOOK
from cjs.corrections._multinomial import (
    Cells,
    Comparison,
    compare_histories,
    conditional,
    usual_cells,
)
from cjs.models._result import ModelFit, converged_model
from scrgroup import Correction, FitError, HypothesisTest, Statistic
from scrgroup.inference import Effect, information_criteria

_TOO_LARGE = 3.0


class CHat(NamedTuple):
    value: float
    source: str
    facts: Mapping[str, Any] = {}
    tests: tuple[HypothesisTest, ...] = ()
    warnings: tuple[str, ...] = ()


class ByCHat(Correction):
    """Multiplies every variance by one factor, where that is above 1."""

    scope = "cjs"

    @abstractmethod
    def measure(self, fit: ModelFit, rng: np.random.Generator) -> CHat: ...

    def apply(self, fit: AnyFit, rng: np.random.Generator) -> AnyFit:
        model = converged_model(fit, f"the {self.kind} correction")
        return cast(AnyFit, self.inflate(model, self.measure(model, rng)))

    def inflate(self, fit: ModelFit, c_hat: CHat) -> ModelFit:
        facts, warnings = fit.diagnostics, list(c_hat.warnings)
        if c_hat.value > _TOO_LARGE:
            warnings.append(
                f"A c-hat of {c_hat.value:.1f} ({self.kind}) usually means a wrong model, which "
                "wider intervals do not mend; see `scrgroup cjs gof`."
            )
        sizes = (facts["n_parameters"], facts["sample_size"])
        quasi = information_criteria(facts["loglik"], *sizes, c_hat.value)["QAICc"]
        effect = "multiplied by it" if c_hat.value > 1 else "left as they are"
        return fit._widened(
            [Effect(max(c_hat.value, 1.0))] * len(fit.uncorrected),
            self.kind,
            statistics=[Statistic(name="c_hat", correction=self.kind, value=c_hat.value)],
            diagnostics={self.kind: {**c_hat.facts, "QAICc": quasi}},
            tests=c_hat.tests,
            notes=[
                f"{self.kind}: c-hat is {c_hat.value:.3f} ({c_hat.source}); variances are {effect}."
            ],
            warnings=warnings,
        )


class Given(ByCHat):
    """A c-hat from elsewhere, given as value."""

    kind = "c-hat"
    described = "Variances were multiplied by a c-hat that came from elsewhere."

    value: float = Field(gt=0)

    def measure(self, fit: ModelFit, rng: np.random.Generator) -> CHat:
        return CHat(self.value, "as given")


class FromTests(ByCHat):
    """The c-hat of TEST 2 + TEST 3, as RELEASE and U-CARE give it."""

    kind = "gof"
    described = (
        "The gof correction multiplied variances by c-hat from TEST 2 and TEST 3 (Lebreton et al. "
        "1992)."
    )
    references = (LEBRETON_1992,)

    def measure(self, fit: ModelFit, rng: np.random.Generator) -> CHat:
        from cjs.gof._components import total_chi_squared

        statistic, df = total_chi_squared(fit.data)
        if not df:
            raise FitError(
                "no degrees of freedom for c-hat", "TEST 2 and TEST 3 have no tables here"
            )
        source = f"TEST 2 + TEST 3, {statistic:.2f} on {df} df"
        return CHat(statistic / df, source, {"statistic": statistic, "df": df})


class Deviance(ByCHat):
    """The deviance over its degrees of freedom."""

    kind = "deviance"
    described = (
        "The deviance correction multiplied variances by the deviance over its degrees of freedom "
        "(Cooch and White)."
    )
    references = (MARK_BOOK,)

    cells: Cells | None = None

    def statistic(self, table: Comparison) -> float:
        return table.deviance

    def measure(self, fit: ModelFit, rng: np.random.Generator) -> CHat:
        table = compare_histories(conditional(fit._solution))
        cells = self.cells or usual_cells(fit._solution)
        statistic, df = self.statistic(table), table.df(cells)
        source = f"{statistic:.6g} on {df:.6g} df, from the {cells} histories"
        facts = {"statistic": statistic, "df": df, "cells": cells}
        return CHat(statistic / df, source, facts, warnings=self._cautions(table))

    def _cautions(self, table: Comparison) -> tuple[str, ...]:
        caution = (
            f"Most outcomes are expected fewer than five times, so the {self.kind} c-hat is "
            "unreliable. Prefer median or fletcher, or gof for recaptures."
        )
        return (caution,) if table.sparse else ()


class Pearson(Deviance):
    """Pearson's chi-squared over its degrees of freedom."""

    kind = "pearson"
    described = (
        "The pearson correction multiplied variances by Pearson's statistic over its degrees of "
        "freedom (Cooch and White)."
    )
    references = (MARK_BOOK,)

    cells: Cells | None = "possible"

    def statistic(self, table: Comparison) -> float:
        return table.pearson


class Fletcher(Pearson):
    """Pearson's c-hat with Fletcher's (2012) allowance for sparse data."""

    kind = "fletcher"
    described = "The fletcher correction multiplied variances by the c-hat of Fletcher (2012)."
    references = (FLETCHER_2012,)

    def statistic(self, table: Comparison) -> float:
        return table.pearson / table.fletcher_divisor

    def _cautions(self, table: Comparison) -> tuple[str, ...]:
        # One history with a tiny expectation makes both sums, and so pulls their ratio to 1.
        ratios = table.observed / table.expected
        if not (ratios.max() > ratios.sum() / 2 and math.log2(table.possible) > 10):
            return ()
        return ("One rare history decides Fletcher's c-hat here, and holds it near 1.",)
