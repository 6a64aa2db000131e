"""Clusters of activity centres, beside any groups that share one, from all pairs of histories.

Two animals are groupmates, or of one cluster, or unrelated. The criterion is the association's with
a further term for clusters, less each animal's own part. Without that last step, a survey that
happened to see more animals in its middle than at its edge would seem clustered.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from scrgroup.core._display import length_text
from scrgroup.core._fit import Estimate
from scrgroup.core._text import number
from scrgroup.core._types import Floats
from scrgroup.inference._intervals import Z_95
from scrgroup.inference._optimise import Evaluation, maximise
from scrgroup.inference._ramp import ramp
from scrgroup.scr.corrections._association import Association, Fitted

# Scatters double from the first, in sigmas. Past the usual, only while they explain anything.
_FIRST, _USUAL_TRIALS = 0.5, 4
# A scatter counts in part once the survey has room for the first of these, and fully at the second.
_FEWEST_PATCHES, _ENOUGH_PATCHES = 3, 5
_MOST_PAIRS_EACH = 2000
_NEGLIGIBLE_RATIO = 1e-7
# Evidence is like half a chi-squared. The allowance grows to its whole between the first
# two, whose middle a sixth of even surveys pass. They and the degrees of freedom are a balance of
# coverage against width, which `scrgroup run efford2025` shows.
_FIRST_SIGN, _WHOLE_ALLOWANCE, _CLEAR_EVIDENCE = 0.2, 0.8, 2.0
_DF_PER_PATCH = 0.3
_AS_GOOD, _HALF_THE_ROOM = 0.8, 0.5
# A scatter's share of the allowance is its gain to this power, so that a tie is no leap.
_SHARPNESS, _NO_SHARE = 8, 0.02


class Trial(NamedTuple):
    """The best fit for one scatter. Each session has room for so many ``patches`` of that size.

    ``room`` is under 1 where they are barely enough, and the ``gain`` has been multiplied by it.
    """

    scatter: float
    gain: float
    groupmates: float
    clustermates: float
    patches: Floats
    room: float


class Allowance(NamedTuple):
    """The clusters to allow for, and the groupmates that are left beside them.

    ``scatters`` gives each one's share of the clustermates. ``df`` is of the variance they add.
    """

    groupmates: float
    clustermates: float
    scatters: dict[float, float]
    df: float


class _Terms(NamedTuple):
    """The criterion is the weighted sum of log(1 + m0 column[0] + m1 column[1])."""

    columns: Floats
    weights: Floats
    pairs: int  # the first columns; then come the animals, and last the sessions
    patches: Floats


@dataclass(frozen=True, eq=False)
class Clusters:
    """``noise`` is how much groups and repeated animals inflate the criterion's gains."""

    trials: Sequence[Trial] = ()
    noise: float = 1.0
    repeats: float = 1.0

    @classmethod
    def find(cls, association: Association, found: Fitted, sigma: float, repeats: float) -> Self:
        """``repeats`` is the mean number of sessions in which an animal was seen."""
        parts = [(s, own.chances(s.tabulated.weights.size)) for s, own in association.centres]
        close, trials = _close_ratios(association, found), list[Trial]()
        while parts:
            scatter = _FIRST * sigma * 2 ** len(trials)
            terms = _terms(association, found, close, parts, scatter)
            room = ramp(terms.patches.max(), _FEWEST_PATCHES, _ENOUGH_PATCHES) if trials else 1.0
            if not room:
                break
            gain, groupmates, clustermates = _best(terms, found)
            trials.append(
                Trial(scatter, room * gain, groupmates, clustermates, terms.patches, room)
            )
            too_many = 4 * terms.pairs > _MOST_PAIRS_EACH * association.sizes.sum()
            if too_many or (len(trials) >= _USUAL_TRIALS and not gain):
                break
        seen_mates = 2 * found.chances.sum() / max(association.sizes.sum(), 1)
        return cls(trials, repeats * (1 + seen_mates) ** 2, repeats)

    @property
    def evidence(self) -> float:
        return max((trial.gain for trial in self.trials), default=0.0) / self.noise

    @property
    def best(self) -> Trial | None:
        """None if the histories give too little sign of clusters to allow for them."""
        if self.evidence <= _FIRST_SIGN:
            return None
        return max(self.trials, key=lambda trial: trial.gain)

    @property
    def are_clear(self) -> bool:
        return self.evidence > _CLEAR_EVIDENCE

    @property
    def clarity(self) -> float:
        """From 0 for a mere hint of clusters to 1 where they are beyond doubt."""
        return float(ramp(self.evidence, _CLEAR_EVIDENCE - 1, _CLEAR_EVIDENCE + 1))

    def allowance(self, groupmates: float) -> Allowance | None:
        """It grows with the evidence, from the ``groupmates`` that were found without clusters."""
        if (best := self.best) is None:
            return None
        strength = float(ramp(self.evidence, _FIRST_SIGN, _WHOLE_ALLOWANCE))
        scatters, gains, close, wide = np.array([trial[:4] for trial in self.trials]).T
        weights = ((gains / best.gain) ** _SHARPNESS - _NO_SHARE).clip(0)
        weights /= weights.sum()
        shares = weights * wide / (weights @ wide)
        patches = np.array([trial.patches.sum() for trial in self.trials])
        # Any that share a centre are counted again, now that clusters explain some pairs.
        explained = max(groupmates - weights @ close, 0)
        return Allowance(
            groupmates - strength * explained,
            strength * float(weights @ wide),
            {scatter: share for scatter, share in zip(scatters, shares, strict=True) if share},
            _DF_PER_PATCH / float(shares @ (1 / patches)) / self.repeats,
        )

    @property
    def span_the_survey(self) -> bool:
        """Whether the widest scatter that the survey has room for explains about as much as any."""
        gains = [trial.gain / trial.room for trial in self.trials if trial.room >= _HALF_THE_ROOM]
        return self.are_clear and gains[-1] >= _AS_GOOD * max(gains)

    @property
    def _peak(self) -> tuple[float, float]:
        """The scatter and clustermates, between the trials, by a parabola in log scatter."""
        if (best := self.best) is None:
            return 0.0, 0.0
        scatters, gains, _, mates = np.array([trial[:4] for trial in self.trials]).T
        if not 0 < (peak := int(gains.argmax())) < len(gains) - 1:
            return best.scatter, best.clustermates
        below, above = gains[peak] - gains[[peak - 1, peak + 1]]
        scatter = best.scatter * 2 ** ((below - above) / (below + above + 1e-300) / 2)
        return float(scatter), float(np.interp(scatter, scatters, mates))

    def row(self, correction: str, unit: str) -> Estimate:
        """From the profile over the logs of the scatters tried. Its upper limit may be infinite."""
        labels: dict[str, Any] = {"parameter": "scatter", "correction": correction, "unit": unit}
        if (best := self.best) is None:
            return Estimate(estimate=0.0, **labels)
        logs, gains = np.array([(math.log(t.scatter), t.gain) for t in self.trials]).T
        peak, estimate = int(gains.argmax()), self._peak[0]
        # The clusters themselves make pairs depend on each other, as groups do.
        least = best.gain - Z_95**2 / 2 * (self.noise + best.gain / best.patches.sum())
        lower = min(_crossing(logs[peak::-1], gains[peak::-1], least, 0.0), estimate)
        upper = max(_crossing(logs[peak:], gains[peak:], least, math.inf), estimate)
        se = (upper - lower) / (2 * Z_95)
        return Estimate(estimate=estimate, se=se, lower=lower, upper=upper, **labels)

    @property
    def facts(self) -> dict[str, Any]:
        return {
            "cluster_evidence": self.evidence,
            "clustermates": self._peak[1],
            "varies_over_survey": self.span_the_survey,
        }

    def notes(self, row: Estimate) -> Iterator[str]:
        if self.best:
            verb = "cluster" if self.are_clear else "may cluster"
            yield (
                f"pairwise: activity centres {verb}, as if each had {number(self._peak[1], 2)} "
                f"others about one point, with a scatter (SD) of "
                f"{length_text(row.estimate, row.unit, 2)}. Habitat or social life can do that. "
                "The intervals allow for it, as far as the evidence goes."
            )

    def warnings(self) -> Iterator[str]:
        if self.span_the_survey:
            yield (
                "Density seems to vary on the scale of the whole survey, so this survey cannot "
                "tell what to expect elsewhere: do not rely on the intervals of D and N_expected. "
                "The numbers present are hardly affected. Try a habitat covariate, or D ~ x + y; "
                "for a density to use elsewhere, survey more places."
            )


