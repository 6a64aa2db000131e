"""Mixture fits against secr's on one core, and the whole command on all 27 leopard sessions.

python benchmarks/mixtures.py [--no-secr] [CASE ...]
"""

import argparse
import resource
import statistics
import subprocess
import sys
import time
import warnings

import machine

machine.use_one_core()

import scrgroup  # noqa: E402

SECONDS_EACH = 5
HYENAS, LEOPARDS = machine.DATA / "hyenas", machine.DATA / "leopards"
FIVE = [f"{site}_2016" for site in ("Blyde", "HiP", "Ithala", "Lajuma", "Tembe")]
MODELS = {
    "hyenas": "g0 ~ h2; sigma ~ h2",
    "hyenas-people": "g0 ~ h2 + HumanIndex; sigma ~ h2",
    "leopards": "D ~ Prey; lambda0 ~ Sex; sigma ~ Sex",
}


def our_fit(name: str):
    """A function that fits the case, with standard errors and the checks on the mask."""
    if name == "leopards":
        data = scrgroup.read_survey(
            LEOPARDS / "ms.chcapt.txt",
            [LEOPARDS / f"ms.chtrap{session}.txt" for session in FIVE],
            detector="count",
            no_animal="9999",
            sessions=LEOPARDS / "Session_covariates.csv",
            only_sessions=FIVE,
        )
        masks = [scrgroup.read_mask(LEOPARDS / f"mask-{session}.csv") for session in FIVE]
        options = {"detection_function": "hazard-halfnormal", "likelihood": "hcov"}
    else:
        data = scrgroup.read_survey(HYENAS / "capt.txt", HYENAS / "trap.txt")
        masks, options = [scrgroup.read_mask(HYENAS / "mask.csv")], {}

    def fit(corrections=()):
        cells = [scrgroup.Mask(xy=mask.xy, spacing=mask.spacing) for mask in masks]
        return scrgroup.fit(
            data, mask=cells, model=MODELS[name], corrections=corrections, **options
        )

    return fit


def against_secr(name: str, with_secr: bool) -> str:
    fit = our_fit(name)
    bare, default = (
        statistics.median(machine.warm_seconds(work, SECONDS_EACH))
        for work in (fit, lambda: fit(None))
    )
    line = f"{name:14} {bare:6.3f} s, or {default:5.2f} s with the default corrections"
    if not with_secr:
        return line
    density, seconds = machine.run_r("secr_mixtures.R", machine.DATA, name, MODELS[name])
    if abs((ours := fit().estimate("D").estimate) / density - 1) > 0.005:
        raise SystemExit(f"{name}: the fits disagree: D is {ours} and {density}")
    return f"{line}; secr {seconds:.0f} s: {seconds / bare:.0f} and {seconds / default:.0f} times"


def all_leopards() -> str:
    command = [sys.executable, "-m", "scrgroup", "fit", LEOPARDS / "ms.chcapt.txt"]
    command += [*sorted(LEOPARDS.glob("ms.chtrap*")), "--detector", "count", "--no-animal", "9999"]
    command += ["--sessions", LEOPARDS / "Session_covariates.csv", "--model", MODELS["leopards"]]
    command += ["--detection-function", "hazard-halfnormal"]
    for _ in range(2):  # the first run may compile
        start = time.perf_counter()
        subprocess.run(command, capture_output=True, check=True)
        seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
    return f"27 leopard sessions, whole default command: {seconds:.1f} s, {peak:.0f} MB"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "cases", nargs="*", metavar="CASE", help=", ".join([*MODELS, "all-leopards"])
    )
    parser.add_argument("--no-secr", action="store_true")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", scrgroup.ScrgroupWarning)
    version = None if arguments.no_secr else machine.r_package_version("secr")
    print(f"{machine.describe()}; one core; secr {version or 'not run'}", flush=True)
    for name in arguments.cases or ["all-leopards", *MODELS]:
        line = all_leopards() if name == "all-leopards" else against_secr(name, bool(version))
        print(line, flush=True)


if __name__ == "__main__":
    main()
