"""The settings of a design, as options in place of a scenario or beside one."""

from dataclasses import asdict, dataclass
from typing import Annotated, Any

from typer import Option

from scrgroup.cli._lists import listed_numbers
from scrgroup.cli._options import given

_SEVERAL = "evaluate compares several, as 2,4 or 2:8"


@dataclass(frozen=True, kw_only=True)
class DesignOptions:
    """Each is a keyword of ``design_scenario``."""

    habitat: Annotated[
        str | None,
        Option("--habitat", "--boundary", metavar="FILE", help="The boundary of the area."),
    ] = None
    crs: Annotated[
        str | None, Option(metavar="CODE", help="The coordinates' system, if no file says.")
    ] = None
    exclude: Annotated[str | None, Option(metavar="FILE", help="Where no detector may go.")] = None
    detectors: Annotated[
        str | None, Option(metavar="N|FILE", help="How many to lay on a grid, or their places.")
    ] = None
    spacing: Annotated[
        float | None, Option(metavar="METRES", help="Of that grid [default: to fill the area].")
    ] = None
    detector: Annotated[
        str | None,
        Option(metavar="proximity|count|multi", help="The type of detector [default: proximity]"),
    ] = None
    occasions: Annotated[int | None, Option(metavar="DAYS", help="How long each runs.")] = None
    density: Annotated[float | None, Option(help="Animals per 100 km2, or per --per.")] = None
    per: Annotated[str | None, Option(metavar="ha|km2|100km2", help="The density's area.")] = None
    animals: Annotated[float | None, Option(help="Or their number within the boundary.")] = None
    distribution: Annotated[
        str | None,
        Option(metavar="poisson|fixed", help="fixed plans for the number present, not density."),
    ] = None
    group_size: Annotated[
        list[str] | None,
        Option(metavar="MEAN", help=f"[default: 1] {_SEVERAL}; optimise averages over them."),
    ] = None
    cohesion: Annotated[
        list[str] | None,
        Option(metavar="0..1", help="1 if groupmates are always detected together."),
    ] = None
    home_range: Annotated[
        float | None, Option(metavar="KM2", help="Where an animal spends 95% of its time.")
    ] = None
    sigma: Annotated[
        list[str] | None, Option(metavar="METRES", help="In its place; several, as for group size.")
    ] = None
    trap_rate: Annotated[
        float | None,
        Option(help="Detections per camera-day over all cameras, counting each animal."),
    ] = None
    g0: Annotated[float | None, Option(help="In its place, the curve's height.")] = None
    lambda0: Annotated[float | None, Option(help="Or that of the hazard.")] = None

    def stated(self, *, whole_sizes: bool = False) -> dict[str, Any]:
        values = asdict(self)
        for name in ("group_size", "cohesion", "sigma"):
            flag, whole = f"--{name.replace('_', '-')}", whole_sizes and name == "group_size"
            values[name] = listed_numbers(values[name], flag, ranges=True, whole=whole)
        if self.detectors and self.detectors.removeprefix("-").isdecimal():
            values["detectors"] = int(self.detectors)
        return given(**values)