def _crossing(logs: Floats, gains: Floats, least: float, never: float) -> float:
    """The scatter beyond which the gains, from their peak outwards, stay under a level."""
    if (last := np.flatnonzero(gains >= least)[-1]) == len(gains) - 1:
        return never
    return math.exp(np.interp(least, gains[[last + 1, last]], logs[[last + 1, last]]))


def _close_ratios(association: Association, found: Fitted) -> Any:
    from scipy.sparse import csr_array

    shape = (max(association.sizes.sum(), 1),) * 2
    return csr_array((found.criterion.ratios, tuple(association.pairs.T)), shape)


def _above_diagonal(ratios: Any) -> Any:
    """As imaginary numbers, so that a sum with the close ratios lines up those of each pair."""
    rows = np.arange(ratios.shape[0]).repeat(np.diff(ratios.indptr))
    ratios.data *= (ratios.indices > rows) & (ratios.data > _NEGLIGIBLE_RATIO)
    ratios.eliminate_zeros()
    ratios.data = 1j * ratios.data
    return ratios


def _terms(
    association: Association,
    found: Fitted,
    close: Any,
    parts: Sequence[tuple[Any, Any]],
    scatter: float,
) -> _Terms:
    from scipy.sparse import block_diag, csr_array

    blocks, means, shares, patches = [], [], [], []
    for session, centres in parts:
        kernel, tabulated = session.scatter_kernel({scatter: 1.0}), session.tabulated
        seen = (tabulated.weights * tabulated.seen).ravel() / tabulated.expected_seen
        anyone, own = seen @ kernel.root, centres @ kernel.root
        blocks.append(_above_diagonal(own @ own.T))
        means.append(own @ anyone)
        shares.append(anyone @ anyone)
        patches.append(seen @ kernel.with_itself() / shares[-1])
    criterion, sizes = found.criterion, association.sizes
    wide = blocks[0] if len(blocks) == 1 else csr_array(block_diag(blocks))
    both = (close + wide).data
    columns = [
        np.concatenate([both.real, criterion.shares.repeat(sizes), criterion.shares]),
        np.concatenate([both.imag, *means, shares]),
    ]
    weights = np.concatenate([np.ones(len(both)), (1 - sizes).repeat(sizes), criterion.pair_counts])
    return _Terms(np.array(columns), weights.astype(float), len(both), np.array(patches))


