"""Is the mask wide and fine enough? Where a quick look says maybe not, refit and measure."""

from collections.abc import Iterator

import numpy as np

from scrgroup.core._text import number
from scrgroup.core._types import Bools, Floats, Ints
from scrgroup.scr._abundance import effective_area
from scrgroup.scr._detection import squared_distances
from scrgroup.scr._estimates import log_density
from scrgroup.scr._habitat import TooManyCellsError, buffer_mask, check_cell_count, within
from scrgroup.scr._likelihood import Form
from scrgroup.scr._mask import Mask
from scrgroup.scr._mask_choice import Extent, mask_around, needed_extent
from scrgroup.scr._options import FitOptions
from scrgroup.scr._solve import Solution, solve
from scrgroup.scr._start import Pilot

TOLERATED_BIAS = 0.01
_MOST_RIM_CELLS = 1000


def mask_warnings(solution: Solution, options: FitOptions, pilot: Pilot) -> Iterator[str]:
    needed = needed_extent(solution.model, pilot, *solution.parameters)
    unit = options.units.length_name
    sigma = f"sigma of {number(solution.parameters[1].max(), 3)} {unit}"
    has_edge = options.buffer or (options.masks and options.habitat is None)
    declared = options.masks and all(mask.share is not None for mask in options.masks)
    if has_edge and not declared and _share_beyond_edge(solution) > TOLERATED_BIAS / 2:
        bias = _bias(solution, _widened(solution, options, needed), pilot)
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
        bias = _bias(solution, (divided(mask, factor) for mask in solution.masks), pilot)
        if not abs(bias) <= TOLERATED_BIAS:
            yield (
                f"A mask spacing of {spacing:g} {unit} is too coarse for a {sigma}: "
                f"{_in_words(bias, f'a spacing of {spacing / factor:.3g} {unit}')}."
            )


def _in_words(bias: float, remedy: str) -> str:
    if np.isnan(bias):
        return f"D may be far off, and a trial with {remedy} gave no estimate to compare"
    return f"D is {abs(bias):.1%} {'higher' if bias > 0 else 'lower'} than with {remedy}"


def _bias(solution: Solution, masks: Iterator[Mask], pilot: Pilot) -> float:
    """Relative to a refit on better masks, with both averaged over the original habitat."""
    form: Form = "conditional" if solution.conditional else "poisson"
    start = solution.detection_coefficients
    try:
        better = solve(solution.model, list(masks), form, pilot, start, solution.density)
    except TooManyCellsError:
        return np.nan
    if not better.interior:
        return np.nan
    before = solution
    if solution.likelihood.form != form:
        before = solve(solution.model, solution.masks, form, pilot, start)
    totals = [
        sum(np.exp(log_density(fit, s, mask)[0]) for s, mask in enumerate(solution.masks))
        for fit in (before, better)
    ]
    return totals[0] / totals[1] - 1


def _share_beyond_edge(solution: Solution) -> float:
    """Generously, the animals seen from a band one sigma wide at the edge, as a share of all."""
    shares, (intercept, sigma) = [0.0], (values.max() for values in solution.parameters)
    for index, (session, mask) in enumerate(
        zip(solution.model.data.sessions, solution.masks, strict=True)
    ):
        rim = mask.xy[_rim(mask)]
        sample = rim[:: max(int(sigma / mask.spacing / 2), 1, len(rim) // _MOST_RIM_CELLS)]
        squares = squared_distances(sample, session.detectors.xy)
        hazard = solution.model.function.hazard(squares, intercept, sigma)
        seen = -np.expm1(-hazard @ session.detectors._total_effort).mean()
        if (area := effective_area(solution, index)) > 0:
            shares.append(seen * len(rim) * mask.spacing * sigma * session.overlaid / area)
    return max(shares)


def _lattice_keys(xy: Floats, mask: Mask) -> Ints:
    steps = np.rint((xy - mask.xy[0]) / mask.spacing).astype(np.int64)
    return (steps[:, 0] << 32) + steps[:, 1]


def _rim(mask: Mask) -> Bools:
    """The cells that lack a neighbour on some side."""
    keys = _lattice_keys(mask.xy, mask)
    order = keys.argsort()
    keys, rim = keys[order], np.empty(len(keys), np.bool_)
    across = keys + np.array([[1 << 32], [-1 << 32]])
    rim[order] = (keys.take(keys.searchsorted(across), mode="clip") != across).any(axis=0)
    breaks = np.flatnonzero(np.diff(keys) != 1)
    rim[order[breaks]] = rim[order[breaks + 1]] = True
    return rim


def _widened(solution: Solution, options: FitOptions, needed: Extent) -> Iterator[Mask]:
    """Each mask with cells added out to the needed buffer, like the nearest in covariates."""
    from scipy.spatial import KDTree

    for session, mask in zip(solution.model.data.sessions, solution.masks, strict=True):
        if options.buffer and mask.spacing < needed.spacing / 4:  # its own lattice would be vast
            yield mask_around(session.detectors, options, needed)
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
