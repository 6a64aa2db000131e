"""A study that repeats the releases and rates of a fit, for animals in groups."""

from collections.abc import Sequence
from statistics import fmean
from typing import Any

from scrgroup import Fit, InputError
from scrgroup.engine import announce

_SIZES, _STRENGTHS = (1, 2, 5), (0.5, 1)


def pilot_settings(
    pilot: Fit, sizes: Sequence[float], strengths: Sequence[float]
) -> dict[str, Any]:
    facts = pilot.diagnostics
    if pilot.estimator != "cjs" or facts["type"] != "cjs" or "animals" not in facts["data"]:
        raise InputError(
            "a study can repeat a Cormack-Jolly-Seber fit to whole histories, from `scrgroup cjs "
            "fit ... --out DIR`. For other models and for m-arrays, write a scenario"
        )
    if "newly_marked" not in facts:
        raise InputError(
            "this fit was saved without its releases, by an earlier version. Run the same "
            "`scrgroup cjs fit` again with a new --out, and use that folder"
        )
    if pilot.status == "unconverged":
        raise InputError("the pilot's fit did not converge, so it has no estimates to simulate")
    if min(sizes, default=1) < 1 or not all(0 <= strength <= 1 for strength in strengths):
        raise InputError("a group size is at least 1, and cohesion is from 0 to 1")
    (phi, p), intervals = (_mean_rate(pilot, name) for name in ("phi", "p")), facts["intervals"]
    marked, data = facts["newly_marked"][:-1], facts["data"]  # the last are never seen again
    own = [round(data["animals"] / data["groups"], 1)] if data.get("groups") else []
    cases = _cases(sizes or sorted({*_SIZES, *own}), strengths or _STRENGTHS)
    warnings = []
    if len(pilot.uncorrected) > 2 or facts["n_coefficients"] > 2:
        warnings.append(
            f"The pilot's rates vary ({facts['model']}). The study takes the plain means of their "
            f"estimates, phi = {phi:.3g} and p = {p:.3g}, and fits a constant model. It shows the "
            "effect of grouping alone."
        )
    if {*intervals} != {1}:
        warnings.append(
            f"The study's intervals all have the pilot's mean length, {fmean(intervals):.3g}, and "
            "its phi is survival over one of them."
        )
    if data["not_released"]:
        warnings.append("The pilot's losses on capture are not simulated.")
    announce(warnings)
    return {
        "engine": "cjs",
        "title": "The pilot's releases and mean rates, for groups that are marked together",
        "replicates": 500,
        "population": {"size": sum(marked), "occasions": data["occasions"], "entry": marked},
        "survival": {"phi": phi ** fmean(intervals)},
        "recapture": {"p": p},
        "analysis": {"estimators": ["phi ~ 1; p ~ 1"], "corrections": ["none"]},
        "cases": cases,
    }


def _mean_rate(pilot: Fit, name: str) -> float:
    rows = [row for row in pilot.uncorrected if row.parameter == name]
    known = [r.estimate for r in rows if r.extra.get("status") in (None, "boundary")]
    known = known or [row.estimate for row in rows if row.extra["status"] == "fixed"]
    if not known or not fmean(known) > 0 or (name == "phi" and fmean(known) == 1):
        raise InputError(f"the pilot has no usable estimate of {name}; fit a simpler model")
    return fmean(known)


def _cases(sizes: Sequence[float], strengths: Sequence[float]) -> dict[str, Any]:
    """Not a sweep: one cohesion serves both rates, and lone animals have no groups to cluster."""
    cases: dict[str, Any] = {"solitary": {}} if 1 in sizes else {}
    for size in (size for size in sizes if size > 1):
        for strength in strengths:
            cohesion = {"kind": "shared", "strength": strength}
            cases[f"groups of {size:g}, cohesion {strength:g}"] = {
                "aggregation": {"kind": "poisson", "size": size},
                "survival.cohesion": cohesion,
                "recapture.cohesion": cohesion,
                "analysis.corrections": ["none", "cluster"],
            }
    return cases
