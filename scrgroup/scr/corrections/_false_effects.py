"""Groups make some detectors look better than others, and so inflate detector_sd."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

from scrgroup.core._fit import Estimate
from scrgroup.inference._sandwich import Effect
from scrgroup.scr._estimates import log_density
from scrgroup.scr.likelihood._solution import Solution

_NOTABLE_DESIGN_EFFECT = 1.5


def allow_for_false_effects(solution: Solution, rows: Iterable[Estimate]) -> Iterator[Estimate]:
    """Corrected rows, with that inflation taken from the lower limit of detector_sd.

    The fit takes any variance of a detector's count beyond that of independent animals for a real
    difference. The design effect says how much of it the groups would give by themselves.
    """
    for row in rows:
        if row.parameter != "detector_sd" or solution.effects is None or math.isnan(row.lower):
            yield row
        else:
            false = (row.extra["design_effect"] - 1) * solution.effects.noise
            yield replace(row, lower=math.sqrt(max(row.lower**2 - false, 0.0)))


def false_effects_warning(solution: Solution, on_last: Effect) -> list[str]:
    """``on_last`` is a correction's effect on the last coefficient, which is any detector_sd."""
    if solution.without_effects is None or on_last.factor < _NOTABLE_DESIGN_EFFECT:
        return []
    plain, own = (
        sum(math.exp(log_density(fit, session)[0]) for session in range(len(fit.masks)))
        for fit in (solution.without_effects, solution)
    )
    return [
        "Groups make some detectors look better than others, so detector_sd is too high. That "
        "can raise sigma and D, most of all where groups travel together, and no interval "
        f"allows for it. Without (1 | detector), D is {plain / own:.2f} times this one."
    ]
