"""Maximise a model's likelihood on given masks: from a pilot, on merged cells, then exactly."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from scrgroup.core._errors import FitError
from scrgroup.core._types import Floats
from scrgroup.inference._intervals import to_link
from scrgroup.inference._optimise import TOLERANCE, Evaluation, Maximum, maximise
from scrgroup.scr._data import Session, SpatialData
from scrgroup.scr.habitat._cells import Cells
from scrgroup.scr.habitat._mask import Mask
from scrgroup.scr.likelihood._coefficients import named_coefficients, point_with
from scrgroup.scr.likelihood._detector_effects import (
    FIRST_SD,
    MarginalLikelihood,
)
from scrgroup.scr.likelihood._hcov import HcovLikelihood
from scrgroup.scr.likelihood._log_likelihood import Form, LogLikelihood, climb, with_density_set
from scrgroup.scr.likelihood._mixture_search import (
    is_mostly_unknown,
    search_latent,
    search_recorded,
)
from scrgroup.scr.likelihood._model import DensityDesign, SpatialModel
from scrgroup.scr.likelihood._solution import Solution
from scrgroup.scr.observation._curves import Curve
from scrgroup.scr.observation._detection import Detection, squared_distances

_SAMPLED_ANIMALS = 300


@dataclass(frozen=True)
class Pilot:
    detection: Detection
    most_detections: int
    mean_detections: float

    @property
    def sigma(self) -> float:
        return self.detection.sigma

    def coefficients(self, model: SpatialModel) -> Floats:
        start = np.zeros(model.observation.matrix.shape[1])
        parts = model.observation.columns, self.detection.values, model.curve.links
        for columns, value, link in zip(*parts, strict=True):
            start[columns.start] = to_link(value, link)
        return start


def check_estimable(data: SpatialData) -> None:
    if not any(session.animals for session in data.sessions):
        raise FitError("no animals", "no animal was detected, so nothing can be estimated")
    if not any(len(session.moves) for session in data.sessions):
        raise FitError(
            "no spatial recaptures",
            "no animal was detected at two places, so sigma cannot be estimated, and nor can "
            "density. Detectors may be too far apart for this species, or the survey too short",
        )


def pilot_estimates(data: SpatialData, curve: Curve) -> Pilot:
    sessions = [session for session in data.sessions if session.animals]
    animals = sum(len(session.animals) for session in sessions)
    detections = sum(len(session.detections) for session in sessions)
    unit = Detection(curve, (1.0, 1.0, *curve.shape_parameters.values()))
    # Per coordinate, the half-normal's variance is sigma squared and the exponential's thrice it.
    variance = _mean_square(data) / (2.5 if unit.is_pointed else 1)
    shape = unit.having(sigma=math.sqrt(variance))
    exposure = np.concatenate([_exposure(session, shape) for session in sessions])
    hazard = _poisson_mean(detections / animals) * len(exposure) / exposure.sum()
    height = hazard if shape.is_hazard else min(-math.expm1(-hazard), 0.8)
    most = max(int(session._spread.counts.max()) for session in sessions)
    return Pilot(shape.having(**{curve.height: height}), most, detections / animals)


def spread_of_detections(data: SpatialData) -> float:
    """The SD in each coordinate of an animal's detections, which needs no model."""
    return math.sqrt(_mean_square(data))


def _mean_square(data: SpatialData) -> float:
    squares = sum(session._spread.squares for session in data.sessions if session.animals)
    return squares / max(2 * sum(len(s.detections) - len(s.animals) for s in data.sessions), 1)


def _exposure(session: Session, detection: Detection) -> Floats:
    sample = session._spread.centres[:: math.ceil(len(session.animals) / _SAMPLED_ANIMALS)]
    shape = detection.shape(squared_distances(sample, session.detectors.xy))
    return shape @ session.detectors._total_effort + 1e-3


def _poisson_mean(mean_if_seen: float) -> float:
    """The mean of a Poisson count whose mean, given that it is above zero, is this."""
    mean = mean_if_seen
    for _ in range(6):
        mean -= (mean + mean_if_seen * math.expm1(-mean)) / (1 - mean_if_seen * math.exp(-mean))
    return mean


_FEWEST_MERGED_CELLS = 60
# After a step under the first, what is left is less than the error from merging the cells.
_FOR_A_START, _ROUGHLY, _TRIAL_TOLERANCE = 0.06, 0.02, 0.05
# In sigmas. A search that takes many steps starts on cells so wide, however sharp some centres are.
_ROUGH_SPACING = 0.9


def resolving_spacing(detection: Detection, most_detections: int) -> float:
    """A spacing that resolves the centre of the animal with the most detections.

    Its centre is known to within sigma / sqrt(detections). A sum over cells that far apart
    integrates a normal curve to about 1e-8; the exponential's peak needs finer cells.
    """
    share = min(0.5, 1 / math.sqrt(most_detections))
    return detection.finest_scale * share * (0.7 if detection.is_pointed else 1)


