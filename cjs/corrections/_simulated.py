"""The estimates of c-hat that set the deviance against that of simulated data."""

import math
import warnings

import numpy as np
from pydantic import Field

from cjs._basics import Bools, Floats
from cjs._references import MARK_BOOK
from cjs.corrections._c_hats import ByCHat, CHat
from cjs.corrections._multinomial import Cells, compare_histories, conditional, usual_cells
from cjs.corrections._resimulate import Resimulator
from cjs.models._result import ModelFit
from cjs.models._solve import Solution, solve
from scrgroup import FitError, HypothesisTest, InputError

_HIGHEST_C = 32.0
_PILOT = 6


class Bootstrap(ByCHat):
    """The deviance c-hat over its mean in data simulated from the fit. It errs low."""

    kind = "bootstrap"
    described = (
        "The bootstrap correction took c-hat from the deviance against those of data simulated "
        "from the fit (Cooch and White)."
    )
    references = (MARK_BOOK,)

    simulations: int = Field(default=200, ge=20, le=100_000)
    cells: Cells | None = None

    def measure(self, fit: ModelFit, rng: np.random.Generator) -> CHat:
        solution = conditional(fit._solution)
        observed = self._c_hat(solution)
        simulated, _ = self._simulate(
            solution, Resimulator(solution), np.ones(self.simulations), rng
        )
        p_value = (1 + int((simulated >= observed).sum())) / (1 + len(simulated))
        return CHat(
            observed / float(simulated.mean()),
            f"a deviance c-hat of {observed:.3f} over the mean of {len(simulated)} simulated ones",
            {"simulations": len(simulated), "failed": self.simulations - len(simulated)},
            (HypothesisTest(test="deviance", statistic=observed, p_value=p_value),),
        )

    def _c_hat(self, solution: Solution) -> float:
        table = compare_histories(solution)
        return table.deviance / table.df(self.cells or usual_cells(solution))

    def _simulate(
        self, solution: Solution, source: Resimulator, levels: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """The deviance c-hat of each data set that could be fitted, and its true c."""
        results = []
        for level in levels:
            try:
                data, c = source.draw(rng, level)
                if (refit := solve(data, solution.likelihood.model)).maximum.converged:
                    results.append((self._c_hat(refit), c))
            except (FitError, InputError):
                continue
        if len(results) < len(levels) / 2:
            raise FitError(
                "too few simulations could be fitted",
                f"only {len(results)} of {len(levels)} simulated data sets gave a c-hat",
            )
        c_hats, true = np.array(results).T
        return c_hats, true


class Median(Bootstrap):
    """The overdispersion at which half of simulated data sets fit worse than the real one."""

    kind = "median"
    described = (
        "The median correction took as c-hat the overdispersion at which half of simulated data "
        "sets fit worse than the real one (Cooch and White)."
    )
    references = (MARK_BOOK,)

    simulations: int = Field(default=300, ge=20, le=100_000)

    def measure(self, fit: ModelFit, rng: np.random.Generator) -> CHat:
        solution = conditional(fit._solution)
        observed, source, top = self._c_hat(solution), Resimulator(solution), 2.0
        while (
            self._simulate(solution, source, np.full(_PILOT, top), rng)[0] < observed
        ).mean() > 0.2:
            if (top := 2 * top) > _HIGHEST_C:
                raise FitError(
                    "no median c-hat",
                    f"no overdispersion up to {_HIGHEST_C:g} fits as badly as this",
                )
        simulated, c = self._simulate(solution, source, np.geomspace(1, top, self.simulations), rng)
        value, se = _halfway(c, simulated > observed)
        error = "" if math.isnan(se) else f", Monte Carlo error {se:.2g}"
        facts = {"simulations": len(c), "failed": self.simulations - len(c), "mcse": se}
        return CHat(value, f"the median method, {len(c)} simulations{error}", facts)


def _halfway(c: Floats, worse: Bools) -> tuple[float, float]:
    """Where a logistic regression on log c crosses a half, and that point's standard error."""
    from statsmodels.discrete.discrete_model import Logit

    if worse.all():
        return 1.0, math.nan
    if c[~worse].max() <= c[worse].min(initial=np.inf):  # no overlap, so no finite slope
        return float(c[~worse].max()), math.nan
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = Logit(worse.astype(float), np.column_stack([c**0, np.log(c)])).fit(disp=False)
    intercept, slope = result.params
    if slope <= 0:
        return 1.0, math.nan
    gradient, value = np.array([-1 / slope, intercept / slope**2]), math.exp(-intercept / slope)
    return value, value * math.sqrt(gradient @ result.cov_params() @ gradient)
