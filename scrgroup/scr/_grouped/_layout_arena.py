"""The survey that a layout and a detection function imply, where there are no capture data."""

import numpy as np

from scrgroup.core._errors import InputError
from scrgroup.core._fit import Fit
from scrgroup.inference._overdispersion import role_of
from scrgroup.scr._data import Detectors
from scrgroup.scr._detection import detection_function
from scrgroup.scr._grouped._arenas import NEGLIGIBLE_SHAPE
from scrgroup.scr._grouped._trials import Arena, Trials
from scrgroup.scr._mask_choice import APART, Extent, mask_around
from scrgroup.scr._options import FitOptions
from scrgroup.scr._solve import merged_cells


def layout_arena(
    fit: Fit,
    detectors: Detectors,
    detector: str,
    options: FitOptions,
    stated: dict[str, float | None],
) -> Arena:
    """``stated`` holds any intercept and sigma that were given apart from the estimates."""
    if detector not in ("proximity", "count"):
        raise InputError(
            f"an assumed grouping covers proximity and count detectors, not {detector}. With the "
            "capture data, the bootstrap correction takes a group size and cohesion for any"
        )
    function = detection_function(options.detection_function)
    known = {role_of(row): row.estimate for row in reversed(fit.uncorrected)} | {
        k: v for k, v in stated.items() if v is not None
    }
    if lacking := [
        flag
        for role, flag in (("intercept", function.intercept), ("sigma", "sigma"))
        if role not in known
    ]:
        flags = " and ".join(f"--{name}" for name in lacking)
        raise InputError(f"without capture data the detection function must be given: {flags}")
    intercept, sigma = known["intercept"], known["sigma"]
    if not (0 < sigma < np.inf and 0 < intercept <= (1000 if function.on_hazard else 1)):
        raise InputError(
            f"{function.intercept} = {intercept:g} with sigma = {sigma:g} is no detection function"
        )
    buffer = options.buffer or (function.reach(sigma, 1e-5) if options.habitat is None else None)
    extent = Extent(buffer, options.spacing or sigma / 2.5)
    cells = (options.masks[0] if options.masks else mask_around(detectors, options, extent))._cells
    (cells,) = merged_cells([cells], sigma / 3) or [cells]
    trials = Trials(detectors, cells.tiles, function.reach(sigma, NEGLIGIBLE_SHAPE))
    arena = Arena(trials, function, detector == "proximity", intercept, sigma, 0.0)
    _check_scale(arena, detectors)
    return arena


def _check_scale(arena: Arena, detectors: Detectors) -> None:
    from scipy.spatial import KDTree

    nearest = KDTree(detectors.xy).query(detectors.xy, k=2)[0][:, 1].min()
    if (
        nearest > arena.function.reach(arena.sigma, 1e-4)
        or arena.sigma > 20 * np.ptp(detectors.xy, axis=0).max()
    ):
        raise InputError(
            f"this layout could not estimate a sigma of {arena.sigma:g}; is it in metres?"
        )
    if not arena.expected_seen > 0:
        raise InputError(APART)
