"""Effective draws of the group-fate samplers on the flocks data, warm and on one core.

python benchmarks/group_fates.py

Times are for a whole default fit: warm-up, sampling and diagnostics. JAGS, where rjags is
installed, is timed for its sampling alone, and its draws are judged by the same function.
"""

import statistics
import tempfile
import warnings
from functools import partial
from pathlib import Path

import machine

machine.use_one_core()

import numpy as np  # noqa: E402

import cjs  # noqa: E402
from cjs.groups._posterior import mixing  # noqa: E402

FILE = machine.DATA / "flocks" / "histories.csv"
MAIN = ("beta0", "beta1", "p", "sigma_time")


def ours(model: str) -> dict[str, float]:
    """Effective draws a second."""
    fit_once = partial(cjs.fit_groups, cjs.read_histories(FILE), model, progress=False)
    seconds, fit = statistics.median(machine.warm_seconds(fit_once, 5)), fit_once()
    sizes = {row.parameter: row.extra["ess"] for row in fit.estimates if not row.at}
    worst, rhat = min(sizes, key=sizes.get), np.nanmax([row.extra["rhat"] for row in fit.estimates])
    print(
        f"{model:10} {seconds:5.2f} s; fewest effective draws {sizes[worst]:,.0f} ({worst}); R-hat "
        f"at most {rhat:.3f}"
    )
    return {name: size / seconds for name, size in sizes.items()}


def jags() -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        (seconds,) = machine.run_r("jags_draws.R", FILE, path := Path(folder) / "draws.txt")
        draws = np.loadtxt(path).reshape(2, -1, len(MAIN))
    means = ", ".join(f"{name} {draws[..., i].mean():.2f}" for i, name in enumerate(MAIN))
    print(f"JAGS       {seconds:5.1f} s; means {means}")
    return {name: mixing(draws[..., i])[0] / seconds for i, name in enumerate(MAIN)}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(machine.describe())
    rates = {model: ours(model) for model in ("known-fate", "js", "cjs")}["cjs"]
    if not machine.r_package_version("rjags"):
        raise SystemExit("rjags is not installed, so there is no ratio")
    for name, rate in jags().items():
        print(
            f"{name:10} {rates[name]:6,.0f} a second against {rate:5.1f}; ratio "
            f"{rates[name] / rate:.0f}"
        )
