"""Whole commands, as a user waits for them, against an earlier commit in the same run.

python benchmarks/commands.py COMMIT [first] [warm] [national] [bischof2020] [histories]

Both are installed afresh, take turns, and may use every core. `histories` is one fit of 100,000
animals, timed with the simulation that makes them. Both use this environment's libraries, so
install any that only the earlier commit needs: filelock for a9a2d28.
"""

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import machine

EXAMPLE = [machine.ROOT / "scenarios" / "examples" / f"{n}.csv" for n in ("captures", "detectors")]
HISTORIES = """
import dataclasses, numpy, cjs, scrgroup
population = {"size": 100_000, "occasions": 40, "entry": "uniform"}
rates = {"survival": {"phi": 0.8}, "recapture": {"p": 0.5}}
data = scrgroup.load_scenario({"engine": "cjs", "population": population, **rates}).simulate()
mass = numpy.random.default_rng(1).normal(30, 4, 100_000)
cjs.fit(dataclasses.replace(data, covariates={"mass": mass}), "phi ~ time + mass; p ~ time")
"""
NATION = (
    "import national, pathlib; print(*national.write_survey(1, pathlib.Path.cwd())[1], sep='\\n')"
)


def cost(version: Path, words: list, *, cold: bool = False) -> tuple[float, float]:
    """Seconds, and the peak megabytes of its largest process."""
    if cold:
        shutil.rmtree(version / "cache", ignore_errors=True)
    paths = {"PYTHONPATH": str(version), "NUMBA_CACHE_DIR": str(version / "cache")}
    with tempfile.TemporaryDirectory() as folder:
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        start = time.perf_counter()
        line = [sys.executable, *map(str, words)]
        with subprocess.Popen(line, cwd=folder, env=os.environ | paths, **quiet) as process:
            _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise SystemExit(f"failed: {line}")
        return time.perf_counter() - start, usage.ru_maxrss / 1e3


def national_files(folder: Path) -> list[str]:
    paths = {"PYTHONPATH": os.pathsep.join(map(str, (machine.ROOT / "benchmarks", folder / "new")))}
    line = [sys.executable, "-c", NATION]
    return subprocess.check_output(line, cwd=folder, env=os.environ | paths, text=True).splitlines()


def main(commit: str, *names: str) -> None:
    command = ["-m", "scrgroup"]
    example, study = [*command, "fit", *EXAMPLE], [*command, "run", "bischof2020", "--out", "study"]
    with tempfile.TemporaryDirectory() as scratch:
        versions = machine.install_both(commit, Path(scratch))
        # What is timed, what compiles its kernels beforehand, and the number of turns.
        jobs = {
            "first": lambda: (example, None, 7),
            "warm": lambda: (example, example, 9),
            "national": lambda: ([*command, "fit", *national_files(Path(scratch))], example, 1),
            "bischof2020": lambda: (study, example, 3),
            "histories": lambda: (
                ["-c", HISTORIES],
                ["-c", HISTORIES.replace("100_000", "500")],
                1,
            ),
        }
        print(f"{machine.describe()}\n{'':12}{commit:>20}{'now':>20}   ratio")
        for name in names or jobs:
            words, before, count = jobs[name]()
            for version in versions if before else ():
                cost(version, before)
            turns = [[cost(v, words, cold=not before) for v in versions] for _ in range(count)]
            sides = (
                map(statistics.median, zip(*side, strict=True)) for side in zip(*turns, strict=True)
            )
            ratio = statistics.median(now[0] / old[0] for old, now in turns)
            shown = "".join(f"{seconds:10.2f} s {peak:4.0f} MB" for seconds, peak in sides)
            print(f"{name:12}{shown}{ratio:8.2f}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
