"""What a spatial fit assumes, apart from its data."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias

from scrgroup.core._display import area_unit
from scrgroup.core._errors import choose_from, raise_problems
from scrgroup.core._registry import plugin_names
from scrgroup.core._text import number
from scrgroup.scr.habitat._layers import HabitatLayer, Use, uses_of, with_layers
from scrgroup.scr.habitat._mask import Mask
from scrgroup.scr.likelihood._model_text import spatial_formulas
from scrgroup.scr.observation._curves import Curve, find_curve

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry

Per: TypeAlias = Literal["ha", "km2", "100km2", "unit2"]
Distribution: TypeAlias = Literal["poisson", "fixed"]

MOST_REGIONS = 200
_LARGEST_LOG = 30


class Units(NamedTuple):
    area: float  # that density is per, in squared coordinate units
    density_name: str
    shown_area: float
    area_name: str
    length_name: str


UNITS = {
    "ha": Units(1e4, "per ha", 1e4, "ha", "m"),
    "km2": Units(1e6, "per km2", 1e6, "km2", "m"),
    "100km2": Units(1e8, "per 100 km2", 1e6, "km2", "m"),
    "unit2": Units(1.0, "per square unit", 1.0, "square units", "units"),
}


@dataclass(frozen=True, eq=False, kw_only=True)
class FitOptions:
    """See ``scrgroup.fit``. A study's habitat is known, so it does not ``inspect`` each fit.

    Animals are counted in the ``surveyed`` area if that is true, or if it is a radius. Where
    there are several ``regions``, by name, ``region`` is their union.
    """

    model: str | None = None
    detection_function: str = "halfnormal"
    masks: tuple[Mask, ...] = ()
    habitat: "BaseGeometry | None" = None
    buffer: float | None = None
    spacing: float | None = None
    region: "BaseGeometry | None" = None
    regions: "Mapping[str, BaseGeometry]" = field(default_factory=dict)
    layers: tuple[HabitatLayer, ...] = ()
    distribution: str = "poisson"
    likelihood: str | None = None
    start: Mapping[str, float] | None = None
    per: str = "ha"
    per_was_named: bool = False
    inspect: bool = True
    surveyed: bool | float = True

    def __post_init__(self) -> None:
        raise_problems(self._problems())

    @property
    def units(self) -> Units:
        return UNITS[self.per]

    def area_text(self, *areas: float, digits: int = 3) -> str:
        """Their range, for people. They are in ``area_name``, which stays if the user named it."""
        name, factor = area_unit(0 if self.per_was_named else min(areas), self.units.area_name)
        ends = (number(area * factor, digits) for area in (min(areas), max(areas)))
        return f"{' to '.join(dict.fromkeys(ends))} {name}"

    @property
    def is_bounded(self) -> bool:
        """Whether the user named a place whose animals can be counted."""
        return bool(self.masks) or self.habitat is not None or self.region is not None

    @cached_property
    def curve(self) -> Curve:
        return find_curve(self.detection_function)

    @property
    def layers_in_use(self) -> list[Use]:
        """The covariates that the density model takes from the layers."""
        if not self.layers:
            return []
        formula = spatial_formulas(self.model, self.curve)[0]["D"]
        return list(uses_of(formula, self.layers))

    def with_covariates(self, mask: Mask) -> Mask:
        """Every mask that a fit makes or is given passes through here, once."""
        return with_layers(mask, uses) if (uses := self.layers_in_use) else mask

    def _problems(self) -> Iterator[str]:
        for name, value, known in (
            ("detection function", self.detection_function, plugin_names("curve")),
            ("distribution", self.distribution, ("poisson", "fixed")),
            ("likelihood", self.likelihood or "full", ("full", "conditional", "hcov")),
            ("unit of area", self.per, UNITS),
        ):
            if value not in known:
                yield f"unknown {name} {value!r}; {choose_from(value, known)}"
        for name, length in (("buffer", self.buffer), ("spacing", self.spacing)):
            if length is not None and not 0 < length < math.inf:
                yield f"the {name} must be above 0, not {length:g}"
        if self.start is not None and not _is_on_link_scale(self.start):
            yield (
                "start gives coefficients by name on the link scale, as in {'sigma': 6.9} for a "
                "sigma of 1,000"
            )
        if self.masks and self.buffer is not None:
            yield "give a mask or a buffer, not both"
        if self.spacing and any(mask.spacing != self.spacing for mask in self.masks):
            yield "a mask has its own spacing; give the spacing when you read the mask"
        for name, shape in (("habitat", self.habitat), ("region", self.region)):
            if shape is not None and not getattr(shape, "area", 0) > 0:
                yield f"the {name} must be a shapely polygon with some area; see read_habitat"


def _is_on_link_scale(start: Any) -> bool:
    return isinstance(start, Mapping) and all(
        isinstance(value, Real)
        and abs(float(value)) < (_LARGEST_LOG if name == "sigma" else math.inf)
        for name, value in start.items()
    )
