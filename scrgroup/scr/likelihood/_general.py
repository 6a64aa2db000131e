"""Each history's integral over habitat, with its score and Hessian, for any curve.

It takes the same terms as the tuned kernel, and gives the same rows. A quantity is carried as its
*expansion*: an array by item, row and cell, whose rows are a value, its gradient by the detection
coefficients, and the lower triangle of its Hessian. Sums of expansions are then matrix products.
"""

from typing import Any

import numpy as np

from scrgroup.core._types import Floats
from scrgroup.scr.habitat._cells import Cells
from scrgroup.scr.likelihood._terms import LOG_ODDS, LOG_SEEN, Terms, sources_of
from scrgroup.scr.observation._detection import Detection, squared_distances
from scrgroup.scr.observation._detector_types import capture_factor, chance_seen
from scrgroup.scr.observation._parameter_classes import ObservationModel

# Few enough to stay in the processor's cache, and enough to hide the cost of a NumPy call.
_NUMBERS_AT_ONCE = 1_000_000
_FEWEST_CELLS_AT_ONCE = 16


class GeneralIntegrator:
    """No cell is skipped, as a tail may be heavy. Far from every detector, cells are merged."""

    def __init__(self, terms: Terms, cells: Cells, observation: ObservationModel) -> None:
        self._cells, self._observation = cells.coarser_away_from(terms.detectors), observation
        self._columns = observation.matrix.shape[1]
        self.size = self._columns + cells.covariates.shape[1]
        self._lower = np.tril_indices(self._columns)
        # A source is one class of parameter values at one detector.
        self._classes, places, kinds, sums = sources_of(terms)
        self._xy = terms.detectors[places]
        self._kinds = 3 if LOG_ODDS in terms.field_kinds else 2
        items = kinds * len(places) + sums.items
        self._fields = sums._replace(items=items).matrix(self._kinds * len(places))
        self._is_seen = terms.compound_kinds == LOG_SEEN
        self._compound_fields = terms.compound_fields.matrix(len(terms.field_kinds))
        self._history_fields = terms.history_fields.matrix(len(terms.field_kinds))
        self._history_compounds = terms.history_compounds.matrix(len(terms.compound_kinds))

    def __call__(self, coefficients: Floats) -> Floats:
        """A row for each history: the log integral, its gradient, and its Hessian, flattened."""
        cells, columns, histories = self._cells, self._columns, self._history_fields.shape[0]
        detection, log_weights = (
            self._detection(coefficients),
            self._log_weights(coefficients, cells),
        )
        # Sums over cells, relative to the history's likeliest cell so far.
        shift, mass = np.full(histories, -1e300), np.zeros(histories)
        first, second = np.zeros((histories, self.size)), np.zeros((histories, *[self.size] * 2))
        for part in self._parts(cells):
            expanded = self._histories(detection, cells.xy[part])
            value = expanded[:, 0] + log_weights[part]
            top = np.maximum(shift, value.max(axis=1))
            weights, shrink, shift = np.exp(value - top[:, None]), np.exp(shift - top), top
            over_space = np.broadcast_to(
                cells.covariates[part].T, (histories, *cells.covariates[part].T.shape)
            )
            scores = np.concatenate([expanded[:, 1 : 1 + columns], over_space], axis=1)
            weighted = scores * weights[:, None]
            mass = mass * shrink + weights.sum(axis=1)
            first = first * shrink[:, None] + weighted.sum(axis=2)
            second = second * shrink[:, None, None] + weighted @ scores.transpose(0, 2, 1)
            second[:, *self._lower] += (expanded[:, 1 + columns :] @ weights[:, :, None])[:, :, 0]
        gradient = first / mass[:, None]
        hessian = np.tril(second / mass[:, None, None] - gradient[:, :, None] * gradient[:, None])
        hessian += np.tril(hessian, -1).transpose(0, 2, 1)
        return np.column_stack([shift + np.log(mass), gradient, hessian.reshape(histories, -1)])

    def log_intensities(self, coefficients: Floats, cells: Cells) -> Floats:
        """What is summed, for each history (row) and each of some cells."""
        detection = self._detection(coefficients)
        parts = [self._histories(detection, cells.xy[part])[:, 0] for part in self._parts(cells)]
        return np.hstack(parts) + self._log_weights(coefficients, cells)

    def _detection(self, coefficients: Floats) -> Detection:
        return self._observation.detection(coefficients).of(self._classes[:, None])

    def _log_weights(self, coefficients: Floats, cells: Cells) -> Floats:
        return np.log(cells.areas) + cells.covariates @ coefficients[self._columns : self.size]

    def _parts(self, cells: Cells) -> list[slice]:
        items = sum(self._fields.shape) + 2 * self._history_fields.shape[0]
        held = items * (1 + self.size + len(self._lower[0]))
        step = max(_NUMBERS_AT_ONCE // held, _FEWEST_CELLS_AT_ONCE)
        return [slice(start, start + step) for start in range(0, len(cells.xy), step)]

    def _histories(self, detection: Detection, xy: Floats) -> Floats:
        """The expansion of each history's log probability, given a centre at each point."""
        log_hazard = self._log_hazards(detection, xy)
        h = np.exp(log_hazard[:, 0])
        kinds = [self._through(log_hazard, h, h, h), log_hazard]  # as HAZARD and LOG_HAZARD
        if self._kinds > LOG_ODDS:
            factor, slope, bend = capture_factor(h)
            value, slope, bend = log_hazard[:, 0] + factor, 1 + h * slope, h * (slope + h * bend)
            kinds.append(self._through(log_hazard, value, slope, bend))
        fields = _sum(self._fields, np.concatenate(kinds))
        totals = _sum(self._compound_fields, fields)
        functions = np.empty((3, *totals[:, 0].shape))
        functions[:, self._is_seen] = _log_seen(totals[self._is_seen, 0])
        functions[:, ~self._is_seen] = capture_factor(totals[~self._is_seen, 0])
        compounds = self._through(totals, *functions)
        return _sum(self._history_fields, fields) + _sum(self._history_compounds, compounds)

    def _log_hazards(self, detection: Detection, xy: Floats) -> Floats:
        value, gradient, hessian = detection.log_hazard(squared_distances(self._xy, xy))
        design = self._observation.matrix[self._classes].T[:, :, None]
        parameter, (i, j) = self._observation.parameter_of_column, self._lower
        bends = design[i] * design[j] * hessian[parameter[i], parameter[j]]
        return np.concatenate([value[None], design * gradient[parameter], bends]).transpose(1, 0, 2)

    def _through(self, inner: Floats, value: Floats, slope: Floats, bend: Floats) -> Floats:
        """The chain rule, for a function with this value and these two derivatives."""
        gradient, (i, j) = inner[:, 1 : 1 + self._columns], self._lower
        result = slope[:, None] * inner
        result[:, 0] = value
        result[:, 1 + self._columns :] += (bend[:, None] * gradient)[:, i] * gradient[:, j]
        return result


def _sum(matrix: Any, expansions: Floats) -> Floats:
    _, rows, cells = expansions.shape
    return (matrix @ expansions.reshape(-1, rows * cells)).reshape(-1, rows, cells)


def _log_seen(hazard: Floats) -> tuple[Floats, Floats, Floats]:
    """log(1 - exp(-H)), and its two derivatives."""
    seen = chance_seen(np.maximum(hazard, 1e-100))
    odds_against = np.exp(-np.maximum(hazard, 0)) / seen
    return np.log(seen), odds_against, -odds_against * (1 + odds_against)
