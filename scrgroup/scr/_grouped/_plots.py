"""The figure of who may live with whom."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from scrgroup.core._figures import panels, plain
from scrgroup.core._fit import Fit
from scrgroup.scr._data import Session, SpatialData

_MOST_ANIMALS = 150
_MOST_LABELS = 60


def groupmates_figure(fit: Fit, data: SpatialData) -> dict[str, Figure]:
    facts = fit.diagnostics.get("pairwise")
    return {"groupmates": _plot(data.sessions, facts["pairs"])} if facts else {}


def _plot(sessions: Sequence[Session], pairs: Sequence[dict[str, Any]]) -> Figure:
    shown = [session for session in sessions if len(session.animals) > 1][:6] or sessions[:1]
    size = (7.5, 6.5) if len(shown) == 1 else (5.5, 5)
    title = "Probability that two animals are groupmates, from their histories alone"
    figure, axes = panels(len(shown), 3, size=size, title=title)
    for panel, session in zip(axes, shown, strict=True):
        animals, chances = _matrix(session, [p for p in pairs if p["session"] == session.name])
        image = panel.imshow(chances, cmap="Blues", vmin=0, vmax=1, interpolation="nearest")
        names = [plain(session.animals[animal]) for animal in animals]
        ticks = range(len(animals) if len(animals) <= _MOST_LABELS else 0)
        groups = [session.groups[animal] if session.groups else None for animal in animals]
        labelled = [f"{n} ({plain(g)})" if g else n for n, g in zip(names, groups, strict=True)]
        panel.set_xticks(ticks, names[: len(ticks)], rotation=90, fontsize=7)
        panel.set_yticks(ticks, labelled[: len(ticks)], fontsize=7)
        panel.set_title(plain(f"session {session.name}") if len(sessions) > 1 else "")
        if len(animals) < len(session.animals):
            panel.set_xlabel(f"the {len(animals)} westernmost of {len(session.animals):,} animals")
    figure.colorbar(image, ax=axes, label="probability", shrink=0.7)
    return figure


def _matrix(session: Session, pairs: Sequence[dict[str, Any]]) -> tuple[list[int], np.ndarray]:
    """Ordered so that likely groupmates stand together."""
    from scipy.cluster.hierarchy import leaves_list, linkage
    from scipy.spatial.distance import squareform

    first = np.unique(session.detections[:, 0], return_index=True)[1]
    animals = session.detectors.xy[session.detections[first, 2], 0].argsort()[:_MOST_ANIMALS]
    place = {session.animals[animal]: index for index, animal in enumerate(animals)}
    chances = np.eye(len(animals))
    for pair in (p for p in pairs if p["animal"] in place and p["other"] in place):
        one, other = place[pair["animal"]], place[pair["other"]]
        chances[one, other] = chances[other, one] = pair["probability"]
    order = leaves_list(linkage(squareform(1 - chances), "average")) if len(animals) > 1 else [0]
    np.fill_diagonal(chances, np.nan)
    return animals[order].tolist(), chances[np.ix_(order, order)]
