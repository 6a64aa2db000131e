"""A model string as an estimator."""

from typing import Self

import numpy as np
from pydantic import model_validator

from cjs._data import KINDS, as_histories
from cjs._references import LEBRETON_1992
from cjs.models._result import ModelFit, result_of
from cjs.models._solve import solve
from cjs.models._specification import ModelType, specify
from scrgroup import Data, Estimator


class ModelEstimator(Estimator):
    """A CJS, Jolly-Seber, recovery or known-fate model, by maximum likelihood."""

    kind = "cjs"
    scope = "cjs"
    described = (
        "Models were fitted by maximum likelihood, with logit links and intervals on the link "
        "scale (Lebreton et al. 1992)."
    )
    references = (LEBRETON_1992,)

    model: str = ""
    model_type: ModelType | None = None

    @model_validator(mode="after")
    def _readable(self) -> Self:
        specify(
            self.model, self.model_type if self.model_type in KINDS else "live", self.model_type
        )
        return self

    @property
    def label(self) -> str:
        return (
            " ".join(filter(None, (self.model_type and f"{self.model_type}:", self.model)))
            or self.kind
        )

    def fit(self, data: Data, rng: np.random.Generator) -> ModelFit:
        histories = as_histories(data, "a CJS model")
        return result_of(
            solve(histories, specify(self.model, histories.kind, self.model_type)), self.kind
        )
