"""What a worker does for the Design page. Settings are the keywords of ``design_scenario``."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from shapely.geometry.base import BaseGeometry

import scrgroup
from scrgroup.app._forms import flag, typed
from scrgroup.app._work import run_command
from scrgroup.core._errors import InputError
from scrgroup.design._field_terms import home_range_area
from scrgroup.design._forecast_text import Outlook, buffer_caveat, outlooks, setting
from scrgroup.io.geo._projection import is_on_earth
from scrgroup.io.scenarios._place_files import read_area, read_sites, working_crs

LAYOUT = Path("layout")
GPX, CSV = "cameras.gpx", "cameras.csv"


@dataclass(frozen=True)
class Sites:
    """Named places in the system ``crs``. ``command`` is the search that chose them, if one did."""

    places: tuple[tuple[str, float, float], ...]
    crs: str | None
    origin: str = "on a grid"
    command: tuple[str, ...] = ()

    @classmethod
    def of(cls, layout: scrgroup.Detectors, crs: str | None) -> Self:
        places = zip(layout.names, *layout.xy.T.tolist(), strict=True)
        return cls(tuple(places), crs and str(crs))

    @property
    def xy(self) -> np.ndarray:
        return np.array([place[1:] for place in self.places]).reshape(-1, 2)

    def write(self, name: str) -> Path:
        names, effort = tuple(place[0] for place in self.places), np.ones((len(self.places), 1))
        layout = scrgroup.Detectors(names=names, xy=self.xy, effort=effort)
        return scrgroup.write_layout(layout, LAYOUT / name, crs=self.crs)


class Plan(NamedTuple):
    """A survey: its settings, and its ``sites`` unless it is a grid."""

    settings: tuple[tuple[str, Any], ...]
    sites: Sites | None = None

    @property
    def keywords(self) -> dict[str, Any]:
        if self.sites is None:
            return dict(self.settings)
        # Degrees mean the same whatever system the boundary is in.
        file = GPX if is_on_earth(self.sites.crs) else CSV
        # A no-go area would drop the cameras that the user has put there, or beyond the boundary.
        others = {name: value for name, value in self.settings if name != "exclude"}
        return {**others, "detectors": (LAYOUT / file).as_posix()}

    def words(self, action: str) -> list[str]:
        words = ["design", action]
        for name, value in self.keywords.items():
            words += [flag(name), value if isinstance(value, str) else typed(value)]
        return words

    def scenario(self) -> scrgroup.Scenario:
        if self.sites is not None:
            self.sites.write(Path(self.keywords["detectors"]).name)
        return scrgroup.design_scenario(**self.keywords)


class Forecast(NamedTuple):
    sites: Sites
    habitat: BaseGeometry
    no_go: BaseGeometry | None
    home_range: float
    facts: dict[str, Any]
    present: Outlook
    density: Outlook
    notes: tuple[str, ...]


def evaluate(plan: Plan) -> Forecast:
    design = scrgroup.evaluate_design(plan.scenario())
    survey, facts, sites = design._survey, design.diagnostics, Sites.of(design.layout, design.crs)
    for name in (CSV, GPX) if is_on_earth(sites.crs) else (CSV,):
        if not (LAYOUT / name).exists():
            sites.write(name)
    no_go = dict(plan.settings).get("exclude")
    return Forecast(
        sites,
        survey.shape,
        read_area(no_go, crs=design.crs) if no_go else None,
        home_range_area(survey.detection),
        dict(facts),
        *outlooks(design._forecast),
        (
            *setting(survey).replace("\n  ", " ").splitlines(),
            *design.notes[:1],
            *buffer_caveat(survey),
        ),
    )


def optimise(plan: Plan) -> Sites:
    if "habitat" not in plan.keywords and "pilot" not in plan.keywords:
        raise InputError("the search needs a boundary, within which to choose sites")
    design = scrgroup.optimise_design(plan.scenario(), progress=False)
    return replace(Sites.of(design.layout, design.crs), origin="optimised")


def report(plan: Plan, folder: str) -> None:
    plan.scenario()  # which writes any sites
    run_command(*plan.words("evaluate"), "--out", folder)


def read_cameras(file: str, habitat: str | None, crs: str | None) -> Sites:
    """Only their places. The days that they run are the page's."""
    working = working_crs(habitat, stated=crs, area=True) if habitat else None
    working = working or working_crs(file, stated=crs)
    return replace(Sites.of(read_sites(file, crs=working), working), origin=f"from {file}")
