"""A model bound to its data: everything about a fit that does not depend on the habitat."""

import re
from dataclasses import replace
from functools import cached_property

import numpy as np

from scrgroup.core._errors import InputError
from scrgroup.core._types import Bools, Floats
from scrgroup.inference._design_matrix import MOST_COEFFICIENTS
from scrgroup.inference._formulas import Formula, parse_model
from scrgroup.scr._data import SpatialData
from scrgroup.scr._design import DetectionDesign
from scrgroup.scr._detection import DetectionFunction
from scrgroup.scr._integrate import Integrator
from scrgroup.scr._terms import Histories, Sums, Terms, compile_histories, compile_seen
from scrgroup.scr._tiles import Cells


def spatial_formulas(model: str | None, function: DetectionFunction) -> dict[str, Formula]:
    other = "g0" if function.on_hazard else "lambda0"
    if re.search(rf"\b{other}\s*~", model or ""):
        raise InputError(
            f"the {function.name} function has {function.intercept}, not {other}; lambda0 goes "
            "with --detection-function hazard-halfnormal"
        )
    return parse_model(model, ("D", function.intercept, "sigma"))


class SpatialModel:
    def __init__(self, data: SpatialData, function: DetectionFunction, model: str | None) -> None:
        self.data, self.function = data, function
        self.formulas = spatial_formulas(model, function)
        self.detection = DetectionDesign(
            data, self.formulas[function.intercept], self.formulas["sigma"]
        )
        if (size := self.detection.matrix.shape[1]) > MOST_COEFFICIENTS:
            raise InputError(f"the model has {size} coefficients; the limit is {MOST_COEFFICIENTS}")

    @cached_property
    def histories(self) -> list[Histories]:
        return [
            compile_histories(
                session, design, self.data.detector, on_hazard=self.function.on_hazard
            )
            for session, design in zip(self.data.sessions, self.detection.sessions, strict=True)
        ]

    @cached_property
    def _classes(self) -> Sums:
        split = len(self.detection.intercept.names)
        rows, columns = np.nonzero(self.detection.matrix)
        starts = np.searchsorted(rows, np.arange(len(self.detection.matrix) + 1))
        return Sums(starts, 2 * columns + (columns >= split), self.detection.matrix[rows, columns])

    def integrator(self, terms: Terms, cells: Cells) -> Integrator:
        columns = self.detection.matrix.shape[1]
        return Integrator(terms, cells.tiles, self.function, self._classes, columns)

    def seen_integrals(
        self, session: int, cells: Cells, coefficients: Floats, among: Bools | None = None
    ) -> Floats:
        """For each animal profile, the kernel's row for being seen at all, or by some detectors."""
        detectors = self.data.sessions[session].detectors
        if among is not None:
            detectors = replace(detectors, effort=detectors.effort * among[:, None])
        terms = compile_seen(detectors, self.detection.sessions[session])
        return self.integrator(terms, cells)(coefficients)

    def parameters(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """The intercept and sigma of each class."""
        a, b = (p.clip(-300, 300) for p in self.detection.predictors(coefficients))
        return np.exp(a) if self.function.on_hazard else 1 / (1 + np.exp(-a)), np.exp(b)
