"""Scenarios and simulated surveys for tests."""

from dataclasses import replace

import numpy as np

import scrgroup
from scrgroup.core._settings import overridden
from scrgroup.io._report import Report
from scrgroup.io.secr._binomial import expand_binomial

SETTINGS = {
    "engine": "scr",
    "replicates": 20,
    "population": {"size": 80, "per": "ha"},
    "habitat": {"width": 1200, "height": 1200},
    "detectors": {"layout": "grid", "rows": 6, "columns": 6, "spacing": 100, "occasions": 4},
    "detection": {"g0": 0.25, "sigma": 80},
    "analysis": {"mask_spacing": 50},
}


def scenario(changes=None):
    return scrgroup.load_scenario(overridden(SETTINGS, changes or {}))


def survey(changes=None, seed=1):
    return scenario(changes).simulate(seed=seed)


def grid_mask(spacing=50, side=1200, start=0):
    xy = start + (np.indices((side // spacing,) * 2).reshape(2, -1).T + 0.5) * spacing
    cover = np.where(xy[:, 0] + xy[:, 1] < side, "open", "wood").astype(object)
    covariates = {"height": 900 + xy[:, 1] / 3 + 40 * np.sin(xy[:, 0] / 200), "cover": cover}
    return scrgroup.Mask(xy=xy, spacing=spacing, covariates=covariates)


def with_session(data, **changes):
    return replace(data, sessions=(replace(data.sessions[0], **changes),))


def summed(data):
    """As secr keeps a survey in a fit: each animal's total at each detector, and no more."""
    session = data.sessions[0]
    effort = session.detectors.effort.sum(axis=1, keepdims=True)
    detectors, totals = replace(session.detectors, effort=effort), session.detections * [1, 0, 1]
    session = replace(session, detectors=detectors, detections=totals, summed=True)
    if data.detector == "proximity":
        (session,) = expand_binomial([session], 1, "", Report())
    return replace(data, sessions=(session,))


def empty_session(like, name):
    return scrgroup.Session(name=name, detectors=like.detectors, animals=(), detections=[])


def sessions_of(*surveys):
    named = (replace(s.sessions[0], name=str(2020 + i)) for i, s in enumerate(surveys))
    return replace(surveys[0], sessions=tuple(named))


def untidy_survey(detector, function="halfnormal"):
    """Two sessions with uneven effort, a detector never on, covariates and deaths."""
    rng = np.random.default_rng(1)
    effort = rng.choice([0, 0.5, 1, 1, 1, 2], (16, 4))
    effort[3] = 0
    bait = np.array(["fish", "meat"], dtype=object)[np.arange(16) % 2]
    covariates = {"bait": bait, "slope": rng.uniform(0, 30, 16).round(1)}
    changes = {"detectors.rows": 4, "detectors.columns": 4, "detectors.type": detector}
    changes |= {"detectors.effort": effort, "detection.g0": 0.35, "detection.function": function}
    changes |= {"detection.z": 4} if function == "hazard-rate" else {}
    parts = []
    for number in range(2):
        data = survey(changes, seed=10 + number)
        session = data.sessions[0]
        count = len(session.animals)
        last = [session.detections[session.detections[:, 0] == i, 1].max() for i in range(count)]
        parts.append(
            with_session(
                data,
                detectors=replace(session.detectors, covariates=covariates),
                covariates={
                    "sex": np.array(["F", "M"], dtype=object)[np.arange(count) % 2],
                    "mass": rng.uniform(20, 40, count).round(1),
                },
                deaths={i: int(last[i]) for i in range(0, count, 5)},
            )
        )
    return sessions_of(*parts)
