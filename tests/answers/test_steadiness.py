"""No limit depends on north, on names or on the mask."""

from dataclasses import replace

import numpy as np
import pytest
from shared_files import SHARED, needs_shared

import scrgroup

WORLDS = scrgroup.load_scenario("worlds")
CASES = [
    "packs",
    "packs in clusters",
    "packs in patches",
    "packs differ in sigma",
    "solitary, cameras differ",
    "packs in two sessions",
]


def limits(data, spacing):
    fit = scrgroup.fit(
        data,
        detection_function="hazard-halfnormal",
        buffer=5,
        spacing=spacing,
        corrections=[{"kind": "answer", "simulations": 0}],
    )
    rows = [row for row in fit.answers if row.parameter.startswith("N")]
    rows += [fit.estimate(name, "pairwise") for name in ("D", "sigma")]
    return np.array([(row.lower, row.upper) for row in rows])


def moved(data, rng):
    angle, shift = rng.uniform(0, 2 * np.pi), rng.uniform(-1e4, 1e4, 2)
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    sessions = (
        replace(s, detectors=replace(s.detectors, xy=s.detectors.xy @ turn + shift))
        for s in data.sessions
    )
    return replace(data, sessions=tuple(sessions))


def renamed(data, rng):
    """With the animals in another order, and sessions that only their dates put in order."""
    every = sorted({name for session in data.sessions for name in session.animals})
    new = dict(zip(every, map(str, rng.permutation(len(every))), strict=True))
    sessions = []
    for year, (session, name) in enumerate(zip(data.sessions, "za", strict=False), 2001):
        order, rows = rng.permutation(len(session.animals)), session.detections.copy()
        rows[:, 0] = order.argsort()[rows[:, 0]]
        sessions.append(
            replace(
                session,
                name=name,
                dates=tuple(f"{year}-06-{day:02}" for day in range(1, 31)),
                animals=tuple(new[session.animals[index]] for index in order),
                groups=(),
                detections=rows,
            )
        )
    return replace(data, sessions=tuple(sessions[::-1]))


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("case", CASES)
def test_turning_renaming_and_halving_the_spacing_move_no_limit_by_a_tenth(case, seed):
    (setting,) = (cell.scenario for cell in WORLDS.cells() if case in cell.settings.values())
    data, rng = setting.simulate(seed=seed), np.random.default_rng(seed)
    before = limits(data, 0.5)
    for changed in (limits(moved(data, rng), 0.5), limits(renamed(data, rng), 0.5)):
        assert changed == pytest.approx(before, rel=0.1)
    assert limits(data, 0.25) == pytest.approx(before, rel=0.1)


@needs_shared
def test_the_survey_whose_interval_jumped():
    def of(name, **options):
        folder = SHARED / "cases" / "interval-jumps" / name
        data = scrgroup.read_survey(folder / "captures.csv", folder / "detectors.csv", occasions=15)
        return np.array([(row.lower, row.upper) for row in scrgroup.fit(data, **options).answers])

    base = of("base")
    assert of("rotated") == pytest.approx(base, rel=0.1)
    assert of("base", spacing=250) == pytest.approx(base, rel=0.1)
