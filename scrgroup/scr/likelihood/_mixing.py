"""Sum the integrals of a history over the classes that its animal may belong to."""

from typing import NamedTuple

import numpy as np

from scrgroup.core._types import Floats, Ints
from scrgroup.scr.observation._animal_classes import log_shares


class Mixed(NamedTuple):
    """``rows`` are like an integrator's, with the shares' coefficients after its own."""

    rows: Floats
    chances: Floats  # of each class, given each row's history


def mix(rows: Floats, sources: Ints, design: Floats, coefficients: Floats) -> Mixed:
    """``sources`` names the integrator's row for each result and class, or is negative."""
    own = int(np.sqrt(rows.shape[1]))  # a row holds 1 + own + own**2 numbers
    size = own + (sources.shape[1] - 1) * len(design)
    logs, share_gradients, share_hessian = log_shares(design, coefficients[own:size])
    values = np.where(sources >= 0, rows[sources, 0] + logs, -np.inf)
    totals = np.logaddexp.reduce(values, axis=1)
    with np.errstate(invalid="ignore"):  # an impossible history makes the likelihood zero anyway
        chances = np.exp(values - totals[:, None])
    gradients = np.empty((*sources.shape, size))
    gradients[:, :, :own], gradients[:, :, own:] = rows[sources, 1 : 1 + own], share_gradients
    mean = (chances[:, None] @ gradients)[:, 0]
    gradients -= mean[:, None]
    hessians = (gradients * chances[:, :, None]).transpose(0, 2, 1) @ gradients
    hessians[:, :own, :own] += (chances[:, None] @ rows[sources, 1 + own :]).reshape(-1, own, own)
    hessians[:, own:, own:] += share_hessian
    return Mixed(np.column_stack([totals, mean, hessians.reshape(len(mean), -1)]), chances)
