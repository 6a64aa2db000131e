"""Results as files in a folder."""

import json
import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import scrgroup
from scrgroup.core._data import Simulation
from scrgroup.core._display import Display
from scrgroup.core._errors import InputError
from scrgroup.core._fit import Fit
from scrgroup.core._registry import find
from scrgroup.core._text import for_json
from scrgroup.inference._comparison import ModelComparison
from scrgroup.io._files import FilePath, write_text
from scrgroup.io._locks import sole_writer
from scrgroup.io._storage import FORMAT_VERSION
from scrgroup.io.geo._fit_maps import write_maps
from scrgroup.io.scenarios._writing import toml_text
from scrgroup.io.tables._csv import csv_line, write_csv, write_lines
from scrgroup.report._page import PAGE, page_contents, write_figures, write_page
from scrgroup.report._staging import check_replaceable, publish
from scrgroup.scr._result import SpatialFit
from scrgroup.scr._survey_record import survey_record
from scrgroup.study._netcdf import write_study
from scrgroup.study._plan import library_versions
from scrgroup.study._store import STUDY_FILE, UNFINISHED, check_same_study, stored_plans
from scrgroup.study._study import Study
from scrgroup.study._summary import study_narrative

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

FIT_FILE = "fit.json"


def save(result: Fit | ModelComparison | Study, folder: FilePath) -> list[Path]:
    """Write a result as an HTML report, JSON, CSV tables, text and figures; return the paths.

    It replaces an earlier fit of the same kind, but no other result or file.
    """
    folder = Path(folder)
    if isinstance(result, Study):
        _store_replicates(result, folder)
        return [
            *publish(folder, "study", lambda stage: _write_study(result, stage)),
            *_save_scenario(result, folder),
            folder / STUDY_FILE,
        ]
    if not isinstance(result, Fit | ModelComparison):
        raise InputError(f"save takes a fit, a comparison or a study, not {type(result).__name__}")
    diagnostics = result.to_dict()["diagnostics"]
    check_room_for_fit(folder, None if _replays(diagnostics, folder) else kind_of(diagnostics))
    return publish(folder, "fit", lambda stage: _write_fit(result, stage))


def save_figures(figures: Mapping[str, "Figure"], folder: Path) -> list[Path]:
    return publish(folder, "figures", lambda stage: write_figures(figures, stage, svg=False))


def save_simulation(simulation: Simulation, folder: Path, file_format: str) -> list[Path]:
    """The data, by the writer that is registered for their engine, and the truth beside them."""

    def write(stage: Path) -> Iterator[Path]:
        writer = find("writer", simulation.data.engine)
        yield from writer(simulation.data, stage, format=file_format)
        yield _write_json(stage / "truth.json", for_json({"truth": simulation.truth}))
        rows = zip(*(column.tolist() for column in simulation.population.values()), strict=True)
        yield write_csv(stage / "population.csv", list(simulation.population), rows)

    return publish(folder, "simulation", write)


def check_room_for_fit(folder: Path, kind: str | None, names: Iterable[str] = ()) -> None:
    """A fit replaces an earlier try at the same thing, but not a design or another analysis.

    Before the work, its kind may not be known. ``names`` are files that it is sure to add.
    """
    if (folder / STUDY_FILE).exists() or (folder / UNFINISHED / "plan.json").exists():
        raise InputError(f"{folder} holds a study; choose another folder")
    if kind and (stored := _stored_diagnostics(folder)) and (earlier := kind_of(stored)) != kind:
        raise InputError(
            f"{folder} holds another kind of result ({earlier}); choose another folder"
        )
    check_replaceable(folder, (FIT_FILE, "fit.txt", PAGE, *names), "fit")


def _stored_diagnostics(folder: Path) -> dict[str, Any]:
    """Empty if there is no fit, or someone else's file, which is never replaced."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        found = dict(json.loads((folder / FIT_FILE).read_bytes())["diagnostics"])
        return found if "estimator" in found else {}
    return {}


def _replays(diagnostics: Mapping[str, Any], folder: Path) -> bool:
    """The first release did not mark its replays, so one is known only by being made again."""
    new, old = diagnostics.get("loglik"), _stored_diagnostics(folder).get("loglik")
    if not (isinstance(new, float) and isinstance(old, float)):
        return False
    return kind_of(diagnostics) == "replay" and math.isclose(new, old, rel_tol=1e-8)


def kind_of(diagnostics: Mapping[str, Any]) -> str:
    """Told from what a result says of itself, so that every release's folders have one."""
    estimator = diagnostics["estimator"]
    if "replicate" in diagnostics:
        return "replay"
    if estimator == "design":
        marks = {"curves": "spacing", "best_grid": "optimise"}
        return "design " + next((marks[key] for key in marks if key in diagnostics), "evaluate")
    return f"{diagnostics.get('engine')} check" if estimator == "check" else estimator


