"""The figures with which a design's report opens, and how far to trust them."""

from scrgroup.core._fit import Fit
from scrgroup.core._narrative import Answer, Narrative
from scrgroup.core._trust import CAREFUL, UNUSABLE
from scrgroup.design._forecast_text import error_factors, number_range

_ASSUMED = "it is only as good as the density, detection and grouping that were assumed"
HOPELESS = 3  # an RSE whose interval spans five orders of magnitude


def with_lead(narrative: Narrative, design: Fit) -> Narrative:
    """They are those of the design's own layout, which is the first of any that are compared."""
    facts, layouts = design.diagnostics, design.diagnostics.get("layouts", ())
    which = f" ({layouts[0]['layout']})" if len(layouts) > 1 else ""
    if which and "best_grid" not in facts:  # an optimised layout is itself the answer
        narrative = narrative._replace(figure="comparison")
    effort = f"With {facts['detectors']:,} detectors"
    answers = [Answer(f"Animals to be seen{which}", f"about {facts['animals']:,.0f}", effort)]
    if not (rse := facts["rse_expected"]) < HOPELESS:
        trust = f"{UNUSABLE} this layout{which}: it could not estimate density."
        return narrative._replace(answers=answers, trust=trust)
    low, high = error_factors(rse)
    spread = f"19 surveys in 20 would give {low:.2f} to {high:.2f} times the truth"
    meaning = "This is the relative standard error (RSE). Smaller is better."
    answers.append(Answer(f"Precision of density{which}", f"{rse:.0%}", spread, meaning))
    animals = facts["animals_present"]
    counts = number_range(animals, facts["rse_present"])
    usual = f"What 19 surveys in 20 would give, if there are {animals:,.0f}"
    answers.append(Answer(f"Estimate of the number present{which}", counts, usual))
    trust = f"This is a forecast: {_ASSUMED}."
    if design.warnings:
        trust = f"{CAREFUL}: {_ASSUMED}; and there are warnings to read."
    return narrative._replace(answers=answers, trust=trust)
