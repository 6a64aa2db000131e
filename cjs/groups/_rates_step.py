"""Update capture, recruitment and existence, given every life."""

import math

import numpy as np

from cjs._basics import Floats
from cjs.groups._densities import accepted, binomial, half_t, normal
from cjs.groups._state import ABSENT, CURRENT, LOGIT_P, MU_XI, RECRUITMENT, SIGMA_XI, Chain, Lives
from scrgroup.kernels import fill, helper, total_of

_TRIES = 3


@helper
def _logit_step(x: float, successes: float, trials: float, mean: float, sd: float) -> float:
    information = (successes + 0.5) * (trials - successes + 0.5) / (trials + 1) + 1 / sd**2
    here = binomial(x, successes, trials) + normal(x, mean, sd)
    for _ in range(_TRIES):
        tried = x + 2.4 * np.random.standard_normal() / math.sqrt(information)
        there = binomial(tried, successes, trials) + normal(tried, mean, sd)
        if accepted(there - here):
            x, here = tried, there
    return x


@helper
def _count(lives: Lives, entries: Floats) -> float:
    """Fill in sizes, numbers present and entries, and return how many captures were possible."""
    fill(entries, 0.0)
    chances = 0.0
    for group in range(len(lives.sizes)):
        present = lives.present[group]
        fill(present, 0.0)
        lives.sizes[group] = 0.0
        for i in range(lives.group_places[group], lives.group_places[group + 1]):
            if lives.entry[CURRENT, i] != ABSENT:
                lives.sizes[group] += 1
                entries[lives.entry[CURRENT, i]] += 1
                for t in range(lives.entry[CURRENT, i], lives.final[CURRENT, i] + 1):
                    present[t] += 1
        for t in range(len(present)):
            chances += present[t] * lives.on[group, t]
    return chances


@helper
def _update_recruitment(shares: Floats, entries: Floats, prior: Floats) -> None:
    waiting, left = total_of(entries), 1.0
    for t in range(len(shares) - 1):
        waiting -= entries[t]
        shares[t] = left * np.random.beta(prior[0] + entries[t], prior[1] + waiting)
        left -= shares[t]
    shares[-1] = left


@helper
def _existence(chain: Chain, mean: float, sd: float) -> float:
    """The log posterior if the groups' logits kept their standard scores under this mean and SD."""
    lives, priors = chain.lives, chain.priors
    total = normal(mean, priors[MU_XI, 0], priors[MU_XI, 1])
    total += half_t(sd, priors[SIGMA_XI, 0], priors[SIGMA_XI, 1])
    for group in range(len(lives.sizes)):
        score = (lives.existence[group] - chain.scalars[MU_XI]) / chain.scalars[SIGMA_XI]
        places = lives.group_places[group + 1] - lives.group_places[group]
        total += binomial(mean + sd * score, lives.sizes[group], places)
    return total


@helper
def _update_existence(chain: Chain) -> None:
    """The mean and SD move both with the groups' logits held and with their scores held.

    The first way mixes well where groups differ much, and the second where they hardly do.
    """
    lives, scalars, priors = chain.lives, chain.scalars, chain.priors
    logits, groups, mean, sd = lives.existence, len(lives.sizes), scalars[MU_XI], scalars[SIGMA_XI]
    for group in range(groups):
        places = lives.group_places[group + 1] - lives.group_places[group]
        logits[group] = _logit_step(logits[group], lives.sizes[group], places, mean, sd)
    precision = groups / sd**2 + 1 / priors[MU_XI, 1] ** 2
    mean = (total_of(logits) / sd**2 + priors[MU_XI, 0] / priors[MU_XI, 1] ** 2) / precision
    mean += np.random.standard_normal() / math.sqrt(precision)
    tried = sd * math.exp(1.7 * np.random.standard_normal() / math.sqrt(groups))
    df, scale = priors[SIGMA_XI, 0], priors[SIGMA_XI, 1]
    gain = half_t(tried, df, scale) - half_t(sd, df, scale) - groups * math.log(tried / sd)
    for group in range(groups):
        gain += normal(logits[group], mean, tried) - normal(logits[group], mean, sd)
    scalars[MU_XI], scalars[SIGMA_XI] = mean, tried if accepted(gain) else sd

    here = _existence(chain, mean, scalars[SIGMA_XI])
    mean += 4 * np.random.standard_normal() / math.sqrt(lives.group_places[-1])
    sd = scalars[SIGMA_XI] * math.exp(0.7 * np.random.standard_normal())
    if accepted(_existence(chain, mean, sd) - here):
        for group in range(groups):
            logits[group] = mean + sd * (logits[group] - scalars[MU_XI]) / scalars[SIGMA_XI]
        scalars[MU_XI], scalars[SIGMA_XI] = mean, sd


@helper
def update_rates(chain: Chain) -> None:
    lives, scalars, prior = chain.lives, chain.scalars, chain.priors[LOGIT_P]
    entries = lives.work[0]
    chances = _count(lives, entries)
    if chain.augmented:
        _update_recruitment(lives.shares, entries, chain.priors[RECRUITMENT])
        _update_existence(chain)
    else:
        chances -= len(lives.first)  # a first capture is given
    scalars[LOGIT_P] = _logit_step(scalars[LOGIT_P], chain.captures, chances, prior[0], prior[1])