def _best(terms: _Terms, found: Fitted) -> tuple[float, float, float]:
    """The gain over groups alone, and the groupmates and clustermates that give it."""
    weights, start = terms.weights, np.array([found.groupmates, 0.0])
    slopes = terms.columns / (1 + start @ terms.columns)
    alone = 0.0, found.groupmates, 0.0
    if slopes[1] @ weights <= 0:
        return alone
    scales = np.linalg.norm(slopes[:, : terms.pairs], axis=1).clip(1e-3, 1e3)
    columns = terms.columns / scales[:, None]
    # No animal can expect more of either among those seen than there are other animals.
    most = 1 / columns[:, -len(terms.patches) :].min(axis=1)
    roots = np.sqrt(most)

    def mates(point: Floats) -> Floats:
        """It stays within the bounds, and is about the point's square."""
        return most * np.sin(point / roots) ** 2

    def criterion(point: Floats) -> Evaluation:
        odds, angles = 1 + mates(point) @ columns, 2 * point / roots
        shares, by_point = columns / odds, roots * np.sin(angles)
        slope, bend = shares @ weights, (shares * weights) @ shares.T
        hessian = np.diag(2 * np.cos(angles) * slope) - bend * by_point * by_point[:, None]
        return Evaluation(weights @ np.log(odds) - found.gain, slope * by_point, hessian)

    first = np.maximum(start * scales, [0.01, slopes[1] @ weights / scales[1]])
    best = maximise(
        criterion, roots * np.arcsin(np.sqrt(first / most).clip(max=0.9)), least_gain=1e-4
    )
    groupmates, clustermates = (mates(best.point) / scales).tolist()
    return (float(best.value), groupmates, clustermates) if best.value > 0 else alone
