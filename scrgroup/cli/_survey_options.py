"""The options that `fit` and `correct` share, and the files that they name."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import scrgroup
from scrgroup.core._errors import InputError

if TYPE_CHECKING:
    from scrgroup.scr._data import SpatialData

Captures = Annotated[
    str,
    Argument(
        metavar="CAPTURES",
        help="A table, secr text file, workbook, Camtrap DP package or R file.",
    ),
]
DetectorFiles = Annotated[
    list[str] | None,
    Argument(metavar="[DETECTORS]...", help="One file, or one for each session."),
]
Detector = Annotated[
    str | None, Option(metavar="proximity|count|multi", help="Detector type [default: proximity].")
]
Effort = Annotated[
    list[str] | None,
    Option(metavar="FILE", help="A detectors x occasions matrix; repeat it for each session."),
]
Occasions = Annotated[
    list[int] | None,
    Option(metavar="N", help="The number of occasions, if the last are empty; or one a session."),
]
Columns = Annotated[
    list[str] | None,
    Option("--column", metavar="ROLE=NAME", help="Which column has a role: animal=Lion"),
]
DateOrder = Annotated[str | None, Option(metavar="dmy|mdy", help="For dates that fit both.")]
OccasionLength = Annotated[int, Option(metavar="DAYS", help="Days in an occasion, for dated data.")]
Encoding = Annotated[str | None, Option(metavar="NAME", help="Of text files, such as cp1251.")]
Crs = Annotated[str | None, Option(metavar="CODE", help="The coordinates' system: EPSG:32736")]
Species = Annotated[str | None, Option(metavar="NAME", help="Where the captures hold several.")]
NoAnimal = Annotated[
    list[str] | None,
    Option(metavar="ID", help="A name that means no animal, such as 9999; '' for none at all."),
]
EventGap = Annotated[
    float | None,
    Option(metavar="MINUTES", help="At count detectors, records this close are one visit."),
]
Function = Annotated[
    str | None,
    Option(metavar="NAME", help="halfnormal (the default), hazard-halfnormal or exponential."),
]
Masks = Annotated[
    list[str] | None, Option(metavar="FILE", help="Habitat cells; repeat it for each session.")
]
Habitat = Annotated[
    str | None,
    Option(metavar="FILE", help="A polygon that holds all the habitat, such as a fence."),
]
Buffer = Annotated[
    float | None,
    Option(metavar="METRES", help="Habitat around the detectors [default: automatic]."),
]
Spacing = Annotated[
    float | None, Option(metavar="METRES", help="The side of a habitat cell [default: automatic].")
]
Per = Annotated[
    str | None,
    Option(metavar="ha|km2|100km2|unit2", help="The area in D's unit [default: ha]."),
]
Corrections = Annotated[
    list[str] | None,
    Option("--correct", metavar="NAME", help="A correction from `scrgroup list`; repeatable."),
]
CHat = Annotated[float | None, Option("--chat", "--c-hat", help="Correct by this c-hat.")]
Arrays = Annotated[
    str | None,
    Option(metavar="COLUMN", help="Correct by replicate arrays, named in this detector column."),
]
Test = Annotated[
    bool, Option("--test-overdispersion", help="Test c-hat by simulation from the fit.")
]
Simulations = Annotated[
    int | None, Option(metavar="N", help="For that test, the bootstrap and the pairwise test.")
]
GroupSize = Annotated[
    str | None, Option(metavar="MEAN", help="Assume this; or a range 2:10, or a list 2,5,10.")
]
Cohesion = Annotated[
    str | None, Option(metavar="0..1", help="Assume this with it; or a range 0:1, or a list.")
]
Sizes = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help="poisson (default); fixed if assumed; negative-binomial for the group estimator.",
    ),
]
Distribution = Annotated[
    str | None, Option(metavar="poisson|fixed", help="Of N in the habitat [default: poisson].")
]
Seed = Annotated[int, Option(help="For whatever simulates.")]
Out = Annotated[Path | None, Option(metavar="DIR", help="A folder for tables and figures.")]


def given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def one_or_each(values: Sequence[Any] | None) -> Any:
    return None if not values else values[0] if len(values) == 1 else values


def column_choices(pairs: Sequence[str] | None) -> dict[str, list[str]]:
    choices: dict[str, list[str]] = {}
    for pair in pairs or ():
        role, equals, name = map(str.strip, pair.partition("="))
        if not equals:
            raise InputError(f"--column takes ROLE=NAME, such as animal=Lion, not {pair!r}")
        choices.setdefault(role, []).append(name)
    return choices


def read_data(
    captures: str, detectors: Sequence[str] | None, flags: Mapping[str, Any]
) -> "SpatialData":
    """``flags`` are a command's arguments, by the names that this module's options go by."""
    same = ("detector", "date_order", "occasion_length", "encoding", "crs", "species")
    return scrgroup.read_survey(
        captures,
        one_or_each(detectors),
        effort=one_or_each(flags["effort"]),
        occasions=one_or_each(flags["occasions"]),
        columns=flags["columns"],
        no_animal=flags["no_animal"] or (),
        event_gap=flags["event_gap"],
        **{name: flags[name] for name in same},
    )


def habitat_options(
    crs: str | None, flags: Mapping[str, Any], data: "SpatialData | None" = None
) -> dict[str, Any]:
    """The keywords of ``fit`` that describe the habitat, with their files read."""
    from scrgroup.io.survey._pairing import pair_masks

    masks = [
        scrgroup.read_mask(path, spacing=flags["spacing"], crs=crs, encoding=flags["encoding"])
        for path in flags["mask"] or ()
    ]
    if data is not None:
        masks = pair_masks(data, masks, flags["mask"] or ())
    shapes = {
        name: scrgroup.read_habitat(flags[name], crs=crs)
        for name in ("habitat", "region")
        if flags.get(name)
    }
    return given(mask=masks or None, buffer=flags["buffer"], spacing=flags["spacing"], **shapes)
