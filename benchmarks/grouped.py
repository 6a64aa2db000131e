"""The time that each group-aware method takes on the grouped grid, warm and on one core.

python benchmarks/grouped.py [FOLDER]
"""

import statistics
import sys
import timeit
import warnings
from functools import partial
from pathlib import Path

import machine

machine.use_one_core()

import scrgroup  # noqa: E402


def main(folder: Path) -> None:
    data = scrgroup.read_survey(folder / "captures.csv", folder / "detectors.csv")
    fit = partial(scrgroup.fit, data, mask=scrgroup.read_mask(folder / "mask.csv"), corrections=())
    correct = partial(scrgroup.correct, fit())
    jobs = {
        "the ordinary fit": fit,
        "pairwise adds": partial(correct, corrections="pairwise"),
        "  without its test": partial(
            correct, corrections=[{"kind": "pairwise", "simulations": 0}]
        ),
        "cluster adds": partial(correct, corrections="cluster"),
        "bootstrap adds": partial(correct, corrections="bootstrap"),
        "group": partial(fit, estimator="group"),
        "group, negative binomial": partial(
            fit, estimator={"kind": "group", "sizes": "negative-binomial"}
        ),
    }
    print(machine.describe())
    for name, job in jobs.items():
        _, *seconds = timeit.repeat(job, number=1, repeat=12)
        print(f"{name:26}{1e3 * statistics.median(seconds):8.1f} ms", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", scrgroup.ScrgroupWarning)
    main(Path(sys.argv[1]) if sys.argv[1:] else machine.DATA / "grouped-grid")
