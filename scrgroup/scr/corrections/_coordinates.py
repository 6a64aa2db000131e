"""The coordinates in which a fit's covariance is corrected."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from scrgroup.core._errors import FitError
from scrgroup.core._types import Floats
from scrgroup.scr._estimates import Reported, inverse_effective_areas
from scrgroup.scr.corrections._fitted_model import FittedModel
from scrgroup.scr.trials._of_fit import FittedSession


class Coordinates:
    """The likelihood's coefficients; and for a conditional fit, the errors in the logs of its sums.

    Those are Horvitz-Thompson sums, one for each set of like animals in each session.
    """

    def __init__(self, model: FittedModel, sessions: Sequence[FittedSession]) -> None:
        self.model, self.sessions = model, sessions
        self.fixed, size = model._options.distribution == "fixed", len(model.covariance)
        further = [session.placement.shape[1] - size for session in sessions]
        self.coefficients, *sums = np.split(
            np.eye(size + sum(further)), size + np.cumsum([0, *further[:-1]])
        )
        self._sums = {session.number: part for session, part in zip(sessions, sums, strict=True)}

    def placement(self, session: FittedSession) -> Floats:
        """From the scores of a session's tables to these coordinates."""
        return session.placement @ np.vstack([self.coefficients, self._sums[session.number]])

    def of_coefficients(self, covariance: Floats) -> Floats:
        return self.coefficients @ covariance @ self.coefficients.T

    @cached_property
    def _in_sums(self) -> Floats:
        """Each animal's (row's) share of each sum."""
        solution = self.model._solution
        if not solution.conditional:
            return np.zeros((sum(solution.likelihood.counts), self.coefficients.shape[1]))
        parts = []
        for session in self.sessions:
            terms = inverse_effective_areas(solution, session.number)[0]
            shares = terms / np.bincount(session.sets, terms)[session.sets]
            parts.append(shares[:, None] * self._sums[session.number][session.sets])
        return np.concatenate(parts)

    @cached_property
    def ordinary(self) -> Floats:
        """Their covariance, if animals are independent."""
        solution, own = self.model._solution, self.coefficients
        covariance = own.T @ self.model.covariance @ own + self._in_sums.T @ self._in_sums
        for index, sums in self._sums.items() if solution.conditional and self.fixed else ():
            animals = inverse_effective_areas(solution, index)[0].sum() * solution.masks[index].area
            covariance -= np.outer(sums.sum(axis=0), sums.sum(axis=0)) / animals
        return covariance

    @cached_property
    def gradients(self) -> Floats:
        """Of each of the model's estimates and coefficients."""
        items = self.model._items
        gradients = np.array([item.gradient for item in items]) @ self.coefficients
        if self.model._solution.conditional:
            gradients += np.array([self.model._shares(item) for item in items]) @ (
                self._in_sums > 0
            )
        return gradients

    def count_gradient(self, item: Reported) -> Floats:
        """Of a number present, in animals, or of the log of a change in one.

        A Horvitz-Thompson sum moves only those missed.
        """
        gradient = np.zeros(len(self.ordinary))
        for weight, number, count in item.counts:
            direct = count.missed * self.model._shares(number) @ (self._in_sums > 0)
            own = count.gradient - (count.lent.gradient if count.lent else 0)
            gradient += weight * (own @ self.coefficients + direct)
        return gradient

    @property
    def influences(self) -> Floats:
        """How far each animal (row) moves each coordinate."""
        return self.model.scores @ self.model.covariance @ self.coefficients + self._in_sums

    def variances(self, covariance: Floats) -> Floats:
        """Of each estimate and coefficient, as a multiple of the ordinary one."""
        own, given = (
            ((self.gradients @ m) * self.gradients).sum(1) for m in (self.ordinary, covariance)
        )
        return np.divide(given, own, out=np.ones(len(own)), where=own > 0)


def power(matrix: Floats, exponent: float, least: float = 0.0) -> Floats:
    """Of a symmetric matrix, in the directions in which it is above ``least``."""
    if not np.isfinite(matrix).all():
        raise FitError(
            "no finite variance", "the data leave some of this model undefined; try a simpler one"
        )
    values, axes = np.linalg.eigh(matrix)
    kept = values > least
    return (axes[:, kept] * values[kept] ** exponent) @ axes[:, kept].T
