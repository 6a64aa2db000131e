"""Short names for types, and the conventional figures, that the whole package uses."""

import os
from statistics import NormalDist
from typing import Any, Literal, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from scrgroup import Fit

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
Column: TypeAlias = NDArray[Any]  # a covariate, as scrgroup.engine.as_columns gives it
FilePath: TypeAlias = str | os.PathLike[str]
Link: TypeAlias = Literal["log", "logit", "identity"]
Status: TypeAlias = Literal["converged", "boundary", "unconverged"]
AnyFit = TypeVar("AnyFit", bound=Fit)

TEST_LEVEL = 0.05
Z_95 = NormalDist().inv_cdf(0.975)
GREY = "#777777"
