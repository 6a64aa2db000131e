"""Results as files in a folder."""

import json
import re
from collections.abc import Mapping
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
from scrgroup.study._study import Study

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

FORMAT_VERSION = 1
STUDY_FILE = "study.json"


def save(result: Fit | ModelComparison | Study, folder: FilePath) -> list[Path]:
    """Write a result as JSON, CSV tables, text and PNG figures, and return the paths.

    A folder that holds a study of another scenario is refused.
    """
    folder = Path(folder)
    stamp = {"format_version": FORMAT_VERSION, "scrgroup_version": scrgroup.__version__}
    if isinstance(result, Study):
        check_study_folder(result.scenario, folder)
        name, stamp["scenario"] = STUDY_FILE, result.scenario.to_dict()
        tables = {"metrics": result.to_pandas(), "replicates": result.estimates()}
    elif isinstance(result, ModelComparison):
        name, tables = (
            "fit.json",
            {"models": result.to_pandas(), "estimates": result.best.to_pandas()},
        )
    else:
        name, tables = "fit.json", {"estimates": result.to_pandas()}
    paths = [
        write_text(folder / name, json.dumps({**stamp, **result.to_dict()}, indent=1) + "\n"),
        write_text(folder / f"{Path(name).stem}.txt", result.summary() + "\n"),
        *(_write_frame(folder / f"{title}.csv", table) for title, table in tables.items()),
    ]
    shown = result.best if isinstance(result, ModelComparison) else result
    return paths + save_figures(shown.figures(), folder)


def save_figures(figures: Mapping[str, "Figure"], folder: Path) -> list[Path]:
    paths = [folder / f"{re.sub(r'[^A-Za-z0-9-]', '_', name)}.png" for name in figures]
    make_folder(folder)
    for path, figure in zip(paths, figures.values(), strict=True):
        try:
            figure.savefig(path, dpi=130)
        except OSError as error:
            raise InputError(f"{path} cannot be written: {error.strerror}") from error
    return paths


def save_simulation(simulation: Simulation, folder: Path, file_format: str) -> list[Path]:
    """The data, by the writer that is registered for their engine, and the truth beside them."""
    write = find("writer", simulation.data.engine)
    document = {"format_version": FORMAT_VERSION, "truth": dict(simulation.truth)}
    rows = zip(*(column.tolist() for column in simulation.population.values()), strict=True)
    return [
        *write(simulation.data, folder, format=file_format),
        write_text(folder / "truth.json", json.dumps(document, indent=1) + "\n"),
        write_csv(folder / "population.csv", list(simulation.population), rows),
    ]


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder} cannot be used as a folder: {error.strerror}") from error


def check_study_folder(scenario: Scenario, folder: Path) -> None:
    """Refuse a folder in which writing would destroy another study."""
    make_folder(folder)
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


def _write_frame(path: Path, frame: "pd.DataFrame") -> Path:
    return write_csv(path, [str(name) for name in frame.columns], frame.itertuples(index=False))
