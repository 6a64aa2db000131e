"""A study in plain words."""

import math
from collections.abc import Iterator

from scrgroup.core._narrative import Narrative
from scrgroup.study._digest import Key
from scrgroup.study._study import Study
from scrgroup.study._summary import FEW_REPLICATES, extent, setting_text

_MOST_ESTIMATORS, _MOST_PARAMETERS, _MOST_TESTS = 3, 2, 4
_METRICS = (
    "A replicate that could not be fitted was counted, and not drawn again. Coverage is the share "
    "of 95% intervals that held the true value, and tests were at the 5% level."
)


def study_narrative(study: Study) -> Narrative:
    plan, estimators = study._plan, study._digest.estimators
    finding = [text for label in estimators[:_MOST_ESTIMATORS] for text in _finding(study, label)]
    if finding:
        error = 200 * math.sqrt(0.95 * 0.05 / plan.replicates)
        finding.append(
            f"With {plan.replicates:,} replicates a cell, a true 95% varies by about {error:.1f} "
            "points either way"
            + (", so this is only a first look." if plan.replicates < FEW_REPLICATES else ".")
        )
    return Narrative(
        plan.scenario.get("title") or "A simulation study",
        finding or ["No estimate here had both an interval and a true value; see the tables."],
        [f"The study had {extent(study)}.", *plan.methods, _METRICS],
        plan.references,
    )


def _finding(study: Study, estimator: str) -> Iterator[str]:
    metrics = study._digest.metrics
    by = f" ({estimator})" if len(study._digest.estimators) > 1 else ""
    covered, rejected = (
        [key for key in metrics if (key.estimator, key.metric) == (estimator, name)]
        for name in ("coverage", "rejection_rate")
    )
    for parameter in list(dict.fromkeys(key.parameter for key in covered))[:_MOST_PARAMETERS]:
        parts = []
        for correction in dict.fromkeys(key.correction for key in covered):
            keys = [k for k in covered if (k.parameter, k.correction) == (parameter, correction)]
            if keys and correction == "none":
                where = _clearly_worst(study, keys)
                parts.append(
                    f"The 95% interval for {parameter}{by} held the truth in {_span(study, keys)} "
                    f"of replicates{f', least often with {where}' if where else ''}."
                )
            elif keys:
                parts.append(f"With the {correction} correction it did in {_span(study, keys)}.")
        yield " ".join(parts)
    for test in list(dict.fromkeys(key.parameter for key in rejected))[:_MOST_TESTS]:
        keys = [key for key in rejected if key.parameter == test]
        yield f"The test {test}{by} rejected in {_span(study, keys)} of replicates."


def _clearly_worst(study: Study, keys: list[Key]) -> str:
    """The settings of the cell that covers least, unless chance could have picked it."""
    worst = min(keys, key=study._digest.metrics.__getitem__)
    value, mcse = study._digest.metrics[worst]
    settings = study._columns(worst.cell).items() if value + 3 * mcse < 0.95 else ()
    return ", ".join(f"{name} = {setting_text(value)}" for name, value in settings)


def _span(study: Study, keys: list[Key]) -> str:
    values = [study._digest.metrics[key].value for key in keys]
    return " to ".join(dict.fromkeys(f"{value:.0%}" for value in (min(values), max(values))))
