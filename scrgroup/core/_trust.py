"""One sentence on how far to trust an answer."""

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from scrgroup.core._fit import Estimate, Fit

UNUSABLE = "Do not use"
ROUGH = "Treat this as a rough guide"
CAREFUL = "Use this with care"
SOUND = "This is sound as far as the model holds"
FEW_UNITS = 10
_VAGUE_RATIO, _VAGUE_CHANCE = 4, 0.5
_FOR_GROUPS = ("pairwise", "cluster")
_TOO_NARROW = "Fletcher's correction can leave the interval too narrow if animals share a range"
_LIMITS = {
    "none": "the interval takes animals as independent, and is too narrow if they live in pairs "
    "or groups",
    "assumed": "the interval rests on a grouping that was assumed, and that nothing here checks",
    "c-hat": "the interval was widened by a factor that was given, and that nothing here checks",
}


class Doubts(NamedTuple):
    """Clauses for the sentence. A ``grave`` one makes the answers only a rough guide."""

    grave: Sequence[str] = ()
    lesser: Sequence[str] = ()


def trust_in(fit: "Fit", rows: "Sequence[Estimate]") -> str:
    """``rows`` are the answers, each with the interval that is reported. The worst doubt rules."""
    if fit.status == "unconverged":
        return f"{UNUSABLE} these estimates: the fit did not converge."
    if any(text.startswith(f"{UNUSABLE} these") for text in fit.warnings):
        return f"{UNUSABLE} these estimates: the warnings say why."
    if not rows:
        return ""
    grave = [*_grave_doubts(fit, rows), *fit._doubts.grave]
    lesser = [*fit._doubts.lesser, *_lesser_doubts(fit, rows)]
    if doubts := [*grave, *lesser]:
        listed = "; ".join([*doubts[:-1], "and " * (len(doubts) > 1) + doubts[-1]])
        return f"{ROUGH if grave else CAREFUL}: {listed}."
    allowed = "life in groups" if fit._display.social else "animals that share a range"
    return f"{SOUND}: the interval allows for {allowed}, and no check gave a warning."


def _grave_doubts(fit: "Fit", rows: "Sequence[Estimate]") -> Iterator[str]:
    animals, groups = fit._sample
    each = " in a session" * any("session" in row.at for row in rows)
    if groups is not None and round(groups) < FEW_UNITS and fit._display.social:
        count = max(round(groups), 1)
        yield f"it rests on only about {count} independent group{'s' * (count > 1)}{each}"
    elif animals is not None and animals < FEW_UNITS:
        yield f"it rests on only {animals} animal{'s' * (animals != 1)}{each}"
    elif groups is not None and round(groups) < FEW_UNITS:
        yield f"the animals seen live in only about {max(round(groups), 1)} distinct places{each}"
    if lacking := sum(math.isnan(row.lower) for row in rows):
        yield "it has no interval" if lacking == len(rows) else "some estimates have no interval"
    if vague := [row for row in rows if _is_vague(row)]:
        names = dict.fromkeys(fit._display.name(row.parameter).lower() for row in vague)
        which = f" for {' and '.join(names)}" * (len(vague) < len(rows))
        yield f"the interval{which} is very wide"


def _is_vague(row: "Estimate") -> bool:
    if row.link == "logit":
        return row.upper - row.lower > _VAGUE_CHANCE
    return row.link == "log" and row.upper > _VAGUE_RATIO * row.lower


def _lesser_doubts(fit: "Fit", rows: "Sequence[Estimate]") -> Iterator[str]:
    if fit.status == "boundary":
        yield "an estimate lies at the edge of its possible range, where intervals are less sure"
    for correction in dict.fromkeys(r.correction for r in rows if not math.isnan(r.lower)):
        if correction in _FOR_GROUPS or not fit._assumes_independence:
            continue
        if correction.startswith("fletcher") and any(row.parameter == "D" for row in rows):
            yield _TOO_NARROW
        else:
            other = f"the interval is only as good as the {correction} correction's assumptions"
            yield _LIMITS.get(correction, other)
    if fit.warnings:
        yield (
            "there is a warning to read" if len(fit.warnings) == 1 else "there are warnings to read"
        )
