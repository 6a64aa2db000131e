"""The spatial scenario: the engine, with a habitat and detectors that may come from files."""

from collections.abc import Iterator
from functools import cached_property

from shapely.geometry.base import BaseGeometry

from scrgroup.core._errors import InputError
from scrgroup.core._settings import SettingsError
from scrgroup.io._report import listing
from scrgroup.io.scenarios._area_settings import HabitatSettings
from scrgroup.io.scenarios._layout_settings import DetectorSettings
from scrgroup.io.scenarios._place_files import working_crs
from scrgroup.io.tables._cells import Cell
from scrgroup.scr._data import Detectors, DetectorType
from scrgroup.scr.observation._animal_classes import LATENT
from scrgroup.scr.simulation._allowed_sites import AllowedSites
from scrgroup.scr.simulation._scenario import SpatialEngine


class SpatialScenario(SpatialEngine):
    """Spatial capture-recapture in a closed population."""

    habitat: HabitatSettings
    detectors: DetectorSettings

    def faults(self) -> Iterator[tuple[str, str]]:
        yield from super().faults()
        recorded = {
            f"classes.{n}": [*c.levels] for n, c in (self.classes or {}).items() if n != LATENT
        }
        for name, covariate in (self.detector_covariates or {}).items():
            recorded[f"detector_covariates.{name}"] = [*(covariate.shares or ())]
        for where, levels in recorded.items():
            for level in (level for level in levels if Cell(level).is_missing()):
                yield where, f"a file would give the level {level!r} back as missing; rename it"

    @cached_property
    def crs(self) -> str | None:
        """The system, in true metres, in which it is worked, if one is stated or a file has one."""
        stated = self.habitat.crs
        if not self.habitat.buffer:
            return self.habitat.known_crs
        found = (t.working_crs(stated) for t in self.detectors.places if stated or t.file)
        return next(filter(None, found), None) or (stated and working_crs(None, stated=stated))

    @cached_property
    def _allowed(self) -> AllowedSites:
        return self.detectors.allowed(self.habitat.fixed_shape, self.crs)

    @cached_property
    def layout(self) -> Detectors:
        try:
            return self.detectors.place(self._allowed, self.crs)
        except InputError as error:
            faults = getattr(error, "faults", [("", text) for text in error.problems])
            named = ((f"detectors.{name}".rstrip("."), text) for name, text in faults)
            raise SettingsError(*named) from None

    @cached_property
    def shape(self) -> BaseGeometry:
        """The habitat as a polygon."""
        return self.habitat.around(self.layout)

    @property
    def detector_type(self) -> DetectorType:
        return self.detectors.type

    @property
    def notes(self) -> tuple[str, ...]:
        notes = []
        if self.habitat.crs not in (None, self.crs):
            notes.append(
                f"{self.habitat.crs} does not measure metres on the ground here, so the scenario "
                f"is worked in {self.crs}, as are the coordinates of any layout that is written."
            )
        return (*notes, *super().notes, *self._left_out())

    @cached_property
    def _places_left_out(self) -> str:
        """A sentence, if a layout that is stated in full loses any."""
        detectors = self.detectors
        whole = detectors.unclipped(self._allowed, self.crs) if detectors.clipped else None
        if whole is None or len(whole.xy) == len(self.layout.xy):
            return ""
        lost = f"{len(whole.xy) - len(self.layout.xy):,} of the layout's {len(whole.xy):,} places"
        if not detectors.is_block:
            kept = set(self.layout.names)
            lost += f" ({listing([name for name in whole.names if name not in kept])})"
        return f"Left out, being in a no-go area or outside where detectors may go: {lost}."

    def _left_out(self) -> Iterator[str]:
        yield from filter(None, [self._places_left_out])
        given, kept = self._allowed.listed, self._allowed.sites
        if given and kept and (lost := len(given.xy) - len(kept.xy)):
            yield f"{lost:,} of the candidates were left out, as no detector may go there."
