"""A normal effect on each detector's log hazard, integrated out by Laplace's method.

The effects are u = sd * z for standard normal z, so that an SD of 0 is an ordinary point. With W
the information about u and M = I + sd^2 W, the marginal log-likelihood is that at the likeliest z,
less z'z / 2, less log det(M) / 2. The SD is the last coefficient, and its sign means nothing.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from scrgroup.core._errors import FitError, InputError
from scrgroup.core._types import Floats, Ints
from scrgroup.inference._optimise import TOLERANCE, Evaluation, Maximum, differences, maximise
from scrgroup.scr._data import SpatialData
from scrgroup.scr.habitat._cells import Cells
from scrgroup.scr.likelihood._effect_slopes import EffectSlopes, Weighed
from scrgroup.scr.likelihood._log_likelihood import LogLikelihood
from scrgroup.scr.likelihood._model import SpatialModel
from scrgroup.scr.likelihood._terms import HAZARD, Terms
from scrgroup.scr.observation._curves import kernel_power

MOST_EFFECTS = 2000
FIRST_SD = 0.4
_HIGHEST_SD = 6.0
_MODE_TOLERANCE = 1e-5
# Slopes by differences cannot lead much nearer than this, a twentieth of a standard error.
_LEAST_GAIN = 0.0025
_SHORTEST_SECANT, _LONGEST_SECANT = 0.02, 1.0
_SLOPE_STEP, _BEND_STEP = 1e-3, 0.03
# The most of log det(M)'s derivatives that may rest on a guess at how it changes with z.
_GUESSED_SLOPE, _GUESSED_BEND = 0.05, 3.0


def effect_indices(data: SpatialData) -> list[Ints]:
    """By session. A detector with the same name and place in several sessions has one effect."""
    known: dict[tuple[str, float, float], int] = {}
    indices = [
        np.array(
            [
                known.setdefault((name, x, y), len(known))
                for name, (x, y) in zip(s.detectors.names, s.detectors.xy.tolist(), strict=True)
            ]
        )
        for s in data.sessions
    ]
    if len(known) > MOST_EFFECTS:
        raise InputError(
            f"{len(known):,} detectors are too many for a random effect; the limit is "
            f"{MOST_EFFECTS:,}"
        )
    return indices


def with_effects(terms: Terms, effects: Floats) -> Terms:
    """With each hazard multiplied. Log hazards only gain a constant, and are left as they are."""
    sums = terms.field_detectors
    scaled = np.repeat(terms.field_kinds == HAZARD, np.diff(sums.starts))
    weights = sums.weights * np.exp(effects[sums.items] * scaled)
    return terms._replace(field_detectors=sums._replace(weights=weights))


class _Joint(NamedTuple):
    """The log-likelihood for given effects, with its derivatives by them."""

    effects: Floats
    value: float
    gradient: Floats
    information: Floats
    values: list[Floats]  # of each session's terms
    slopes: list[Floats]  # of each session's rows, by its own detectors' effects


class _Mode(NamedTuple):
    """At the likeliest z. ``path`` is its derivative by the coefficients."""

    point: Floats
    z: Floats
    joint: _Joint
    inverse: Floats  # of M
    log_det: float
    path: Floats


class _Detail(NamedTuple):
    mode: _Mode
    plain: Evaluation  # with the effects held fixed
    cross: Floats  # the derivative of the joint gradient by the coefficients
    profile: Floats  # the Hessian, but for that of log det(M)


@dataclass(frozen=True, eq=False)
class FittedEffects:
    """By session: each detector's likeliest effect, and its derivative by the coefficients.

    ``slopes`` is what that adds to the gradient of each of the likelihood's rows. ``added`` is the
    change in the information from that with the effects held fixed, and ``prior`` the part of the
    information that comes from their distribution, and not from the animals. ``noise`` is the
    variance of a typical detector's effect, if it were estimated alone.
    """

    values: list[Floats]
    errors: list[Floats]
    paths: list[Floats]
    slopes: list[Floats]
    added: Floats
    prior: Floats
    noise: float


class MarginalLikelihood:
    """Each search for the mode starts from the last one found."""

    def __init__(self, model: SpatialModel, likelihood: LogLikelihood) -> None:
        self._model, self._likelihood = model, likelihood
        self._indices = effect_indices(model.data)
        self._cells = [
            cells_for_effects(model, index, cells) for index, cells in enumerate(likelihood.cells)
        ]
        self._sessions = [
            EffectSlopes(histories.terms, cells, model.observation)
            for histories, cells in zip(model.histories, self._cells, strict=True)
        ]
        self._count = max(int(index.max()) for index in self._indices) + 1
        self._last: _Mode | None = None
        self._bends = np.zeros((likelihood.size,) * 2)
        self._steepest, self._escapes = math.inf, 0
        self._slopes: tuple[Floats, Floats] | None = None

    def maximum(self, start: Floats, tolerance: float = TOLERANCE) -> Maximum:
        return maximise(self, start, tolerance=tolerance, least_gain=_LEAST_GAIN)

    def continue_from(self, other: "MarginalLikelihood") -> None:
        self._last, self._bends = other._last, other._bends

    def __call__(self, point: Floats) -> Evaluation:
        self._escapes += abs(point[-1]) > _HIGHEST_SD
        if self._escapes > 2:
            raise FitError(
                "detector_sd ran away",
                f"detector_sd ran past {_HIGHEST_SD:g}: a few detectors have nearly all the "
                "detections, as when a few large groups travel together. Fit the model without "
                "(1 | detector), and use the pairwise interval",
            )
        if abs(point[-1]) > _HIGHEST_SD or (found := self._mode(point)) is None:
            return Evaluation(-math.inf, 0 * point, np.zeros((len(point),) * 2))
        value, mode = found
        sd, z, joint, path = point[-1], mode.z, mode.joint, mode.path.copy()
        path[:, -1] = mode.inverse @ (joint.gradient - sd * joint.information @ z)
        mode = mode._replace(path=path.copy())
        # Far from the maximum a rough slope serves.
        guessed = max(_GUESSED_SLOPE, self._steepest / 20)
        log_det_slopes, cross = np.empty(len(point)), np.zeros_like(path)
        for j, step in enumerate(_SLOPE_STEP * np.eye(len(point))):
            log_det, shift, moved = self._beside(mode, point + step, guessed * _SLOPE_STEP)
            log_det_slopes[j] = (log_det - mode.log_det) / _SLOPE_STEP
            if j < len(point) - 1:
                cross[:, j] = (moved.gradient - joint.gradient) / _SLOPE_STEP
                cross[:, j] += joint.information @ (moved.effects - joint.effects) / _SLOPE_STEP
                path[:, j] += shift / _SLOPE_STEP
        self._last = mode = mode._replace(path=path)

        bends = self._rough_bends(mode, log_det_slopes)
        log_det_slopes = log_det_slopes - bends.diagonal() * _SLOPE_STEP / 2
        plain = self._with_fixed_effects(point, sd * z, joint)
        gradient = plain.gradient - log_det_slopes / 2
        gradient[-1] += joint.gradient @ z
        self._steepest = float(np.abs(gradient).max())
        profile = plain.hessian.copy()
        profile[-1] = profile[:, -1] = z @ cross
        profile[-1, -1] = -z @ joint.information @ z
        profile += path.T @ path + sd**2 * path.T @ joint.information @ path
        hessian = profile - bends / 2
        detail = _Detail(mode, plain, cross, profile)
        return Evaluation(value - mode.log_det / 2, gradient, hessian, detail)

    def finish(self, maximum: Maximum) -> tuple[Maximum, FittedEffects]:
        """With the whole Hessian, and each session's rows as the ``detail``."""
        if maximum.last.detail is None:
            raise FitError(
                "no detector effects",
                "the detectors' effects could not be found; fit the model without them",
            )
        mode, plain, cross, profile = maximum.last.detail
        _, bends = differences(
            lambda point: self._beside(mode, point, _GUESSED_BEND * _BEND_STEP**2)[0],
            mode.point,
            mode.log_det,
            central=False,
            step=_BEND_STEP,
        )
        hessian, sd = profile - bends / 2, mode.point[-1]
        path = sd * mode.path
        path[:, -1] += mode.z
        mixed = cross.T @ path
        from_data = path.T @ mode.joint.information @ path - mixed - mixed.T - plain.hessian
        curvatures, axes = np.linalg.eigh(np.nan_to_num(-hessian - from_data))
        effects = sd * mode.z + path @ maximum.step
        errors = abs(sd) * np.sqrt(mode.inverse.diagonal())
        informations = mode.joint.information.diagonal().clip(0)
        weights = informations / (1 + sd**2 * informations) ** 2
        fitted = FittedEffects(
            values=[effects[index] for index in self._indices],
            errors=[errors[index] for index in self._indices],
            paths=[path[index] for index in self._indices],
            slopes=[s @ path[i] for s, i in zip(mode.joint.slopes, self._indices, strict=True)],
            added=plain.hessian - hessian,
            prior=(axes * curvatures.clip(0)) @ axes.T,
            noise=float(weights.sum() / (weights @ informations + 1e-300)),
        )
        last = maximum.last._replace(hessian=hessian, detail=plain.detail)
        return replace(maximum, last=last), fitted

    def _mode(self, point: Floats) -> tuple[float, _Mode] | None:
        sd, identity, last = point[-1], np.eye(self._count), self._last

        def objective(z: Floats) -> Evaluation:
            joint = self._joint(point, sd * z)
            bend = -identity - sd**2 * joint.information
            return Evaluation(joint.value - float(z @ z) / 2, sd * joint.gradient - z, bend, joint)

        path = np.zeros((self._count, len(point))) if last is None else last.path
        start = np.zeros(self._count) if last is None else last.z
        if last is not None:
            start = start + (path @ (point - last.point)).clip(-1, 1)
        found = maximise(objective, start, tolerance=_MODE_TOLERANCE)
        sign, log_det = np.linalg.slogdet(-found.last.hessian)
        if not (found.converged and sign > 0):
            return None
        inverse, z = np.linalg.inv(-found.last.hessian).astype(float), found.point - found.step
        return found.value, _Mode(point, z, found.last.detail, inverse, log_det, path)

    def _beside(self, mode: _Mode, point: Floats, guessed: float) -> tuple[float, Floats, _Joint]:
        """At a nearby point: log det(M), and how far the likeliest z lies from the path's."""
        sd, on_path = point[-1], mode.z + mode.path @ (point - mode.point)
        left_over, z = mode.point[-1] * mode.joint.gradient - mode.z, on_path
        for _ in range(2):
            joint = self._joint(point, sd * z)
            shift = mode.inverse @ (sd * joint.gradient - z - left_over)
            # A detector's information is about in proportion to its hazard.
            changes, z = sd * (1 - mode.inverse.diagonal()) * shift, z + shift
            if np.abs(changes).sum() < guessed:
                break
        log_det = np.linalg.slogdet(np.eye(self._count) + sd**2 * joint.information)[1]
        return log_det + changes.sum(), z - on_path, joint

    def _rough_bends(self, mode: _Mode, slopes: Floats) -> Floats:
        """For the search, the Hessian of log det(M): its main term, and what steps have shown."""
        sd, ratio = mode.point[-1], mode.inverse @ mode.joint.information
        main = np.zeros_like(self._bends)
        main[-1, -1] = 2 * ratio.trace() - 4 * sd**2 * (ratio * ratio.T).sum()
        if self._slopes is not None:
            step = mode.point - self._slopes[0]
            length = float(np.linalg.norm(step))
            if _SHORTEST_SECANT * max(abs(sd), 0.05) < length < _LONGEST_SECANT:
                step /= length
                miss = (slopes - self._slopes[1]) / length - (main + self._bends) @ step
                change = np.outer(miss - step * (miss @ step) / 2, step)  # Powell's update
                self._bends = self._bends + change + change.T
        self._slopes = mode.point, slopes
        return main + self._bends

    def _joint(self, point: Floats, effects: Floats) -> _Joint:
        model, size = self._model, self._likelihood.split - self._model.share_count
        weighed = [
            session.weigh(point, effects[index])
            for session, index in zip(self._sessions, self._indices, strict=True)
        ]
        # Rows without derivatives by the coefficients, which are not needed here.
        mixed = [
            model.mixed(s, np.pad(part.values[:, None], ((0, 0), (0, size + size**2))), point)
            for s, part in enumerate(weighed)
        ]
        value = self._likelihood.assemble(point, [part.rows for part in mixed]).value
        gradient, information = np.zeros(self._count), np.zeros((self._count,) * 2)
        slopes = []
        for s, index in enumerate(self._indices if math.isfinite(value) else ()):
            weights, bend = self._likelihood.row_weights(s, point, mixed[s].rows)
            own, hessian = row_slopes(
                self._sessions[s], weighed[s], model.histories[s].sources, mixed[s].chances, weights
            )
            gradient[index] += weights @ own
            information[np.ix_(index, index)] -= hessian + bend * np.outer(own[0], own[0])
            slopes.append(own)
        return _Joint(
            effects, value, gradient, information, [part.values for part in weighed], slopes
        )

    def _with_fixed_effects(self, point: Floats, effects: Floats, joint: _Joint) -> Evaluation:
        model, integrals = self._model, []
        for s, (index, cells) in enumerate(zip(self._indices, self._cells, strict=True)):
            terms = with_effects(model.histories[s].terms, effects[index])
            rows = model.integrator(terms, cells)(point)
            rows[:, 0] = joint.values[s]
            integrals.append(model.mixed(s, rows, point).rows)
        return self._likelihood.assemble(point, integrals)


def cells_for_effects(model: SpatialModel, session: int, cells: Cells) -> Cells:
    """Those that the model's integrator sums over."""
    xy = model.data.sessions[session].detectors.xy
    return cells if kernel_power(model.curve) else cells.coarser_away_from(xy)


def row_slopes(
    session: EffectSlopes, weighed: Weighed, sources: Ints, chances: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """The gradients of the likelihood's rows by the effects, and their weighted Hessian."""
    shares = weights[:, None] * chances
    factors = np.bincount(sources.ravel().clip(0), shares.ravel(), len(weighed.values))
    gradients, hessian = session.derivatives(weighed, factors.astype(float))
    means = (chances[:, None] @ gradients[sources])[:, 0]
    if sources.shape[1] > 1:
        gaps = (gradients[sources] - means[:, None]).reshape(sources.size, -1)
        hessian += (gaps.T * shares.ravel()) @ gaps
    return means, hessian
