"""The spatial likelihood from a fit's named coefficients, sharing no code with the package."""

import numpy as np
from scipy.special import gammaln, logsumexp, xlogy


def predictor(coefficients, parameter, variables):
    """Coefficients are named as a fit reports them: g0, g0.slope, g0.t[2], g0.b:sex[M]."""
    total = 0.0
    for name, value in coefficients.items():
        head, _, term = name.partition(".")
        for factor in term.split(":") if term and head == parameter else ():
            variable, _, level = factor.rstrip("]").partition("[")
            value = value * (variables[variable] == level if level else variables[variable])
        total = total + (value if head == parameter else 0)
    return total


def hazard(function, coefficients, variables, distances):
    sigma = np.exp(predictor(coefficients, "sigma", variables))
    if function == "hazard-rate":
        with np.errstate(divide="ignore", over="ignore"):
            shape = -np.expm1(
                -((distances / sigma) ** -np.exp(predictor(coefficients, "z", variables)))
            )
    elif function.endswith("exponential"):
        shape = np.exp(-distances / sigma)
    else:
        shape = np.exp(-(distances**2) / (2 * sigma**2))
    if function in ("hazard-halfnormal", "hazard-exponential"):
        return np.exp(predictor(coefficients, "lambda0", variables)) * shape
    return -np.log1p(-shape / (1 + np.exp(-predictor(coefficients, "g0", variables))))


def log_history(data, index, mask, function, coefficients, counts, traits, last):
    """log Pr(history | centre) in each cell, for counts by occasion and detector."""
    session = data.sessions[index]
    distances = np.linalg.norm(mask.xy[:, None] - session.detectors.xy, axis=2)
    total = np.zeros(len(mask.xy))
    for t, y in enumerate(counts[: last + 1]):
        variables = {**session.detectors.covariates, **traits, "session": session.name}
        variables |= {"t": str(t + 1), "T": t, "Session": index}
        variables |= {"b": counts[:t].any(), "bk": counts[:t].any(axis=0)}
        h = hazard(function, coefficients, variables, distances) * session.detectors.effort[:, t]
        if data.detector == "count":
            total += (xlogy(y, h) - h - gammaln(y + 1)).sum(axis=1)
        elif data.detector == "proximity":
            total += (xlogy(y, -np.expm1(-h)) - (1 - y) * h).sum(axis=1)
        elif y.any():
            total += xlogy(1, h[:, y.argmax()] / h.sum(axis=1) * -np.expm1(-h.sum(axis=1)))
        else:
            total -= h.sum(axis=1)
    return total


def log_likelihood(data, mask, function, coefficients, form):
    return sum(
        _session(data, index, mask, function, coefficients, form)
        for index in range(len(data.sessions))
    )


def _session(data, index, mask, function, coefficients, form):
    session, model = data.sessions[index], (data, index, mask, function, coefficients)
    places = {**mask.covariates, "x": mask.xy[:, 0], "y": mask.xy[:, 1]}
    log_density = predictor(
        coefficients, "D", {**places, "session": session.name, "Session": index}
    )
    animals = np.exp(log_density) * mask.cell_areas / 1e4
    end, count = session.detectors.occasions - 1, len(session.animals)
    counts = np.zeros((count, end + 1, len(session.detectors.names)))
    np.add.at(counts, tuple(session.detections.T), 1)

    total = 0.0
    for i in range(count):
        traits = {name: values[i] for name, values in session.covariates.items()}
        history = log_history(*model, counts[i], traits, session.deaths.get(i, end))
        total += logsumexp(history, b=animals)
        seen = animals @ -np.expm1(log_history(*model, 0 * counts[i], traits, end))
        total -= 0 if form == "poisson" else np.log(seen)
    if form == "binomial":
        size, p = animals.sum(), seen / animals.sum()
        total += gammaln(size + 1) - gammaln(size - count + 1)
        return total + count * np.log(p) + (size - count) * np.log1p(-p)
    return total - (seen if form == "poisson" else 0)


def assert_derivatives(solution):
    """Against differences, near the maximum. It gives the point, and the evaluation there."""
    likelihood = solution.likelihood
    point = solution.coefficients + np.random.default_rng(0).normal(0, 0.1, likelihood.size)
    here = likelihood(point)
    steps = [(likelihood(point + h), likelihood(point - h)) for h in 1e-4 * np.eye(len(point))]
    gradient = [(up.value - down.value) / 2e-4 for up, down in steps]
    hessian = [(up.gradient - down.gradient) / 2e-4 for up, down in steps]
    scale = np.abs(here.hessian).max()
    np.testing.assert_allclose(here.gradient, gradient, atol=1e-5 * scale)
    np.testing.assert_allclose(here.hessian, hessian, atol=1e-5 * scale)
    return point, here
