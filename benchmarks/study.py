"""Wall time and peak memory of a study, as a whole command with all its processes.

python benchmarks/study.py [SCENARIO] [options of `scrgroup run`]
"""

import contextlib
import os
import subprocess
import sys
import tempfile
import time

import machine
import psutil


def resident_bytes(process: psutil.Process) -> int:
    """Shared pages count once for each process, so this is an upper bound."""
    total = 0
    with contextlib.suppress(psutil.Error):
        for member in (process, *process.children(recursive=True)):
            total += member.memory_info().rss
    return total


def measure(arguments: list[str], cache: str) -> str:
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
    return f"{time.perf_counter() - start:.0f} s, peak {peak / 1e6:.0f} MB"


if __name__ == "__main__":
    arguments = sys.argv[1:] or ["bischof2020"]
    print(f"{machine.describe()}\nscrgroup run {' '.join(arguments)}", flush=True)
    with tempfile.TemporaryDirectory() as cache:
        print("first run, with compilation:", measure(arguments, cache), flush=True)
        print("second run:", measure(arguments, cache))
