"""The checks of fit in words: what each found, and how far the answers can then be trusted."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias

from scrgroup.core._trust import Doubts

Checks: TypeAlias = Sequence[Mapping[str, Any]]  # as in the diagnostics

CHECKED = (
    "The fit was checked for animals, detectors and sessions that differ in detection, and for "
    "bursts of detections. The answers allow for each as far as its evidence goes."
)
# A check has the power that "sound" needs if it would find the faults of `scrgroup run worlds`,
# each of which costs an unchecked interval its coverage; and a halving of detection.
_RANGE_SD, _RATE_SD, _SESSION_FACTOR = 0.3, 0.5, 2.0
_SLIGHT_SD = 0.1
_FAULTS = {
    "animals": "animals that differ in range or rate",
    "detectors": "detectors that differ",
    "bursts": "bursts of detections",
    "sessions": "a change in detection between sessions",
}
_REMEDIES = {
    "animals": "If sex or age was recorded, put it in the model, as in 'sigma ~ sex'.",
    "detectors": "A covariate of the detectors may explain it.",
    "bursts": "Look at those records: a den, a bait or a burst of photographs can do this.",
    "sessions": "To see it, add session to the model of detection.",
}


def check_warnings(checks: Checks, *, answered: bool) -> Iterator[str]:
    """For each check that failed. Another program's estimates are not ``answered`` anew."""
    for check in (check for check in checks if check["weight"] == 1):
        if not answered:
            outcome = "These estimates do not allow for that; the answers of `scrgroup fit` would."
        elif check["allowed"]:
            outcome = "The answers allow for that, and the table's rows do not."
        else:
            outcome = "No model that allows for it could be fitted: the answers may be far off."
        yield f"{_finding(check)} {outcome} {_REMEDIES[check['check']]}"


def _finding(check: Mapping[str, Any]) -> str:
    if check["check"] == "bursts":
        return (
            "Detections repeat at the same detectors more than the animals' ranges explain, most "
            f"of all {check['animal']} at {check['detector']} ({check['detections']:,} times). "
            f"Without the repeats, sigma is {check['sigma_factor']:.2f} times as large."
        )
    if check["check"] == "sessions":
        return "Detection differs between the sessions, which could pass for a change in numbers."
    if check["check"] == "detectors":
        return "Detectors differ in ways that the model omits, so some animals are seldom seen."
    sds = {"range": check.get("range_sd", 0), "rate of detection": check.get("rate_sd", 0)}
    least = min(_SLIGHT_SD, max(sds.values()))
    how = " and ".join(f"{n} (log SD {sd:.2f})" for n, sd in sds.items() if sd >= least > 0)
    return (
        f"Animals differ in {how or 'detection'} more than the model says, so it may count too "
        "few as missed."
    )


def check_notes(checks: Checks, *, answered: bool) -> Iterator[str]:
    if passed := [_FAULTS[check["check"]] for check in checks if not check["weight"]]:
        yield f"Beyond the model, the checks of fit found no sign of {_listed(passed, 'or')}."
    for check in (check for check in checks if 0 < check["weight"] < 1):
        heeded = " The answers allow for it in part." if answered and check["allowed"] else ""
        yield f"The checks of fit found a hint of {_FAULTS[check['check']]}.{heeded}"


def check_doubts(checks: Checks | None, *, answered: bool) -> Doubts:
    """Faults that the answers do not allow for, and those that the checks could not have found."""
    if checks is None:
        return Doubts(lesser=["no check of fit was run, as one is in the default analysis"])
    unheeded = [c for c in checks if c["weight"] == 1 and not (answered and c["allowed"])]
    unseen = [_FAULTS[c["check"]] for c in checks if c["weight"] < 1 and _lacks_power(c)]
    return Doubts(
        [f"it does not allow for {_FAULTS[check['check']]}" for check in unheeded],
        [f"these data are too few to rule out {_listed(unseen, 'or')}"] if unseen else [],
    )


def _lacks_power(check: Mapping[str, Any]) -> bool:
    limits = {
        "least_range_sd": _RANGE_SD,
        "least_rate_sd": _RATE_SD,
        "least_factor": _SESSION_FACTOR,
    }
    return any(not check[name] <= limit for name, limit in limits.items() if name in check)


def _listed(items: Sequence[str], joint: str) -> str:
    return ", ".join(items[:-1]) + f", {joint} " + items[-1] if items[1:] else items[0]
