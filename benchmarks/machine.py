"""What the benchmarks share: their data, one core, and a description of the machine."""

import os
import platform
from importlib import metadata
from pathlib import Path

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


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
