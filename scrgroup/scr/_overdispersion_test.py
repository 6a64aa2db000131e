"""Is c-hat larger than independent animals would give? Even for them it is not chi-squared."""

from typing import Literal

import numpy as np
from pydantic import Field

from scrgroup.core._analysis import Correction, seeded
from scrgroup.core._errors import FitError
from scrgroup.core._fit import AnyFit, HypothesisTest
from scrgroup.core._metrics import TEST_LEVEL
from scrgroup.core._progress import progress_bar
from scrgroup.scr._data import SpatialData
from scrgroup.scr._external import model_of
from scrgroup.scr._fletcher import c_hat_about_mean, c_hat_about_model, usual_fletcher
from scrgroup.scr._from_fit import refit, simulate_from
from scrgroup.scr._solve import Solution
from scrgroup.scr._start import check_estimable

FEWEST_SIMULATIONS = 19  # the fewest that can give p = 0.05


class OverdispersionTest(Correction):
    """Adds a test of c-hat by simulation from the fit, and changes no interval."""

    kind = "overdispersion-test"
    scope = "scr"
    described = "Overdispersion was tested against surveys simulated from the fit."

    simulations: int = Field(default=199, ge=FEWEST_SIMULATIONS, le=100_000)
    statistic: Literal["fletcher", "fletcher-model"] | None = None
    progress: bool = False

    def apply(self, fit: AnyFit, rng: np.random.Generator) -> AnyFit:
        fitted = model_of(fit, "the test for overdispersion")
        solution, statistic = fitted._solution, self.statistic or usual_fletcher(fitted)
        if not solution.maximum.converged:
            raise FitError("did not converge", "the test for overdispersion needs a converged fit")
        by_model = statistic == "fletcher-model"
        observed = c_hat_about_model(solution) if by_model else c_hat_about_mean(fitted.data)
        simulated = []
        with progress_bar(
            "Simulations", self.simulations, shown=None if self.progress else False
        ) as advance:
            for _ in range(self.simulations):
                data = simulate_from(solution, fitted._options.distribution == "fixed", rng).data
                simulated.append(_c_hat(data, solution, by_model))
                advance(1)
        null = np.array([value for value in simulated if value is not None])
        if len(null) < FEWEST_SIMULATIONS:
            message = f"only {len(null)} of {self.simulations} simulated surveys gave a c-hat"
            raise FitError("too few simulations gave a c-hat", message)
        p_value = (1 + int((null >= observed - 1e-12).sum())) / (1 + len(null))
        facts = {"statistic": statistic, "simulations": self.simulations, "usable": len(null)}
        return fit.extended(
            tests=[HypothesisTest(test="overdispersion", statistic=observed, p_value=p_value)],
            diagnostics={
                "overdispersion_test": {**facts, "critical_c_hat": np.quantile(null, 0.95)}
            },
            notes=[self._reading(statistic, null, p_value)],
        )

    def _reading(self, statistic: str, null: np.ndarray, p_value: float) -> str:
        lost = self.simulations - len(null)
        verdict = (
            "These data are overdispersed, as grouping or unmodelled variation would make them."
            if p_value <= TEST_LEVEL
            else "That is no evidence of overdispersion, nor does it show that animals live alone."
        )
        return (
            f"In {len(null)} surveys of independent animals simulated from the fit"
            f"{f' ({lost} more could not be fitted)' if lost else ''}, 95% of {statistic} c-hats "
            f"were under {np.quantile(null, 0.95):.2f}, and p = {p_value:.3g}. {verdict}"
        )


def _c_hat(data: SpatialData, original: Solution, by_model: bool) -> float | None:
    """As for the real data, which were refitted too and had to be estimable."""
    try:
        check_estimable(data)
        if not by_model:
            return c_hat_about_mean(data)
        solution = refit(data, original)
        return None if solution is None else c_hat_about_model(solution)
    except FitError:
        return None


def overdispersion_test(
    fit: AnyFit, *, simulations: int = 199, statistic: str | None = None, seed: int = 1
) -> AnyFit:
    """A new Fit with a test of c-hat against surveys of independent animals simulated from it.

    ``statistic`` is ``fletcher``, or ``fletcher-model``, for which each survey is refitted. The
    default is the form that ``fit`` would choose.
    """
    test = OverdispersionTest(simulations=simulations, statistic=statistic, progress=True)
    return test.apply(fit, seeded(seed))
