"""What the data cannot support in an analysis of pairs."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from cjs.pairs._conditional import Conditional
from scrgroup import Estimate

_FEW_TRIALS = 30
_FEW_PAIRS = 20
_WIDE = 1.0  # an interval this long says next to nothing of a correlation


def bootstrap_cautions(found: Conditional, draws: Conditional) -> Iterator[str]:
    if (failed := np.isnan(draws.gamma).mean()) > 0.05 and not np.isnan(found.gamma[0]):
        yield f"{failed:.0%} of bootstrap replicates gave no estimate, and are left out."
    if not 2 / 3 < (ratio := np.median(draws.trials) / max(found.trials[0], 1)) < 3 / 2:
        yield (
            f"The bootstrap pairs every animal that it can, and sees {ratio:.1f} times as many "
            f"pairs as these data, so its intervals are too {'narrow' if ratio > 1 else 'wide'}. "
            "Use those of the likelihood."
        )


def cautions(rows: list[Estimate], sizes: dict[str, Any]) -> Iterator[str]:
    for row in rows:
        least, most = row.extra["bounds"]
        if math.isnan(row.estimate):
            yield (
                f"These data cannot support an estimate of {row.label}: too few pairs were seen "
                "again, or one sex's rate is 0 or 1."
            )
        elif "status" in row.extra:
            yield (
                f"{row.label} is on a bound: the two sexes' rates allow only {least:.3f} to "
                f"{most:.3f}. Read its interval, and not the estimate."
            )
        elif row.upper - row.lower > _WIDE:
            yield f"The interval for {row.label} is so wide that the data say little about it."
    if sizes["pairs"] < _FEW_PAIRS or min(sizes["n_rho"], sizes["n_gamma"]) < _FEW_TRIALS:
        yield (
            f"With {sizes['pairs']} pairs, {sizes['n_rho']} occasions for rho and "
            f"{sizes['n_gamma']} trials for gamma, the data are too few to rely on either."
        )
    if sizes["divorces"]:
        yield (
            f"{sizes['divorces']} of the {sizes['pairs']} pairs parted while both were alive. Both "
            "methods take mates as faithful until death, so they understate the correlations."
        )
