"""Simulation-based calibration of the three group-fate samplers (Talts et al. 2018).

python benchmarks/calibration.py [--replicates N] [--seed S] [MODEL ...]

Parameters are drawn from the priors and data from the engine's simulator. If a sampler is right,
the rank of each true value among its draws is uniform. The exit status is 1 if one is not.
"""

import argparse
import sys

import numpy as np
from scipy import stats
from scipy.special import expit

import cjs
from cjs.engine._simulate import bonds, captures, lives
from cjs.groups._flocks import GROUP_MODELS, flocks_of
from cjs.groups._posterior import _named
from cjs.groups._priors import Priors
from cjs.groups._sampler import sample, warm_up
from cjs.groups._state import new_chain
from scrgroup import FitError, Groups, InputError, plugins

GROUPS, PLACES, OCCASIONS, DRAWS = 4, 14, 5, 49
SWEEPS = {"known-fate": 4, "cjs": 12, "js": 60}
LEVEL = 0.001  # for all of a model's quantities together


def from_the_priors(model: str, rng: np.random.Generator) -> tuple[cjs.Histories, dict[str, float]]:
    """With a covariate of animals or groups, and often an occasion that was not surveyed."""
    truth = dict(zip(("beta0", "beta1", "beta", "p", "mu_xi"), rng.normal(0, 1.5, 5), strict=True))
    truth["p"] = 1.0 if model == "known-fate" else expit(truth["p"])
    truth["sigma_time"], truth["sigma_xi"] = 0.25 * abs(rng.standard_t(4, 2))
    effects = truth["sigma_time"] * rng.standard_normal(OCCASIONS - 1)
    sizes = rng.binomial(PLACES, expit(rng.normal(truth["mu_xi"], truth["sigma_xi"], GROUPS)))
    groups = Groups(sizes if model == "js" else np.full(GROUPS, PLACES))
    count, chances = len(groups.index), np.append(rng.random(OCCASIONS - 1), 1)
    entries = (rng.random((count, OCCASIONS)) < chances).argmax(axis=1)
    heavy = (groups.index if model == "js" else np.arange(count)) % 2
    survival = expit(truth["beta0"] + truth["beta"] * heavy[:, None] + effects)
    alone = plugins("cohesion")["independent"]()
    living, meeting = bonds(alone, alone, groups, OCCASIONS, rng)
    alive = lives(entries, survival, living, rng, truth["beta1"])
    marked = (entries[:, None] == np.arange(OCCASIONS)) & (model != "js")
    on = marked.any(axis=0) | (np.arange(OCCASIONS) != 3) | (model == "known-fate")
    seen = captures(alive, marked, np.tile(truth["p"] * on, (count, 1)), meeting, rng)
    truth |= {"N": count, "beta2": effects[1], "pent": chances[0], "present": alive[:, 1].sum()}
    caught = seen.any(axis=1)
    data = cjs.Histories(
        seen=seen[caught],
        surveyed=np.tile(on, (caught.sum(), 1)),
        groups=tuple(map(str, groups.index[caught])),
        covariates={"heavy": heavy[caught]},
    )
    return data, truth


def ranks(
    model: str, replicates: int, seed: int, priors: Priors | None = None
) -> dict[str, list[float]]:
    """Data that cannot be fitted are drawn again, which changes no other posterior."""
    rng, found = np.random.default_rng(seed), {}
    while len(found.get("beta0", ())) < replicates:
        try:
            data, truth = from_the_priors(model, rng)
            flocks = flocks_of(data, model, "heavy")
        except (FitError, InputError):
            continue
        if len(flocks.names) < GROUPS or not flocks.terms:
            continue
        chain = new_chain(flocks, priors or Priors(), PLACES * (model == "js"), rng)
        warm_up(chain, 40 * SWEEPS[model], rng)
        run = sample(chain, DRAWS, SWEEPS[model], rng, lambda done: None)
        for name, (values, axes) in _named({n: v[None] for n, v in run.items()}, flocks).items():
            if name in truth:
                draws = values[0, :, int(name in ("beta2", "present"))] if axes else values[0]
                below, tied = (draws < truth[name]).sum(), (draws == truth[name]).sum()
                found.setdefault(name, []).append((below + (tied + 1) * rng.random()) / (DRAWS + 1))
    return found


def p_values(found: dict[str, list[float]]) -> dict[str, float]:
    """The worse of two tests, doubled: for ranks to one side, and for ranks in both tails."""
    return {
        name: min(1.0, 2 * min(stats.kstest(x, "uniform").pvalue for x in (u, abs(2 * u - 1))))
        for name, u in ((name, np.array(values)) for name, values in found.items())
    }


def passes(p: dict[str, float]) -> bool:
    return min(p.values()) > LEVEL / len(p)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=GROUP_MODELS)
    parser.add_argument("--replicates", type=int, default=5000)
    parser.add_argument("--seed", type=int, default=1)
    options, failed = parser.parse_args(), False
    for model in options.models:
        p = p_values(ranks(model, options.replicates, options.seed))
        print(f"{model}: {'uniform' if passes(p) else 'NOT UNIFORM'}", flush=True)
        print("  " + ", ".join(f"{name} p = {value:.3f}" for name, value in p.items()))
        failed |= not passes(p)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
