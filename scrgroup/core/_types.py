"""Short names for array types."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
# A covariate: floats with NaN for a missing value, or text (dtype object) with None.
Column: TypeAlias = NDArray[Any]


def as_columns(covariates: Mapping[str, Any]) -> dict[str, Column]:
    """Covariates in their one form: floats with NaN where missing, or text with None."""
    arrays = {name: np.asarray(values) for name, values in covariates.items()}
    return {
        n: a.astype(np.float64 if a.dtype.kind in "biuf" else object, copy=False)
        for n, a in arrays.items()
    }