def check_room_for_study(folder: Path) -> None:
    """Before the work, so that none is wasted."""
    if (folder / FIT_FILE).exists():
        raise InputError(f"{folder} holds a fit; choose another folder for the study")
    check_replaceable(folder, ("study.json", "metrics.csv", "replicates.csv", PAGE), "study")


def _store_replicates(study: Study, folder: Path) -> None:
    plan = study._plan
    with sole_writer(folder):
        check_room_for_study(folder)
        stored = stored_plans(folder)
        for earlier in stored.values():
            check_same_study(plan, earlier, folder)
        if (held := stored[STUDY_FILE].replicates if STUDY_FILE in stored else 0) > plan.replicates:
            raise InputError(
                f"{folder} holds this study with more replicates; choose another folder"
            )
        if held < plan.replicates:
            if UNFINISHED in stored:
                raise InputError(f"{folder} holds an unfinished run; resume it, or choose another")
            try:
                write_study(folder / STUDY_FILE, plan, study._read)
            except OSError as error:
                raise InputError(f"{folder} cannot be written to: {error.strerror}") from error


def _save_scenario(study: Study, folder: Path) -> list[Path]:
    """Unless the folder has one that is the user's own, or that is being run."""
    text = toml_text(study._plan.scenario)
    with suppress(InputError):
        return publish(
            folder, "scenario", lambda stage: [write_text(stage / "scenario.toml", text)]
        )
    return []


def _write_study(study: Study, folder: Path) -> Iterator[Path]:
    document = {**study.to_dict(), "scenario": study._plan.scenario}
    figures = study.figures()
    document["report"] = page_contents(
        study_narrative(study), study.summary(warnings=False), figures, study.versions, Display()
    )
    yield from _write_report("study", study.summary(), document, figures, folder)
    yield _write_table(folder / "metrics.csv", study.to_pandas())
    yield write_lines(
        folder / "replicates.csv",
        _replicate_lines(study),
        ascii_only=json.dumps(document, ensure_ascii=False).isascii(),
    )


def _replicate_lines(study: Study) -> Iterator[str]:
    """A block at a time, as the whole table may not fit in memory."""
    header = study._header
    yield csv_line(header)
    for labels, given, rows in study._blocks():
        start = csv_line(labels.get(name) for name in header[: header.index("replicate")])[:-1]
        numbers = (
            f"{n},{','.join(map(repr, row))}".replace("nan", "")
            for n, row in zip(given.tolist(), rows.tolist(), strict=True)
        )
        yield "".join(f"{start},{line}\n" for line in numbers)


def _write_fit(result: Fit | ModelComparison, folder: Path) -> Iterator[Path]:
    fit = result.best if isinstance(result, ModelComparison) else result
    shown = result.chosen if isinstance(result, ModelComparison) else result
    document, figures = result.to_dict(), shown.figures()
    # What a Fit holds beyond its document, so that one that is loaded can still be corrected.
    document["links"] = for_json([[row.link, row.link_se, row.floor] for row in fit.estimates])
    document["statistics"] = for_json([asdict(row) for row in fit.statistics])
    if isinstance(shown, SpatialFit):
        document["survey"] = survey_record(shown)
    document["report"] = page_contents(
        result.narrative(),
        result.summary(warnings=False),
        figures,
        [library_versions()],
        shown._display,
    )
    yield from _write_report("fit", result.summary(), document, figures, folder)
    if fit.estimates:
        yield _write_table(folder / "estimates.csv", fit.to_pandas())
    if tests := document["tests"]:
        yield write_csv(folder / "tests.csv", list(tests[0]), (test.values() for test in tests))
    if isinstance(result, ModelComparison):
        yield _write_table(folder / "models.csv", result.to_pandas())
        if result.chosen_by != result.criterion:
            yield _write_table(folder / "chosen.csv", shown.to_pandas())
        if result.averaged and result.averaged.estimates:
            yield _write_table(folder / "averaged.csv", result.averaged.to_pandas())
    if isinstance(shown, SpatialFit):
        if shown.answers:
            yield _write_table(folder / "numbers.csv", shown.numbers())
        yield from write_maps(shown, folder)
    yield from fit.write_extras(folder)


def _write_report(
    kind: str, text: str, document: Mapping[str, Any], figures: Mapping[str, "Figure"], folder: Path
) -> Iterator[Path]:
    images = list(write_figures(figures, folder, svg=True))
    yield write_page(folder, document, folder)
    yield _write_json(folder / f"{kind}.json", document)
    yield write_text(folder / f"{kind}.txt", text + "\n")
    yield from images


def _write_table(path: Path, table: "pd.DataFrame") -> Path:
    return write_csv(path, list(map(str, table.columns)), table.itertuples(index=False))


def _write_json(path: Path, document: Mapping[str, Any]) -> Path:
    stamp = {"format_version": FORMAT_VERSION, "scrgroup_version": scrgroup.__version__}
    return write_text(path, json.dumps({**stamp, **document}, indent=1) + "\n")
