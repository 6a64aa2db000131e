"""A warm fit against secr's: one core, the same data and mask, standard errors included.

python benchmarks/fits.py [--data FOLDER] [--no-secr] [--turns N] [CASE ...]

A shared machine's speed drifts, so the programs take turns, and each turn gives a ratio.
"""

import argparse
import statistics
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import machine

machine.use_one_core()

from dense_fit import dense_fit  # noqa: E402

import scrgroup  # noqa: E402

SECONDS_EACH = 3


class Case(NamedTuple):
    folder: str
    captures: str
    detectors: str
    detector: str = "proximity"
    model: str = "g0 ~ 1"


class Timing(NamedTuple):
    density: float
    se: float
    seconds: list[float]


CASES = {
    "grouped-grid": Case("grouped-grid", "captures.csv", "detectors.csv"),
    "stoats": Case("stoats", "stoatcapt.txt", "stoattrap.txt"),
    "bears": Case("bears", "capt.txt", "trap.txt"),
    "bears-bk": Case("bears", "capt.txt", "trap.txt", model="g0 ~ bk"),
    "ovenbirds-session": Case("ovenbirds", "capt.txt", "trap.txt", "multi", "D ~ session"),
}


def timed(fit: Callable[[], tuple[float, float]]) -> Timing:
    return Timing(*fit(), machine.warm_seconds(fit, SECONDS_EACH))


def our_fit(
    data: scrgroup.SpatialData, mask: scrgroup.Mask, model: str, corrections: str | None
) -> tuple[float, float]:
    """With the number present and the checks on the mask. A new Mask, so no geometry is reused."""
    cells = scrgroup.Mask(xy=mask.xy, spacing=mask.spacing)
    row = scrgroup.fit(data, mask=cells, model=model, corrections=corrections).estimate("D")
    return row.estimate, row.se


def secr_fit(
    data: scrgroup.SpatialData, mask: scrgroup.Mask, case: Case, mask_file: Path
) -> Timing:
    occasions = [session.detectors.occasions for session in data.sessions]
    with tempfile.TemporaryDirectory() as folder:
        captures, traps, *_ = (
            mask_file.with_name(name) for name in (case.captures, case.detectors)
        )
        if captures.suffix == ".csv":
            captures, traps = scrgroup.write_survey(data, folder, format="secr")
        settings = (mask.spacing, case.detector, case.model, ",".join(map(str, occasions)))
        files = (captures, traps, mask_file)
        density, se, *seconds = machine.run_r("secr_times.R", *files, *settings, SECONDS_EACH)
    return Timing(density, se, seconds)


def measure(name: str, data_folder: Path, with_secr: bool, turns: int) -> str:
    case = CASES[name]
    folder = data_folder / case.folder
    data = scrgroup.read_survey(
        folder / case.captures, folder / case.detectors, detector=case.detector
    )
    mask = scrgroup.read_mask(folder / "mask.csv")
    if not (with_secr or case.model == "g0 ~ 1"):
        return f"{name:18} needs secr, as the dense fit has no such model"
    medians = []
    for _ in range(turns):
        ours, usual = (
            timed(partial(our_fit, data, mask, case.model, c)) for c in ("fletcher", None)
        )
        if with_secr:
            peer = secr_fit(data, mask, case, folder / "mask.csv")
        else:
            peer = timed(lambda: dense_fit(data, mask))
        if abs(ours.density / peer.density - 1) > 1e-3 or abs(ours.se / peer.se - 1) > 0.01:
            raise SystemExit(f"{name}: the fits disagree: {ours[:2]} and {peer[:2]}")
        medians.append([statistics.median(timing.seconds) for timing in (usual, ours, peer)])
    *sides, theirs = zip(*medians, strict=True)
    line = f"{name:18} peer {statistics.median(theirs):6.2f} s"
    for label, seconds in zip(("default", "bare"), sides, strict=True):
        ratios = [peer / own for peer, own in zip(theirs, seconds, strict=True)]
        line += (
            f"; {label} {1e3 * statistics.median(seconds):.1f} ms, "
            f"{statistics.median(ratios):.1f} times ({min(ratios):.0f} to {max(ratios):.0f})"
        )
    return line


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--data", type=Path, default=machine.DATA)
    parser.add_argument("--no-secr", action="store_true")
    parser.add_argument("--turns", type=int, default=7)
    arguments = parser.parse_args()
    if not arguments.data.is_dir():
        parser.error(
            f"the reference data are not in {arguments.data}; name their folder with --data"
        )
    warnings.simplefilter("ignore", scrgroup.ScrgroupWarning)
    version = None if arguments.no_secr else machine.r_package_version("secr")
    peer = f"secr {version}" if version else "a plain dense NumPy fit, NOT secr"
    print(f"{machine.describe()}\nscrgroup against {peer}, on one core", flush=True)
    for name in arguments.cases or CASES:
        print(measure(name, arguments.data, version is not None, arguments.turns), flush=True)


if __name__ == "__main__":
    main()
