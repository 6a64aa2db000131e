"""The model of ours that is the same as a saved one, and the map between their coefficients."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from scrgroup.core._errors import InputError
from scrgroup.core._registry import plugin_names
from scrgroup.core._types import Floats
from scrgroup.inference._design_matrix import Design
from scrgroup.io.secr._saved_fit import SecrFit
from scrgroup.io.secr._saved_rows import Quantity, density_scale, session_design
from scrgroup.io.secr._saved_terms import columns
from scrgroup.scr._estimates import Reported, coefficient_rows, estimate_rows
from scrgroup.scr._options import FitOptions
from scrgroup.scr._result import SpatialFit
from scrgroup.scr.likelihood._solution import Solution
from scrgroup.scr.observation._animal_classes import LATENT

_OUR_LINKS = {
    **{"D": "log", "g0": "logit", "lambda0": "log", "sigma": "log", "z": "log"},
    "pmix": "logit",
}
_OTHER_CLASS = {"1": "2", "2": "1"}
_EXACTLY = 1e-6


def stand_in_options(saved: SecrFit, options: FitOptions) -> FitOptions | str:
    """Or the reason that there can be none."""
    obstacles = [*saved.unsupported, *(f"a fixed {name}" for name in saved.fixed)]
    if saved.detection_function not in plugin_names("curve"):
        obstacles.append(f"the {saved.detection_function} detection function")
    obstacles += [
        f"the {saved.links[name]} link for {name}"
        for name in saved.parameter_index
        if saved.links[name].replace("mlogit", "logit") != _OUR_LINKS.get(name, saved.links[name])
    ]
    if obstacles:
        return f"it has {', '.join(obstacles)}"
    model = "; ".join(f"{name} ~ {saved.formulas[name]}" for name in saved.parameter_index)
    key = _class_key(saved)
    return replace(
        options,
        model=re.sub(rf"\b{LATENT}\b", lambda _: key if key.isidentifier() else f"`{key}`", model),
        detection_function=saved.detection_function,
        masks=saved.masks,
        distribution=saved.distribution,
        likelihood="conditional" if saved.conditional else "full" if key == LATENT else "hcov",
    )


def _class_key(saved: SecrFit) -> str:
    return saved.classes.name if saved.classes else LATENT


@dataclass(frozen=True, eq=False)
class SecrTranslation:
    """secr's coefficients are ``matrix`` times our named ones, plus ``offset``.

    ``swapped`` is true where secr's first latent class is our second.
    """

    coefficients: dict[str, float]
    matrix: Floats
    offset: Floats
    swapped: bool
    quantities: Sequence[Quantity]
    options: FitOptions

    def items(self, solution: Solution) -> list[Reported]:
        ours = list(coefficient_rows(solution, self.options))
        theirs = self.matrix @ [item.row.estimate for item in ours] + self.offset
        slopes = self.matrix @ np.array([item.gradient for item in ours])
        found = (
            quantity.evaluate(theirs, lambda gradient: solution.variance.se(gradient @ slopes))
            for quantity in self.quantities
        )
        derived = self._densities(solution) if solution.conditional else ()
        return [*derived, *(Reported(row, gradient @ slopes) for row, gradient in found)]

    def _densities(self, solution: Solution) -> Iterator[Reported]:
        """In secr's order of latent classes, as are the other rows."""
        items = [
            item for item in estimate_rows(solution, self.options) if item.row.parameter == "D"
        ]
        for item in items:
            if self.swapped and LATENT in (at := item.row.at):
                other = next(
                    i for i in items if i.row.at == {**at, LATENT: _OTHER_CLASS[at[LATENT]]}
                )
                yield other._replace(row=replace(other.row, at=at))
            else:
                yield item


def translations(
    saved: SecrFit, quantities: Sequence[Quantity], fit: SpatialFit
) -> list[SecrTranslation]:
    """One for each order that latent classes could be in."""
    options, offset = fit._options, np.zeros(len(saved.coefficients))
    names = [item.row.parameter for item in coefficient_rows(fit._solution, options)]
    if not saved.conditional:
        offset[saved.parameter_index["D"][0]] = -math.log(density_scale(saved, options.per))
    found = []
    for swapped in (False,) if fit._solution.model.classes.latent is None else (False, True):
        matrix, done = np.zeros((len(offset), len(names))), 0
        for name, theirs, ours in _designs(saved, fit._solution, swapped):
            block = _change_of_basis(name, theirs, ours.matrix @ np.linalg.inv(ours.to_original))
            matrix[list(saved.parameter_index[name]), done : done + len(block)] = block
            done += len(block)
        values = np.linalg.solve(matrix, saved.coefficients - offset).tolist()
        coefficients = dict(zip(names, values, strict=True))
        found.append(SecrTranslation(coefficients, matrix, offset, swapped, quantities, options))
    return found


def _designs(
    saved: SecrFit, solution: Solution, swapped: bool
) -> Iterator[tuple[str, Floats, Design]]:
    """Each parameter in our order, with R's design matrix over the rows of our design."""
    model, key = solution.model, _class_key(saved)
    if not saved.conditional:
        yield "D", _density_columns(saved, solution), solution.density.design
    for design in model.observation.designs:
        table = {LATENT if name == key else name: values for name, values in design.table.items()}
        if swapped and LATENT in table:
            table[LATENT] = np.array([_OTHER_CLASS[label] for label in table[LATENT]], object)
        name = design.formula.parameter
        yield name, columns(saved, name, table, len(design.matrix)), design
    if model.classes.count != (2 if saved.classes else 1):
        raise InputError("its classes of animal would not be those of a refit")
    if saved.classes:
        alike = (model.classes.labels[key][1] == saved.classes.levels[1]) != swapped
        yield "pmix", (1 if alike else -1) * session_design(saved, "pmix"), model.share_design


def _density_columns(saved: SecrFit, solution: Solution) -> Floats:
    """secr's own matrix has its scaling of x and y, and its splines, which no name shows."""
    density = solution.density
    if not (density.spatial and saved.density_design):
        return columns(saved, "D", density.design.table, len(density.design.matrix))
    return np.concatenate(saved.density_design)


def _change_of_basis(name: str, theirs: Floats, ours: Floats) -> Floats:
    """From our coefficients to secr's, if the two designs give the same set of models."""
    if theirs.shape == ours.shape and np.isfinite(theirs).all():
        sizes = np.abs(theirs).max(axis=0).clip(min=1e-300)
        block, _, rank, _ = np.linalg.lstsq(theirs / sizes, ours, rcond=None)
        gaps = np.abs(theirs / sizes @ block - ours).max(axis=0)
        if rank == len(sizes) and (gaps <= _EXACTLY * np.abs(ours).max(axis=0)).all():
            return block / sizes[:, None]
    raise InputError(f"a refit's terms for {name} would not be the same as secr's")
