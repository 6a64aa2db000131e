"""A scenario's values from a fit to pilot data."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from scrgroup.core._errors import InputError
from scrgroup.core._fit import Fit, announce
from scrgroup.core._scenario import Scenario
from scrgroup.core._settings import is_given, overridden
from scrgroup.dependence._stated_sizes import sizes_with_groupmates
from scrgroup.io._files import FilePath, read_bytes
from scrgroup.io.scenarios._loading import load_scenario, read_settings, with_full_paths
from scrgroup.scr._options import UNITS
from scrgroup.scr.observation._curves import find_curve


def with_pilot(
    scenario: Scenario | FilePath | Mapping[str, Any], pilot: Fit | FilePath
) -> Scenario:
    """A scenario whose density, detection function and grouping are a pilot survey's estimates.

    ``scenario`` is whatever ``load_scenario`` takes, and may leave those tables out. ``pilot`` is
    a fit, or the ``fit.json`` or folder to which one was saved. Grouping comes from its pairwise
    correction or group estimator. An occasion stays as long as the pilot's.
    """
    settings, document = _unchecked(scenario), _document(pilot)
    facts = document["diagnostics"]
    if facts.get("status") == "unconverged":
        raise InputError("the pilot's fit did not converge, so it has no estimates to plan with")
    rows: dict[str, list[Any]] = {}
    for row in document["estimates"]:
        if row["estimate"] is not None:
            rows.setdefault(row["parameter"], []).append(row)
    curve = find_curve(facts["detection_function"])
    if absent := [name for name in ("D", *curve.parameters) if name not in rows]:
        raise InputError(f"the pilot has no estimate of {' or '.join(absent)}")
    value = {name: found[0]["estimate"] for name, found in rows.items()}
    per = next(key for key, units in UNITS.items() if units.density_name == rows["D"][0]["unit"])
    detection = {name: value[name] for name in curve.parameters}
    defaults = {"population.distribution": facts.get("distribution", "poisson")}
    defaults["detectors.type"] = detector = facts["data"]["detector"]
    changes = {
        **{name: usual for name, usual in defaults.items() if not is_given(settings, name)},
        "population.size": None,
        "population.density": value["D"],
        "population.per": per,
        "detection": {"function": curve.kind, **detection},
        **(grouping := _grouping(value)),
    }
    result: Any = load_scenario(overridden(settings, changes))
    warnings = list(_several_levels(rows, ("D", *detection)))
    if facts.get("status") == "boundary":
        warnings.append(
            "The pilot's fit lies on a boundary, so its data do not fix all of these values. Try "
            "a simpler model or curve, or plan over a range."
        )
    if replaced := [
        name
        for name in ("population.density", "population.size", "detection", *grouping)
        if is_given(settings, name)
    ]:
        warnings.append(f"The pilot's estimates replace the scenario's {', '.join(replaced)}.")
    if not grouping:
        warnings.append(
            "The pilot has no estimate of grouping, so the scenario's own is kept. To get one, fit "
            "it with --correct pairwise or --estimator group."
        )
    elif any(session.get("summed") for session in facts["data"].get("sessions", ())):
        warnings.append(
            "The pilot's data are sums over occasions, so its cohesion is only rough. Fit the "
            "captures by occasion, or try a range of cohesion.strength."
        )
    if result.detectors.type != detector:
        warnings.append(
            f"The pilot had {detector} detectors, and the scenario has {result.detectors.type}; "
            "its detection function may not carry over."
        )
    announce(warnings)
    return result


def _unchecked(scenario: Any) -> Mapping[str, Any]:
    if isinstance(scenario, Mapping):
        return scenario
    if not isinstance(scenario, Scenario) and (path := Path(scenario)).is_file():
        return with_full_paths(read_settings(path), path.resolve().parent)
    return load_scenario(scenario).given()


def _document(pilot: Fit | FilePath) -> Mapping[str, Any]:
    if isinstance(pilot, Fit):
        document, source = pilot.to_dict(), "the pilot"
    else:
        file = Path(pilot) / "fit.json" if Path(pilot).is_dir() else Path(pilot)
        content, source = read_bytes(file), str(file)
        try:
            document = json.loads(content)
        except ValueError:
            document = {}
    try:
        units = [units.density_name for units in UNITS.values()]
        usable = document["diagnostics"]["data"]["detector"] and all(
            isinstance(row["estimate"], int | float | None)
            and (row["parameter"] != "D" or row["unit"] in units)
            for row in document["estimates"]
        )
        usable = usable and document["diagnostics"]["detection_function"]
    except (KeyError, TypeError):
        usable = False
    if not usable:
        raise InputError(f"{source} is not a spatial fit; `scrgroup fit ... --out DIR` saves one")
    return document


def _grouping(value: Mapping[str, float]) -> dict[str, Any]:
    """Groups of 1 + Poisson, in which an animal has as many groupmates as in the pilot."""
    if "cohesion" not in value or not value.keys() & {"groupmates", "group_size"}:
        return {}
    size = value.get("group_size", 1.0)
    if "groupmates" in value:
        size = sizes_with_groupmates(value["groupmates"]).mean_size
    return {
        "aggregation": {"kind": "poisson", "size": size},
        "cohesion": {"kind": "shared", "strength": value["cohesion"]},
    }


def _several_levels(rows: Mapping[str, list[Any]], names: tuple[str, ...]) -> Iterator[str]:
    for name in names:
        if at := rows[name][0].get("at"):
            where = ", ".join(f"{key} = {level}" for key, level in at.items())
            yield f"The pilot's {name} varies, and its value for {where} is used."
