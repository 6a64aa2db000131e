"""The spatial likelihood as docs/methods.md writes it, over every animal, occasion and cell.

It is far too slow to fit with. The tests hold the tuned kernel and the general path to it.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import gammaln, logsumexp

from scrgroup.core._types import Floats
from scrgroup.scr._data import Session
from scrgroup.scr.habitat._cells import Cells
from scrgroup.scr.observation._detection import Detection, squared_distances
from scrgroup.scr.observation._detector_types import DetectorKind
from scrgroup.scr.observation._parameter_classes import SessionClasses


def log_likelihood(
    session: Session,
    detector: DetectorKind,
    classes: SessionClasses,
    detection: Detection,
    cells: Cells,
    density: Floats,
    form: str,
    shares: Sequence[float] = (1.0,),
) -> float:
    """Of one session, with ``density`` in each cell. ``form`` is how the number seen is taken.

    ``shares`` are those of the animal classes.
    """
    animals = density * cells.areas
    squares = squared_distances(cells.xy, session.detectors.xy)
    n, occasions = len(session.animals), session.detectors.occasions
    counts = np.zeros((n, occasions, len(session.detectors.names)))
    np.add.at(counts, tuple(session.detections.T), 1)

    def log_chance(history: Sequence[Floats] | Floats, variant: int) -> Floats:
        """log Pr(history | s), for a centre s in each cell."""
        total, visited = np.zeros(len(squares)), np.zeros((1, squares.shape[1]), np.bool_)
        for occasion, outcome in enumerate(history):
            now = detection.of(classes.after(np.array([variant]), occasion, visited))
            hazards = now.hazard(squares) * session.detectors.effort[:, occasion]
            total += detector.log_chance(outcome, hazards)
            visited |= outcome > 0
        return total

    def by_class(history: Floats, profile: int) -> Floats:
        return np.array(
            [log_chance(history, profile * len(shares) + c) for c in range(len(shares))]
        )

    def expected_seen(profile: int) -> float:
        """Lambda = sum over classes and s of share D A Pr(seen | s)."""
        return float(shares @ -np.expm1(by_class(np.zeros(counts.shape[1:]), profile)) @ animals)

    # lambda(history) = sum over its possible classes and s of share D A Pr(history | s). A death
    # ends a history.
    profiles = classes.animal_profiles.tolist()
    ends = [session.deaths.get(animal, occasions - 1) + 1 for animal in range(n)]
    total = sum(
        logsumexp(
            by_class(counts[i, : ends[i]], profiles[i]),
            b=np.outer(shares * classes.possible[i], animals),
        )
        for i in range(n)
    )
    if form == "poisson":
        return total - expected_seen(0)
    total -= sum(np.log(expected_seen(profile)) for profile in profiles)
    if form == "binomial":
        size, p = animals.sum(), expected_seen(0) / animals.sum()
        total += (
            gammaln(size + 1) - gammaln(size - n + 1) + n * np.log(p) + (size - n) * np.log1p(-p)
        )
    return total
