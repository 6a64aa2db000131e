"""Choose the habitat that was not given, and check that which was, against the estimates."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from scrgroup.core._errors import FitError, InputError
from scrgroup.core._text import number
from scrgroup.core._types import Bools, Floats, Ints
from scrgroup.scr._data import Detectors, SpatialData
from scrgroup.scr._estimates import effective_area, log_density
from scrgroup.scr._options import FitOptions
from scrgroup.scr.habitat._cell_shares import part_of, shares_in
from scrgroup.scr.habitat._layers import resampled
from scrgroup.scr.habitat._mask import (
    MOST_CELLS,
    Mask,
    TooManyCellsError,
    buffer_mask,
    buffered,
    check_cell_count,
    polygon_mask,
    within,
)
from scrgroup.scr.likelihood._log_likelihood import Form
from scrgroup.scr.likelihood._model import COORDINATES, SpatialModel
from scrgroup.scr.likelihood._solution import Solution
from scrgroup.scr.likelihood._solve import Pilot, resolving_spacing, solve
from scrgroup.scr.observation._curves import kernel_power
from scrgroup.scr.observation._detection import Detection, squared_distances
from scrgroup.scr.observation._detector_types import chance_seen
from scrgroup.scr.observation._parameter_classes import session_variables

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry

_MOST_REFITS = 4
# Under a heavy tail, the share of the animals seen that may live beyond an automatic buffer.
_ANIMALS_BEYOND = 0.002
# In sigmas. No light tail needs half of it, and a heavy one may need any width.
WIDEST_BUFFER = 40
# Beyond that. The fitted tail makes up for much of the loss, so D moves by under half of it.
_ANIMALS_CUT_OFF = 0.03
_FEWEST_CELLS = 10


class Extent(NamedTuple):
    """The buffer, where one bounds the habitat, and the spacing."""

    buffer: float | None
    spacing: float


def solve_on_habitat(
    model: SpatialModel, options: FitOptions, form: Form, pilot: Pilot
) -> tuple[Solution, Extent]:
    if options.layers:
        _check_names(model, options)
    start: Any = dict(options.start) if options.start else None
    if start and "D" in start:
        start["D"] -= math.log(options.units.area)
    if options.masks:
        masks = _given_masks(model, options)
        _check_overlap(model, masks, pilot)
        masks = _with_covariates(masks, options)
        return solve(model, masks, form, pilot, start), Extent(None, masks[0].spacing)
    extent = _chosen(model, options, pilot, pilot.detection)
    for refit in range(1, _MOST_REFITS + 1):
        masks = _make_masks(model, options, extent)
        _check_overlap(model, masks, pilot)
        solution = solve(model, _with_covariates(masks, options), form, pilot, start)
        better = _chosen(model, options, pilot, solution.detection)
        wide_enough = (extent.buffer or 0) >= 0.8 * (better.buffer or 0)
        if refit == _MOST_REFITS or (wide_enough and extent.spacing <= 1.3 * better.spacing):
            break
        extent = better
        if not options.start:
            start = solution.detection_coefficients if solution.interior else None
    return solution, extent


def _check_names(model: SpatialModel, options: FitOptions) -> None:
    """A mask gets only the covariates in use, so it could not suggest the others."""
    known = [*session_variables(model.data), *COORDINATES]
    known += [name for mask in options.masks for name in mask.covariates]
    known += [name for layer in options.layers for name in layer.names]
    for name in model.formulas["D"].variables:
        model.formulas["D"].match_variable(name, list(dict.fromkeys(known)))


def _with_covariates(masks: list[Mask], options: FitOptions) -> list[Mask]:
    if not options.layers:
        return masks
    used = {use.layer for use in options.layers_in_use}
    notes = [note for layer in options.layers if layer in used for note in layer.notes]
    notes += [
        f"The model of density uses nothing from {layer.source} ({', '.join(layer.names)})."
        for layer in options.layers
        if layer not in used
    ]
    return [replace(m, notes=(*m.notes, *notes)) for m in map(options.with_covariates, masks)]


def needed_extent(model: SpatialModel, pilot: Pilot, detection: Detection) -> Extent:
    """Far enough that an animal there is next to never seen, and fine enough to resolve centres."""
    sigma = np.clip(detection.sigma, pilot.sigma / 4, pilot.sigma * 10)  # it may have run away
    detection = detection.having(sigma=sigma)
    effort = max(session.detectors._total_effort.max() for session in model.data.sessions)
    share = 1e-4 / min(max(1.0, np.max(detection.height) * effort), 1e4)
    buffer = max(detection.reach(share), detection.horizon(max(share, _tail_share(pilot))))
    spacing = resolving_spacing(detection, pilot.most_detections)
    return Extent(min(buffer, WIDEST_BUFFER * np.max(sigma)), spacing)


def _tail_share(pilot: Pilot) -> float:
    """Of encounters. Each one from far away is another animal, where near ones repeat."""
    return _ANIMALS_BEYOND / pilot.mean_detections


def _chosen(model: SpatialModel, options: FitOptions, pilot: Pilot, detection: Detection) -> Extent:
    buffer = options.buffer
    if options.spacing and (buffer or options.habitat is not None):
        return Extent(buffer, options.spacing)
    needed = needed_extent(model, pilot, detection)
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
    if options.habitat is not None and not extent.buffer:
        return polygon_mask(options.habitat, extent.spacing)
    on = detectors.xy[detectors.ever_on] if detectors.ever_on.any() else detectors.xy
    if options.habitat is None:
        return buffer_mask(on, extent.buffer or 0, extent.spacing)
    if (habitat := options.habitat & buffered(on, extent.buffer or 0)).area == 0:
        raise InputError(APART)
    return polygon_mask(habitat, extent.spacing)


def _make_masks(model: SpatialModel, options: FitOptions, extent: Extent) -> list[Mask]:
    try:
        masks = [mask_around(session.detectors, options, extent) for session in model.data.sessions]
    except TooManyCellsError as error:
        if options.spacing:
            raise
        remedy = (
            f"The {model.curve.kind} curve's tail needs a buffer of {extent.buffer:,.0f}. Declare "
            "the habitat's real limit (--habitat), or give a wider --spacing"
            if not (options.habitat or options.buffer or kernel_power(model.curve))
            else "Is it in the detectors' units? If it is far larger than the survey, narrow it "
            "with a buffer"
        )
        raise InputError(
            f"the habitat needs over {MOST_CELLS:,} cells at the spacing of {extent.spacing:g} "
            f"that these animals' movements call for. {remedy}"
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
    (shares,) = shares_in(mask, habitat)
    if (shares == 1).all():
        return mask
    if (part := part_of(mask, shares)) is None:
        raise InputError("no cell of the mask lies in the habitat; are they in one projection?")
    note = (
        f"{len(mask.xy) - len(part.xy):,} mask cells lie outside the habitat, and were left out. "
        "Those that its edge cuts count in part."
    )
    return replace(part, notes=(*mask.notes, note))


APART = (
    "detectors lie far outside the habitat. Are the habitat and the detectors in the same "
    "projection and units, with x and y the same way round?"
)


def _check_overlap(model: SpatialModel, masks: list[Mask], pilot: Pilot) -> None:
    reach = min(pilot.detection.reach(1e-9), WIDEST_BUFFER * pilot.sigma)
    for session, mask in zip(model.data.sessions, masks, strict=True):
        places, (low, high) = session.detectors.xy.take(session.detections[:, 2], 0), mask._corners
        if ((places < low - reach) | (places > high + reach)).any():
            raise InputError(APART)


TOLERATED_BIAS = 0.01
_MOST_RIM_CELLS = 1000


def mask_warnings(solution: Solution, options: FitOptions, pilot: Pilot) -> Iterator[str]:
    needed = needed_extent(solution.model, pilot, solution.detection)
    unit = options.units.length_name
    sigma = f"sigma of {number(solution.detection.sigma.max(), 3)} {unit}"
    given = {doubt for mask in options.masks for doubt in mask.warnings}
    yield from dict.fromkeys(d for mask in solution.masks for d in mask.warnings if d not in given)
    uses = options.layers_in_use
    has_edge = options.buffer or (options.masks and options.habitat is None)
    declared = options.masks and all(mask.share is not None for mask in options.masks)
    if options.habitat is None and not declared and _has_no_edge(solution, pilot):
        yield (
            f"The fitted {solution.model.curve.kind} curve has so heavy a tail that animals over "
            f"{WIDEST_BUFFER} sigmas away would still be seen, so D depends on where the habitat "
            "is cut off. Declare its real limit (--habitat), or use a curve with a lighter tail."
        )
    if has_edge and not declared and _share_beyond_edge(solution) > TOLERATED_BIAS / 2:
        wider = (resampled(mask, uses) for mask in _widened(solution, options, needed))
        bias = _bias(solution, wider, pilot)
        if not abs(bias) <= TOLERATED_BIAS:
            remedy = f"a buffer of {number(needed.buffer or 0, 2)} {unit}"
            yield (
                f"The {'buffer' if options.buffer else 'mask'} is too small for a {sigma}: "
                f"{_in_words(bias, remedy)}. Widen it; or, if its edge is a "
                "real limit, such as a fence or a shore, declare that as habitat "
                "(--habitat)."
            )
    if (spacing := max(mask.spacing for mask in solution.masks)) > 2 * needed.spacing:
        factor = min(int(np.ceil(spacing / needed.spacing)), 6)
        finer = (resampled(divided(mask, factor), uses) for mask in solution.masks)
        bias = _bias(solution, finer, pilot)
        if not abs(bias) <= TOLERATED_BIAS:
            yield (
                f"A mask spacing of {spacing:g} {unit} is too coarse for a sigma of "
                f"{number(solution.detection.sigma.min(), 3)} {unit}: "
                f"{_in_words(bias, f'a spacing of {spacing / factor:.3g} {unit}')}."
            )


def _has_no_edge(solution: Solution, pilot: Pilot) -> bool:
    horizon = solution.detection.horizon(_ANIMALS_CUT_OFF / pilot.mean_detections)
    return horizon > WIDEST_BUFFER * solution.detection.sigma.max()


def _in_words(bias: float, remedy: str) -> str:
    if np.isnan(bias):
        return f"D may be far off, and a trial with {remedy} gave no estimate to compare"
    return f"D is {abs(bias):.1%} {'higher' if bias > 0 else 'lower'} than with {remedy}"


def _bias(solution: Solution, masks: Iterator[Mask], pilot: Pilot) -> float:
    """Relative to a refit on better masks, with both averaged over the original habitat."""
    form: Form = "conditional" if solution.conditional else "poisson"
    start = solution.by_name(solution.coefficients)
    try:
        better = solve(
            solution.model, list(masks), form, pilot, start, solution.density, trial=True
        )
    except (InputError, FitError):  # too many cells, or no effects of detectors
        return np.nan
    if not better.interior:
        return np.nan
    before = solution
    if solution.likelihood.form != form:
        before = solve(solution.model, solution.masks, form, pilot, start, trial=True)
    totals = [
        sum(np.exp(log_density(fit, s, mask)[0]) for s, mask in enumerate(solution.masks))
        for fit in (before, better)
    ]
    return totals[0] / totals[1] - 1


def _share_beyond_edge(solution: Solution) -> float:
    """Generously, the animals seen from a band one sigma wide at the edge, as a share of all."""
    if not kernel_power(solution.model.curve):
        return 1.0  # no band bounds a tail that may be heavy
    widest = Detection(solution.model.curve, tuple(v.max() for v in solution.detection.values))
    shares, sigma = [0.0], widest.sigma
    for index, (session, mask) in enumerate(
        zip(solution.model.data.sessions, solution.masks, strict=True)
    ):
        rim = mask.xy.compress(_rim(mask), 0)
        # The step is odd, as the cells of two opposite sides often alternate.
        sample = rim[:: max(int(sigma / mask.spacing), len(rim) // _MOST_RIM_CELLS) | 1]
        squares = squared_distances(sample, session.detectors.xy)
        seen = chance_seen(widest.hazard(squares) @ session.detectors._total_effort).mean()
        if (area := effective_area(solution, index)) > 0:
            shares.append(seen * len(rim) * mask.spacing * sigma * session.overlaid / area)
    return max(shares)


def _lattice_steps(xy: Floats, mask: Mask) -> list[Ints]:
    return [np.rint((xy[:, i] - mask.xy[0, i]) / mask.spacing).astype(np.int64) for i in (0, 1)]


def _lattice_keys(xy: Floats, mask: Mask) -> Ints:
    x, y = _lattice_steps(xy, mask)
    return (x << 32) + y


def _rim(mask: Mask) -> Bools:
    """The cells that lack a neighbour on some side."""
    (x, y), rim = _lattice_steps(mask.xy, mask), np.zeros(len(mask.xy), np.bool_)
    for lines in ((x << 32) + y, (y << 32) + x):
        order = lines.argsort(kind="stable")
        ends = np.flatnonzero(lines[order[1:]] - lines[order[:-1]] != 1)
        rim[order[ends]] = rim[order[ends + 1]] = rim[order[[0, -1]]] = True
    return rim


def _widened(solution: Solution, options: FitOptions, needed: Extent) -> Iterator[Mask]:
    """Each mask with cells added out to the needed buffer, like the nearest in covariates."""
    from scipy.spatial import KDTree

    for session, mask in zip(solution.model.data.sessions, solution.masks, strict=True):
        if options.buffer and mask.spacing < needed.spacing / 4:  # its own lattice would be vast
            wide = mask_around(session.detectors, options, needed)
            if mask.covariates:
                nearest = KDTree(mask.xy).query(wide.xy)[1]
                wide = replace(wide, covariates={n: c[nearest] for n, c in mask.covariates.items()})
            yield wide
            continue
        xy = buffer_mask(session.detectors.xy, needed.buffer or 0, mask.spacing, mask.xy[0]).xy
        xy = xy[~np.isin(_lattice_keys(xy, mask), _lattice_keys(mask.xy, mask))]
        if options.habitat is not None:
            xy = xy[within(options.habitat, xy)]
        like = KDTree(mask.xy).query(xy)[1] if solution.density.uses_covariates else None
        yield Mask(
            xy=np.concatenate([mask.xy, xy]),
            spacing=mask.spacing,
            share=np.concatenate([mask._shares, np.ones(len(xy))]),
            covariates={
                name: np.concatenate([column, column[like]])
                for name, column in mask.covariates.items()
                if like is not None
            },
        )


def divided(mask: Mask, factor: int) -> Mask:
    check_cell_count(len(mask.xy) * factor**2, mask.spacing / factor)
    offsets = (np.indices((factor, factor)).reshape(2, -1).T + 0.5) / factor - 0.5
    return Mask(
        xy=(mask.xy[:, None] + offsets * mask.spacing).reshape(-1, 2),
        spacing=mask.spacing / factor,
        share=None if mask.share is None else mask.share.repeat(factor**2),
        covariates={name: column.repeat(factor**2) for name, column in mask.covariates.items()},
    )


_LEAST_SIGMA = 3


def place_warnings(data: SpatialData, options: FitOptions, pilot: Pilot) -> Iterator[str]:
    sessions, unit = data.sessions, options.units.length_name
    yield from dict.fromkeys(d for use in options.layers_in_use for d in use.layer.warnings)
    if unit == "m" and pilot.sigma < _LEAST_SIGMA:
        yield (
            f"Sigma is under {_LEAST_SIGMA} m. If the coordinates are not in metres, D's unit is "
            "wrong: convert them, or use --per unit2."
        )
    if options.habitat is None and options.region is None:
        return
    import shapely

    used = shapely.points(
        np.concatenate([s.detectors.xy[s.animals_per_detector > 0] for s in sessions])
    )
    if options.habitat is not None:
        gaps = shapely.distance(used, options.habitat)
        if outside := (gaps > pilot.sigma / 4).sum():
            yield (
                f"{outside} detector(s) with detections lie outside the habitat, by up to "
                f"{number(gaps.max(), 2)} {unit}. If animals live there too, D and sigma are "
                "wrong. For N in part of the habitat, use --region."
            )
    if (
        options.region is not None
        and shapely.distance(used, options.region).min() > 10 * pilot.sigma
    ):
        yield "The region lies far from every detector, so its N is a guess. Is it misplaced?"
