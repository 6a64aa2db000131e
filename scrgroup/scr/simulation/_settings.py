"""The population, detection and analysis tables of a spatial scenario."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    Field,
    SerializerFunctionWrapHandler,
    field_validator,
    model_serializer,
    model_validator,
)

from scrgroup.core._analysis import ANSWER, CorrectionChoice, EstimatorChoice
from scrgroup.core._errors import InputError
from scrgroup.core._registry import plugin_names
from scrgroup.core._settings import FrozenDict, Settings, SettingsError
from scrgroup.scr._options import Distribution, Per
from scrgroup.scr.observation._curves import Curve, find_curve
from scrgroup.scr.observation._detection import Detection

MOST_ANIMALS = 1_000_000
HIGHEST_LAMBDA0 = 1000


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


def _known_curve(name: str) -> str:
    return find_curve(name).kind


CurveName = Annotated[str, AfterValidator(_known_curve)]


class DetectionSettings(Settings):
    """Further parameters, such as z, are given beside sigma, and kept in ``shape``."""

    function: CurveName = "halfnormal"
    g0: float | None = Field(default=None, gt=0, le=1)
    lambda0: float | None = Field(default=None, gt=0, le=HIGHEST_LAMBDA0)
    sigma: float = Field(gt=0)
    shape: Annotated[dict[str, float], AfterValidator(FrozenDict)] = FrozenDict()

    @model_validator(mode="before")
    @classmethod
    def _gather_shape(cls, values: Any) -> Any:
        if not isinstance(values, Mapping) or values.keys() <= cls.model_fields.keys():
            return values
        names = {
            name for kind in plugin_names("curve") for name in find_curve(kind).shape_parameters
        }
        shape = {
            name: value for name, value in values.items() if name in names and value is not None
        }
        others = {name: value for name, value in values.items() if name not in names}
        return {**others, "shape": shape} if shape else others

    @model_validator(mode="after")
    def _check(self) -> Self:
        needed = self.curve.height
        if getattr(self, other := "g0" if needed == "lambda0" else "lambda0") is not None:
            raise SettingsError((other, f"the {self.function} function takes {needed} instead"))
        values = {needed: getattr(self, needed), **self.shape}
        for name in (needed, *self.curve.shape_parameters):
            if values.get(name) is None:
                raise SettingsError((name, f"must be given for the {self.function} function"))
        for name, value in self.shape.items():
            if name not in self.curve.shape_parameters:
                raise SettingsError((name, f"is no parameter of the {self.function} function"))
            if value <= 0:
                raise SettingsError((name, f"must be greater than 0 (got {value:g})"))
        return self

    def given(self) -> dict[str, Any]:
        return {name: v for name, v in super().given().items() if name != "shape"} | self.shape

    @model_serializer(mode="wrap")
    def _flat(self, serialise: SerializerFunctionWrapHandler) -> dict[str, Any]:
        return {name: v for name, v in serialise(self).items() if name != "shape"} | self.shape

    @property
    def curve(self) -> Curve:
        return find_curve(self.function)

    @property
    def intercept(self) -> float:
        return getattr(self, self.curve.height)

    @property
    def stated(self) -> Detection:
        shape = (self.shape[name] for name in self.curve.shape_parameters)
        return Detection(self.curve, (self.intercept, self.sigma, *shape))


class AnalysisSettings(Settings):
    """What is not given follows the simulation: its detection function and distribution."""

    estimators: tuple[EstimatorChoice, ...] = Field(default=("scr",), min_length=1)  # type: ignore[arg-type]
    corrections: tuple[CorrectionChoice, ...] = ("none", "fletcher")  # type: ignore[assignment]
    mask_spacing: float | None = Field(default=None, gt=0)
    detection_function: CurveName | None = None
    distribution: Distribution | None = None
    likelihood: Literal["full", "conditional"] | None = None
    count_in: Literal["surveyed"] | None = None

    @property
    def counts_the_surveyed(self) -> bool:
        """The answers need it, as the number present is one of them."""
        return self.count_in is not None or any(c.kind == ANSWER for c in self.corrections)

    @field_validator("estimators", "corrections")
    @classmethod
    def _distinct(cls, chosen: tuple[Any, ...]) -> tuple[Any, ...]:
        labels = [getattr(plugin, "label", plugin.kind) for plugin in chosen]
        if repeated := [label for label in labels if labels.count(label) > 1]:
            raise InputError(f"{repeated[0]} is listed twice")
        return chosen
