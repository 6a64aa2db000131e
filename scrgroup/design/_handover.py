"""A chosen layout as a scenario of its own."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from scrgroup.core._fit import announce
from scrgroup.design._survey import Survey, common_effort, own_values
from scrgroup.scr._scenario import SpatialScenario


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
    lines = (f"{name} = {_toml(value)}\n" for name, value in settings.items() if value != {})
    return "".join(lines)


def _changes(survey: Survey, detectors: Mapping[str, Any]) -> dict[str, Any]:
    scenario = survey.scenario
    kept: dict[str, Any] = {"type": scenario.detectors.type, "occasions": survey.layout.occasions}
    # The new scenario is in the working system throughout, so it cannot keep other coordinates.
    reprojected = getattr(scenario.crs, "stated", None)
    if scenario._ground.allows(survey.layout.xy).all():  # or else they would clip it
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


def _toml(value: Any, key: str = "") -> str:
    if isinstance(value, Mapping):
        pairs = (f"{k} = {_toml(item, k)}" for k, item in value.items() if item is not None)
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, str):  # other files stay where they are
        value = str(Path(value).absolute()) if key == "file" else value
        value = re.sub(r"\s+", " ", value) if key == "polygon" else value
    return json.dumps(str(value) if isinstance(value, Path) else value, ensure_ascii=False)
