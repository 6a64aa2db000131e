"""Estimates that allow for the faults that the checks find, each as far as its evidence goes."""

import math
from dataclasses import replace
from typing import TypeAlias

from scrgroup.core._errors import FitError, InputError
from scrgroup.core._fit import Estimate
from scrgroup.inference._intervals import link_se_of, with_link_se
from scrgroup.inference._ramp import ramp
from scrgroup.inference._sandwich import Effect
from scrgroup.scr._change import CHANGES, change_rows
from scrgroup.scr._estimates import density_estimate, reported_sessions
from scrgroup.scr._estimator import solved_alike
from scrgroup.scr._present import has_own_density, number_rows, stratum_rows
from scrgroup.scr._result import SpatialFit
from scrgroup.scr.answers._bursts import check_bursts, start_without_bursts, without_bursts
from scrgroup.scr.answers._checks import (
    Check,
    Dependence,
    Scores,
    unlike_animals,
    unlike_sessions,
)
from scrgroup.scr.answers._choice import may_be_an_answer
from scrgroup.scr.likelihood._looser import Freedoms, fitted_sds, loosened
from scrgroup.scr.likelihood._solution import Solution

Rows: TypeAlias = dict[str, Estimate]  # by label

# Each session adds two coefficients to every history, whose Hessians then grow too large to hold.
_MOST_SESSIONS = 30
# A fall in detection that is too slight to find can still pass for a decline. So the interval of a
# change always allows for offsets with this share of their prior's SD. Rates may then differ by a
# third at little more than one SD.
_LEAST_FREEDOM = 0.25
_FULL_GAIN = 0.3  # in log-likelihood: below it, gaps are so near zero that they mean nothing


class Allowances:
    """For a fit with the pairwise correction, whose design effects serve every looser model."""

    def __init__(self, fit: SpatialFit, detectors: Check | None) -> None:
        self._fit, self._detectors, self._dependence = fit, detectors, Dependence.of(fit)
        corrected = (row for row in fit.estimates if row.correction == "pairwise")
        self._own = {row.label: row for row in corrected if may_be_an_answer(row)}

    def rows_and_checks(self) -> tuple[list[Estimate], list[Check]]:
        """Bursts discredit the counts, so the estimates pass over to a fit without them.

        The other checks are then made of that fit.
        """
        solution = self._fit._solution
        robust = without_bursts(solution)
        bursts = check_bursts(solution, robust, self._dependence) if robust else None
        rows, checks, weight = self._own, list[Check](), 0.0
        if robust and bursts and bursts.weight:
            try:
                thinned = solved_alike(self._fit, robust, start_without_bursts(solution))
                rows, checks = self._for_unlike_detection(thinned, self._rows_of(thinned))
                rows, weight = _spanning(rows, self._own), bursts.weight
            except (FitError, InputError):
                bursts = bursts._replace(allowed=False)
        if weight < 1:
            plain, checks = self._for_unlike_detection(solution, self._own)
            rows = _between(plain, rows, weight)
        found = [replace(row, extra={}) for row in rows.values()]
        # Detectors share the allowance for animals, whose check is the first.
        detectors = self._detectors and self._detectors._replace(allowed=checks[0].allowed)
        return found, [check for check in (*checks, detectors, bursts) if check]

    def _for_unlike_detection(self, solution: Solution, rows: Rows) -> tuple[Rows, list[Check]]:
        """Between sessions, and then between animals.

        Sites that are given one density keep one detection, or it would stand in for their density.
        """
        scores, freedoms, sessions = Scores.of(solution), Freedoms(), None
        if has_own_density(solution):
            sessions = unlike_sessions(solution, scores, self._dependence)
        if sessions and (sessions.weight or "change" in self._fit.diagnostics):
            try:
                if len(solution.masks) > _MOST_SESSIONS:
                    raise FitError("too many sessions", "")
                freed = Freedoms(max(sessions.weight, _LEAST_FREEDOM))
                looser = _converged(loosened(solution, freed))
                others = self._rows_of(looser)
                rows = _between(rows, others, sessions.weight / freed.sessions)
                changes = {label: row for label, row in rows.items() if row.parameter in CHANGES}
                rows |= _spanning(changes, others)
                solution, freedoms, scores = looser, freed, Scores.of(looser)
            except FitError:
                sessions = sessions._replace(allowed=False)
        rows, animals = self._for_unlike_animals(solution, scores, freedoms, rows)
        return rows, [animals, sessions] if sessions else [animals]

    def _for_unlike_animals(
        self, solution: Solution, scores: Scores, freedoms: Freedoms, rows: Rows
    ) -> tuple[Rows, Check]:
        """Uneven detectors do their harm by making animals differ, so they have this allowance."""
        screen, gaps = unlike_animals(scores, self._dependence)
        of_detectors = self._detectors.weight if self._detectors else 0.0
        if not (screen.weight or of_detectors):
            return rows, screen
        try:
            if solution.effects:  # its own maximum is of another likelihood
                solution = _converged(loosened(solution, freedoms))
            looser = _converged(loosened(solution, freedoms._replace(animals=True), gaps))
            others = self._rows_of(looser, skewed=True)
        except FitError:
            return rows, screen._replace(allowed=False)
        gain = max(looser.maximum.value - solution.maximum.value, 0)
        rate, range_ = fitted_sds(looser).tolist()
        deviate = math.sqrt(2 * gain / self._dependence.squares)
        check = Check.of("animals", deviate, rate_sd=rate, range_sd=range_, **screen.facts)
        check = check._replace(weight=check.weight * screen.weight)
        weight = max(check.weight, of_detectors * float(ramp(gain, 0, _FULL_GAIN)))
        allowed = _spanning(_between(rows, others, _credence(rate, range_)), others)
        return _between(rows, _spanning(allowed, rows), weight), check

    def _rows_of(self, solution: Solution, *, skewed: bool = False) -> Rows:
        """Under another model, with the fit's design effects, and never better known than in it."""
        options, places = self._fit._options, self._fit._places
        sessions = reported_sessions(self._fit._solution)
        found = [
            *(density_estimate(solution, options, s, at=at).row for s, at in sessions),
            *(item.row for item in change_rows(solution, options)),
            *(item.row for item in number_rows(solution, options, places)),
            *stratum_rows(solution, options, places),
        ]
        rows, by_label = {}, {row.label: row for row in found}
        for label, own in self._own.items():
            effect = Effect(own.extra["design_effect"], own.extra["quantile"])
            row = effect.on(_skewed(by_label[label]) if skewed else by_label[label], own.correction)
            if own.lower > 0 and not row.lower >= 0:
                raise FitError("no interval", f"the looser model does not fix {label}")
            scale = row.estimate / own.estimate if own.lower > 0 else math.nan
            lower = max(min(row.lower, scale * own.lower), row.least)
            rows[label] = replace(row, lower=lower, upper=max(row.upper, scale * own.upper))
        return rows


