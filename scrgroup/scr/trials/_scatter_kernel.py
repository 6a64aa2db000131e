"""How the centres of two animals of one cluster differ, as a kernel over a survey's cells.

Each is scattered about the cluster's middle with a normal SD in each coordinate. The kernel is the
integral over that middle of the two normal densities. It is summed over a lattice of middles about
as fine as the scatter, so any scatter costs the same. For a normal curve such a sum is good to
0.5% however the lattice lies, and so the kernel does not depend on north.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from scrgroup.core._keys import ranked
from scrgroup.core._types import Floats
from scrgroup.scr.trials._tables import TabulatedSurvey

_STEP, _REACH = 1.25, 3.6  # in scatters: between the middles, and to the furthest that counts
_AROUND = np.arange(-2, 4)  # the lattice's lines within that reach, from the one below a cell


class ScatterKernel:
    """With m others in each animal's cluster, m a(s) K(s, t) a(t) more pairs live in two cells.

    a is the expected number of animals in a cell. The cells are the tiles', laid end to end.
    K is ``root @ root.T``, where the sparse ``root`` has a column for each middle. ``scatters``
    gives the share of the clustermates that each scatter has.
    """

    def __init__(
        self,
        tabulated: TabulatedSurvey,
        spacing: float,
        copies: int,
        scatters: Mapping[float, float],
    ) -> None:
        from scipy.sparse import csr_array, hstack

        tiles = tabulated.trials.tiles
        log_density = np.broadcast_to(tabulated.log_density, tiles.x.shape).ravel()
        scales = np.exp(-log_density.clip(-200) / 2) / math.sqrt(copies)
        x, y = tiles.x.ravel(), tiles.y.ravel()
        roots = []
        for scatter, share in scatters.items():
            # Cells cannot show a finer scatter than this, so it is mixed with none at all.
            shown = max(scatter, spacing / 2)
            apart = (scatter / shown) ** 2
            roots.append(_root(x, y, shown, scales * math.sqrt(share * apart)))
            if apart < 1:
                in_one_cell = scales * math.sqrt(share * (1 - apart)) / spacing
                roots.append(csr_array((in_one_cell, (np.arange(len(x)),) * 2)))
        self.root: Any = hstack(roots, format="csr") if roots[1:] else roots[0]

    def with_itself(self) -> Floats:
        """K(s, s) for each cell."""
        return np.add.reduceat(self.root.data**2, self.root.indptr[:-1])


def _root(x: Floats, y: Floats, scatter: float, scales: Floats) -> Any:
    from scipy.sparse import csr_array

    def along(values: Floats) -> tuple[Any, Floats]:
        """Each cell's nearby lines of the lattice, and the normal density there."""
        steps = (values - values.min()) / (_STEP * scatter)
        lines = steps.astype(np.int64)[:, None] + _AROUND
        gaps = _STEP * (lines - steps[:, None])
        return lines - _AROUND[0], np.exp(-(gaps**2) / 2)

    (columns, across), (rows, up) = along(x), along(y)
    heights = across[:, :, None] * up[:, None]
    beyond = math.exp(-(_REACH**2) / 2)  # both the height at the reach, and the mass outside it
    near = heights > beyond
    keys, middles = ranked((columns[:, :, None] * (rows.max() + 1) + rows[:, None])[near])
    counts = near.sum(axis=(1, 2))
    values = heights[near] * (scales * _STEP / (2 * math.pi * scatter * (1 - beyond))).repeat(
        counts
    )
    return csr_array((values, middles, np.append(0, counts.cumsum())), (len(x), len(keys)))
