"""Choose the buffer and spacing that were not given, and refit until they suit the estimates."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from scrgroup.core._errors import InputError
from scrgroup.core._types import Floats
from scrgroup.scr._data import Detectors
from scrgroup.scr._habitat import (
    MOST_CELLS,
    TooManyCellsError,
    buffer_mask,
    buffered,
    polygon_mask,
    within,
)
from scrgroup.scr._likelihood import Form
from scrgroup.scr._mask import Mask
from scrgroup.scr._model import SpatialModel
from scrgroup.scr._options import FitOptions
from scrgroup.scr._solve import Solution, resolving_spacing, solve
from scrgroup.scr._start import Pilot

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry

_MOST_REFITS = 4
_FEWEST_CELLS = 10


class Extent(NamedTuple):
    """The buffer, where one bounds the habitat, and the spacing."""

    buffer: float | None
    spacing: float


def solve_on_habitat(
    model: SpatialModel, options: FitOptions, form: Form, pilot: Pilot
) -> tuple[Solution, Extent]:
    if options.masks:
        masks = _given_masks(model, options)
        _check_overlap(model, masks, pilot)
        return solve(model, masks, form, pilot), Extent(None, masks[0].spacing)
    needed = needed_extent(model, pilot, np.array([pilot.intercept]), np.array([pilot.sigma]))
    start = None
    for _ in range(_MOST_REFITS):
        extent = _chosen(needed, options)
        masks = _make_masks(model, options, extent)
        _check_overlap(model, masks, pilot)
        solution = solve(model, masks, form, pilot, start)
        needed = needed_extent(model, pilot, *solution.parameters)
        better = _chosen(needed, options)
        wide_enough = (extent.buffer or 0) >= 0.8 * (better.buffer or 0)
        if wide_enough and extent.spacing <= 1.3 * better.spacing:
            break
        start = solution.detection_coefficients if solution.interior else None
    return solution, extent


def needed_extent(model: SpatialModel, pilot: Pilot, intercepts: Floats, sigmas: Floats) -> Extent:
    """Far enough that an animal there is next to never seen, and fine enough to resolve centres."""
    sigmas = sigmas.clip(pilot.sigma / 4, pilot.sigma * 10)  # an estimate may have run away
    effort = max(session.detectors._total_effort.max() for session in model.data.sessions)
    share = 1e-4 / min(max(1.0, intercepts.max() * effort), 1e4)
    spacing = resolving_spacing(model, sigmas.min(), pilot.most_detections)
    return Extent(model.function.reach(sigmas.max(), share), spacing)


def _chosen(needed: Extent, options: FitOptions) -> Extent:
    buffer = options.buffer
    if buffer is None and options.habitat is None:
        buffer = float(f"{1.15 * (needed.buffer or 0):.2g}")
    if options.spacing:
        return Extent(buffer, options.spacing)
    if options.habitat is None or buffer:
        # A narrow buffer cuts the curve off where it is high, so its edge needs resolving too.
        spacing = min(needed.spacing, (buffer or 0) / 8)
    else:
        spacing = min(needed.spacing, math.sqrt(options.habitat.area) / 20)
    # Few distinct values, so that the replicates of a study share their masks.
    power = 10.0 ** math.floor(math.log10(spacing))
    steps = (1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 8)
    return Extent(buffer, max(s * power for s in steps if s * power <= spacing * (1 + 1e-9)))


def mask_around(detectors: Detectors, options: FitOptions, extent: Extent) -> Mask:
    on = detectors.xy[detectors.ever_on] if detectors.ever_on.any() else detectors.xy
    if options.habitat is None:
        return buffer_mask(on, extent.buffer or 0, extent.spacing)
    habitat = options.habitat & buffered(on, extent.buffer) if extent.buffer else options.habitat
    if habitat.area == 0:
        raise InputError(APART)
    return polygon_mask(habitat, extent.spacing)


def _make_masks(model: SpatialModel, options: FitOptions, extent: Extent) -> list[Mask]:
    try:
        masks = [mask_around(session.detectors, options, extent) for session in model.data.sessions]
    except TooManyCellsError as error:
        if options.spacing:
            raise
        raise InputError(
            f"the habitat needs over {MOST_CELLS:,} cells at the spacing of {extent.spacing:g} "
            "that these animals' movements call for. Is it in the detectors' units? If it is far "
            "larger than the survey, narrow it with a buffer"
        ) from error
    if min(len(mask.xy) for mask in masks) < _FEWEST_CELLS:
        raise InputError(
            f"a spacing of {extent.spacing:g} leaves under {_FEWEST_CELLS} habitat cells. Is it "
            "in the same unit as the coordinates?"
        )
    return masks


def _given_masks(model: SpatialModel, options: FitOptions) -> list[Mask]:
    sessions = len(model.data.sessions)
    if len(options.masks) not in (1, sessions):
        raise InputError(f"give one mask, or one for each of the {sessions} sessions")
    masks = [m if options.habitat is None else _clipped(m, options.habitat) for m in options.masks]
    return masks * (sessions // len(masks))


def _clipped(mask: Mask, habitat: "BaseGeometry") -> Mask:
    if (inside := within(habitat, mask.xy)).all():
        return mask
    if not inside.any():
        raise InputError("no cell of the mask lies in the habitat; are they in one projection?")
    note = f"{(~inside).sum():,} mask cells lie outside the habitat, and were left out."
    return replace(mask.subset(inside), notes=(*mask.notes, note))


APART = (
    "detectors lie far outside the habitat. Are the habitat and the detectors in the same "
    "projection and units, with x and y the same way round?"
)


def _check_overlap(model: SpatialModel, masks: list[Mask], pilot: Pilot) -> None:
    reach = model.function.reach(pilot.sigma, 1e-9)
    for session, mask in zip(model.data.sessions, masks, strict=True):
        places = session.detectors.xy[session.detections[:, 2]]
        for values, cells in zip(places.T, mask.xy.T, strict=True):
            if ((values < cells.min() - reach) | (values > cells.max() + reach)).any():
                raise InputError(APART)
