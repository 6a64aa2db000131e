"""The Analyse page's form for a spatial survey."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any


def _questions(
    check: Mapping[str, Any], as_term: Callable[[str], str]
) -> Iterator[tuple[str, str, dict[str, str]]]:
    def covariates(use: str) -> dict[str, str]:
        own = (c for c in check["columns"] if (c["role"], c["use"]) == ("covariate", use))
        return {as_term(c["column"]): f"{c['column']} (of the {use})" for c in own}

    several = len(check["data"]["sessions"]) > 1
    sessions = {"session": "Session", **covariates("sessions")} if several else {}
    sexes = {"sex": "Sex"} if any(c["role"] == "sex" for c in check["columns"]) else {}
    animals = {**sexes, **covariates("captures"), "h2": "Two hidden kinds of animal"}
    yield (
        "g0",
        "The chance of detection differs by",
        {
            **animals,
            "b": "Whether it was detected before",
            "bk": "Whether it was detected there before",
            "T": "A trend over the survey",
            **covariates("detectors"),
            "(1 | detector)": "Detector, at random",
            **sessions,
        },
    )
    yield "sigma", "The size of the home range differs by", {**animals, **sessions}
    trend = {"Session": "A trend over the sessions"} if several else {}
    yield "D", "Density differs by", {**sessions, **trend}


FORM: dict[str, Any] = {
    "title": "Density, from a spatial survey",
    "examples": {"captures.csv": "captures", "detectors.csv": "detectors"},
    "files": {
        "captures": {"label": "Captures"},
        "detectors": {"label": "Detectors", "several": True},
        "effort": {"label": "Effort", "flag": "--effort", "several": True},
        "sessions": {"label": "Table of sessions", "flag": "--sessions"},
        "habitat": {
            "label": "Fence or shore",
            "flag": "--habitat",
            "for_fit": True,
            "caution": "No animal is taken to live beyond this boundary. If they can come and "
            "go, choose “Area to count in”, or density will be too high",
        },
        "mask": {"label": "Habitat mask", "flag": "--mask", "several": True, "for_fit": True},
        "region": {"label": "Area to count in", "flag": "--region", "for_fit": True},
    },
    "columns": {
        "animal": "Animal",
        "detector": "Detector",
        "date": "Date",
        "time": "Time of day",
        "occasion": "Occasion",
        "session": "Session",
        "group": "Social group",
        "sex": "Sex",
        "species": "Species",
        "count": "Number of detections",
        "event": "Event",
        "seen": "Detected or not",
        "fate": "Fate",
        "x": "Easting (x)",
        "y": "Northing (y)",
        "longitude": "Longitude",
        "latitude": "Latitude",
        "effort": "Effort",
        "start": "Date set",
        "end": "Date removed",
    },
    "reading": [
        {
            "flag": "--detector",
            "label": "Kind of detector",
            "choices": {
                "": "Cameras, hair snags or the like",
                "count": "The same, counting every visit",
                "multi": "Traps that hold the animal",
            },
        },
        {"flag": "--occasion-length", "label": "Days in an occasion", "scale": 1, "hint": "1"},
        {"flag": "--occasions", "label": "Number of occasions", "scale": 1},
        {"flag": "--event-gap", "label": "Minutes between separate visits", "scale": 1},
        {"flag": "--species", "label": "Species to keep"},
        {"flag": "--only-sessions", "label": "Sessions to keep", "hint": "all"},
        {
            "flag": "--crs",
            "label": "EPSG code of the coordinates",
            "scale": 1,
            "template": "EPSG:{}",
        },
    ],
    "fitting": [
        {
            "flag": "--per",
            "label": "Give density per",
            "choices": {"100km2": "100 km²", "km2": "km²", "ha": "hectare"},
        },
        {
            "flag": "--correct",
            "label": "Allow for groups by",
            "choices": {
                "": "The recommended correction",
                "pairwise": "Finding groupmates (pairwise)",
                "cluster": "Your group labels (cluster)",
            },
        },
        {
            "flag": "--detection-function",
            "label": "Fall of detection with distance",
            "choices": {
                "": "Half-normal",
                "exponential": "Exponential",
                "hazard-rate": "Hazard rate",
            },
        },
        {"flag": "--buffer", "label": "Habitat around detectors (km)", "scale": 1000},
        {"flag": "--spacing", "label": "Side of a habitat cell (km)", "scale": 1000},
    ],
    "questions": _questions,
}
