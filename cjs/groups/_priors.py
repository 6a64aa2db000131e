"""The priors of the group-fate models. The defaults are those in the text of Draghici (2023)."""

from typing import Annotated

from pydantic import Field

from scrgroup.engine import Settings

_Scale = Annotated[float, Field(ge=1e-4, le=100)]
Normal = tuple[Annotated[float, Field(ge=-20, le=20)], _Scale]
HalfT = tuple[Annotated[float, Field(ge=1)], _Scale]


class Priors(Settings):
    """A normal prior is a mean and an SD, and a half-t its degrees of freedom and scale.

    ``p`` is for its logit. ``beta`` is for each further coefficient, with measurements
    standardised. ``recruitment`` holds the two shapes of a beta distribution.
    """

    beta0: Normal = (0.0, 1.5)
    beta1: Normal = (0.0, 1.5)
    beta: Normal = (0.0, 1.5)
    p: Normal = (0.0, 1.5)
    sigma_time: HalfT = (4.0, 0.25)
    mu_xi: Normal = (0.0, 1.5)
    sigma_xi: HalfT = (4.0, 0.25)
    recruitment: tuple[_Scale, _Scale] = (1.0, 1.0)
