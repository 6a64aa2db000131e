"""What a study is, as plain data. A stored study opens without its plugins or its files."""

import hashlib
import json
import platform
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

import scrgroup
from scrgroup.core._errors import InputError
from scrgroup.core._scenario import Cell, Scenario, build_scenario

# These can differ between two runs without changing any replicate.
_INCIDENTAL = ("replicates", "title", "citation")
_LIBRARIES = ("numpy", "scipy", "numba", "pandas", "formulaic", "shapely")


@dataclass(frozen=True)
class Plan:
    """``baselines`` name, for each cell, the one that differs only in having independent animals.

    ``files`` are digests of those that the scenario names, and ``versions`` has an entry for each
    set of libraries that made some of the replicates.
    """

    scenario: dict[str, Any]
    files: list[str]
    axes: dict[str, list[Any]]
    cells: list[dict[str, Any]]
    baselines: list[int | None]
    notes: list[str]
    unfitted_hint: str
    methods: list[str]
    references: list[str]
    versions: list[dict[str, str]]

    @property
    def replicates(self) -> int:
        return self.scenario["replicates"]

    def differences(self, other: "Plan") -> list[str]:
        """The settings by which another plan would give other replicates."""
        ours, theirs = (dict(_settings(_current(plan.scenario))) for plan in (self, other))
        changed = (name for name in {**ours, **theirs} if ours.get(name) != theirs.get(name))
        names = list(dict.fromkeys(".".join(name.split(".")[:2]) for name in changed))
        if not names and self.cells != other.cells:
            return ["the order of the sweep"]
        if not names and self.files != other.files:
            return ["the contents of its files"]
        return names


def plan_of(scenario: Scenario, cells: Sequence[Cell]) -> Plan:
    settings = scenario.to_dict()
    used = (plugin for c in cells for plugin in (*c.scenario.estimators, *c.scenario.corrections))
    kinds: list[Any] = [type(scenario), *map(type, used)]
    described = [kind for kind in dict.fromkeys(kinds) if kind.kind != "none"]
    cited = [scenario.citation, *(source for kind in described for source in kind.references)]
    plain = json.loads(json.dumps([scenario.axes, [cell.settings for cell in cells]], default=str))
    return Plan(
        scenario=settings,
        files=[hashlib.sha256(Path(path).read_bytes()).hexdigest() for path in _files(settings)],
        axes=plain[0],
        cells=plain[1],
        baselines=_baselines(cells),
        notes=list(dict.fromkeys(note for cell in cells for note in cell.scenario.notes)),
        unfitted_hint=scenario.unfitted_hint,
        methods=[kind.method_text() for kind in described],
        references=list(dict.fromkeys(filter(None, cited))),
        versions=[library_versions()],
    )


def library_versions() -> dict[str, str]:
    versions = {"scrgroup": scrgroup.__version__, "python": platform.python_version()}
    return versions | {name: metadata.version(name) for name in _LIBRARIES}


def _baselines(cells: Sequence[Cell]) -> list[int | None]:
    stripped = [cell.scenario.without_dependence() for cell in cells]
    dependence = [cell.scenario.dependence for cell in cells]
    best: dict[Scenario, int] = {}
    for cell in sorted(range(len(cells)), key=dependence.__getitem__):
        if dependence[cell][0] == 0:
            best.setdefault(stripped[cell], cell)
    return [best.get(scenario) for scenario in stripped]


def _current(settings: dict[str, Any]) -> dict[str, Any]:
    """With the defaults of any settings that were added since it was stored."""
    try:
        return build_scenario(settings).to_dict()
    except InputError:
        return settings


def _leaves(value: Any, name: str = "") -> Iterator[tuple[str, Any]]:
    # An empty table within another, such as a level of a class, says something by being there.
    if isinstance(value, Mapping) and (value or "." not in name):
        for key, item in value.items():
            yield from _leaves(item, f"{name}.{key}" if name else key)
    elif isinstance(value, list) and value:
        for item in value:
            yield from _leaves(item, name)
    else:
        yield name, value


def _names_file(name: str, value: Any) -> bool:
    return name.rpartition(".")[2] == "file" and isinstance(value, str)


def _files(settings: Mapping[str, Any]) -> Iterator[str]:
    named = (
        value.partition("#")[0] for name, value in _leaves(settings) if _names_file(name, value)
    )
    return (path for path in named if Path(path).is_file())


def _settings(settings: Mapping[str, Any]) -> Iterator[tuple[str, list[Any]]]:
    """By dotted name. A file counts by its contents, so that a project's folder can move."""
    values: dict[str, list[Any]] = {}
    for name, value in _leaves(settings):
        values.setdefault(name, []).append(Path(value).name if _names_file(name, value) else value)
    return ((name, listed) for name, listed in values.items() if name not in _INCIDENTAL)
