"""The classes of animal and occasion at which several models' rates can be averaged."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cjs.models._parameter import UNUSED, Parameter
from cjs.models._solve import Solution
from cjs.models._specification import MIXTURE
from cjs.models._variables import distinct_rows


def common_places(solutions: Sequence[Solution]) -> dict[str, list[dict[str, Any]]]:
    """For each rate, the combinations of all the models' variables that occur in the data.

    Hidden classes are not the same from one model to the next, so what depends on them has none.
    POPAN's pent is left to be matched as it stands, like the other rows that are derived.
    """
    places: dict[str, list[dict[str, Any]]] = {"pi": []}
    for name in solutions[0].likelihood.parameters.keys() - {"pi", "pent"}:
        every = [solution.likelihood.parameters[name] for solution in solutions]
        places[name] = [] if any(MIXTURE in p.cells.variables for p in every) else _places(every)
    return places


def _places(parameters: Sequence[Parameter]) -> list[dict[str, Any]]:
    codes, values, means = {}, {}, {}
    used = np.logical_and.reduce([p.cells.index[0] != UNUSED for p in parameters])
    for parameter in parameters:
        cells = parameter.cells
        for name in parameter.reported_by:
            if name in parameter.means:
                means[name] = parameter.means[name]
            else:
                codes[name] = cells.codes[name][cells.index[0][used]]
                values[name] = cells.variables[name].values.tolist()
    names = sorted(
        codes, key=lambda name: (name == "time", name)
    )  # the same in any order of models
    first = distinct_rows([codes[name] for name in names], int(used.sum()))[0]
    return [means | {name: values[name][codes[name][cell]] for name in names} for cell in first]
