"""A scenario's values from a fit to pilot data."""

import itertools
import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self, TypeAlias

from scrgroup.core._errors import InputError
from scrgroup.core._fit import Fit, announce
from scrgroup.core._scenario import Scenario
from scrgroup.core._settings import is_given, overridden
from scrgroup.dependence._stated_sizes import sizes_with_groupmates
from scrgroup.design._changes import Source, table_of, unchecked
from scrgroup.inference._comparison import ModelComparison
from scrgroup.io._files import FilePath, read_bytes
from scrgroup.io.scenarios._loading import load_scenario
from scrgroup.report._loading import StoredFit
from scrgroup.scr._options import UNITS
from scrgroup.scr._result import SpatialFit
from scrgroup.scr._survey_record import survey_record
from scrgroup.scr.observation._curves import Curve, find_curve

PilotSource: TypeAlias = Fit | ModelComparison | FilePath
_PER = {units.density_name: per for per, units in UNITS.items()}


def with_pilot(scenario: Source, pilot: PilotSource) -> Scenario:
    """A scenario whose density, detection function and grouping are a pilot survey's estimates.

    ``scenario`` is whatever ``load_scenario`` takes, and may leave those tables out. If it has no
    habitat or no detectors, it gets the pilot's too. ``pilot`` is a fit, or the ``fit.json`` or
    folder to which one was saved. Grouping comes from its pairwise correction or group estimator.
    An occasion stays as long as the pilot's.
    """
    settings, warnings = piloted(unchecked(scenario), pilot)
    result = load_scenario(settings)
    announce(warnings)
    return result


def piloted(settings: Mapping[str, Any], source: PilotSource) -> tuple[dict[str, Any], list[str]]:
    """The settings with a pilot's values, and the warnings that go with them."""
    if not is_spatial(document := pilot_document(source)):
        name = source if isinstance(source, str | Path) else "the pilot"
        raise InputError(f"{name} is not a spatial fit; `scrgroup fit ... --out DIR` saves one")
    if (engine := settings.get("engine", "scr")) != "scr":
        raise InputError(f"a spatial fit cannot be the pilot of a scenario of the {engine} engine")
    pilot, warnings = Pilot.of(document), list[str]()
    if pilot.survey and "detectors" not in settings:
        pilot = pilot.in_recorded_session()
        warnings += pilot.session_doubts()
    places = {name: pilot.survey[name] for name in ("habitat", "detectors") if pilot.survey}
    settings, detector = {**places, **settings}, pilot.facts["data"]["detector"]
    detection, averaged = pilot.typical_detection()
    defaults = {"population.distribution": pilot.facts.get("distribution", "poisson")}
    defaults["detectors.type"] = detector
    grouping = {}
    if pilot.grouping:
        grouping["aggregation"] = {"kind": "poisson", "size": pilot.grouping[0]}
        grouping["cohesion"] = {"kind": "shared", "strength": pilot.grouping[1]}
    changes = {
        **{name: usual for name, usual in defaults.items() if not is_given(settings, name)},
        **pilot.population,
        "detection": {"function": pilot.curve.kind, **detection},
        **grouping,
    }
    warnings += _several_levels(pilot.rows, ("D", *detection), averaged)
    if averaged:
        warnings.append(
            f"In the pilot, detection differs by {' and '.join(averaged)}. Its mean is used, "
            "with as many detections in all, so the predicted precision will be too good."
        )
    warnings += pilot.doubts()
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
    result = overridden(settings, changes)
    if (planned := table_of(result, "detectors")["type"]) != detector:
        warnings.append(
            f"The pilot had {detector} detectors, and the scenario has {planned}; its detection "
            "function may not carry over."
        )
    return result, warnings


def pilot_document(pilot: PilotSource) -> Mapping[str, Any]:
    """That of the fit, or of a comparison's finding. It is empty if the file holds neither."""
    pilot = pilot.chosen if isinstance(pilot, ModelComparison) else pilot
    if isinstance(pilot, SpatialFit):
        return {**pilot.to_dict(), "survey": survey_record(pilot)}
    if isinstance(pilot, Fit):
        document = pilot._document if isinstance(pilot, StoredFit) else pilot.to_dict()
    else:
        file = Path(pilot) / "fit.json" if Path(pilot).is_dir() else Path(pilot)
        content = read_bytes(file)
        try:
            document = dict(json.loads(content))
        except (ValueError, TypeError):
            return {}
    return {**document, **document.get("chosen", {})}


def is_spatial(document: Mapping[str, Any]) -> bool:
    try:
        facts = document["diagnostics"]
        return bool(facts["data"]["detector"] and facts["detection_function"]) and all(
            isinstance(row["estimate"], int | float | None)
            and (row["parameter"] != "D" or row["unit"] in _PER)
            for row in document["estimates"]
        )
    except (KeyError, TypeError):
        return False


