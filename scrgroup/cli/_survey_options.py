"""The options that `fit` and `correct` share, and the files that they name."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import scrgroup
from scrgroup.cli._lists import listed_files, listed_names, listed_numbers
from scrgroup.cli._options import TableOptions, given, one_or_each

if TYPE_CHECKING:
    from scrgroup.scr._data import Detectors, SpatialData
    from scrgroup.scr.habitat._layers import HabitatLayer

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
Function = Annotated[
    str | None,
    Option(metavar="NAME", help="halfnormal (the default), or another curve from `scrgroup list`."),
]
Per = Annotated[
    str | None,
    Option(metavar="ha|km2|100km2|unit2", help="The area in D's unit [default: ha]."),
]
Distribution = Annotated[
    str | None, Option(metavar="poisson|fixed", help="Of N in the habitat [default: poisson].")
]


@dataclass(frozen=True, kw_only=True)
class SurveyOptions(TableOptions):
    """How to read captures and detectors."""

    detector: Annotated[
        str | None,
        Option(metavar="proximity|count|multi", help="Detector type [default: proximity]."),
    ] = None
    effort: Annotated[
        list[str] | None,
        Option(metavar="FILE", help="A detectors x occasions matrix; repeat it for each session."),
    ] = None
    occasions: Annotated[
        list[str] | None,
        Option(
            metavar="N", help="The number of occasions, if the last are empty; or one a session."
        ),
    ] = None
    occasion_length: Annotated[
        int, Option(metavar="DAYS", help="Days in an occasion, for dated data.")
    ] = 1
    species: Annotated[
        str | None, Option(metavar="NAME", help="Where the captures hold several.")
    ] = None
    event_gap: Annotated[
        float | None,
        Option(metavar="MINUTES", help="At count detectors, records this close are one visit."),
    ] = None
    crs: Annotated[
        str | None, Option(metavar="CODE", help="The coordinates' system: EPSG:32736")
    ] = None

    sessions: Annotated[
        str | None, Option(metavar="FILE", help="A table of covariates, with a row a session.")
    ] = None
    only_sessions: Annotated[
        list[str] | None,
        Option(metavar="NAME,NAME", help="Read just these sessions; or 2019:2021."),
    ] = None

    def read_survey(
        self, captures: str, detectors: Sequence[str] | None, columns: Mapping[str, list[str]]
    ) -> "SpatialData":
        return scrgroup.read_survey(
            captures,
            one_or_each(detectors),
            detector=self.detector,
            species=self.species,
            no_animal=self.no_animal or (),
            event_gap=self.event_gap,
            sessions=self.sessions,
            only_sessions=listed_names(self.only_sessions, ranges=True),
            columns=columns,
            **self._of_detectors(),
        )

    def read_detectors(self, file: str, columns: Mapping[str, list[str]]) -> "Detectors":
        return scrgroup.read_detectors(file, columns=columns, **self._of_detectors())

    def _of_detectors(self) -> dict[str, Any]:
        counts = listed_numbers(self.occasions, "--occasions") or ()
        return {
            "effort": one_or_each(listed_files(self.effort)),
            "occasions": one_or_each([int(n) if n.is_integer() else n for n in counts]),
            "occasion_length": self.occasion_length,
            "date_order": self.date_order,
            "encoding": self.encoding,
            "crs": self.crs,
        }


@dataclass(frozen=True, kw_only=True)
class HabitatOptions:
    """Where activity centres may lie."""

    mask: Annotated[
        list[str] | None, Option(metavar="FILE", help="Habitat cells; repeat it for each session.")
    ] = None
    habitat: Annotated[
        str | None,
        Option(metavar="FILE", help="A polygon that holds all the habitat, such as a fence."),
    ] = None
    buffer: Annotated[
        float | None,
        Option(metavar="METRES", help="Habitat around the detectors [default: automatic]."),
    ] = None
    spacing: Annotated[
        float | None,
        Option(metavar="METRES", help="The side of a habitat cell [default: automatic]."),
    ] = None
    covariate: Annotated[
        list[str] | None,
        Option(metavar="[NAME=]FILE", help="A raster or polygons, for D's formula; repeatable."),
    ] = None

    def read(self, reading: SurveyOptions, data: "SpatialData | None" = None) -> dict[str, Any]:
        """The keywords of ``fit`` that describe the habitat, with their files read."""
        from scrgroup.io.survey._pairing import pair_masks

        crs, files = reading.crs if data is None else data.crs, listed_files(self.mask)
        masks = [
            scrgroup.read_mask(path, spacing=self.spacing, crs=crs, encoding=reading.encoding)
            for path in files
        ]
        if data is not None:
            masks = pair_masks(data, masks, files)
        habitat = scrgroup.read_habitat(self.habitat, crs=crs) if self.habitat else None
        layers = [_read_layer(text, crs) for text in listed_files(self.covariate)]
        extent = given(
            mask=masks or None, buffer=self.buffer, spacing=self.spacing, habitat=habitat
        )
        return extent | given(covariates=layers or None)


def _read_layer(text: str, crs: str | None) -> "HabitatLayer":
    from scrgroup.io._files import split_part

    name, equals, file = text.partition("=")
    if not equals or os.path.exists(split_part(text)[0]):  # noqa: PTH110
        return scrgroup.read_layer(text, crs=crs)
    # A shell leaves a ~ after = as it is.
    return scrgroup.read_layer(os.path.expanduser(file), name=name.strip(), crs=crs)  # noqa: PTH111
