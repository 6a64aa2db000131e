"""Run Markov chains for the group-fate models."""

from collections.abc import Callable

import numpy as np

from cjs._basics import Floats
from cjs.groups._densities import expit
from cjs.groups._lives_step import update_lives
from cjs.groups._rates_step import update_rates
from cjs.groups._state import CURRENT, LOGIT_P, SIGMA_TIME, Chain
from cjs.groups._survival_step import update_survival
from scrgroup.kernels import copy, helper, kernel

# The share of a group's lives that successive sweeps draw again.
_SHARES = (1.0, 1.0, 1.0, 0.25)
_DRAWS_AT_ONCE = 250


@helper
def _move_towards(target: Floats, values: Floats, weight: float) -> None:
    for j in range(len(target)):
        target[j] += weight * (values[j] - target[j])


@kernel
def _advance(chain: Chain, seed: int, sweeps: int, learning: float, draws: Floats) -> None:
    """A row of ``draws`` after every so many sweeps. In warm-up, the anchors follow the chain."""
    np.random.seed(seed)
    block, lives, scalars, sweep = chain.regression, chain.lives, chain.scalars, 0
    for row in range(len(draws)):
        for _ in range(sweeps):
            sweep += 1
            if chain.hidden:
                p, share = expit(scalars[LOGIT_P]), _SHARES[sweep % len(_SHARES)]
                for group in range(len(lives.sizes)):
                    update_lives(block, lives, group, p, chain.augmented, share)
                update_rates(chain)
            scalars[SIGMA_TIME] = update_survival(
                block, scalars[SIGMA_TIME], chain.priors[SIGMA_TIME]
            )
            if learning > 0:
                _move_towards(block.anchor, block.theta, learning)
                for group in range(len(lives.sizes)):
                    _move_towards(lives.usual_lost[group], block.lost[CURRENT, group], learning)
        at = 0
        for values in (scalars, block.theta, lives.shares, lives.existence, lives.sizes):
            copy(draws[row, at : at + len(values)], values)
            at += len(values)
        for group in range(len(lives.sizes) if chain.augmented else 0):
            copy(draws[row, at : at + len(lives.shares)], lives.present[group])
            at += len(lives.shares)


def sample(
    chain: Chain,
    draws: int,
    sweeps: int,
    rng: np.random.Generator,
    advance: Callable[[int], None],
    learning: float = 0.0,
) -> dict[str, Floats]:
    """The chain's next draws, by the name of the array that they come from."""
    lives = chain.lives
    parts = {"scalars": chain.scalars, "theta": chain.regression.theta}
    parts |= {"shares": lives.shares, "existence": lives.existence, "sizes": lives.sizes}
    parts |= {"present": lives.present} if chain.augmented else {}
    edges = np.cumsum([part.size for part in parts.values()])
    rows = np.empty((draws, edges[-1]))
    for start in range(0, draws, _DRAWS_AT_ONCE):
        batch = rows[start : start + _DRAWS_AT_ONCE]
        _advance(chain, int(rng.integers(2**32)), sweeps, learning, batch)
        advance(len(batch))
    columns = zip(parts.items(), np.split(rows, edges[:-1], axis=1), strict=True)
    return {name: block.reshape(draws, *part.shape) for (name, part), block in columns}


def warm_up(chain: Chain, sweeps: int, rng: np.random.Generator) -> None:
    """The anchors learn fast at first, and then average over ever more sweeps."""
    for share, learning in ((0.2, 0.1), (0.3, 0.02), (0.5, min(4 / sweeps, 0.02))):
        sample(chain, 1, int(share * sweeps), rng, lambda done: None, learning)
