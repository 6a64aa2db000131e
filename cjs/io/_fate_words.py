"""What an entry such as "shot, collar lost" says of an animal."""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Literal, NamedTuple, TypeAlias

from scrgroup.tables import Cell

Fate: TypeAlias = Literal["", "in hand", "found", "dead", "absent", "removed", "alive", "released"]
DEATHS: tuple[Fate, ...] = ("in hand", "found", "dead")

# These are searched for in a clause's words, run together. The first to match decides.
_OF_THE_DEAD: Mapping[Fate, str] = {
    "in hand": r"(on|at|in|during)(the)?(capture|trap|net|hand)|(trap|net|capture|handling)"
    r"(death|mort)|euthani",
    "found": r"found|recover|carcass|shot|harvest|hunt|road|poach|predat|collision",
}
_OF_THE_LIVING: Mapping[Fate, str] = {
    "removed": r"^(lost|lossoncapture|removed|removal|notreleased|kept|collected)$|^(right)?censor",
    "alive": r"^(still|found|seen|recovered)?(a?live|living|surviv)|^notdead|endofstudy"
    r"|(study|analysis)end|^(lebend|levend|viv[oa]|vivante?)$",
    "released": r"^(released?|ok|new|ringed|banded|marked|tagged|collared)$"
    r"|^(re)?(captured?|caught|sight(ed|ing)|trap(ped)?|seen)$",
}
_DEATH = re.compile(r"dead|died|trapdeath|founddead|recover|harvest|hunted|predat|\w*collision")
_GEAR = r"(radio ?|gps ?)?(collar|tag|transmitter|radio|battery|gps|equipment|device|harness)s?"
# These are cut out of a clause in turn, so that a dead collar is not taken for a dead animal.
_OUT_OF_SIGHT = (
    rf"\b{_GEAR} ?(fail|drop|slip|shed|off|fell|lost|loss|dead|died|malfunc|expir|remov|recover"
    r"|found|retriev)\w*( off)?",
    rf"\b(failed|dropped|slipped|shed|lost|dead|removed|recovered|found|retrieved) ?{_GEAR}\b",
    r"\b(no|lost) ?(signal|contact)|\b(signal|contact|transmission) ?(lost|end\w*)",
    r"\bnot ?(found|seen|heard|located|detected|recovered)\b|\b(fall|fell|drop) ?off\b",
    r"\b(missing|disappear|emigrat|dispersed|dropped|slipped|shed\b|(scheduled )?detach)\w*",
)
_FILLERS = {"animal", "area", "collar", "early", "from", "in", "of", "on", "site", "study", "the"}
_CLAUSES = re.compile(r"[,;:()/+&]|\s[-–—]+\s|\b(?:and|but|then|or)\b", re.IGNORECASE)
_EITHER = re.compile(r"/|\bor\b", re.IGNORECASE)
_FALSE = re.compile(r"\bfalse (mort|death|dead)")
_HEDGE = re.compile(
    r"\?|\b(presum|probabl|possibl|suspect|likely|assum|unconfirm|maybe|signal|mode\b|sensor|alarm)"
)
_OF_ANOTHER = re.compile(
    r"(?<!by )\b(mate|partner|mother|chick|calf|pup|cub|fawn|young|brood|litter)s? (\w+ )?"
    r"(dead|died|death|mort|killed|shot|(de)?predat)"
)


class Said(NamedTuple):
    """``fate`` is None if the words give none. If ``doubtful``, they allow another."""

    fate: Fate | None
    doubtful: bool = False


@lru_cache(maxsize=1024)
def read_words(text: str) -> Said:
    clauses = [_plain(clause) for clause in _CLAUSES.split(text)]
    fates = {fate for clause in clauses for fate in _fates_of(clause)}
    words = _plain(text)
    if words == "other":
        return Said("", doubtful=True)
    if fates.isdisjoint(DEATHS):
        return _of_the_living(clauses, fates)
    living = fates.difference(DEATHS)
    if re.search(r"\bfalse\b", words):
        only_death = sum("dead" in _fates_of(clause) for clause in clauses) == 1
        return Said("alive" if only_death and _FALSE.search(words) else None, doubtful=True)
    if "alive" in fates or "censor" in words or _OF_ANOTHER.search(words):
        return Said(None, doubtful=True)
    if living and _EITHER.search(text):
        return Said(None, doubtful=True)
    how = " ".join(map(_in_sight, clauses))
    run_together = how.replace(" ", "")
    ways: list[Fate] = [f for f, sign in _OF_THE_DEAD.items() if re.search(sign, run_together)]
    healed = re.match(r"\s*recover\w* +\w", how) and not Cell(how).says_dead()
    return Said(
        ways[0] if ways else "dead", bool(living or healed or _HEDGE.search(text.casefold()))
    )


def _of_the_living(clauses: list[str], fates: set[Fate]) -> Said:
    ranked: list[Fate] = [*_OF_THE_LIVING, "absent"]
    fate, words = next((fate for fate in ranked if fate in fates), None), " ".join(clauses)
    if fate is None or "censor" in words:
        return Said(fate)
    # A collar on the ground may have come off a carcass, and unknown words may tell of a death.
    picked_up = fate == "absent" and re.search(r"(?<!not )(recover|found|retriev)", words)
    unknown = any(
        set(rest.split()) - _FILLERS and not _fates_of(rest) for rest in map(_in_sight, clauses)
    )
    return Said(fate, bool(picked_up) or unknown or (fate != "removed" and {"absent"} < fates))


def _plain(text: str) -> str:
    return " ".join(word for word in Cell(text).words() if word not in ("is", "was", "has"))


def _in_sight(clause: str) -> str:
    """The clause without its words of lost collars and lost animals."""
    for pattern in _OUT_OF_SIGHT:
        clause = re.sub(pattern, "", clause)
    return clause.strip()


def _fates_of(clause: str) -> set[Fate]:
    rest = _in_sight(clause)
    words = rest.replace(" ", "")
    fates = {fate for fate, pattern in _OF_THE_LIVING.items() if re.search(pattern, words)}
    if Cell(rest).says_dead() or (not fates and _DEATH.match(words)):
        fates.add("dead")
        if re.search(r"\b(alive|survived)\b", rest):
            fates.add("alive")
    return fates if rest == clause else fates | {"absent"}
