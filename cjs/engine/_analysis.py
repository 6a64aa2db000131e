"""The estimators and corrections of a non-spatial scenario."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, SerializeAsAny, model_validator

from cjs._data import Histories
from scrgroup import Correction, Estimator
from scrgroup.engine import Settings


def resolve_correction(choice: Any) -> Correction:
    return Correction.resolve(choice, scope=Histories.engine)


def _resolve_estimator(choice: Any) -> Estimator:
    """A model string is an estimator too."""
    if isinstance(choice, str) and ("~" in choice or "=" in choice):
        choice = {"kind": "cjs", "model": choice}
    return Estimator.resolve(choice, scope=Histories.engine)


class AnalysisSettings(Settings):
    estimators: tuple[
        Annotated[SerializeAsAny[Estimator], BeforeValidator(_resolve_estimator)], ...
    ] = Field(default=("phi ~ 1; p ~ 1",), min_length=1)  # type: ignore[arg-type]
    corrections: tuple[
        Annotated[SerializeAsAny[Correction], BeforeValidator(resolve_correction)], ...
    ] = ("none",)  # type: ignore[assignment]

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        for kind, names in (
            ("estimator", [estimator.label for estimator in self.estimators]),
            ("correction", [correction.kind for correction in self.corrections]),
        ):
            if twice := [name for name in names if names.count(name) > 1]:
                raise ValueError(f"the {kind} {twice[0]!r} is listed twice")
        return self
