"""Draws from a group-fate posterior, run until they can be trusted, and their summaries."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from cjs._basics import Floats
from cjs.groups._flocks import Flocks
from cjs.groups._priors import Priors
from cjs.groups._sampler import sample, warm_up
from cjs.groups._state import BETA1, LOGIT_P, MU_XI, SIGMA_TIME, SIGMA_XI, new_chain
from scrgroup import Estimate
from scrgroup.engine import progress_bar

GOOD_RHAT, GOOD_ESS = 1.01, 400
_SWEEPS = {"known-fate": 2, "cjs": 3, "js": 8}  # for each draw that is kept
_WARM_UP_DRAWS = 250
_MOST_DOUBLINGS = 4


class Draws(NamedTuple):
    """``values`` are by chain, draw and then each of ``axes``."""

    values: Floats
    axes: tuple[str, ...] = ()


def draw_posterior(
    flocks: Flocks,
    priors: Priors,
    places: int,
    shape: tuple[int, int],
    rng: np.random.Generator,
    progress: bool | None,
) -> tuple[dict[str, Draws], int]:
    """So many chains of so many draws, and the sweeps between draws.

    While a parameter mixes poorly the chains run as long again, and every other draw is kept.
    """
    (count, draws), sweeps = shape, _SWEEPS[flocks.model]
    chains = [new_chain(flocks, priors, places, rng) for _ in range(count)]
    for chain in chains:
        warm_up(chain, _WARM_UP_DRAWS * sweeps, rng)
    kept: dict[str, Floats] = {}
    for doubling in range(_MOST_DOUBLINGS + 1):
        wanted = draws // 2 if doubling else draws
        label = "Sampling further" if doubling else "Sampling"
        with progress_bar(label, count * wanted, shown=progress) as advance:
            runs = [sample(chain, wanted, sweeps << doubling, rng, advance) for chain in chains]
        for name in runs[0]:
            new = np.array([run[name] for run in runs])
            # Each doubling thins twice as much, so every other earlier draw is dropped.
            kept[name] = np.concatenate([kept[name][:, ::2], new], axis=1) if doubling else new
        named = _named(kept, flocks)
        checks = [mixing(d.values) for d in named.values() if not d.axes]
        # Aim inside the limit, so that the rows that are not checked here pass it too.
        if not any(
            rhat > (1 + GOOD_RHAT) / 2 or ess < min(GOOD_ESS, draws) for ess, rhat in checks
        ):
            break
    return named, sweeps << doubling


def _named(kept: dict[str, Floats], flocks: Flocks) -> dict[str, Draws]:
    theta, scalars, terms = kept["theta"], kept["scalars"], 2 + len(flocks.terms)
    named = {"beta0": Draws(theta[..., 0]), "beta1": Draws(theta[..., BETA1])}
    if flocks.terms:
        named["beta"] = Draws(theta[..., 2:terms] * flocks.units, ("term",))
    if flocks.model != "known-fate":
        named["p"] = Draws(expit(scalars[..., LOGIT_P]))
    named["sigma_time"] = Draws(scalars[..., SIGMA_TIME])
    if flocks.model == "js":
        named |= {
            "N": Draws(kept["sizes"].sum(axis=2)),
            "mu_xi": Draws(scalars[..., MU_XI]),
            "sigma_xi": Draws(scalars[..., SIGMA_XI]),
            "group_size": Draws(kept["sizes"], ("group",)),
            "present": Draws(kept["present"].sum(axis=2), ("time",)),
            "pent": Draws(kept["shares"], ("time",)),
            "xi": Draws(expit(kept["existence"]), ("group",)),
            "group_present": Draws(kept["present"], ("group", "time")),
        }
    return {**named, "beta2": Draws(theta[..., terms:], ("interval",))}


def coordinates(flocks: Flocks) -> dict[str, Any]:
    occasions = flocks.data.occasions
    return {
        "term": flocks.terms,
        "group": flocks.names,
        "time": occasions,
        "interval": occasions[: flocks.steps],
    }


def mixing(values: Floats) -> tuple[float, float]:
    """The bulk effective sample size and the rank-normalised split R-hat; NaN for a constant."""
    from arviz_stats.base import array_stats

    if np.ptp(values) == 0:
        return math.nan, math.nan
    with np.errstate(all="ignore"):
        ess, rhat = array_stats.ess(values, method="bulk"), array_stats.rhat(values)
    return float(ess), float(rhat)


def summaries(named: dict[str, Draws], flocks: Flocks) -> Iterator[Estimate]:
    """The posterior mean, SD and central 95% interval. The draws alone keep what is left out."""
    labels = coordinates(flocks)
    for name, (values, axes) in named.items():
        if not axes:
            yield _summary(name, values, {})
        elif name not in ("xi", "group_present"):
            key = "time" if axes[0] == "interval" else axes[0]
            for place, level in enumerate(labels[axes[0]]):
                yield _summary(name, values[..., place], {key: level})


def _summary(name: str, values: Floats, at: dict[str, str]) -> Estimate:
    lower, median, upper = np.quantile(values, [0.025, 0.5, 0.975], method="inverted_cdf").tolist()
    ess, rhat = mixing(values)
    return Estimate(
        parameter=name,
        at=at,
        estimate=float(values.mean()),
        se=float(values.std(ddof=1)),
        lower=lower,
        upper=upper,
        extra={"median": median, "ess": ess, "rhat": rhat},
    )