def solve(
    model: SpatialModel,
    masks: Sequence[Mask],
    form: Form,
    pilot: Pilot,
    start: Floats | Mapping[str, float] | None = None,
    density: DensityDesign | None = None,
    *,
    trial: bool = False,
) -> Solution:
    """``start`` has the detection coefficients to begin with.

    Or it names coefficients, with D per squared unit; the search then only climbs from there.
    A ``trial`` is only for its density: it stops sooner, and seeks no rival maxima.
    """
    masks = [
        mask if mask._copies == session.overlaid else replace(mask, _copies=session.overlaid)
        for mask, session in zip(masks, model.data.sessions, strict=True)
    ]
    density = density or DensityDesign(model.formulas["D"], model.data, masks)
    cells = [density.cells(session, mask) for session, mask in enumerate(masks)]
    levels = density.levels[:, : 0 if form == "conditional" else None]
    kind = HcovLikelihood if model.as_hcov else LogLikelihood
    likelihood = kind(model, cells, levels, form)
    point = np.zeros(likelihood.size)
    detection = start if isinstance(start, np.ndarray) else pilot.coefficients(model)
    point[: len(detection)] = detection
    if named := isinstance(start, Mapping):
        weights = named_coefficients(model, density, likelihood)
        point = point_with(start, weights, with_density_set(likelihood, point)[0])

    spacing = 1.8 * resolving_spacing(pilot.detection, pilot.most_detections)
    if model.classes.latent is not None or model.has_effects:
        spacing = max(spacing, _ROUGH_SPACING * pilot.sigma)
    merged = merged_cells(cells, spacing)
    rough = kind(model, merged, levels, form) if merged else None
    search = None
    if model.classes.latent is not None and not trial:
        maximum, search = search_latent(model, likelihood, rough or likelihood, point, named)
    else:
        maximum = (
            maximise(likelihood, point, tolerance=_TRIAL_TOLERANCE if trial else TOLERANCE)
            if named
            else _from_rough(likelihood, rough, point)
        )
        if model.classes.count > 1 and not trial and is_mostly_unknown(model):
            point = np.pad(pilot.coefficients(model), (0, likelihood.size - len(detection)))
            maximum, search = search_recorded(
                model, likelihood, rough or likelihood, maximum, point, named
            )
    bounded = form == "binomial" and _fewer_than_seen(likelihood, maximum.point)
    if bounded:
        maximum = _at_number_seen(likelihood, likelihood, maximum)
    plain = Solution(model, tuple(masks), density, likelihood, maximum, bounded, search)
    return _with_detector_effects(plain, merged) if model.has_effects else plain


def _from_rough(likelihood: LogLikelihood, rough: LogLikelihood | None, start: Floats) -> Maximum:
    trial = climb(rough, start, tolerance=_FOR_A_START) if rough else None
    if trial and trial.interior and (maximum := maximise(likelihood, trial.point)).converged:
        return maximum
    return climb(likelihood, start)


def _with_detector_effects(plain: Solution, merged: Sequence[Cells]) -> Solution:
    model, form, start = plain.model, plain.likelihood.form, np.append(plain.coefficients, FIRST_SD)
    levels = np.pad(plain.likelihood.levels, ((0, 0), (0, 1)))
    likelihood = LogLikelihood(model, plain.likelihood.cells, levels, form)
    marginal = MarginalLikelihood(model, likelihood)
    if merged:
        rough = MarginalLikelihood(model, LogLikelihood(model, merged, levels, form))
        if (trial := rough.maximum(start, _ROUGHLY)).converged:
            start = trial.point
            marginal.continue_from(rough)
    maximum = marginal.maximum(start)
    if bounded := form == "binomial" and _fewer_than_seen(likelihood, maximum.point):
        maximum = _at_number_seen(likelihood, marginal, maximum)
    maximum, effects = marginal.finish(maximum)
    return replace(
        plain,
        likelihood=likelihood,
        maximum=maximum,
        at_number_seen=bounded,
        effects=effects,
        without_effects=plain,
    )


def merged_cells(cells: Sequence[Cells], spacing: float) -> list[Cells]:
    """The cells merged to about this spacing, or none if they are that coarse already."""
    most = min(math.sqrt(len(part.xy) / _FEWEST_MERGED_CELLS) for part in cells)
    factor = round(min(spacing / max(part.spacing for part in cells), most))
    return [part.merged(factor) for part in cells] if factor > 1 else []


def _fewer_than_seen(likelihood: LogLikelihood, point: Floats) -> bool:
    sizes = (likelihood.log_population(s, point)[0] for s in range(len(likelihood.counts)))
    return any(n and u < math.log(n) for u, n in zip(sizes, likelihood.counts, strict=True))


def _at_number_seen(
    likelihood: LogLikelihood, objective: Callable[[Floats], Evaluation], free: Maximum
) -> Maximum:
    """The maximum with N no less than n, and the curvature there of the unbounded likelihood."""
    likelihood.bounded = True
    bounded = maximise(objective, free.point)
    likelihood.bounded = False
    return replace(bounded, last=objective(bounded.point), step=0 * bounded.step)
