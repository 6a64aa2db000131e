"""What the checks of fit add to a default fit, warm and on one core.

python benchmarks/checks.py

Each survey is fitted with and without them, in turns. The simulated ones are those of `worlds` in
which no check gives its fault any weight.
"""

import statistics
import time
import warnings
from functools import partial
from unittest import mock

import machine

machine.use_one_core()

import scrgroup  # noqa: E402
from scrgroup.scr.answers._correction import CheckedAnswer  # noqa: E402
from scrgroup.scr.corrections._pairwise import Pairwise  # noqa: E402

SURVEYS, TURNS = 30, 3
WORLDS = {"packs": {}, "solitary": {"aggregation": "solitary"}}
WORLDS["two sessions"] = {"sessions": {"count": 2, "staying": 0.7, "survival": 0.75}}
REAL = {
    "stoats": ("stoats/stoatcapt.txt", "stoats/stoattrap.txt", "proximity"),
    "servals": ("solitary/servals.csv", "lions/cameras.csv", "proximity"),
    "ovenbirds": ("ovenbirds/capt.txt", "ovenbirds/trap.txt", "multi"),
}


def seconds(fit) -> float:
    start = time.perf_counter()
    fit()
    return time.perf_counter() - start


def share_added(data: scrgroup.SpatialData, **options) -> tuple[float, bool]:
    """With whether any check found something. Sessions have their own densities in both fits."""
    model = "D ~ session" if len(data.sessions) > 1 else None
    fit = partial(scrgroup.fit, data, model=model, **options)
    found = any(check["weight"] for check in fit().diagnostics["checks"])
    shares = []
    for _ in range(TURNS):
        with mock.patch.object(CheckedAnswer, "apply", Pairwise.apply):
            without = seconds(fit)
        shares.append(seconds(fit) / without - 1)
    return statistics.median(shares), found


def main() -> None:
    warnings.simplefilter("ignore", scrgroup.ScrgroupWarning)
    print(machine.describe())
    for name, changes in WORLDS.items():
        world = scrgroup.load_scenario("worlds").replace({"cases": {}, **changes})
        surveys = (world.simulate(replicate=replicate) for replicate in range(SURVEYS))
        results = [share_added(data, detection_function="hazard-halfnormal") for data in surveys]
        clean = [share for share, found in results if not found]
        print(
            f"{name:13} {statistics.median(clean):+.0%} at the median and {max(clean):+.0%} at "
            f"most, in the {len(clean)} of {SURVEYS} surveys where nothing was found",
            flush=True,
        )
    for name, (*files, detector) in REAL.items() if machine.DATA.is_dir() else ():
        data = scrgroup.read_survey(*(machine.DATA / file for file in files), detector=detector)
        share, found = share_added(data)
        print(f"{name:13} {share:+.0%}, and {'something' if found else 'nothing'} was found")


if __name__ == "__main__":
    main()
