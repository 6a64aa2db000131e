"""Estimates as people read them: by plain names, and in units that give readable numbers.

JSON and CSV never pass through here.
"""

import math
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

from scrgroup.core._text import number

if TYPE_CHECKING:
    from scrgroup.core._fit import Estimate, Fit

PARAMETERS = {
    "D": "Density",
    "D_surveyed": "Density present in the surveyed area",
    "N_surveyed": "Number present in the surveyed area",
    "D_realised": "Density present in the habitat or region",
    "N_realised": "Number present in the habitat or region",
    "N_expected": "Number to expect in the habitat or region",
    "N_ratio": "Ratio of the numbers present",
    "N_trend": "Trend in the number present",
    "D_ratio": "Ratio of densities",
    "D_trend": "Trend in density",
    "g0": "Chance of detection at a range's centre",
    "lambda0": "Rate of detection at a range's centre",
    "sigma": "Scale of movement",
    "z": "Shape of the detection curve",
    "share": "Share of the animals",
    "detector_sd": "Variation between detectors",
    "scatter": "Spread of clustered centres",
    "groupmates": "Groupmates of a typical animal",
    "cohesion": "Cohesion",
    "group_size": "Mean group size",
    "group_density": "Density of groups",
    "phi": "Apparent survival",
    "S": "Survival",
    "p": "Chance of recapture",
    "r": "Chance that a death is reported",
    "pent": "Share that is new",
    "pi": "Share in the first hidden class",
    "gamma": "Correlation of mates' survival",
    "rho": "Correlation of mates' recapture",
    "beta0": "Log odds of survival in a whole group",
    "beta1": "Effect of losing groupmates",
}
_SHARED_CENTRE = "Others that share an animal's centre"
_PER_HECTARE = (("per ha", 1.0), ("per km²", 1e2), ("per 100 km²", 1e4), ("per 10,000 km²", 1e6))
_LEAST_READABLE, _LEAST_STATED = 0.1, 0.01
_SAME_PLACE = 0.99
_SCALED = ("estimate", "se", "lower", "upper", "floor", "least")


def squared(unit: str) -> str:
    return unit.replace("km2", "km²")


def length_unit(typical: float, unit: str) -> tuple[str, float]:
    """The unit in which to show such a length, and the factor that converts to it."""
    return ("km", 1e-3) if unit == "m" and typical >= 1000 else (unit, 1.0)


def rounded(value: float, digits: int = 3) -> str:
    """To significant figures, without zeros after the last."""
    return f"{float(f'{value:.{digits}g}'):,.10g}"


def length_text(value: float, unit: str, digits: int = 3) -> str:
    name, factor = length_unit(value, unit)
    return f"{rounded(value * factor, digits)} {name}"


def area_unit(typical: float, unit: str) -> tuple[str, float]:
    return ("km²", 1e-2) if unit == "ha" and typical >= 100 else (squared(unit), 1.0)


def density_unit(per_hectare: float, stated: str = "") -> tuple[str, float]:
    """The smallest area that holds an animal, though 100 km² serves down to a tenth of one.

    The ``stated`` unit stays, unless the number in it is tiny.
    """
    if per_hectare * (own := dict(_PER_HECTARE).get(squared(stated), 0)) >= _LEAST_STATED:
        return squared(stated), own
    for name, factor in _PER_HECTARE:
        if not 0 < per_hectare * factor < (1 if factor < 1e4 else _LEAST_READABLE):
            return name, factor
    return _PER_HECTARE[-1]


class Display(NamedTuple):
    """How one result is shown. It is stored with the result, so it holds only plain data.

    ``units`` gives the name and factor for each unit that is converted. ``omitted`` parameters
    would repeat others or mislead, and ``social`` is false where no groups were found.
    """

    units: Mapping[str, Sequence[Any]] = {}
    omitted: Sequence[str] = ()
    social: bool = True

    @classmethod
    def of(cls, fit: "Fit", *, keeps_density: bool) -> "Display":
        def typical(parameter: str, unit: str) -> float:
            rows = (r for r in fit.uncorrected if (r.parameter, r.unit) == (parameter, unit))
            return statistics.median([r.estimate for r in rows if 0 < r.estimate < math.inf] or [0])

        units = {"m": length_unit(typical("sigma", "m"), "m")}
        if not keeps_density:
            units["per ha"] = density_unit(typical("D", "per ha"))
        social = fit.diagnostics.get("pairwise", {}).get("are_groups", True)
        same = is_all_surveyed(fit.diagnostics) and "regions" not in fit.diagnostics
        repeated = ["N_realised", "D_realised"] if same else []
        return cls(units, [*repeated, *["cohesion"] * (not social)], social)

    def unit(self, unit: str) -> tuple[str, float]:
        name, factor = self.units.get(unit, (squared(unit), 1.0))
        return name, factor

    def name(self, parameter: str) -> str:
        if parameter == "groupmates" and not self.social:
            return _SHARED_CENTRE
        return PARAMETERS.get(parameter, parameter)

    def row(self, row: "Estimate") -> "Estimate":
        name, factor = self.unit(row.unit)
        return replace(row, unit=name, **{key: getattr(row, key) * factor for key in _SCALED})

    def rows(self, rows: "Sequence[Estimate]") -> "list[Estimate]":
        return [self.row(row) for row in rows if row.parameter not in self.omitted]


def is_all_surveyed(facts: Mapping[str, Any]) -> bool:
    """Whether the habitat or region is the same place as the surveyed area, in every session."""
    region = facts.get("region")
    if not (isinstance(region, Mapping) and "surveyed_share" in region and "surveyed" in facts):
        return False
    parts = zip(region["surveyed_share"], region["area"], facts["surveyed"]["area"], strict=True)
    return all(share >= _SAME_PLACE and own >= _SAME_PLACE * near for share, own, near in parts)


def value_text(row: "Estimate", value: float) -> str:
    """A number of animals is whole, once it is large enough for that to lose little."""
    whole = row.parameter.startswith("N") and row.unit in ("animals", "") and row.estimate >= 5
    return f"{value:,.0f}" if whole and math.isfinite(value) else number(value, 3)
