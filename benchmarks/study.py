"""Wall time and peak memory of a study, as a whole command with all its processes.

python benchmarks/study.py [--once | --cores] [SCENARIO] [options of `scrgroup run`]

By default it runs twice, first with compilation. --cores sets one worker against two.
"""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from typing import NamedTuple

import machine
import psutil


class Cost(NamedTuple):
    seconds: float
    megabytes: float

    def __str__(self) -> str:
        return f"{self.seconds:.0f} s, peak {self.megabytes:.0f} MB"


def resident_bytes(process: psutil.Process) -> int:
    """Shared pages count once for each process, so this is an upper bound."""
    total = 0
    with contextlib.suppress(psutil.Error):
        for member in (process, *process.children(recursive=True)):
            total += member.memory_info().rss
    return total


def measure(arguments: list[str], cache: str) -> Cost:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "scrgroup", "run", "--out", folder, *arguments]
        start, peak = time.perf_counter(), 0
        environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
        process = psutil.Popen(
            command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, env=environment
        )
        while process.poll() is None:
            peak = max(peak, resident_bytes(process))
            time.sleep(0.2)
    if process.returncode:
        raise SystemExit(f"failed: {' '.join(command)}")
    return Cost(time.perf_counter() - start, peak / 1e6)


if __name__ == "__main__":
    mode = sys.argv[1] if sys.argv[1:2] in (["--once"], ["--cores"]) else ""
    arguments = sys.argv[1 + bool(mode) :] or ["bischof2020"]
    print(f"{machine.describe()}\nscrgroup run {' '.join(arguments)}", flush=True)
    with tempfile.TemporaryDirectory() as cache:
        if not mode:
            print("first run, with compilation:", measure(arguments, cache), flush=True)
        else:
            measure([*arguments, "--replicates", "2"], cache)
        if mode == "--cores":
            one, two = (measure([*arguments, "--jobs", jobs], cache) for jobs in "12")
            print(f"one core: {one}\ntwo cores: {two}\nratio {one.seconds / two.seconds:.2f}")
        else:
            print("compiled already:", measure(arguments, cache))