def _credence(rate_sd: float, range_sd: float) -> float:
    """How far an estimate goes towards the mixture's: all the way for ranges, and half for rates.

    Ranges are seen in the movements. Of rates there are only counts, which unlike spreads explain
    equally well with unlike numbers missed. So there the mixture is one end of what is plausible.
    Each has its share of the variance in an animal's exposure, which goes as the range squared.
    """
    of_ranges = (2 * range_sd) ** 2
    return (1 + of_ranges / max(of_ranges + rate_sd**2, 1e-300)) / 2


def _converged(solution: Solution) -> Solution:
    if not solution.maximum.converged:
        raise FitError("did not converge", "")
    return solution


def _skewed(row: Estimate) -> Estimate:
    """Where animals differ, the doubt is of how many were missed: the excess over those known."""
    if not (0 < row.least < row.estimate and row.se > 0):
        return row
    link_se = link_se_of(row.estimate - row.least, row.se, "log")
    return with_link_se(replace(row, floor=row.least), link_se)


def _spanning(rows: Rows, others: Rows) -> Rows:
    """The rows, with intervals that span the others' too: nobody knows the true form of a fault."""
    return {
        label: replace(
            row,
            lower=min(row.lower, others[label].lower),
            upper=max(row.upper, others[label].upper),
            se=max(row.se, others[label].se),
        )
        for label, row in rows.items()
    }


def _between(rows: Rows, others: Rows, weight: float) -> Rows:
    """Each row so far towards its other."""

    def moved(row: Estimate, other: Estimate) -> Estimate:
        values = {
            name: (1 - weight) * getattr(row, name) + weight * getattr(other, name)
            for name in ("estimate", "se", "lower", "upper")
        }
        return replace(row, **values)

    return {label: moved(row, others[label]) if weight else row for label, row in rows.items()}
