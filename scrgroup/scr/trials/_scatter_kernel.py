"""How the centres of two animals of one cluster differ, as a kernel over a survey's cells.

Each is scattered about the cluster's middle with a normal SD in each coordinate. Cells are put in
bins about as wide as the kernel, so that any scatter costs about the same.
"""

import math
from typing import Any

import numpy as np

from scrgroup.core._types import Floats
from scrgroup.scr.trials._tables import TabulatedSurvey

_REACH = 3  # SDs of the difference


class ScatterKernel:
    """With m others in each animal's cluster, m a(s) K(s, t) a(t) more pairs live in two cells.

    a is the expected number of animals in a cell. The cells are the tiles', laid end to end.
    """

    def __init__(self, tabulated: TabulatedSurvey, spacing: float, copies: int, scatter: float):
        from scipy.sparse import csr_array

        tiles = tabulated.trials.tiles
        side = spacing * max(round(math.sqrt(2) * scatter / spacing), 1)
        x, y = (((v - v.min() + spacing / 2) / side).astype(np.int64).ravel() for v in tiles[:2])
        keys, self._bins = np.unique((x << 32) + y, return_inverse=True)
        log_density = np.broadcast_to(tabulated.log_density, tiles.x.shape).ravel()
        self._scales = np.exp(-log_density.clip(-200) / 2) / math.sqrt(copies)

        # Binning blurs the two centres too.
        sd = math.sqrt(2 * scatter**2 - (side**2 - spacing**2) / 6) / side
        most = math.ceil(_REACH * sd)
        across, along = np.indices((2 * most + 1,) * 2).reshape(2, -1) - most
        near = np.hypot(across, along) <= max(_REACH * sd, 1)
        taps = np.exp(-(across**2 + along**2)[near] / (2 * sd**2))
        taps /= taps.sum() * side**2
        wanted = keys[:, None] + ((across << 32) + along)[near]
        found = keys.searchsorted(wanted).clip(max=len(keys) - 1)
        held = keys[found] == wanted
        values, starts = np.broadcast_to(taps, held.shape)[held], held.sum(axis=1).cumsum()
        self.matrix: Any = csr_array((values, found[held], np.append(0, starts)), (len(keys),) * 2)
        self._peak = float(taps.max())

    def binned(self, cells: Any, values: Floats) -> Floats:
        """Rows of values in these cells, as rows for the bins, to go on either side of matrix."""
        bins, scales, count = self._bins[cells], self._scales[cells], self.matrix.shape[0]
        return np.column_stack([np.bincount(bins, column * scales, count) for column in values.T])

    def binned_rows(self, by_cell: Any) -> Any:
        """The same for the rows of a sparse matrix that has a column for each cell."""
        from scipy.sparse import csr_array

        cells = by_cell.indices
        parts = by_cell.data * self._scales[cells], self._bins[cells], by_cell.indptr.copy()
        rows = csr_array(parts, (by_cell.shape[0], self.matrix.shape[0]))
        rows.sum_duplicates()
        return rows

    def with_itself(self, cells: Any) -> Floats:
        """K(s, s) for each of these cells."""
        return self._peak * self._scales[cells] ** 2
