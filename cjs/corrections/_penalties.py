"""GAIC's penalties: what each model's parameters amount to when groups are the units."""

from collections.abc import Sequence

import numpy as np

from cjs._basics import Floats
from cjs.corrections._cluster import sandwich_of, units_of
from cjs.models._nesting import nesting
from cjs.models._result import ModelFit
from cjs.models._solve import Solution
from scrgroup.inference import Sandwich


def penalties_of(fits: Sequence[ModelFit]) -> tuple[list[float], list[str]]:
    """tr(H V) for each model, and warnings.

    A model's design effects come from the fullest one that holds it. Its own would count any effect
    that it omits as scatter between groups, and so favour keeping that effect twice over.
    """
    solutions = [fit._solution for fit in fits]
    largest = int(np.bincount(units_of(fits[0].data.one_per_row())).max())
    if largest == 1:
        return [solution.rank for solution in solutions], []
    usable = [s for s in solutions if s.maximum.converged and s.likelihood.size]
    usable.sort(key=lambda solution: -solution.rank)
    sandwiches = {solution: sandwich_of(solution, by_scores=True) for solution in usable}
    sound = {s: sandwich for s, sandwich in sandwiches.items() if not sandwich.unreplicated}
    penalties, warnings = [], []
    for fit, solution in zip(fits, solutions, strict=True):
        if solution not in sandwiches:
            penalties.append(float(solution.rank))
            continue
        if (effects := _within_fuller(solution, sound)) is None:
            effects = sandwiches[solution].design_effects()
            if lone := sandwiches[solution].unreplicated:
                # One group shows no scatter, so what rests on it is charged as if for clones.
                effects[:lone] = largest
                warnings.append(_unreplicated(fit))
        penalties.append(_total(solution, effects))
    return penalties, warnings


def _within_fuller(solution: Solution, sandwiches: dict[Solution, Sandwich]) -> Floats | None:
    """The model's design effects in the first of these others that holds it."""
    for fuller, sandwich in sandwiches.items():
        if (nested := nesting(solution, fuller)) and nested.contrasts is not None:
            return sandwich.design_effects(nested.contrasts)
    return None


def _total(solution: Solution, effects: Floats) -> float:
    """A rate on a boundary shows no design effect, and takes the mean of the others'.

    POPAN's numbers never caught are in no animal's score, and count as they do in AIC.
    """
    likelihood = solution.likelihood
    numbers = likelihood.size - sum(p.size for p in likelihood.parameters.values())
    return float((solution.rank - numbers) * (effects.mean() if effects.size else 1) + numbers)


def _unreplicated(fit: ModelFit) -> str:
    return (
        f"In {fit.diagnostics['model']}, a coefficient rests almost wholly on one group, and "
        "cannot be told from that group's luck. GAIC charges it as if groupmates were clones; do "
        "not trust its cluster interval or test."
    )
