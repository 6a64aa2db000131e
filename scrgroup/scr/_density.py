"""The design of density over sessions and habitat cells."""

from collections.abc import Sequence

import numpy as np

from scrgroup.core._errors import InputError
from scrgroup.core._types import Column, Floats
from scrgroup.inference._design_matrix import Design
from scrgroup.inference._formulas import Formula, match_variable
from scrgroup.scr._data import SpatialData
from scrgroup.scr._design import missing, session_value
from scrgroup.scr._mask import Mask
from scrgroup.scr._tiles import Cells

BY_SESSION = ("session", "Session")
COORDINATES = ("x", "y")


class DensityDesign:
    """log D, split into columns that vary over space and columns that only sessions change.

    The kernel integrates the first kind. The second kind, ``levels``, multiplies its results.
    """

    def __init__(self, formula: Formula, data: SpatialData, masks: Sequence[Mask]) -> None:
        known = list(dict.fromkeys([*BY_SESSION, *COORDINATES, *masks[0].covariates]))
        self.keys = {name: match_variable(name, known, formula) for name in formula.variables}
        self.by_session = any(key in BY_SESSION for key in self.keys.values())
        self.spatial = any(key not in BY_SESSION for key in self.keys.values())
        self.uses_covariates = bool(set(self.keys.values()) - {*BY_SESSION, *COORDINATES})
        self._sessions = data.sessions
        tables = [self._table(index, mask) for index, mask in enumerate(masks)]
        counts = [len(mask.xy) if self.spatial else 1 for mask in masks]
        table = {name: np.concatenate([t[name] for t in tables]) for name in self.keys}
        self.design = Design(formula, table, sum(counts))
        ends = np.cumsum(counts)
        parts = [self.design.matrix[end - n : end] for end, n in zip(ends, counts, strict=True)]
        self.varies = np.any([(part != part[0]).any(axis=0) for part in parts], axis=0)
        self.levels: Floats = np.array([part[0, ~self.varies] for part in parts])

    def cells(self, session: int, mask: Mask) -> Cells:
        if not self.spatial:
            return mask._cells
        covariates = self.design.rows(self._table(session, mask), len(mask.xy))[:, self.varies]
        return Cells(mask.xy, mask.cell_areas, covariates, mask.spacing)

    def _table(self, session: int, mask: Mask) -> dict[str, Column]:
        table = {}
        for name, key in self.keys.items():
            if key in BY_SESSION:
                value = session_value(key, self._sessions[session], session)
                table[name] = value.repeat(len(mask.xy) if self.spatial else 1)
            elif key in COORDINATES:
                table[name] = mask.xy[:, COORDINATES.index(key)]
            elif key not in mask.covariates or missing(mask.covariates[key]).any():
                raise InputError(f"the density model uses {key}, which some mask cells lack")
            else:
                table[name] = mask.covariates[key]
        return table
