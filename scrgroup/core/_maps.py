"""What maps share: a scale bar, and the detectors' names where they fit."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.offsetbox import AnchoredOffsetbox, AuxTransformBox, TextArea, VPacker
from matplotlib.patches import Rectangle
from matplotlib.text import Text
from matplotlib.transforms import blended_transform_factory

from scrgroup.core._display import length_text
from scrgroup.core._figures import plain
from scrgroup.core._types import Floats

# Without its darkest part, on which names could not be read.
DENSITY_COLOURS = ListedColormap(colormaps["YlGnBu"](np.linspace(0.03, 0.58, 256)))
_MOST_NAMES = 150
_LEAST_SHARE_NAMED = 0.5
_GAP = 2.5  # points between a detector and its name


def add_scale_bar(panel: Axes, unit: str) -> None:
    """Of a round length, up to a quarter of the map's width. Add it once the limits are set."""
    most = float(np.ptp(panel.get_xlim())) / 4
    power = 10.0 ** math.floor(math.log10(most))
    length = max((step * power for step in (2, 5) if step * power <= most), default=power)
    bar = AuxTransformBox(blended_transform_factory(panel.transData, panel.transAxes))
    bar.add_artist(Rectangle((0, 0), length, 0.008, color="black", lw=0))
    label = TextArea(length_text(length, unit), textprops={"size": 9})
    both = VPacker(children=[label, bar], align="center", pad=0, sep=2)
    box = AnchoredOffsetbox("lower left", child=both, pad=0.3, borderpad=0.3)
    box.patch.set(alpha=0.8, linewidth=0)
    box.set_zorder(1.5)  # over the ground, but under the detectors
    panel.add_artist(box)


def hide_coordinates(panel: Axes) -> None:
    panel.set(xticks=[], yticks=[])
    panel.spines[:].set_visible(False)


def name_detectors(panel: Axes, names: Sequence[str], xy: Floats) -> None:
    if len(names) <= _MOST_NAMES:
        panel.add_artist(_Names(panel, names, xy))


class _Names(Artist):
    """What fits is known only when the map is drawn. If most names do not, none is shown."""

    zorder = 4

    def __init__(self, panel: Axes, names: Sequence[str], xy: Floats) -> None:
        super().__init__()
        self.set_in_layout(False)
        self._panel, self._xy = panel, xy
        self._texts = [Text(text=plain(name), size=6.5, va="bottom") for name in names]
        for text in self._texts:
            text.set_figure(panel.figure)

    def get_children(self) -> list[Artist]:
        return [*self._texts]

    def draw(self, renderer: Any) -> None:
        points, gap = self._panel.transData.transform(self._xy), renderer.points_to_pixels(_GAP)
        taken, shown = np.hstack([points - gap / 2, points + gap / 2]), []
        for text, point in zip(self._texts, points, strict=True):
            size = text.get_window_extent(renderer).size
            for side in np.array([(1, 1), (-1, 1), (1, -1), (-1, -1)]):
                low = point + 0.6 * gap * side + size * (side - 1) / 2
                high = low + size
                inside = self._panel.bbox.contains(*low) and self._panel.bbox.contains(*high)
                if inside and not ((low < taken[:, 2:]) & (high > taken[:, :2])).all(axis=1).any():
                    taken = np.vstack([taken, [*low, *high]])
                    text.set_position(tuple(low))
                    shown.append(text)
                    break
        if len(shown) >= _LEAST_SHARE_NAMED * len(self._texts):
            for text in shown:
                text.draw(renderer)
