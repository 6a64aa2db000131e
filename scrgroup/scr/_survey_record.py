"""The detectors, effort and habitat of a fit, as plain data from which to simulate it again."""

import math
from typing import Any

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from scrgroup.scr._result import SpatialFit
from scrgroup.scr._summed_occasions import in_parts
from scrgroup.scr.habitat._mask import Mask, buffered

_SAME_AREA = 0.03


def survey_record(fit: SpatialFit) -> dict[str, Any]:
    """Of the session that saw the median number of animals, with its tables as a scenario's."""
    data, options = fit.data, fit._options
    by_size = sorted((len(s.animals), at) for at, s in enumerate(data.sessions) if s.animals)
    index = by_size[len(by_size) // 2][1]
    session = data.sessions[index]
    detectors = session.detectors
    if session.summed and data.detector == "count":  # groupmates share an occasion's count
        detectors = in_parts(detectors, min(math.ceil(detectors.effort.max()), 100))
    xy, effort = detectors.xy[detectors.ever_on], detectors.effort[detectors.ever_on]
    buffer, shape = fit.diagnostics["mask"]["buffer"], options.habitat
    if options.masks:
        shape = _outline(fit.masks[index])
    elif shape is not None and buffer:
        shape = (shape & buffered(xy, buffer)).buffer(0)
    habitat = {"buffer": buffer} if shape is None else {"polygon": shapely.to_wkt(shape, -1)}
    return {
        "session": session.name,
        "even_density": not fit._solution.density.spatial,
        "habitat": habitat | ({"crs": str(data.crs)} if data.crs else {}),
        "detectors": {
            "layout": "given",
            "type": data.detector,
            "occasions": detectors.occasions,
            "effort": effort.tolist() if np.ptp(effort) else float(effort.flat[0]),
            "points": xy.tolist(),
        },
    }


def _outline(mask: Mask) -> BaseGeometry:
    """Cells are joined in whole steps of their lattice, so that rounding leaves no slivers."""
    origin, shares = mask.xy[mask._shares.argmax()], mask._shares
    steps = np.rint((mask.xy[shares >= min(0.5, shares.max())] - origin) / mask.spacing)
    x, y = np.unique(steps, axis=0).T
    starts = np.flatnonzero(np.append(True, (np.diff(x) != 0) | (np.diff(y) != 1)))
    ends = np.append(starts[1:], len(x)) - 1
    strips = shapely.box(x[starts] - 0.5, y[starts] - 0.5, x[ends] + 0.5, y[ends] + 0.5)
    joined = shapely.union_all(strips).simplify(0)
    if abs(joined.area / shares.sum() - 1) < _SAME_AREA:
        return shapely.transform(joined, lambda corners: origin + corners * mask.spacing)
    halves = mask.spacing / 2 * np.sqrt(shares)[:, None]  # the cells are on no one lattice
    return shapely.union_all(shapely.box(*(mask.xy - halves).T, *(mask.xy + halves).T))
