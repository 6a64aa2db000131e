"""A weight that stands in for a threshold, so that no answer jumps."""

from typing import Any

import numpy as np


def ramp(value: Any, start: float, end: float) -> Any:
    """0 up to ``start``, 1 from ``end`` on, and a straight line between; of a number or array."""
    return np.clip((value - start) / (end - start), 0.0, 1.0)
