"""Open stored results, and make their report again."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from scrgroup.core._display import Display
from scrgroup.core._errors import InputError
from scrgroup.core._fit import Estimate, Fit, HypothesisTest, Statistic
from scrgroup.core._narrative import Narrative
from scrgroup.core._text import paragraphs
from scrgroup.io._files import FilePath, read_bytes
from scrgroup.io._storage import check_format
from scrgroup.report._folders import FIT_FILE, save
from scrgroup.report._page import PAGE, write_page
from scrgroup.report._staging import publish
from scrgroup.study._store import STUDY_FILE, UNFINISHED, reader, stored_plans
from scrgroup.study._study import Study

_STAMP = ("format_version", "scrgroup_version", "report", "links", "statistics", "survey")
_ANSWERS = ("D", "phi", "S")


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class StoredFit(Fit):
    """It reads as it did when it was saved, until something is added to it."""

    _document: Mapping[str, Any] = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        return {name: value for name, value in self._document.items() if name not in _STAMP}

    @property
    def answers(self) -> tuple[Estimate, ...]:
        if "answers" not in self._document:  # it was stored before results had them
            return super().answers
        links = {row.parameter: row.link for row in self.estimates}
        return tuple(
            _estimate_of(dict(row), links.get(row["parameter"], "identity"), None, 0.0)
            for row in self._document["answers"]
        )

    def summary(self, *, warnings: bool = True) -> str:
        cautions = paragraphs(f"Warning: {text}" for text in self.warnings if warnings)
        return "\n\n".join(filter(None, [self._document["report"]["text"], cautions]))

    def extended(self, **additions: Any) -> Any:
        return Fit(**{f.name: getattr(self, f.name) for f in fields(Fit)}).extended(**additions)

    @property
    def _display(self) -> Display:
        stored = self._document["report"].get("display")
        return super()._display if stored is None else Display(**stored)

    def narrative(self) -> Narrative:
        report = self._document["report"]
        stored = Narrative(**{name: report[name] for name in Narrative._fields if name in report})
        leads = any(row.parameter in _ANSWERS for row in self.estimates[:1])
        if "answers" in report or self.estimator == "design" or not leads:
            return stored
        # It was stored before reports had a lead, which its estimates can still give.
        new, first = super().narrative(), self._display.name(self.estimates[0].parameter)
        folded = [text for text in stored.finding if text.startswith(first)]
        return stored._replace(answers=new.answers, trust=new.trust, folded=folded)

    def _with_whole_report(self) -> dict[str, Any]:
        added = {**self.narrative()._asdict(), "display": self._display._asdict()}
        return {**self._document, "report": {**self._document["report"], **added}}


def load(folder: FilePath) -> Study | Fit:
    """Open what ``save`` or ``--out`` wrote: a whole Study, or a Fit without its data.

    For a comparison of models it gives the best, whose ``to_dict()`` holds them all.
    """
    folder = Path(folder)
    folder = folder.parent if folder.name in (STUDY_FILE, FIT_FILE) and folder.is_file() else folder
    plans = stored_plans(folder)
    if STUDY_FILE in plans:
        return Study(plans[STUDY_FILE], reader(folder / STUDY_FILE, plans[STUDY_FILE]))
    if UNFINISHED in plans:
        raise InputError(f"the study in {folder} is unfinished; run the same command to resume it")
    if not (path := folder / FIT_FILE).exists():
        state = "holds no study or fit that --out wrote" if folder.is_dir() else "is not a folder"
        raise InputError(f"{folder} {state}")
    try:
        document = json.loads(read_bytes(path))
        check_format(document["format_version"], path)
        return _fit_of(document)
    except (json.JSONDecodeError, UnicodeError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path} is not a fit of scrgroup's, or is damaged: {error}") from error


def stored_scenario(folder: Path) -> dict[str, Any] | None:
    """That of the study in this folder, finished or not."""
    plans = stored_plans(folder) if folder.is_dir() else {}
    return next((plan.scenario for plan in plans.values()), None)


def write_report(folder: FilePath) -> Path:
    """Make the HTML page of a stored result again, and for a study its tables and figures too."""
    return report_of(load(folder), Path(folder))


def report_of(result: Study | Fit, folder: Path) -> Path:
    folder = folder.parent if folder.is_file() else folder
    if isinstance(result, StoredFit):
        document = result._with_whole_report()
        publish(folder, "fit page", lambda stage: [write_page(stage, document, folder)])
    else:
        save(result, folder)
    return folder / PAGE


def _fit_of(document: Mapping[str, Any]) -> StoredFit:
    diagnostics = dict(document["diagnostics"])
    rows = zip(document["estimates"], document["links"], strict=True)
    return StoredFit(
        estimator=diagnostics.pop("estimator"),
        status=diagnostics.pop("status"),
        estimates=tuple(_estimate_of(dict(row), *link) for row, link in rows),
        tests=tuple(
            HypothesisTest(**_numbers(t, "statistic", "p_value")) for t in document["tests"]
        ),
        statistics=tuple(Statistic(**_numbers(row, "value")) for row in document["statistics"]),
        diagnostics=diagnostics,
        notes=tuple(document["notes"]),
        warnings=tuple(document["warnings"]),
        _document={**document, "report": dict(document["report"])},
    )


def _estimate_of(row: dict[str, Any], link: Any, link_se: float | None, floor: float) -> Estimate:
    own = {f.name: row.pop(f.name) for f in fields(Estimate) if f.name in row}
    numbers = _numbers({**own, "link_se": link_se}, "estimate", "se", "lower", "upper", "link_se")
    return Estimate(**numbers, link=link, floor=floor, extra=row)


def _numbers(row: Mapping[str, Any], *names: str) -> dict[str, Any]:
    return {**row, **{name: math.nan for name in names if row[name] is None}}
