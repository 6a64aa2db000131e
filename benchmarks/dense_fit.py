"""A plain NumPy fit of the constant half-normal model at proximity detectors, as a yardstick."""

import numpy as np
from scipy.optimize import approx_fprime, minimize
from scipy.special import expit, logsumexp

import scrgroup


def dense_fit(data: scrgroup.SpatialData, mask: scrgroup.Mask) -> tuple[float, float]:
    """D per hectare and its SE, by numerical derivatives over every detector and cell."""
    (session,) = data.sessions
    counts = np.zeros((len(session.animals), len(session.detectors.names)))
    np.add.at(counts, tuple(session.detections[:, ::2].T), 1)
    trials = session.detectors.effort.sum(axis=1)
    squares = ((session.detectors.xy[:, None] - mask.xy) ** 2).sum(axis=2)

    def minus_loglik(beta: np.ndarray) -> float:
        log_p = np.log(expit(beta[1])) - squares / (2 * np.exp(2 * beta[2]))
        log_q = np.log1p(-np.exp(log_p))
        animals = np.exp(beta[0]) * mask.spacing**2 / 1e4
        histories = logsumexp(counts @ log_p + (trials - counts) @ log_q, axis=1) + np.log(animals)
        return float(-animals * np.expm1(trials @ log_q).sum() - histories.sum())

    start = [np.log(2e4 * len(counts) / mask.area), -2.5, np.log(session.moves.mean() / 2)]
    beta = minimize(minus_loglik, start, method="BFGS").x
    hessian = approx_fprime(beta, lambda b: approx_fprime(b, minus_loglik, 1e-4), 1e-4)
    density = float(np.exp(beta[0]))
    return density, density * float(np.sqrt(np.expm1(np.linalg.inv(hessian)[0, 0])))
