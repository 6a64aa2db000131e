"""Checks of a fitted model, each a normal deviate that is large where the model fails.

Groupmates repeat each other's evidence, so each deviate is scaled by a design effect.
"""

import math
from typing import Any, NamedTuple, Self

import numpy as np

from scrgroup.core._types import Floats
from scrgroup.inference._ramp import ramp
from scrgroup.scr._result import SpatialFit
from scrgroup.scr.likelihood._looser import intercepts
from scrgroup.scr.likelihood._solution import Solution

# The deviates between which each check's allowance grows from nothing to its whole. Lower ones gain
# coverage where there is a fault, and cost width and time where there is none. The balance is shown
# by `scrgroup run worlds --seed 501`, and by `change` for the sessions. Detectors need more, as
# packs now and then pass for them.
RAMPS = {
    "animals": (1.25, 2.25),
    "detectors": (2.5, 3.5),
    "bursts": (2.0, 3.0),
    "sessions": (1.0, 2.0),
}
# The same for the score test that spares most surveys the refit for animals that differ.
_WORTH_A_REFIT = (1.2, 1.7)
_FOUR_IN_FIVE = 0.84  # the deviate by which a fault must pass a ramp's middle to be found so often
# In the height's link and log sigma. Ranges matter at about half the SD at which rates do.
_ANGLES = np.linspace(0, math.pi, 12, endpoint=False)
_DIRECTIONS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES) / 2])
_FIRST_SDS = 0.2, 0.8


class Check(NamedTuple):
    """``weight`` is how far the answers allow for the fault, and ``facts`` say what was found.

    ``allowed`` is false where they should, but the model that would do so could not be fitted.
    """

    name: str
    deviate: float
    weight: float
    facts: dict[str, Any]
    allowed: bool = True

    @classmethod
    def of(cls, name: str, deviate: float, **facts: Any) -> Self:
        return cls(name, float(deviate), float(ramp(deviate, *RAMPS[name])), facts)

    def to_dict(self) -> dict[str, Any]:
        own = {"deviate": self.deviate, "weight": self.weight, "allowed": self.allowed}
        return {"check": self.name, **own, **self.facts}


class Dependence(NamedTuple):
    """The design effects of the scores of detection, and of their squares."""

    scores: float
    squares: float

    @classmethod
    def of(cls, fit: SpatialFit) -> Self:
        """After the pairwise correction. Squares are correlated as the square of their roots."""
        rows = [row for row in fit.estimates if row.correction == "pairwise"]
        names = fit._solution.model.curve.parameters[:2]
        factor = float(np.mean([r.extra["design_effect"] for r in rows if r.parameter in names]))
        groupmates = fit.estimate("groupmates", "pairwise").estimate
        correlation = min((factor - 1) / groupmates, 1) if groupmates else 0.0
        return cls(factor, 1 + (factor - 1) * correlation)


class Scores(NamedTuple):
    """By animal: the slope and information of its history, given that it was seen.

    They are by the height's link and log sigma. ``sessions`` has each animal's.
    """

    slopes: Floats
    information: Floats
    sessions: np.ndarray

    @classmethod
    def of(cls, solution: Solution) -> Self:
        model, size, own = solution.model, solution.likelihood.split, intercepts(solution.model)
        slopes, information = [], []
        for session, rows in enumerate(solution.maximum.last.detail):
            gradients = rows[:, 1 : 1 + size][:, own]
            hessians = rows[:, 1 + size :].reshape(-1, size, size)[:, own][:, :, own]
            history = model.histories[session].of_animal
            seen = model.observation.sessions[session].animal_profiles
            slopes.append(gradients[history] - gradients[seen])
            information.append(hessians[seen] - hessians[history])
        sessions = np.arange(len(slopes)).repeat(solution.likelihood.counts)
        return cls(np.concatenate(slopes), np.concatenate(information), sessions)

    def along(self, directions: Floats) -> Floats:
        """Each animal's (column's) information in each direction."""
        return np.einsum("di,aij,dj->da", directions, self.information, directions)


def unlike_animals(scores: Scores, dependence: Dependence) -> tuple[Check, Floats]:
    """The score test for a variance between animals, and gaps from which to fit it.

    If animals are alike, a squared slope has its information h for a mean, and about 2 h^2 for a
    variance. The check's weight is how far a refit is called for. Its facts are the least SDs that
    it would find in four surveys out of five.
    """
    information = scores.along(_DIRECTIONS)
    excess = ((_DIRECTIONS @ scores.slopes.T) ** 2 - information).sum(axis=1)
    squares = (information**2).sum(axis=1) + 1e-300
    deviates = excess / np.sqrt(2 * dependence.squares * squares)
    best = int(deviates.argmax())
    sd = np.clip(math.sqrt(max(excess[best] / squares[best], 0)), *_FIRST_SDS)
    spread = np.sqrt(2 * dependence.squares / ((scores.along(np.eye(2)) ** 2).sum(axis=1) + 1e-300))
    rate, range_ = np.sqrt(_found_at("animals") * spread).tolist()
    facts = {"least_rate_sd": rate, "least_range_sd": range_}
    weight = float(ramp(deviates[best], *_WORTH_A_REFIT))
    return Check("animals", float(deviates[best]), weight, facts), 2 * sd * _DIRECTIONS[best]


def unlike_sessions(solution: Solution, scores: Scores, dependence: Dependence) -> Check | None:
    """The score test for a height and a sigma in each session. None if the model has both.

    Its fact is the least factor between two sessions' rates that it would usually find; 1 if the
    model gives each its own.
    """
    from scipy.special import chdtrc, ndtri

    formulas = [design.formula for design in solution.model.observation.designs[:2]]
    shared = sum("session" not in formula.variables for formula in formulas)
    counts = np.bincount(scores.sessions)
    if not shared or np.count_nonzero(counts) < 2:
        return None
    sums = np.column_stack([np.bincount(scores.sessions, own) for own in scores.slopes.T])
    sums, counts = sums[counts > 0], counts[counts > 0]
    each = scores.information.mean(axis=0) * dependence.scores
    statistic = ((sums @ np.linalg.pinv(each, hermitian=True)) * sums).sum(axis=1) @ (1 / counts)
    chance = chdtrc(shared * (len(counts) - 1), max(statistic, 0))
    deviate = -ndtri(np.clip(chance, 1e-300, 1 - 1e-9))
    error = dependence.scores * math.sqrt((1 / np.sort(counts)[:2]).sum() / max(each[0, 0], 1e-9))
    is_modelled = "session" in formulas[0].variables
    least = 1.0 if is_modelled else math.exp(min(_found_at("sessions") * error, 50))
    return Check.of("sessions", deviate, least_factor=least)


def _found_at(name: str) -> float:
    return sum(RAMPS[name]) / 2 + _FOUR_IN_FIVE
