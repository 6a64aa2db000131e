"""What the benchmarks share: their data, one core, and a description of the machine."""

import os
import platform
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from importlib import metadata
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT.parent / "shared" / "data"


def use_one_core() -> None:
    """Call before importing NumPy. Child processes inherit it."""
    for name in ("OMP", "OPENBLAS", "MKL", "RCPP_PARALLEL"):
        os.environ[f"{name}_NUM_THREADS"] = "1"
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def describe() -> str:
    processor, listing = platform.processor(), Path("/proc/cpuinfo")
    if listing.exists():
        names = (line for line in listing.read_text().splitlines() if line.startswith("model name"))
        processor = next(names, f": {processor}").partition(": ")[2]
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in ("numpy", "numba"))
    return f"{processor}, {os.cpu_count()} cores; Python {platform.python_version()}, {versions}"


def r_package_version(name: str) -> str | None:
    if not shutil.which("Rscript"):
        return None
    command = ["Rscript", "-e", f'cat(format(packageVersion("{name}")))']
    return subprocess.run(command, capture_output=True, text=True, check=False).stdout or None


def run_r(script: str, *arguments: object) -> list[float]:
    """The numbers on the last line that a script of this folder prints."""
    command = list(map(str, ["Rscript", Path(__file__).with_name(script), *arguments]))
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    return list(map(float, done.stdout.splitlines()[-1].split()))


def install_both(commit: str, folder: Path) -> tuple[Path, Path]:
    """An earlier commit and this checkout, each in a folder of its own to put on the path."""
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, check=True, capture_output=True)
    (earlier := folder / "source").mkdir()
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=earlier, check=True)
    install = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--no-build-isolation"]
    for source, name in ((earlier, "old"), (ROOT, "new")):
        subprocess.run(
            [*install, "--target", folder / name, source], check=True, capture_output=True
        )
    return folder / "old", folder / "new"


def warm_seconds(work: Callable[[], object], budget: float) -> list[float]:
    """The time of each call after the first, until the budget is spent."""
    work()
    seconds: list[float] = []
    while sum(seconds) < budget:
        start = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - start)
    return seconds