@dataclass(frozen=True)
class Pilot:
    """A spatial fit's diagnostics, its rows by parameter, and any ``survey_record``."""

    facts: Mapping[str, Any]
    rows: Mapping[str, list[Any]]
    survey: Mapping[str, Any]

    @classmethod
    def of(cls, document: Mapping[str, Any]) -> Self:
        if document["diagnostics"].get("status") == "unconverged":
            raise InputError(
                "the pilot's fit did not converge, so it has no estimates to plan with"
            )
        rows: dict[str, list[Any]] = {}
        for row in document["estimates"]:
            if row["estimate"] is not None:
                rows.setdefault(row["parameter"], []).append({"at": {}, **row})
        pilot = cls(document["diagnostics"], rows, document.get("survey", {}))
        if absent := [name for name in ("D", *pilot.curve.parameters) if name not in rows]:
            raise InputError(f"the pilot has no estimate of {' or '.join(absent)}")
        return pilot

    def in_recorded_session(self) -> Self:
        """With only the rows that apply to the session whose detectors were kept."""
        if not self.survey:
            raise InputError(
                "this fit was saved without its detectors and habitat, by an earlier version. Run "
                "the same `scrgroup fit` again with a new --out, and use that folder; or describe "
                "the survey in a scenario, and give both: scrgroup run SCENARIO --pilot DIR"
            )
        if arrays := self.session.get("overlaid"):
            raise InputError(
                f"the pilot overlays {arrays} arrays on one layout, so their places are not known. "
                "Describe the detectors and habitat in a scenario, and give that with the pilot"
            )
        name, rows = self.survey["session"], {}
        for parameter, found in self.rows.items():
            rows[parameter] = [
                {**row, "at": {key: at for key, at in row["at"].items() if key != "session"}}
                for row in found
                if row["at"].get("session", name) == name
            ] or found
        return replace(self, rows=rows)

    @property
    def has_sessions(self) -> bool:
        return len(self.facts["data"]["sessions"]) > 1

    @property
    def session(self) -> Mapping[str, Any]:
        """The counts of the session that was recorded."""
        sessions = self.facts["data"]["sessions"]
        return next(s for s in sessions if s["session"] == self.survey["session"])

    @property
    def curve(self) -> Curve:
        return find_curve(self.facts["detection_function"])

    @property
    def population(self) -> dict[str, Any]:
        row = self.rows["D"][0]
        values = {"size": None, "density": row["estimate"], "per": _PER[row["unit"]]}
        return {f"population.{name}": value for name, value in values.items()}

    @property
    def grouping(self) -> tuple[float, float] | None:
        """The mean of 1 + Poisson sizes that gives the pilot's groupmates, and the cohesion."""
        value = {name: found[0]["estimate"] for name, found in self.rows.items()}
        if "cohesion" not in value or not value.keys() & {"groupmates", "group_size"}:
            return None
        if "groupmates" in value:
            return sizes_with_groupmates(value["groupmates"]).mean_size, value["cohesion"]
        return value["group_size"], value["cohesion"]

    def typical_detection(self) -> tuple[dict[str, float], list[str]]:
        return _typical_detection(self.rows, self.curve)

    def session_doubts(self) -> Iterator[str]:
        if self.has_sessions:
            yield (
                f"The pilot has {len(self.facts['data']['sessions'])} sessions. Session "
                f"{self.survey['session']}, which saw the median number of animals, is simulated "
                "alone, so its precision is that of one session. For another, fit that with "
                "--only-sessions."
            )

    def doubts(self) -> Iterator[str]:
        if self.facts.get("status") == "boundary":
            yield (
                "The pilot's fit lies on a boundary, so its data do not fix all of these values. "
                "Try a simpler model or curve, or plan over a range."
            )
        if self.grouping and any(s.get("summed") for s in self.facts["data"].get("sessions", ())):
            yield (
                "The pilot's data are sums over occasions, so its cohesion is only rough. Fit the "
                "captures by occasion, or try a range of cohesion.strength."
            )


def _typical_detection(
    rows: Mapping[str, list[Any]], curve: Curve
) -> tuple[dict[str, float], list[str]]:
    """One curve for all animals and detectors, and what it is a mean over."""
    first = {name: rows[name][0] for name in curve.parameters}
    values = {name: row["estimate"] for name, row in first.items()}
    shares: dict[str, dict[Any, float]] = {}
    for row in rows.get("share", ()):
        name, level = [*row["at"].items()][-1]
        shares.setdefault(name, {}).setdefault(level, row["estimate"])
    shares = {k: v for k, v in shares.items() if any(k in r.get("at", ()) for r in first.values())}
    if shares:
        rate = spread = 0.0
        for levels in itertools.product(*(own.items() for own in shares.values())):
            at = dict(zip(shares, (level for level, _ in levels), strict=True))
            height, sigma = (_at_class(rows[name], at) for name in curve.parameters[:2])
            height *= math.prod(share for _, share in levels)
            rate, spread = rate + height, spread + height * sigma**2
        values |= {curve.height: rate, "sigma": math.sqrt(spread / rate)}
    if "detector_sd" not in rows:
        return values, list(shares)
    factor, height = math.exp(rows["detector_sd"][0]["estimate"] ** 2 / 2), values[curve.height]
    values[curve.height] = (
        height * factor if curve.height == "lambda0" else 1 - (1 - height) ** factor
    )
    return values, [*shares, "detector"]


def _at_class(rows: list[Any], levels: Mapping[str, Any]) -> float:
    fitting = (r for r in rows if all(r.get("at", {}).get(k, v) == v for k, v in levels.items()))
    return next(fitting, rows[0])["estimate"]


def _several_levels(
    rows: Mapping[str, list[Any]], names: tuple[str, ...], averaged: list[str]
) -> Iterator[str]:
    for name in names:
        at = rows[name][0].get("at", {}).items()
        if where := ", ".join(f"{key} = {level}" for key, level in at if key not in averaged):
            yield f"The pilot's {name} varies, and its value for {where} is used."
