"""Signs that the habitat, the region or the unit of the coordinates is not what was meant."""

from collections.abc import Iterator

import numpy as np

from scrgroup.core._text import number
from scrgroup.scr._data import SpatialData
from scrgroup.scr._options import FitOptions
from scrgroup.scr._start import Pilot

_LEAST_SIGMA = 3


def place_warnings(data: SpatialData, options: FitOptions, pilot: Pilot) -> Iterator[str]:
    sessions, unit = data.sessions, options.units.length_name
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
