"""Simulate the small data sets in tests/peers, for which peer_answers.R records the answers."""

from dataclasses import replace
from pathlib import Path

import numpy as np

import cjs
import scrgroup

FOLDER = Path(__file__).resolve().parents[1] / "tests" / "peers"
SIDE, CELL, ROWS, OCCASIONS = 900, 50, 5, 4


def session(name, detector, seed, *, uneven=False, **detection):
    rng = np.random.default_rng(seed)
    effort = np.ones((ROWS**2, OCCASIONS))
    if uneven:
        effort = rng.choice([0, 0.5, 1, 1, 1, 2], effort.shape)
    layout = {"layout": "grid", "rows": ROWS, "columns": ROWS, "spacing": 100}
    settings = {
        "engine": "scr",
        "population": {"size": 90, "per": "ha"},
        "habitat": {"width": SIDE, "height": SIDE},
        "detectors": {**layout, "type": detector, "occasions": OCCASIONS, "effort": effort},
        "detection": {"sigma": 65, **detection},
    }
    (drawn,) = scrgroup.load_scenario(settings).simulate(seed=seed).sessions
    return replace(
        drawn,
        name=name,
        groups=(),
        detectors=replace(drawn.detectors, covariates={"slope": rng.integers(0, 30, ROWS**2) / 10}),
        covariates={"sex": rng.choice(["F", "M"], len(drawn.animals)).astype(object)},
    )


def write_surveys():
    surveys = {
        "proximity": [session("1", "proximity", 1, g0=0.3)],
        "effort": [session("1", "proximity", 2, uneven=True, g0=0.3)],
        "count": [session("1", "count", 3, uneven=True, function="hazard-halfnormal", lambda0=0.4)],
        "multi": [session("1", "multi", 4, uneven=True, g0=0.3)],
        "sessions": [session("1", "multi", 5, g0=0.3), session("2", "multi", 6, g0=0.2)],
    }
    first, second = surveys["sessions"]
    surveys["sessions"][1] = replace(second, detectors=first.detectors)
    for name, sessions in surveys.items():
        detector = {"effort": "proximity", "sessions": "multi"}.get(name, name)
        data = scrgroup.SpatialData(sessions=tuple(sessions), detector=detector)
        scrgroup.write_survey(data, FOLDER / name, format="secr")
    xy = (np.indices((SIDE // CELL,) * 2).reshape(2, -1).T + 0.5) * CELL
    height = (xy[:, 1] / SIDE + np.sin(xy[:, 0] / 150) / 2).round(2)
    mask = scrgroup.Mask(xy=xy, spacing=CELL, covariates={"height": height})
    scrgroup.write_mask(mask, FOLDER / "mask.csv")


def two_sexes(name, detector, seed):
    """Males range further than females, and a quarter of the animals are of unknown sex."""
    females = session(name, detector, seed, g0=0.25, sigma=40)
    males = session(name, detector, seed + 100, g0=0.3, sigma=85)
    few = len(males.animals) // 2
    seen = males.detections[males.detections[:, 0] < few] + [len(females.animals), 0, 0]
    sexes = np.array(["F"] * len(females.animals) + ["M"] * few, object)
    sexes[np.random.default_rng(seed).random(len(sexes)) < 0.25] = None
    return replace(
        females,
        animals=tuple(f"A{number + 1}" for number in range(len(sexes))),
        detections=np.vstack([females.detections, seen]),
        covariates={"sex": sexes},
    )


def write_surveys_of_two_sexes():
    years = [two_sexes(str(year), "proximity", 7 + year) for year in (1, 2, 3)]
    years = [replace(year, detectors=years[0].detectors) for year in years]
    for name, sessions in {"sexes": [two_sexes("1", "proximity", 7)], "years": years}.items():
        data = scrgroup.SpatialData(sessions=tuple(sessions), detector="proximity")
        scrgroup.write_survey(data, FOLDER / name, format="secr")
    table = "session,rain,season\n1,2.5,wet\n2,0.5,dry\n3,1.2,wet\n"
    (FOLDER / "years" / "sessions.csv").write_text(table, encoding="utf-8")


def write_histories():
    settings = {
        "engine": "cjs",
        "population": {"size": 240, "occasions": 6, "entry": "uniform"},
        "survival": {"phi": 0.75},
        "recapture": {"p": 0.6},
    }
    seen, rng = scrgroup.load_scenario(settings).simulate(seed=1).seen, np.random.default_rng(1)
    covariates = {
        "sex": rng.choice(["female", "male"], len(seen)).astype(object),
        "mass": rng.normal(0, 1, len(seen)).round(2),
    }
    data = cjs.Histories(seen=seen, covariates=covariates, strata=("sex",))
    cjs.write_histories(data, FOLDER / "histories.csv")
    cjs.write_histories(replace(data, lost=rng.random(len(seen)) < 0.1), FOLDER / "losses.csv")


if __name__ == "__main__":
    write_surveys()
    write_surveys_of_two_sexes()
    write_histories()
