"""Update when a group's members entered and died, and which of the unseen exist, all at once.

With the share dead held at its usual value, animals are independent and each whole life can be
drawn exactly. Metropolis's rule then corrects for the share that those lives really give.
"""

import numpy as np

from cjs.groups._densities import accepted, binomial, expit
from cjs.groups._state import ABSENT, CURRENT, PROPOSED, Lives, Regression
from cjs.groups._survival_step import predictor
from scrgroup.kernels import copy, fill, helper

_MISSED, _UNMARKED, _UNSEEN, _ENTERED, _DEAD = range(5)


@helper
def _prepare(block: Regression, lives: Lives, group: int, p: float) -> None:
    """Survival, and the chances of never being seen again, of being yet unseen and of both."""
    missed, unmarked, unseen = lives.work[_MISSED], lives.work[_UNMARKED], lives.work[_UNSEEN]
    for t in range(len(missed)):
        missed[t] = 1 - p * lives.on[group, t]
    for k in range(lives.group_profiles[group], lives.group_profiles[group + 1]):
        lives.never[k, -1] = 1.0
        for t in range(len(missed) - 2, -1, -1):
            lives.predictor[k, t] = predictor(block, block.theta, k, t, lives.usual_lost[group, t])
            phi = expit(lives.predictor[k, t])
            lives.survival[k, t] = phi
            lives.never[k, t] = 1 - phi + phi * missed[t + 1] * lives.never[k, t + 1]
    k, carried, total = lives.group_profiles[group], 0.0, 0.0
    for t in range(len(missed)):
        unmarked[t] = carried + lives.shares[t]
        carried = unmarked[t] * missed[t] * lives.survival[k, t]
        total += lives.shares[t] * missed[t] * lives.never[k, t]
        unseen[t] = total


@helper
def _draw_entry(lives: Lives, first: int, odds: float) -> int:
    """``odds`` are those of existing, for a place whose animal was never seen."""
    if first != ABSENT:
        while (
            first > 0 and np.random.random() * lives.work[_UNMARKED, first] >= lives.shares[first]
        ):
            first -= 1
        return first
    unseen = lives.work[_UNSEEN]
    level = np.random.random() * (1 / odds + unseen[-1])
    if level >= unseen[-1]:
        return ABSENT
    entry = 0
    while unseen[entry] <= level:
        entry += 1
    return entry


@helper
def _draw_final(lives: Lives, profile: int, alive_at: int) -> int:
    for t in range(alive_at, lives.never.shape[1] - 1):
        if np.random.random() * lives.never[profile, t] < 1 - lives.survival[profile, t]:
            return t
    return lives.never.shape[1] - 1


@helper
def _tally(block: Regression, lives: Lives, group: int) -> None:
    at_risk, died, steps = block.at_risk[PROPOSED], block.died[PROPOSED], block.lost.shape[2]
    entered, dead = lives.work[_ENTERED], lives.work[_DEAD]
    fill(entered, 0.0)
    fill(dead, 0.0)
    for k in range(lives.group_profiles[group], lives.group_profiles[group + 1]):
        fill(at_risk[k], 0.0)
        fill(died[k], 0.0)
    for i in range(lives.group_places[group], lives.group_places[group + 1]):
        entry, final, k = lives.entry[PROPOSED, i], lives.final[PROPOSED, i], lives.profile[i]
        if entry != ABSENT:
            entered[entry] += 1
            for t in range(entry, final):
                at_risk[k, t] += 1
            if final < steps and not lives.removed[i]:
                at_risk[k, final] += 1
                died[k, final] += 1
                dead[final + 1] += 1
    members = gone = 0.0
    for t in range(steps):
        members, gone = members + entered[t], gone + dead[t]
        block.lost[PROPOSED, group, t] = gone / max(members, 1.0)


@helper
def _excess(block: Regression, lives: Lives, group: int, version: int) -> float:
    """The log-likelihood of survival, less what it would be at the usual share dead."""
    total = 0.0
    for k in range(lives.group_profiles[group], lives.group_profiles[group + 1]):
        for t in range(block.lost.shape[2]):
            trials = block.at_risk[version, k, t]
            if trials > 0:
                lived = trials - block.died[version, k, t]
                eta = predictor(block, block.theta, k, t, block.lost[version, group, t])
                total += binomial(eta, lived, trials) - binomial(
                    lives.predictor[k, t], lived, trials
                )
    return total


@helper
def update_lives(
    block: Regression, lives: Lives, group: int, p: float, augmented: bool, share: float
) -> None:
    """Each place is drawn again with the chance ``share``."""
    _prepare(block, lives, group, p)
    start, stop = lives.group_places[group], lives.group_places[group + 1]
    odds = np.exp(lives.existence[group])
    for i in range(start, stop):
        entry, final = lives.entry[CURRENT, i], lives.final[CURRENT, i]
        if share == 1 or np.random.random() < share:
            entry = _draw_entry(lives, lives.first[i], odds) if augmented else entry
            if entry != ABSENT and not lives.removed[i]:
                final = _draw_final(lives, lives.profile[i], max(entry, lives.last[i]))
        lives.entry[PROPOSED, i], lives.final[PROPOSED, i] = entry, final
    _tally(block, lives, group)
    if accepted(_excess(block, lives, group, PROPOSED) - _excess(block, lives, group, CURRENT)):
        for i in range(start, stop):
            lives.entry[CURRENT, i] = lives.entry[PROPOSED, i]
            lives.final[CURRENT, i] = lives.final[PROPOSED, i]
        copy(block.lost[CURRENT, group], block.lost[PROPOSED, group])
        for k in range(lives.group_profiles[group], lives.group_profiles[group + 1]):
            copy(block.at_risk[CURRENT, k], block.at_risk[PROPOSED, k])
            copy(block.died[CURRENT, k], block.died[PROPOSED, k])
