"""Update survival's coefficients, the time effects and their SD as one block.

The intercept, the effect of loss and the time effects are strongly correlated, and the last
shrink with their SD. So the block is moved in the coordinates of a normal approximation, which are
nearly independent of each other and of the SD. It is built at an anchor that is fixed after
warm-up, and Metropolis's rule makes the result exact.
"""

import math

import numpy as np

from cjs._basics import Floats
from cjs.groups._densities import accepted, binomial, expit, half_t, normal
from cjs.groups._state import BETA1, CURRENT, Regression
from scrgroup.kernels import copy, dot, fill, helper

# How much of its old value each proposal keeps. Small steps serve where the approximation is poor.
_MEMORIES = (0.0, 0.6, 0.95)
_SIGMA_STEPS = (0.9, 0.9, 0.3)
_PULL, _CENTRE, _WHITE, _NEW_WHITE, _NEW, _SCALE = range(6)


@helper
def predictor(block: Regression, theta: Floats, profile: int, t: int, lost: float) -> float:
    terms = block.design.shape[2]
    return dot(block.design[profile, t], theta) + theta[BETA1] * lost + theta[terms + t]


@helper
def _expand(block: Regression) -> None:
    """The likelihood's information at the anchor, and its pull away from the prior mean."""
    information, pull, row = block.information, block.vectors[_PULL], block.vectors[_NEW]
    terms = block.design.shape[2]
    fill(pull, 0.0)
    for i in range(len(pull)):
        fill(information[i], 0.0)
    for profile in range(len(block.design)):
        for t in range(block.design.shape[1]):
            trials, lost = (
                block.at_risk[CURRENT, profile, t],
                block.lost[CURRENT, block.profile_group[profile], t],
            )
            if trials == 0:
                continue
            eta = predictor(block, block.anchor, profile, t, lost)
            phi, shift = expit(eta), eta - predictor(block, block.prior_mean, profile, t, lost)
            weight = trials * phi * (1 - phi)
            force = trials * (1 - phi) - block.died[CURRENT, profile, t] + weight * shift
            copy(row[:terms], block.design[profile, t])
            row[BETA1] = lost
            pull[terms + t] += force
            information[terms + t, terms + t] += weight
            for i in range(terms):
                pull[i] += force * row[i]
                information[terms + t, i] += weight * row[i]
                for j in range(i + 1):
                    information[i, j] += weight * row[i] * row[j]


@helper
def _approximate(block: Regression, sigma: float) -> float:
    """Factor the precision of the coefficients over their prior SDs; return its log determinant.

    The factor U is upper triangular with U U' the precision, and is stored transposed. Taking the
    time effects first keeps their part diagonal, so the cost grows only in step with their number.
    """
    factor, scale, centre = block.cholesky, block.vectors[_SCALE], block.vectors[_CENTRE]
    terms, size, total = block.design.shape[2], len(scale), 0.0
    for i in range(size):
        scale[i] = block.prior_sd[i] if i < terms else sigma
        centre[i] = scale[i] * block.vectors[_PULL, i]
        factor[i, i] = 1 + scale[i] ** 2 * block.information[i, i]
        for j in range(min(i, terms)):
            factor[i, j] = scale[i] * scale[j] * block.information[i, j]
    for i in range(size - 1, -1, -1):
        root = math.sqrt(factor[i, i])
        factor[i, i], centre[i], total = root, centre[i] / root, total + math.log(root)
        for j in range(min(i, terms)):
            factor[i, j] /= root
            centre[j] -= factor[i, j] * centre[i]
            for k in range(j + 1):
                factor[j, k] -= factor[i, j] * factor[i, k]
    return total


@helper
def _weight(block: Regression, theta: Floats, white: Floats) -> float:
    """The log posterior of the scaled coefficients, less the approximation's log density."""
    total = dot(white, white) / 2
    for i in range(len(theta)):
        total += normal(theta[i], block.prior_mean[i], block.vectors[_SCALE, i])
    for profile in range(len(block.design)):
        for t in range(block.design.shape[1]):
            trials = block.at_risk[CURRENT, profile, t]
            if trials > 0:
                lost = block.lost[CURRENT, block.profile_group[profile], t]
                eta = predictor(block, theta, profile, t, lost)
                total += binomial(eta, trials - block.died[CURRENT, profile, t], trials)
    return total


@helper
def update_survival(block: Regression, sigma: float, prior: Floats) -> float:
    """Returns the new SD of the time effects."""
    theta, factor, terms = block.theta, block.cholesky, block.design.shape[2]
    centre, scale = block.vectors[_CENTRE], block.vectors[_SCALE]
    white, new_white, new = block.vectors[_WHITE], block.vectors[_NEW_WHITE], block.vectors[_NEW]
    _expand(block)
    here = half_t(sigma, prior[0], prior[1]) - _approximate(block, sigma)
    for i in range(len(theta)):
        new[i] = (theta[i] - block.prior_mean[i]) / scale[i]
        white[i] = factor[i, i] * new[i] + dot(factor[i, : min(i, terms)], new) - centre[i]
    here += _weight(block, theta, white)
    for attempt in range(len(_MEMORIES)):
        memory = _MEMORIES[attempt]
        tried = sigma * math.exp(_SIGMA_STEPS[attempt] * np.random.standard_normal())
        there = half_t(tried, prior[0], prior[1]) - _approximate(block, tried)
        for i in range(len(theta)):
            new_white[i] = (
                memory * white[i] + math.sqrt(1 - memory**2) * np.random.standard_normal()
            )
            new[i] = (new_white[i] + centre[i] - dot(factor[i, : min(i, terms)], new)) / factor[
                i, i
            ]
        for i in range(len(theta)):
            new[i] = block.prior_mean[i] + scale[i] * new[i]
        there += _weight(block, new, new_white)
        if accepted(there - here):
            copy(theta, new)
            copy(white, new_white)
            here, sigma = there, tried
    return sigma
