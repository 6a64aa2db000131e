"""What a reader must know of a fit's classes: what they assume, and whether the data bear them."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from scrgroup.core._types import Floats
from scrgroup.inference._optimise import Maximum
from scrgroup.scr.likelihood._solution import Solution
from scrgroup.scr.observation._animal_classes import LATENT, UNKNOWN

# In log-likelihood: a maximum within this of the best is about as well supported.
_RIVAL = 2.0
_FEW_ANIMALS = 2.5
# Of the chance that an animal of the other class is seen.
_SELDOM_SEEN = 0.2


def class_notes(solution: Solution) -> Iterator[str]:
    sessions = solution.model.data.sessions
    for variable in solution.model.classes.variables:
        codes = np.concatenate([variable.codes(session) for session in sessions])
        if variable.key == LATENT:
            yield (
                f"{LATENT} is a latent class, and class 1 is the one that is less often seen. The "
                "classes only describe differences in detection, and need not be real kinds."
            )
        elif unknown := int((codes == UNKNOWN).sum()):
            yield (
                f"{variable.name} is unknown for {unknown} of the {len(codes)} animals, which "
                "count in each class by their chance of being in it. That takes every class as "
                "equally easy to recognise."
            )
    if solution.model.has_effects and solution.search is not None:
        yield "The mixture's support and maxima were judged without the detectors' effects."
    if len(solution.model.classes.variables) > 1:
        yield "Each combination of the classes has a share of its own; the rows add those up."
    if solution.model.classes.variables:
        yield "A share is of all the animals, seen or not. The D without a class is the total."


def mixture_facts(solution: Solution) -> dict[str, Any]:
    if (search := solution.search) is None:
        return {}
    rivals = [
        {"loglik_below": below, "relative_D": ratio} for below, ratio in _rivals(solution, math.inf)
    ]
    if solution.model.classes.latent is None:
        return {"mixture": {"rivals": rivals}}
    facts = {"gain": search.gain, "supported": bool(search.gain > search.extra), "rivals": rivals}
    return {"mixture": facts | {"animals_seen": _seen_by_class(solution).tolist()}}


def mixture_warnings(solution: Solution) -> Iterator[str]:
    if (search := solution.search) is None or not solution.maximum.converged:
        return
    if search.gain <= search.extra:
        yield (
            f"The data do not support two latent classes: they add {search.gain:.1f} to the "
            f"log-likelihood for {search.extra} more parameters, so AIC prefers one. The classes' "
            f"estimates mean little, and D may be far too high. Leave {LATENT} out."
        )
    for below, ratio in _rivals(solution, _RIVAL)[:1]:
        density = (
            "The total D is about the same there, but the classes differ."
            if abs(math.log(ratio)) < 0.02
            else f"D is {ratio:.2f} times as high there, and the intervals do not allow for that."
        )
        yield (
            f"The mixture's likelihood has a rival maximum, {abs(below):.2f} "
            f"{'lower' if below > 0 else 'higher'} in log-likelihood. {density}"
        )
    if solution.model.classes.latent is None:
        return
    counts = solution.likelihood.counts
    by_session = np.exp([solution.log_shares(index)[0] for index in range(len(counts))])
    seen, shares = _seen_by_class(solution), _by_latent(solution, counts @ by_session / sum(counts))
    chances = seen / (shares + 1e-300)
    if chances[0] < _SELDOM_SEEN * chances[1] and shares[0] > 1 / 3:
        yield (
            f"{shares[0]:.0%} of D is a latent class that is seldom seen ({seen[0]:.0f} of the "
            f"{seen.sum():.0f} animals seen). How many such animals were missed depends on the "
            "form of the mixture, which the data cannot check: D may be far off."
        )
    elif seen.min() < _FEW_ANIMALS and search.gain > search.extra:
        yield (
            f"Latent class {seen.argmin() + 1} holds only {seen.min():.1f} of the animals seen. It "
            "takes up their oddity, and its own estimates say little about the population."
        )


def _by_latent(solution: Solution, values: Floats) -> Floats:
    assert solution.model.classes.latent is not None
    return np.bincount(solution.model.classes.latent, values, 2).astype(np.float64)


def _seen_by_class(solution: Solution) -> Floats:
    return _by_latent(solution, np.concatenate(solution.class_chances).sum(axis=0))


def _rivals(solution: Solution, within: float) -> list[tuple[float, float]]:
    """How far each other maximum is below the best, and its density as a multiple."""
    assert solution.search is not None
    best = solution.search.best
    return [
        (best.value - rival.value, _total(solution, rival) / _total(solution, best))
        for rival in solution.search.rivals
        if best.value - rival.value < within
    ]


def _total(solution: Solution, maximum: Maximum) -> float:
    """In proportion to the number of animals, by Horvitz and Thompson's sum if need be."""
    likelihood, sessions = solution.likelihood, solution.model.observation.sessions
    if solution.conditional:
        pairs = zip(maximum.last.detail, sessions, strict=True)
        return float(sum(np.exp(-rows[own.animal_profiles, 0]).sum() for rows, own in pairs))
    point = np.append(maximum.point, np.zeros(likelihood.size - len(maximum.point)))
    logs = [likelihood.log_population(index, point)[0] for index in range(len(sessions))]
    return float(np.exp(np.minimum(logs, 300)).sum())
