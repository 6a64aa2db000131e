"""From the likelihood's own coefficients to those that a user reads, and back."""

from collections.abc import Mapping

import numpy as np

from scrgroup.core._errors import InputError, choose_from
from scrgroup.core._types import Floats
from scrgroup.inference._design_matrix import Design
from scrgroup.scr.likelihood._log_likelihood import LogLikelihood
from scrgroup.scr.likelihood._model import DensityDesign, SpatialModel


def placed_detection(model: SpatialModel, likelihood: LogLikelihood) -> list[tuple[Design, Floats]]:
    """Each design, with the matrix that picks its coefficients out of the likelihood's."""
    axes, observation = np.eye(likelihood.size), model.observation
    return [(d, axes[own]) for d, own in zip(observation.designs, observation.columns, strict=True)]


def placed_density(density: DensityDesign, likelihood: LogLikelihood) -> Floats:
    axes, varies = np.eye(likelihood.size), density.varies
    placed = np.empty((len(varies), likelihood.size))
    placed[varies] = axes[likelihood.over_space]
    placed[~varies] = axes[likelihood.split :][: (~varies).sum()]
    return placed


def named_coefficients(
    model: SpatialModel, density: DensityDesign, likelihood: LogLikelihood
) -> dict[str, Floats]:
    """Each one's weights on the likelihood's own, for covariates in their own units."""
    parts = [
        (design.names, design, placed) for design, placed in placed_detection(model, likelihood)
    ]
    if not model.conditional:
        parts.insert(0, (density.design.names, density.design, placed_density(density, likelihood)))
    shares, axes = model.share_design, np.eye(likelihood.size)[likelihood.shares]
    for index, placed in enumerate(axes.reshape(-1, len(shares.names), likelihood.size), 1):
        stem = f"share.{model.classes.name_of(index)}"
        others = (f"{stem}:{name.removeprefix('share.')}" for name in shares.names[1:])
        parts.append(((stem, *others), shares, placed))
    return {
        name: weights
        for names, design, placed in parts
        for name, weights in zip(names, design.to_original @ placed, strict=True)
    }


def point_with(values: Mapping[str, float], named: Mapping[str, Floats], usual: Floats) -> Floats:
    """The likelihood's coefficients that have these values; the rest have those of ``usual``."""
    for name in values.keys() - named.keys():
        raise InputError(
            f"start: this model has no coefficient {name!r}; {choose_from(name, named)}"
        )
    weights = np.array(list(named.values()))
    wanted = np.array([values.get(name, own @ usual) for name, own in named.items()], float)
    return np.linalg.solve(weights, wanted)
