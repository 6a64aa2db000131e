"""The log densities that the samplers share, up to constants."""

import math

import numpy as np

from scrgroup.kernels import helper


@helper
def expit(x: float) -> float:
    return 1 / (1 + math.exp(-x))


@helper
def binomial(logit: float, successes: float, trials: float) -> float:
    return successes * logit - trials * (max(logit, 0.0) + math.log1p(math.exp(-abs(logit))))


@helper
def normal(x: float, mean: float, sd: float) -> float:
    return -0.5 * ((x - mean) / sd) ** 2


@helper
def half_t(sigma: float, df: float, scale: float) -> float:
    """As a density of log sigma, in which the samplers move."""
    return math.log(sigma) - (df + 1) / 2 * math.log1p((sigma / scale) ** 2 / df)


@helper
def accepted(log_ratio: float) -> bool:
    return log_ratio > 0 or np.random.random() < math.exp(log_ratio)
