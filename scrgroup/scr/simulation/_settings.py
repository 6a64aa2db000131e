"""The population, detection and analysis tables of a spatial scenario."""

from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from scrgroup.core._analysis import CorrectionChoice, EstimatorChoice
from scrgroup.core._errors import InputError
from scrgroup.core._settings import Settings, SettingsError
from scrgroup.scr._options import Distribution, Per
from scrgroup.scr.observation._detection import DetectionFunction, FunctionName, detection_function

MOST_ANIMALS = 1_000_000


class PopulationSettings(Settings):
    """``density`` is per ``per``, which is also the unit in which D is reported.

    ``patchiness`` is the SD of log density in a random surface that is new in each replicate, and
    ``patch_size`` the distance over which it changes.
    """

    size: float | None = Field(default=None, gt=0, le=MOST_ANIMALS)
    density: float | None = Field(default=None, gt=0)
    per: Per = "unit2"
    distribution: Distribution = "fixed"
    patchiness: float = Field(default=0.0, ge=0, le=3)
    patch_size: float | None = Field(default=None, gt=0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.size is None) == (self.density is None):
            raise InputError("give either size or density")
        if self.patchiness and self.patch_size is None:
            raise SettingsError(("patch_size", "must be given with patchiness"))
        if self.size and self.distribution == "fixed" and not self.size.is_integer():
            raise SettingsError(("size", f"a fixed population is a whole number, not {self.size}"))
        return self


class LabelSettings(Settings):
    """The shares of animals whose group is not recorded, or is taken for the nearest other."""

    missing: float = Field(default=0.0, ge=0, le=1)
    wrong: float = Field(default=0.0, ge=0, le=1)


class DetectionSettings(Settings):
    function: FunctionName = "halfnormal"
    g0: float | None = Field(default=None, gt=0, le=1)
    lambda0: float | None = Field(default=None, gt=0, le=1000)
    sigma: float = Field(gt=0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        needed, other = ("lambda0", "g0") if self.curve.on_hazard else ("g0", "lambda0")
        if getattr(self, other) is not None:
            raise SettingsError((other, f"the {self.function} function takes {needed} instead"))
        if getattr(self, needed) is None:
            raise SettingsError((needed, f"must be given for the {self.function} function"))
        return self

    @property
    def curve(self) -> DetectionFunction:
        return detection_function(self.function)

    @property
    def intercept(self) -> float:
        return getattr(self, self.curve.intercept)


class AnalysisSettings(Settings):
    """What is not given follows the simulation: its detection function and distribution."""

    estimators: tuple[EstimatorChoice, ...] = Field(default=("scr",), min_length=1)  # type: ignore[arg-type]
    corrections: tuple[CorrectionChoice, ...] = ("none", "fletcher")  # type: ignore[assignment]
    mask_spacing: float | None = Field(default=None, gt=0)
    detection_function: FunctionName | None = None
    distribution: Distribution | None = None
    likelihood: Literal["full", "conditional"] | None = None

    @field_validator("estimators", "corrections")
    @classmethod
    def _distinct(cls, chosen: tuple[Any, ...]) -> tuple[Any, ...]:
        labels = [getattr(plugin, "label", plugin.kind) for plugin in chosen]
        if repeated := [label for label in labels if labels.count(label) > 1]:
            raise InputError(f"{repeated[0]} is listed twice")
        return chosen
