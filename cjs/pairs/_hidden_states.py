"""The probability of a pair's joint history: both alive, one of them, or neither."""

import math

from cjs._basics import Bools, Floats, Ints
from scrgroup.kernels import kernel

ABSENT = -1
_BOTH, _FEMALE, _MALE = range(3)
_SMALL = 1e-150


@kernel
def log_probabilities(
    live: Floats,
    meet: Floats,
    seen: Bools,
    on: Bools,
    last: Ints,
    lost: Bools,
    pieces: Ints,
    never: Floats,
    logs: Floats,
) -> None:
    """Each piece is a female, a male (either may be absent) and the occasion on which it starts.

    ``live`` and ``meet`` hold the chances that neither, the male, the female and both succeed.
    """
    phi_f, phi_m = live[2] + live[3], live[1] + live[3]
    p_f, p_m = meet[2] + meet[3], meet[1] + meet[3]
    die_f, die_m, miss_f, miss_m = (
        live[0] + live[1],
        live[0] + live[2],
        meet[0] + meet[1],
        meet[0] + meet[2],
    )
    never[-1, _BOTH] = never[-1, _FEMALE] = never[-1, _MALE] = 1.0
    for t in range(len(on) - 1, 0, -1):
        later_f = never[t, _FEMALE] * (miss_f if on[t] else 1.0)
        later_m = never[t, _MALE] * (miss_m if on[t] else 1.0)
        later = never[t, _BOTH] * (meet[0] if on[t] else 1.0)
        never[t - 1, _FEMALE] = die_f + phi_f * later_f
        never[t - 1, _MALE] = die_m + phi_m * later_m
        never[t - 1, _BOTH] = live[0] + live[1] * later_m + live[2] * later_f + live[3] * later
    for piece in range(len(pieces)):
        f, m, start = pieces[piece, 0], pieces[piece, 1], pieces[piece, 2]
        last_f, last_m = last[f] if f != ABSENT else -1, last[m] if m != ABSENT else -1
        both = 1.0 if f != ABSENT and m != ABSENT else 0.0
        female, male, neither, scale = 1.0 * (m == ABSENT), 1.0 * (f == ABSENT), 0.0, 0.0
        end = max(last_f, last_m)
        for t in range(start, end + 1):
            if t > start:
                female, male = female * phi_f + both * live[2], male * phi_m + both * live[1]
                both *= live[3]
                saw_f, saw_m = t <= last_f and seen[f, t], t <= last_m and seen[m, t]
                if on[t]:
                    both *= meet[2 * saw_f + saw_m]
                    female *= 0.0 if saw_m else p_f if saw_f else miss_f
                    male *= 0.0 if saw_f else p_m if saw_m else miss_m
            if t == last_f and lost[f]:
                both, female, male, neither = 0.0, 0.0, male + both, neither + female
            if t == last_m and lost[m]:
                both, female, male, neither = 0.0, female + both, 0.0, neither + male
            if t < end:
                neither = 0.0
            if both + female + male + neither < _SMALL:
                both, female, male = both / _SMALL, female / _SMALL, male / _SMALL
                neither, scale = neither / _SMALL, scale + math.log(_SMALL)
        rest = both * never[end, _BOTH] + female * never[end, _FEMALE] + male * never[end, _MALE]
        logs[piece] = scale + math.log(rest + neither)
