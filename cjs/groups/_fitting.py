"""The public way to fit a group-fate model."""

from collections.abc import Mapping, Sequence
from typing import Any

from cjs._data import Histories
from cjs.groups._estimator import GroupFates
from cjs.groups._result import GroupFateFit
from scrgroup.engine import announce, seeded


def fit_groups(
    data: Histories,
    model: str = "cjs",
    *,
    method: str = "bayes",
    survival: str = "1",
    priors: Mapping[str, Sequence[float]] | None = None,
    augmentation: int | None = None,
    chains: int = 4,
    draws: int = 1000,
    time_effects: str = "random",
    seed: int = 1,
    progress: bool | None = None,
) -> GroupFateFit:
    """Does losing groupmates change the survival of the rest?

    Args:
        data: Histories with group labels. With a ``year`` column, each year's groups are new ones.
        model: ``cjs``, ``js`` (which also estimates group sizes and recruitment) or ``known-fate``.
        method: ``bayes``, or ``likelihood`` for maximum likelihood and a test of beta1 = 0.
        survival: Further terms of survival, such as ``year + weight``.
        priors: Changes to the defaults, such as ``{"sigma_time": (4, 2)}``.
        augmentation: In ``js``, the most that a group can hold; twice the most seen by default.
        chains: The number of Markov chains.
        draws: Kept from each. The chains run longer by themselves while they mix poorly.
        time_effects: For ``likelihood``: ``random``, ``fixed`` or ``none``.
        seed: For the chains.
        progress: Whether to show a bar on standard error. The default is to, in a terminal.
    """
    settings: dict[str, Any] = {"model": model, "method": method, "survival": survival}
    settings |= {"priors": priors or {}, "augmentation": augmentation, "chains": chains}
    estimator = GroupFates(**settings, draws=draws, time_effects=time_effects)
    result = estimator.fit(data, seeded(seed), progress)
    announce(result.warnings)
    return result
