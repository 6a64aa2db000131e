"""Habitat as square cells, over which activity centres are integrated."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from scrgroup.core._data import ColumnUse
from scrgroup.core._errors import InputError
from scrgroup.core._types import Bools, Column, Floats, as_columns
from scrgroup.scr._tiles import Cells


@dataclass(frozen=True, eq=False, kw_only=True)
class Mask:
    """Habitat cells of side ``spacing``, centred on ``xy``.

    ``share`` is the part of each cell that is habitat, where a boundary cuts cells. ``notes``
    says what a reader inferred, ``warnings`` what it doubts, and ``columns`` each one's role.
    """

    xy: Floats
    spacing: float
    share: Floats | None = None
    covariates: Mapping[str, Column] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    columns: tuple[ColumnUse, ...] = ()
    _copies: int = 1  # the habitat of overlaid arrays is that of one, so many times over

    def __post_init__(self) -> None:
        object.__setattr__(self, "xy", np.ascontiguousarray(self.xy, dtype=np.float64))
        object.__setattr__(self, "covariates", as_columns(self.covariates))
        if self.xy.shape[1:] != (2,) or len(self.xy) == 0 or not np.isfinite(self.xy).all():
            raise InputError("a mask needs at least one cell, each with a finite x and y")
        if not 0 < self.spacing < np.inf:
            raise InputError(f"the mask spacing must be above 0, not {self.spacing:g}")
        for name, values in self.covariates.items():
            if len(values) != len(self.xy):
                raise InputError(f"mask covariate {name!r} needs one value for each cell")

    @cached_property
    def cell_areas(self) -> Floats:
        return self.spacing**2 * self._copies * self._shares

    @property
    def _shares(self) -> Floats:
        return np.ones(len(self.xy)) if self.share is None else self.share

    @cached_property
    def _cells(self) -> Cells:
        """For uniform density. They keep their tiles, which a study's replicates then share."""
        return Cells(self.xy, self.cell_areas, np.empty((len(self.xy), 0)), self.spacing)

    @cached_property
    def area(self) -> float:
        """The area of habitat, in squared coordinate units."""
        return float(self.cell_areas.sum())

    def subset(self, kept: Bools) -> "Mask":
        return replace(
            self,
            xy=self.xy[kept],
            share=None if self.share is None else self.share[kept],
            covariates={name: column[kept] for name, column in self.covariates.items()},
        )

    def __repr__(self) -> str:
        return f"<Mask of {len(self.xy):,} cells, {self.spacing:g} apart>"
