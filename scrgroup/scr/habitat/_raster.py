"""Values in a mask's cells as an image, for figures and for files."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scrgroup.core._types import Floats
from scrgroup.scr.habitat._mask import Mask


class Lattice(NamedTuple):
    """Square pixels, in rows from south to north. ``corner`` is the south-western one's."""

    corner: Floats
    side: float
    columns: int
    rows: int

    @property
    def extent(self) -> tuple[float, float, float, float]:
        """Left, right, bottom and top."""
        left, bottom = self.corner.tolist()
        return left, left + self.columns * self.side, bottom, bottom + self.rows * self.side

    def sums(self, mask: Mask, values: Floats) -> Floats:
        """Over the cells whose centres lie in each pixel; NaN where there are none."""
        column, row = ((mask.xy - self.corner) // self.side).astype(np.int64).T
        pixels, size = row * self.columns + column, self.rows * self.columns
        sums = np.where(np.bincount(pixels, None, size), np.bincount(pixels, values, size), np.nan)
        return sums.reshape(self.rows, self.columns)

    def means(self, mask: Mask, values: Floats) -> Floats:
        return self.sums(mask, values * mask.cell_areas) / self.sums(mask, mask.cell_areas)


def lattice_of(masks: Sequence[Mask], most: int) -> Lattice:
    """One that covers them all, with whole cells to a pixel and about ``most`` pixels on a side."""
    xy, spacing = np.concatenate([mask.xy for mask in masks]), max(m.spacing for m in masks)
    side = spacing * max(np.ceil(np.ptp(xy, axis=0).max() / spacing / most), 1)
    # The centre of a cut cell is off the lattice.
    corner = masks[0].xy[masks[0].cell_areas.argmax()] - spacing / 2
    corner = corner + side * ((xy.min(axis=0) - corner) // side) - 1e-9 * side
    columns, rows = ((xy.max(axis=0) - corner) // side).astype(np.int64) + 1
    return Lattice(corner, float(side), int(columns), int(rows))
