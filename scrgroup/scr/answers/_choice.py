"""Which few of a fit's rows are its answers: the change, one number present, and one density."""

from collections.abc import Mapping, Sequence
from typing import Any

from scrgroup.core._fit import Estimate
from scrgroup.scr._change import CHANGES, NUMBER_CHANGES
from scrgroup.scr._data import Session
from scrgroup.scr._options import FitOptions
from scrgroup.scr._places import counts_the_named
from scrgroup.scr._timeline import surveyed_in_order

_PRESENT = ("N_surveyed", "D_surveyed", "N_realised", "D_realised")


def may_be_an_answer(row: Estimate) -> bool:
    """Whether it is a number present, a change, or the density of all the animals."""
    if row.parameter == "D":
        return row.at.keys() <= {"session"}
    return row.parameter in (*_PRESENT, *CHANGES)


def counted_place(facts: Mapping[str, Any], options: FitOptions) -> str:
    """``realised`` or ``surveyed``: how the names of the rows for the number present end."""
    shares = facts.get("region", {}).get("surveyed_share", ())
    return "realised" if counts_the_named(options, shares) else "surveyed"


def is_unknowable_elsewhere(facts: Mapping[str, Any]) -> bool:
    """Whether density varies on so wide a scale that the intervals of D mean nothing."""
    return bool(facts.get("pairwise", {}).get("varies_over_survey"))


def chosen_answers(
    rows: Sequence[Estimate],
    sessions: Sequence[Session],
    facts: Mapping[str, Any],
    options: FitOptions,
) -> tuple[Estimate, ...]:
    """Of a survey that was repeated, the latest change, the trend and the latest session's figures.

    Sessions at different places each have their own. Where the survey cannot tell what density to
    expect elsewhere, the density is that of the animals present.
    """
    place = counted_place(facts, options)
    unknowable = is_unknowable_elsewhere(facts)
    has_present = any(row.parameter == f"D_{place}" for row in rows)
    wanted = [*NUMBER_CHANGES, f"N_{place}", f"D_{place}" if unknowable and has_present else "D"]
    totals = [row for row in rows if row.at.keys() <= {"session", "against"}]
    if "change" in facts:
        before, last = (sessions[index].name for index in surveyed_in_order(sessions)[-2:])
        latest = {"session": last, "against": before}
        totals = [row for row in totals if row.at.items() <= latest.items()]
    return tuple(row for parameter in wanted for row in totals if row.parameter == parameter)
