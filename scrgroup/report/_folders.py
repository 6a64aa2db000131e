"""Results as files in a folder."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import scrgroup
from scrgroup.core._data import Simulation
from scrgroup.core._errors import InputError
from scrgroup.core._fit import Fit
from scrgroup.core._registry import find
from scrgroup.core._scenario import Scenario
from scrgroup.inference._comparison import ModelComparison
from scrgroup.io._csv import write_csv
from scrgroup.io._files import FilePath, write_text
from scrgroup.report._staging import check_replaceable, make_folder, publish
from scrgroup.study._study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION = 1
STUDY_FILE = "study.json"


def save(result: Fit | ModelComparison | Study, folder: FilePath) -> list[Path]:
    """Write a result as JSON, CSV tables, text and PNG figures, and return the paths.

    It replaces an earlier fit, but never a study of another scenario or a file from elsewhere.
    """
    if isinstance(result, Study):
        check_study_folder(result.scenario, Path(folder))
    kind = "study" if isinstance(result, Study) else "fit"
    return publish(Path(folder), kind, lambda stage: _write_result(result, stage, kind))


def save_figures(figures: Mapping[str, "Figure"], folder: Path) -> list[Path]:
    return publish(folder, "figures", lambda stage: _write_figures(figures, stage))


def save_simulation(simulation: Simulation, folder: Path, file_format: str) -> list[Path]:
    """The data, by the writer that is registered for their engine, and the truth beside them."""

    def write(stage: Path) -> Iterator[Path]:
        yield from find("writer", simulation.data.engine)(
            simulation.data, stage, format=file_format
        )
        yield _write_json(stage / "truth.json", {"truth": dict(simulation.truth)})
        rows = zip(*(column.tolist() for column in simulation.population.values()), strict=True)
        yield write_csv(stage / "population.csv", list(simulation.population), rows)

    return publish(folder, "simulation", write)


def check_study_folder(scenario: Scenario, folder: Path) -> None:
    """Refuse a folder in which writing would destroy another study."""
    make_folder(folder)
    check_replaceable(folder, (STUDY_FILE, "metrics.csv", "replicates.csv"))
    if not (path := folder / STUDY_FILE).exists():
        return
    try:
        stored: Any = json.loads(path.read_text(encoding="utf-8"))["scenario"]
    except (OSError, ValueError, KeyError, TypeError):
        stored = None
    if stored != scenario.to_dict():
        raise InputError(
            f"{folder} holds a study with other settings, seed or number of replicates. Choose "
            "another folder, or remove that one"
        )


def _write_result(result: Fit | ModelComparison | Study, folder: Path, kind: str) -> Iterator[Path]:
    document, shown = (
        result.to_dict(),
        result.best if isinstance(result, ModelComparison) else result,
    )
    if isinstance(shown, Study):
        document["scenario"] = shown.scenario.to_dict()
        tables = {"metrics": shown.to_pandas(), "replicates": shown.estimates()}
    else:
        tables = {"estimates": shown.to_pandas()} | (
            {} if result is shown else {"models": result.to_pandas()}
        )
        yield from shown._write_more(folder)
    yield _write_json(folder / f"{kind}.json", document)
    yield write_text(folder / f"{kind}.txt", result.summary() + "\n")
    for name, table in tables.items():
        yield write_csv(
            folder / f"{name}.csv", list(map(str, table.columns)), table.itertuples(index=False)
        )
    yield from _write_figures(shown.figures(), folder)


def _write_json(path: Path, document: Mapping[str, Any]) -> Path:
    stamp = {"format_version": FORMAT_VERSION, "scrgroup_version": scrgroup.__version__}
    return write_text(path, json.dumps({**stamp, **document}, indent=1) + "\n")


def _write_figures(figures: Mapping[str, "Figure"], folder: Path) -> Iterator[Path]:
    for name, figure in figures.items():
        figure.savefig(path := folder / f"{name}.png", dpi=130)
        yield path
