"""The two steps from Data to Fit: an estimator, then corrections."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator
from typing import Annotated, ClassVar

import numpy as np
from pydantic import BeforeValidator, SerializeAsAny

from scrgroup.core._data import Data
from scrgroup.core._errors import InputError
from scrgroup.core._fit import AnyFit, Fit
from scrgroup.core._registry import Plugin

# The correction that makes the default analysis. A study lists the answers under this name.
ANSWER = "answer"


class Estimator(Plugin):
    """Turns data into a Fit. A hypothesis test is an estimator whose Fit holds ``tests``."""

    family: ClassVar[str] = "estimator"
    # One that allows for groups itself is passed over by a scenario's corrections.
    assumes_independence: ClassVar[bool] = True

    @property
    def label(self) -> str:
        """The name under which results are listed."""
        return self.kind

    @abstractmethod
    def fit(self, data: Data, rng: np.random.Generator) -> Fit:
        """Raise FitError if the data cannot support an estimate."""

    def _in_steps(self, data: Data, rng: np.random.Generator) -> Iterator[Fit | None]:
        """``fit``, after a None wherever a study may turn to its other replicates."""
        yield self.fit(data, rng)


class Correction(Plugin):
    """Adds intervals that allow for dependence."""

    family: ClassVar[str] = "correction"

    @abstractmethod
    def apply(self, fit: AnyFit, rng: np.random.Generator) -> AnyFit:
        """A new Fit that also holds this correction's estimates; see ``Fit.extended``."""


class NoCorrection(Correction):
    """The estimator's own intervals, which assume independent animals."""

    kind = "none"

    def apply(self, fit: AnyFit, rng: np.random.Generator) -> AnyFit:
        return fit


def seeded(seed: int) -> np.random.Generator:
    """The generator for a seed that a user gave."""
    if seed < 0:
        raise InputError(f"the seed cannot be negative ({seed})")
    return np.random.default_rng(seed)


def corrected(fit: AnyFit, corrections: Iterable[Correction], rng: np.random.Generator) -> AnyFit:
    for correction in corrections:
        fit = correction.apply(fit, rng)
    return fit


EstimatorChoice = Annotated[SerializeAsAny[Estimator], BeforeValidator(Estimator.resolve)]
CorrectionChoice = Annotated[SerializeAsAny[Correction], BeforeValidator(Correction.resolve)]
