"""The true values of a non-spatial scenario, under the names that estimators give them."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from cjs._basics import Bools, Floats, Ints
from cjs.engine._settings import SEXES
from scrgroup import Estimate, Groups

if TYPE_CHECKING:
    from cjs.engine._scenario import OpenScenario


def true_rate(scenario: "OpenScenario", name: str, at: Mapping[str, Any]) -> float | None:
    """None where the animals and times that the estimate covers have no one rate."""
    survival, occasions = scenario.survival, scenario.population.occasions
    process = survival if name == "phi" else scenario.recapture
    if process.noise or (name == "phi" and (survival.beta1 or survival.sigma_time)):
        return None
    if process.special is not None:
        states = [
            v for n, v in at.items() if n.startswith(("age", "tsm") if name == "phi" else "trap")
        ]
        if not states or (name == "phi" and scenario.population.marked != "on-entry"):
            return None
        if states[0] in ("0", 1.0):
            return process.special
    if "mixture" in at and (first_class := _first_class(scenario)) is not None:
        at = {**at, "class": first_class ^ (at["mixture"] != "1")}
    steps = occasions - 1 if name == "phi" else scenario._trials
    first = 1 if name == "phi" else occasions - steps + 1
    return None if int(at.get("time", first)) < first else process.rate.at(at, first, steps)


def _first_class(scenario: "OpenScenario") -> int | None:
    """Which of two hidden classes a fit calls 1: its search starts with the lower rates first."""
    rates = [r for r in (scenario.survival.rate, scenario.recapture.rate) if r.shares]
    lower = {(rate.shares, int(np.argmin([np.mean(s) for s in rate.series]))) for rate in rates}
    shares, first = lower.pop() if len(lower) == 1 else ((), None)
    return first if len(shares or ()) == 2 else None


def constant_truth(scenario: "OpenScenario") -> dict[str, float]:
    survival, population = scenario.survival, scenario.population
    values = {name: true_rate(scenario, name, {}) for name in ("phi", "p")}
    for name, process, correlation in (
        ("phi", survival, "gamma"),
        ("p", scenario.recapture, "rho"),
    ):
        female, male = (true_rate(scenario, name, {"sex": sex}) for sex in SEXES)
        if scenario.has_mates and female is not None and male is not None:
            values[correlation] = process.cohesion.correlation_between(female, male)
            if female != male:
                values |= {
                    Estimate.label_for(name, {"sex": s}): v
                    for s, v in zip(SEXES, (female, male), strict=True)
                }
        # Where animals are marked when caught, the catchable are too many among them.
        first, shares = _first_class(scenario), process.rate.shares
        if shares and first is not None and population.marked == "on-entry":
            values["pi"] = shares[first]
    level = survival.rate.at({}, 1, population.occasions - 1)
    grouped = scenario.aggregation.largest_size > 1 and not population.re_pair
    if grouped and level and level < 1 and not survival.noise and survival.first is None:
        values["beta0"] = math.log(level / (1 - level))
        values |= {"beta1": survival.beta1, "sigma_time": survival.sigma_time}
    if population.marked == "when-caught":
        values |= {"N": population.size, **scenario.aggregation.truth}
        present, size = 0.0, population.size or math.nan
        for time, share in enumerate(population.shares.tolist(), start=1):
            at, present = {"time": time}, present + size * share
            expected = {"pent": share, "recruits": size * share, "abundance": present}
            values |= {Estimate.label_for(name, at): value for name, value in expected.items()}
            phi = true_rate(scenario, "phi", at) if time < population.occasions else None
            present *= math.nan if phi is None else phi
    return {
        name: value for name, value in values.items() if value is not None and not math.isnan(value)
    }


def realised_truth(
    scenario: "OpenScenario", groups: Groups, entries: Ints, alive: Bools, effects: Floats
) -> dict[str, float]:
    """What differs between replicates: random effects, and the numbers of animals."""
    series: dict[str, Any] = {"beta2": effects} if scenario.survival.sigma_time else {}
    values: dict[str, float] = {}
    if scenario.population.marked == "when-caught":
        values["N"] = len(entries)
        series["present"] = alive.sum(axis=0)
        for group, size in enumerate(groups.sizes.tolist() if scenario.population.groups else ()):
            values[Estimate.label_for("group_size", {"group": f"G{group + 1}"})] = size
    for name, column in series.items():
        values |= {
            Estimate.label_for(name, {"time": t}): v for t, v in enumerate(column.tolist(), start=1)
        }
    return values
