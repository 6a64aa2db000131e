"""Both correlations by both methods, with what the data can and cannot support."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from pydantic import Field

from cjs._basics import Floats
from cjs._data import Histories, as_histories
from cjs._references import DRAGHICI_2023
from cjs.corrections._cluster import units_of
from cjs.pairs._conditional import Conditional, bootstrap, conditional_estimates
from cjs.pairs._likelihood import RECAPTURE, SURVIVAL, PairLikelihood
from cjs.pairs._mates import Mates, mates_in, sexed_pairs
from scrgroup import Data, Estimate, Estimator, Fit, FitError, HypothesisTest
from scrgroup.engine import correlation_bounds

NAMES = {SURVIVAL: "gamma", RECAPTURE: "rho"}
_FEW_TRIALS = 30
_FEW_PAIRS = 20
_WIDE = 1.0  # an interval this long says next to nothing of a correlation


class PairCorrelations(Estimator):
    """The correlations of survival (gamma) and recapture (rho) within mated pairs."""

    kind = "pairs"
    scope = "cjs"
    described = (
        "The correlations between mates were estimated by the conditional method of Draghici "
        "(2023), with a parametric bootstrap, and by the likelihood of each pair's joint history, "
        "with profile intervals."
    )
    references = (DRAGHICI_2023,)
    assumes_independence = False

    methods: tuple[Literal["conditional", "likelihood"], ...] = Field(
        default=("conditional", "likelihood"), min_length=1
    )
    bootstrap: int = Field(default=1000, ge=0, le=1_000_000)

    def fit(self, data: Data, rng: np.random.Generator) -> Fit:
        histories = sexed_pairs(as_histories(data, "the pair methods"))
        mates = mates_in(histories)
        found = conditional_estimates(mates)
        if np.isnan(found.phi).any():
            raise FitError(
                "no recaptures", "one sex was never recaptured, so its rates are unknown"
            )
        result = Fit(estimator=self.kind, diagnostics={"pairs": _sample_sizes(mates, found)})
        if "conditional" in self.methods:
            result = self._conditional(result, mates, found, rng)
        if "likelihood" in self.methods:
            result = _by_likelihood(result, histories, mates, found)
        rows = sorted(result.estimates, key=lambda row: row.parameter)
        on_bound = any(row.extra.get("status") == "boundary" for row in rows)
        return replace(
            result,
            estimates=tuple(rows),
            status="boundary" if on_bound and result.status == "converged" else result.status,
            warnings=(*result.warnings, *cautions(rows, result.diagnostics["pairs"])),
        )

    def _conditional(
        self, result: Fit, mates: Mates, found: Conditional, rng: np.random.Generator
    ) -> Fit:
        values = {"gamma": float(found.gamma[0]), "rho": float(found.rho[0])}
        rates = {"gamma": found.phi[0], "rho": found.p[0]}
        held = {name: 0.0 if math.isnan(value) else value for name, value in values.items()}

        def simulated(**changes: float) -> Conditional:
            gamma, rho = {**held, **changes}.values()
            return bootstrap(mates, found.phi[0], found.p[0], (gamma, rho), self.bootstrap, rng)

        draws = simulated() if self.bootstrap else None
        rows, tests, warnings = [], [], []
        for name, value in values.items():
            bounds = correlation_bounds(*rates[name])
            row = _row(
                name, "conditional", value, bounds, min(abs(value - b) for b in bounds) < 1e-6
            )
            if draws is not None and not math.isnan(value):
                row = _with_percentiles(row, getattr(draws, name))
                null = getattr(simulated(**{name: 0.0}), name)
                null = null[~np.isnan(null)]
                p_value = (1 + int((np.abs(null) >= abs(value)).sum())) / (1 + len(null))
                tests.append(_test(name, "conditional", abs(value), None, p_value))
            rows.append(row)
        if draws is not None:
            warnings = list(bootstrap_cautions(found, draws))
        return replace(
            result,
            estimates=(*result.estimates, *rows),
            tests=tuple(tests),
            warnings=tuple(warnings),
        )


def _by_likelihood(result: Fit, data: Histories, mates: Mates, found: Conditional) -> Fit:
    likelihood = PairLikelihood(mates, units_of(data), found.phi[0], found.p[0])
    converged, rows, tests = likelihood.maximum.converged, [], []
    for process, name in NAMES.items():
        fitted = likelihood.correlation(process) if converged else None
        if fitted is None or fitted.upper - fitted.lower == 2:
            rows.append(_row(name, "likelihood", math.nan, (math.nan, math.nan), False))
            continue
        bounds = correlation_bounds(*likelihood.rates(process))
        row = _row(name, "likelihood", fitted.estimate, bounds, fitted.on_bound)
        rows.append(replace(row, se=fitted.se, lower=fitted.lower, upper=fitted.upper))
        tests.append(_test(name, "likelihood", fitted.statistic, 1, fitted.p_value))
    return replace(
        result.extended(
            tests=tests, warnings=[] if converged else ["The pair likelihood did not converge."]
        ),
        estimates=(*result.estimates, *rows),
        status="converged" if converged else "unconverged",
    )


def _row(
    name: str, method: str, value: float, bounds: tuple[float, float], on_bound: bool
) -> Estimate:
    status = "not estimable" if math.isnan(value) else "boundary" if on_bound else ""
    extra = {"method": method, "bounds": list(map(float, bounds))}
    extra |= {"status": status} if status else {}
    return Estimate(parameter=name, at={"method": method}, estimate=value, extra=extra)


def _test(name: str, method: str, statistic: float, df: int | None, p: float) -> HypothesisTest:
    return HypothesisTest(test=f"{name} = 0 ({method})", statistic=statistic, df=df, p_value=p)


def _with_percentiles(row: Estimate, draws: Floats) -> Estimate:
    if len(draws := draws[~np.isnan(draws)]) < 2:
        return row
    lower, upper = np.quantile(draws, [0.025, 0.975], method="weibull").tolist()
    return replace(row, se=float(draws.std(ddof=1)), lower=lower, upper=upper)


def _sample_sizes(mates: Mates, found: Conditional) -> dict[str, Any]:
    return {
        "pairs": len(mates.bonds[0]),
        "n_rho": int(found.joint.sum()),
        "joint_counts": dict(
            zip(("neither", "male", "female", "both"), found.joint[0].tolist(), strict=True)
        ),
        "n_gamma": int(found.trials[0]),
        "successes": int(found.successes[0]),
        "divorces": mates.divorces(),
    }


def bootstrap_cautions(found: Conditional, draws: Conditional) -> Iterator[str]:
    if (failed := np.isnan(draws.gamma).mean()) > 0.05 and not np.isnan(found.gamma[0]):
        yield f"{failed:.0%} of bootstrap replicates gave no estimate, and are left out."
    if not 2 / 3 < (ratio := np.median(draws.trials) / max(found.trials[0], 1)) < 3 / 2:
        yield (
            f"The bootstrap pairs every animal that it can, and sees {ratio:.1f} times as many "
            f"pairs as these data, so its intervals are too {'narrow' if ratio > 1 else 'wide'}. "
            "Use those of the likelihood."
        )


def cautions(rows: list[Estimate], sizes: dict[str, Any]) -> Iterator[str]:
    for row in rows:
        least, most = row.extra["bounds"]
        if math.isnan(row.estimate):
            yield (
                f"These data cannot support an estimate of {row.label}: too few pairs were seen "
                "again, or one sex's rate is 0 or 1."
            )
        elif "status" in row.extra:
            yield (
                f"{row.label} is on a bound: the two sexes' rates allow only {least:.3f} to "
                f"{most:.3f}. Read its interval, and not the estimate."
            )
        elif row.upper - row.lower > _WIDE:
            yield f"The interval for {row.label} is so wide that the data say little about it."
    if sizes["pairs"] < _FEW_PAIRS or min(sizes["n_rho"], sizes["n_gamma"]) < _FEW_TRIALS:
        yield (
            f"With {sizes['pairs']} pairs, {sizes['n_rho']} occasions for rho and "
            f"{sizes['n_gamma']} trials for gamma, the data are too few to rely on either."
        )
    if sizes["divorces"]:
        yield (
            f"{sizes['divorces']} of the {sizes['pairs']} pairs parted while both were alive. Both "
            "methods take mates as faithful until death, so they understate the correlations."
        )
