"""What the design functions return, and a chosen layout as a scenario of its own."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from scrgroup.core._errors import InputError
from scrgroup.core._fit import Fit, announce
from scrgroup.core._narrative import Narrative
from scrgroup.core._scenario import Scenario
from scrgroup.core._text import paragraphs
from scrgroup.design._forecast import Forecast
from scrgroup.design._forecast_text import METHOD, assumptions, cautions, finding
from scrgroup.design._lead import with_lead
from scrgroup.design._planned_survey import Survey, common_effort, own_values
from scrgroup.io._files import write_text
from scrgroup.io.geo._layout_writer import write_layout
from scrgroup.io.scenarios._spatial import SpatialScenario
from scrgroup.io.scenarios._writing import toml_text
from scrgroup.io.tables._csv import write_csv
from scrgroup.scr._data import Detectors

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def with_layout(survey: Survey) -> SpatialScenario:
    scenario, layout = survey.scenario, survey.layout
    if layout is scenario.layout:
        return scenario
    detectors = {"layout": "given", "points": layout.xy.tolist(), "effort": layout.effort}
    if (layout.effort == layout.effort.flat[0]).all():
        detectors["effort"] = float(layout.effort.flat[0])
    return scenario.replace(_changes(survey, detectors))


def with_detector_file(scenario: object, file: Path) -> SpatialScenario:
    """Other detectors in the same population, for as long unless the file records their effort."""
    survey, _ = own_values(scenario)
    changes = _changes(survey, {"layout": "file", "file": str(file)})
    as_recorded = survey.scenario.replace({**changes, "detectors.occasions": None})
    if as_recorded.layout.occasions > 1 or (as_recorded.layout.effort != 1).any():
        if as_recorded.layout.occasions != survey.layout.occasions:
            announce(
                [
                    f"{file.name} keeps its own effort, over {as_recorded.layout.occasions} "
                    "occasions."
                ]
            )
        return as_recorded
    return as_recorded.replace({"detectors.effort": common_effort(survey.layout)})


def scenario_text(survey: Survey, file: str) -> str:
    """TOML that takes its detectors from a file beside it."""
    settings = survey.scenario.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    for name, value in _changes(survey, {"layout": "file", "file": Path(file)}).items():
        table, _, key = name.rpartition(".")
        (settings[table] if table else settings)[key] = value
    return toml_text(settings)


def _changes(survey: Survey, detectors: Mapping[str, Any]) -> dict[str, Any]:
    scenario = survey.scenario
    kept: dict[str, Any] = {"type": scenario.detectors.type, "occasions": survey.layout.occasions}
    # The new scenario is in the working system throughout, so it cannot keep other coordinates.
    reprojected = getattr(scenario.crs, "stated", None)
    if scenario._allowed.allows(survey.layout.xy).all():  # or else they would clip it
        limits = {"region", "exclude"}
        kept |= scenario.detectors.model_dump(mode="json", include=limits, exclude_none=True)
        if reprojected:
            tables = {name: getattr(scenario.detectors, name) for name in limits & kept.keys()}
            kept |= {
                name: {"polygon": table.read(scenario.crs).wkt}
                for name, table in tables.items()
                if table != "habitat"
            }
    changes: dict[str, Any] = {"detectors": {**detectors, **kept}, "sweep": {}, "cases": {}}
    if scenario.crs:
        changes["habitat.crs"] = str(scenario.crs)
    if reprojected and scenario.habitat.crs and not scenario.habitat.buffer:
        changes |= {"habitat.file": None, "habitat.polygon": scenario.shape.wkt}
    if scenario.habitat.buffer and scenario.population.size:  # the area follows the layout
        changes |= {"population.size": None, "population.density": scenario.truth["D"]}
    return changes


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Design(Fit):
    """A forecast for a survey. Its estimates are the true values, with the errors to expect.

    ``se / estimate`` is the RSE: ``none`` ignores grouping, and ``pairwise`` allows for it.
    ``layout`` is the one that was chosen, or else the first of those compared. ``save`` also
    writes it as CSV, GeoJSON and GPX, with a scenario that uses it.
    """

    estimator: str = "design"
    _forecast: Forecast = field(repr=False)
    _verdict: Sequence[str] = field(default=(), repr=False)
    _finding: Sequence[str] = field(repr=False)
    _blocks: Sequence[str] = field(repr=False)
    _tables: Mapping[str, Sequence[Mapping[str, Any]]] = field(repr=False)
    _figures: Mapping[str, Callable[[], "Figure"]] = field(repr=False)

    @property
    def _survey(self) -> Survey:
        return self._forecast.survey

    @property
    def layout(self) -> Detectors:
        """The detectors that were chosen, or else the first of the layouts compared."""
        return self._survey.layout

    @property
    def crs(self) -> str | None:
        """The projection of the layout's coordinates, where it is known."""
        return self._survey.scenario.crs

    @property
    def scenario(self) -> Scenario:
        """The scenario with this layout, ready to run."""
        return with_layout(self._survey)

    def summary(self, *, warnings: bool = True) -> str:
        shown = [f"Warning: {text}" for text in self.warnings] if warnings else []
        blocks = [paragraphs(self._finding), *self._blocks, paragraphs(self.notes)]
        return "\n\n".join(filter(None, [*blocks, paragraphs(shown)]))

    def plot(self) -> "Figure":
        """The main figure: a map, or the curves."""
        return next(iter(self._figures.values()))()

    def figures(self) -> dict[str, "Figure"]:
        return {name: draw() for name, draw in self._figures.items()}

    def narrative(self) -> Narrative:
        words = Narrative("A survey design", [*self._verdict, *self._finding], [METHOD])
        return with_lead(words, self, self._forecast, self._finding)

    def write_extras(self, folder: Path) -> Iterator[Path]:
        yield write_layout(self.layout, folder / "detectors.csv")
        try:
            for name in ("detectors.geojson", "detectors.gpx"):
                yield write_layout(self.layout, folder / name, crs=self.crs)
        except InputError as error:
            announce([f"The layout was written as CSV only. {error}."])
        yield write_text(folder / "scenario.toml", scenario_text(self._survey, "detectors.csv"))
        for name, rows in self._tables.items():
            yield _write_table(folder / f"{name}.csv", rows)


def _write_table(path: Path, rows: Sequence[Mapping[str, Any]]) -> Path:
    flat = [
        {key: value for key, value in row.items() if not isinstance(value, Mapping)}
        | {f"simulated_{k}": v for k, v in row.get("simulation", {}).items() if k != "failures"}
        for row in rows
    ]
    return write_csv(path, list(flat[0]), (row.values() for row in flat))


def design(
    forecasts: Sequence[Forecast],
    diagnostics: Mapping[str, Any],
    *,
    notes: Sequence[str] = (),
    warnings: Sequence[str] = (),
    **parts: Any,
) -> Design:
    """The first forecast is the design's own."""
    several = len(forecasts) > 1
    rows = (f.estimates({"layout": f.name} if several else {}) for f in forecasts)
    return Design(
        estimates=tuple(row for part in rows for row in part),
        diagnostics={**forecasts[0].facts(), **diagnostics},
        notes=tuple(dict.fromkeys([*notes, *assumptions(forecasts)])),
        warnings=tuple(dict.fromkeys([*warnings, *cautions(forecasts)])),
        _forecast=forecasts[0],
        _finding=list(finding(forecasts[0], named=several)),
        **parts,
    )
