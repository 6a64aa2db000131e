"""Groups make some detectors look better than others, and so inflate detector_sd."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

from scrgroup.core._fit import Estimate
from scrgroup.scr.likelihood._solution import Solution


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
