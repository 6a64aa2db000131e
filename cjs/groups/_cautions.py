"""What a reader must know before trusting a group-fate fit."""

from collections.abc import Iterator, Sequence

import numpy as np

from cjs._basics import Floats
from cjs._data import Histories
from cjs.groups._flocks import Flocks
from cjs.groups._posterior import GOOD_ESS, GOOD_RHAT
from scrgroup import Estimate


def mixing_cautions(rows: Sequence[Estimate]) -> Iterator[str]:
    faults = {
        f"R-hat is above {GOOD_RHAT}": [r.label for r in rows if r.extra["rhat"] > GOOD_RHAT],
        f"There are under {GOOD_ESS} effective draws": [
            r.label for r in rows if r.extra["ess"] < GOOD_ESS
        ],
    }
    for fault, labels in faults.items():
        if labels:
            named = ", ".join(labels[:5]) + (f" and {len(labels) - 5} more" if labels[5:] else "")
            yield f"{fault} for {named}, so those figures are unreliable. Ask for more --draws."


def limit_cautions(sizes: Floats, places: int, names: Sequence[str]) -> Iterator[str]:
    pressing = (sizes >= 0.95 * places).mean(axis=(0, 1))
    if pressing.max() > 0.01:
        yield (
            f"The size of group {names[pressing.argmax()]} comes near the limit of {places} in "
            f"{pressing.max():.0%} of draws, so sizes are too low. Raise --augmentation."
        )


def data_cautions(given: Histories, flocks: Flocks) -> Iterator[str]:
    if flocks.model == "known-fate" and given.kind == "live":
        occasion = np.arange(given.seen.shape[1])
        inside = (given.first[:, None] < occasion) & (occasion < given.last[:, None])
        if gaps := int(given.counts @ (inside & given.surveyed & ~given.seen).any(axis=1)):
            yield (
                f"{gaps} animal(s) were missed and then found again, so others that vanished may "
                "not have died. These look like recaptures: consider --model cjs."
            )
    if np.bincount(flocks.group).max() == 1:
        yield "Every group has one animal, so the data say nothing of beta1."
    elif len(flocks.names) < 3:
        yield "With under three groups, the share dead can hardly be told from the passing of time."
