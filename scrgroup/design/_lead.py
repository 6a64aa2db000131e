"""The figures with which a design's report opens, and how far to trust them."""

from collections.abc import Sequence

from scrgroup.core._fit import Fit
from scrgroup.core._narrative import Answer, Narrative
from scrgroup.core._trust import CAREFUL, UNUSABLE
from scrgroup.design._forecast import Forecast
from scrgroup.design._forecast_text import buffer_caveat, error_text, outlooks
from scrgroup.io._report import counted

_ASSUMED = "it is only as good as the density, detection and grouping that were assumed"


def with_lead(
    narrative: Narrative, design: Fit, forecast: Forecast, repeated: Sequence[str]
) -> Narrative:
    """They are those of the design's own layout, which is the first of any that are compared.

    The ``repeated`` sentences say the same, and are folded away.
    """
    facts, layouts = design.diagnostics, design.diagnostics.get("layouts", ())
    which = f" ({layouts[0]['layout']})" if len(layouts) > 1 else ""
    if which and "best_grid" not in facts:  # an optimised layout is itself the answer
        narrative = narrative._replace(figure="comparison")
    effort = f"With {facts['detectors']:,} detectors for {counted(facts['occasions'], 'occasion')}"
    seen = Answer(f"Animals to be seen{which}", f"about {facts['animals']:,.0f}", effort)
    present, density = outlooks(forecast)
    if not density.estimates:
        trust = f"{UNUSABLE} this layout{which}: it could not estimate density."
        return narrative._replace(answers=[seen], trust=trust)
    answers = [
        Answer(
            f"Likely estimate of {name}{which}",
            outlook.estimates,
            f"In 19 surveys of 20, if {outlook.truth}",
            f"An RSE of {error_text(outlook.rse)}. Use it to {use}.",
        )
        for name, outlook, use in (
            ("the number present", present, "manage this population"),
            ("density", density, "compare places"),
        )
    ]
    trust = f"This is a forecast: {_ASSUMED}."
    if design.warnings:
        trust = f"{CAREFUL}: {_ASSUMED}; and there are warnings to read."
    folded = [text for text in repeated if text not in buffer_caveat(forecast.survey)]
    return narrative._replace(answers=[*answers, seen], trust=trust, folded=folded)
