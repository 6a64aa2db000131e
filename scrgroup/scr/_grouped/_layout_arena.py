"""The survey that a layout and a detection function imply, where there are no capture data."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from scrgroup.core._errors import InputError
from scrgroup.core._fit import Fit
from scrgroup.core._text import first_word
from scrgroup.scr._data import Detectors
from scrgroup.scr._detection import DetectionFunction, detection_function
from scrgroup.scr._fitting import fit_options
from scrgroup.scr._grouped._arenas import NEGLIGIBLE_SHAPE
from scrgroup.scr._grouped._trials import Arena, Trials
from scrgroup.scr._mask_choice import APART, Extent, mask_around
from scrgroup.scr._solve import merged_cells

_NAMES = {"g0": "g0", "p0": "g0", "lambda0": "lambda0", "lam0": "lambda0", "sigma": "sigma"}


def layout_arena(
    fit: Fit,
    detectors: Detectors,
    *,
    detector: str = "proximity",
    g0: float | None = None,
    lambda0: float | None = None,
    sigma: float | None = None,
    **others: Any,
) -> Arena:
    """Values of the detection function that are not given are taken from the fit's rows."""
    if detector not in ("proximity", "count"):
        raise InputError(
            f"an assumed grouping covers proximity and count detectors, not {detector}. With the "
            "capture data, the bootstrap correction takes a group size and cohesion for any"
        )
    known: dict[str | None, float | None] = {
        _NAMES.get(first_word(row.parameter)): row.estimate for row in reversed(fit.uncorrected)
    }
    if g0 is not None or lambda0 is not None:
        known |= {"g0": g0, "lambda0": lambda0}
    known["sigma"] = known.get("sigma") if sigma is None else sigma
    usual = "halfnormal" if known.get("lambda0") is None else "hazard-halfnormal"
    options = fit_options(**{"detection_function": usual, **others})
    function = detection_function(options.detection_function)
    intercept, sigma = _curve(function, known)
    buffer = options.buffer or (function.reach(sigma, 1e-5) if options.habitat is None else None)
    extent = Extent(buffer, options.spacing or sigma / 2.5)
    cells = (options.masks[0] if options.masks else mask_around(detectors, options, extent))._cells
    (cells,) = merged_cells([cells], sigma / 3) or [cells]
    trials = Trials(detectors, cells.tiles, function.reach(sigma, NEGLIGIBLE_SHAPE))
    arena = Arena(trials, function, detector == "proximity", intercept, sigma, 0.0)
    _check_scale(arena, detectors)
    return arena


def _curve(function: DetectionFunction, known: Mapping[Any, float | None]) -> tuple[float, float]:
    if known.get("g0" if function.on_hazard else "lambda0") is not None:
        raise InputError("lambda0 goes with the hazard-halfnormal function, and g0 with the others")
    intercept, sigma = known.get(function.intercept), known["sigma"]
    if intercept is None or sigma is None:
        flags = " and ".join(
            f"--{n}" for n in (function.intercept, "sigma") if known.get(n) is None
        )
        raise InputError(f"without capture data the detection function must be given: {flags}")
    if not (0 < sigma < np.inf and 0 < intercept <= (1000 if function.on_hazard else 1)):
        raise InputError(
            f"{function.intercept} = {intercept:g} with sigma = {sigma:g} is impossible"
        )
    return intercept, sigma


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
