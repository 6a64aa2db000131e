"""What the design functions return."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from scrgroup.core._account import Account
from scrgroup.core._errors import InputError
from scrgroup.core._fit import Fit, announce
from scrgroup.core._scenario import Scenario
from scrgroup.core._text import paragraphs
from scrgroup.design._forecast import Forecast
from scrgroup.design._handover import scenario_text, with_layout
from scrgroup.design._survey import Survey
from scrgroup.design._words import METHOD, assumptions, cautions, finding
from scrgroup.io._files import write_text
from scrgroup.io.geo._layout_writer import write_layout
from scrgroup.io.tables._csv import write_csv
from scrgroup.scr._data import Detectors

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Design(Fit):
    """A forecast for a survey. Its estimates are the true values, with the errors to expect.

    ``se / estimate`` is the RSE: ``none`` ignores grouping, and ``pairwise`` allows for it.
    ``layout`` is the one that was chosen, or else the first of those compared. ``save`` also
    writes it as CSV, GeoJSON and GPX, with a scenario that uses it.
    """

    estimator: str = "design"
    _survey: Survey = field(repr=False)
    _verdict: Sequence[str] = field(default=(), repr=False)
    _blocks: Sequence[str] = field(repr=False)
    _tables: Mapping[str, Sequence[Mapping[str, Any]]] = field(repr=False)
    _figures: Mapping[str, Callable[[], "Figure"]] = field(repr=False)

    @property
    def layout(self) -> Detectors:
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
        return "\n\n".join(filter(None, [*self._blocks, paragraphs(self.notes), paragraphs(shown)]))

    def plot(self) -> "Figure":
        """The main figure: a map, or the curves."""
        return next(iter(self._figures.values()))()

    def figures(self) -> dict[str, "Figure"]:
        return {name: draw() for name, draw in self._figures.items()}

    def _account(self) -> Account:
        return Account("A survey design", [*self._verdict, *finding(self.diagnostics)], [METHOD])

    def _write_more(self, folder: Path) -> Iterator[Path]:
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
    assumed = (note for forecast in forecasts for note in assumptions(forecast.survey))
    return Design(
        estimates=tuple(row for part in rows for row in part),
        diagnostics={**forecasts[0].facts(), **diagnostics},
        notes=tuple(dict.fromkeys([*notes, *assumed])),
        warnings=tuple(dict.fromkeys([*warnings, *cautions(forecasts)])),
        _survey=forecasts[0].survey,
        **parts,
    )
