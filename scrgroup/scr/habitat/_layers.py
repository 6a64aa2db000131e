"""Maps of habitat covariates, which give values to the cells of any mask."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from scrgroup.core._errors import InputError
from scrgroup.core._types import Bools, Column
from scrgroup.inference._formulas import Formula
from scrgroup.scr.habitat._mask import Mask

# A formula means the cells' coordinates and the session by these.
BUILT_IN_NAMES = ("x", "y", "session", "Session")
# Two outlines of one place never quite agree. So much of the habitat, within so many cells or
# pixels of a value, may borrow it.
_MOST_BORROWED, _CELLS_AWAY = 0.05, 1.5


class Sample(NamedTuple):
    """A covariate's value in each cell, where it has one. ``grain`` is the side of a pixel."""

    values: Column
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    grain: float = 0.0

    @property
    def known(self) -> Bools:
        return self.values.astype(bool) if self.values.dtype == object else ~np.isnan(self.values)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class HabitatLayer(ABC):
    """A raster or a file of polygons, from ``read_layer``. ``names`` are its covariates.

    ``notes`` says what the reader inferred, and ``warnings`` what it doubts.
    """

    source: str
    names: tuple[str, ...]
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @abstractmethod
    def _sample(self, name: str, mask: Mask, classes: bool) -> Sample:
        """``classes`` says that numbers are codes, which have no mean."""

    @abstractmethod
    def _whereabouts(self) -> str:
        """The ground that it spans, for a message."""

    def __repr__(self) -> str:
        return f"<HabitatLayer of {', '.join(self.names)} from {self.source}>"


class Use(NamedTuple):
    layer: HabitatLayer
    name: str
    classes: bool


def uses_of(formula: Formula, layers: Sequence[HabitatLayer]) -> Iterator[Use]:
    """Only what a formula names is sampled, so gaps in the rest do no harm."""
    offered = [(layer, name) for layer in layers for name in layer.names]
    for variable in (name for name in formula.variables if name not in BUILT_IN_NAMES):
        found = [pair for pair in offered if pair[1] == variable]
        found = found or [pair for pair in offered if pair[1].casefold() == variable.casefold()]
        if len(found) > 1:
            raise InputError(
                f"{formula}: {variable!r} is in both {found[0][0].source} and {found[1][0].source}"
                "; say what to take from each with --covariate NAME=FILE"
            )
        yield from (Use(*pair, formula.declares_classes(variable)) for pair in found)


def with_layers(mask: Mask, uses: Sequence[Use]) -> Mask:
    """The mask with these covariates in every cell."""
    for use in uses:
        if use.name in mask.covariates:
            raise InputError(
                f"both the mask and {use.layer.source} have {use.name!r}; leave out that "
                "--covariate, or give it another name as NAME=FILE"
            )
    samples = {use.name: _filled(use, mask) for use in uses}
    return replace(
        mask,
        covariates={**mask.covariates, **{name: s.values for name, s in samples.items()}},
        notes=(*mask.notes, *(note for s in samples.values() for note in s.notes)),
        warnings=(*mask.warnings, *(doubt for s in samples.values() for doubt in s.warnings)),
    )


def resampled(trial: Mask, uses: Sequence[Use]) -> Mask:
    """A fit's mask, widened or divided, with its borrowed values replaced by the layers' own.

    A cell keeps what it borrowed where a layer has nothing, or a class that the fit lacks.
    """
    covariates = dict(trial.covariates)
    for use in uses:
        try:
            sample = use.layer._sample(use.name, trial, use.classes)
        except InputError:  # a fault in ground that the fit itself does not use
            continue
        borrowed, usable = covariates[use.name], sample.known
        if use.classes or borrowed.dtype == object:
            fitted = set(borrowed.tolist())
            usable = np.array([value in fitted for value in sample.values.tolist()])
        covariates[use.name] = np.where(usable, sample.values, borrowed)
    return replace(trial, covariates=covariates)


@lru_cache(maxsize=16)  # each refit of a bootstrap asks for the same region
def _filled(use: Use, mask: Mask) -> Sample:
    from scipy.spatial import KDTree

    layer, sample = use.layer, use.layer._sample(use.name, mask, use.classes)
    if (known := sample.known).all():
        return sample
    if not known.any():
        (left, bottom), (right, top) = mask.xy.min(axis=0), mask.xy.max(axis=0)
        raise InputError(
            f"{layer.source} has no {use.name} anywhere in the cells from ({left:.0f}, "
            f"{bottom:.0f}) to ({right:.0f}, {top:.0f}); {layer._whereabouts()}. Is it the right "
            "file, in the survey's projection? State the survey's with --crs, so that a file with "
            "its own can be projected"
        )
    gaps, nearest = KDTree(mask.xy[known]).query(mask.xy[~known])
    share = mask.cell_areas[~known].sum() / mask.area
    lack = f"{layer.source} has no {use.name} for {len(gaps):,} of {len(known):,} cells"
    if share > _MOST_BORROWED or gaps.max() > _CELLS_AWAY * max(mask.spacing, sample.grain):
        x, y = mask.xy[~known][gaps.argmax()]
        raise InputError(
            f"{lack} ({share:.1%} of the area), up to {gaps.max():,.0f} from a cell that has one, "
            f"as at ({x:.0f}, {y:.0f}). Give a layer that covers all the habitat and any region, "
            "with its gaps filled. If no animal lives there, leave that ground out with --habitat; "
            "if it is too far to matter, with --buffer"
        )
    values = sample.values.copy()
    values[~known] = values[known][nearest]
    note = f"{lack} at its edges, which took the value of the nearest cell."
    return sample._replace(values=values, notes=(*sample.notes, note))
