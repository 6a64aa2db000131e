"""A fitted CJS, Jolly-Seber, recovery or known-fate model."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from cjs._basics import Floats, Ints, Status
from cjs._data import Histories
from cjs._references import PLEDGER_2003, SCHWARZ_1996, SEBER_1982
from cjs.models._estimates import (
    BOUNDARY,
    cautions,
    coefficients_of,
    estimate_of,
    estimates_of,
    status_of,
    widened,
)
from cjs.models._likelihood import Quantity
from cjs.models._solve import Solution
from scrgroup import Estimate, Fit, FitError, InputError
from scrgroup.engine import Narrative, choose_from, number, paragraphs, text_table
from scrgroup.inference import Effect, information_criteria

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SPOKEN = {"phi": "Apparent survival", "S": "Survival", "N": "The number ever present"}
_SOURCES = {"popan": [SCHWARZ_1996], "recovery": [SEBER_1982]}
_TITLES = {
    "cjs": "Cormack-Jolly-Seber",
    "popan": "Jolly-Seber (POPAN)",
    "recovery": "Recoveries (Seber)",
    "known-fate": "Known fates",
}


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class ModelFit(Fit):
    """The result of ``cjs.fit``: a Fit that also keeps its data and model.

    A row's ``extra["status"]`` marks one that is ``fixed``, on a ``boundary`` or ``confounded``.
    """

    data: Histories
    _solution: Solution

    def predict(self, parameter: str, **measurements: ArrayLike) -> list[Estimate]:
        """Uncorrected estimates at other values of measured covariates: ``weight=[10, 12]``."""
        likelihood = self._solution.likelihood
        known = [name for name in likelihood.parameters if name != "pent"]
        if parameter not in known:
            raise InputError(f"cannot predict {parameter!r}; {choose_from(parameter, known)}")
        columns = np.broadcast_arrays(*(np.ravel(v).astype(float) for v in measurements.values()))
        points = list(zip(*(c.tolist() for c in columns), strict=True)) if columns else [()]

        def quantities_at(theta: Floats) -> Iterator[Quantity]:
            for point in points:
                yield from likelihood.levels_of(
                    parameter, theta, dict(zip(measurements, point, strict=True))
                )

        return [estimate_of(self._solution, q) for q in self._solution.judged(quantities_at)]

    def history_probabilities(self) -> Floats:
        """The fitted chance of each row's history, given its first release."""
        return np.exp(self._solution.likelihood.log_probabilities(self._solution.maximum.point))

    def pims(self) -> dict[str, Ints]:
        """The parameter index matrices: cohorts by intervals, numbering the rows of ``estimates``.

        Numbers start from 1, and 0 is an empty cell.
        """
        from cjs.models._pims import index_matrices

        return index_matrices(self._solution)

    def with_pims(self) -> Self:
        """The same fit, whose summary and document also hold the index matrices."""
        return self.extended(diagnostics={"pims": self.pims()})

    def summary(self, *, warnings: bool = True) -> str:
        text = super().summary(warnings=warnings)
        if "pims" not in self.diagnostics:
            return text
        from cjs.models._pims import matrices_as_text

        rows = [
            [row["name"], number(row["estimate"]), number(row["se"])]
            for row in self.diagnostics["coefficients"]
        ]
        betas = text_table(["coefficient (link scale)", "estimate", "SE"], rows, align="<>>")
        return "\n\n".join(
            filter(None, [text, betas, matrices_as_text(self._solution, self.uncorrected)])
        )

    def figures(self) -> dict[str, "Figure"]:
        from cjs.models._plots import model_figures

        return model_figures(self)

    def plot(self) -> "Figure":
        """Estimates over time, or their intervals if none depends on time."""
        return next(iter(self.figures().values()))

    def _widened(self, effects: Sequence[Effect], correction: str, **more: Any) -> Self:
        """Add a correction's rows, from an effect for each of the solution's quantities."""
        solution = self._solution
        parts = zip(solution.quantities, self.uncorrected, effects, strict=True)
        return self.extended(estimates=[widened(solution, *p, correction) for p in parts], **more)

    @property
    def answers(self) -> tuple[Estimate, ...]:
        """Survival, and any number of animals."""
        return self.to_report(*_SPOKEN)

    def narrative(self) -> Narrative:
        kind, model = self.diagnostics["type"], self.diagnostics["model"]
        finding = [text for item in _SPOKEN.items() for text in self.sentences(*item)]
        narrative = Narrative.of(self, f"Survival: {_TITLES[kind]}", finding, "cjs", lead=_SPOKEN)
        sources = list(_SOURCES.get(kind, ()))
        if "mixture" in model:
            sources.append(PLEDGER_2003)
        after = "".join(f", after {source.partition(').')[0]})" for source in sources)
        methods = [f"The model was {_TITLES[kind]}{after}: {model}.", *narrative.methods]
        return narrative._replace(methods=methods, references=[*sources, *narrative.references])

    def heading(self) -> str:
        facts = self.diagnostics
        figures = (
            f"-2 log L {facts['neg2_loglik']:.4f}, {facts['n_parameters']} parameters, "
            f"AICc {number(facts['AICc'], 7)}; {self.status}"
        )
        model = paragraphs([f"{_TITLES[facts['type']]}: {facts['model']}", figures])
        return f"{self.data.summary()}\n{model}"


def result_of(solution: Solution, estimator: str) -> ModelFit:
    likelihood, maximum = solution.likelihood, solution.maximum
    rows = estimates_of(solution)
    status: Status = "boundary" if any(status_of(row) == BOUNDARY for row in rows) else "converged"
    warnings = list(cautions(rows))
    if not maximum.converged:
        status = "unconverged"
        warnings.insert(0, "The search did not converge: do not use these estimates.")
    size, data = likelihood.sample_size, likelihood.data
    diagnostics = {
        "model": str(likelihood.model),
        "type": likelihood.model.type,
        "loglik": maximum.value,
        "neg2_loglik": -2 * maximum.value,
        "n_parameters": solution.rank,
        "n_coefficients": likelihood.size,
        "sample_size": size,
        **information_criteria(maximum.value, solution.rank, size),
        "coefficients": coefficients_of(solution),
        "data": data.describe(),
        "newly_marked": np.bincount(data.first, data.counts, len(data.occasions))
        .astype(int)
        .tolist(),
        "intervals": data.intervals.tolist(),
    }
    return ModelFit(
        estimator=estimator,
        estimates=tuple(rows),
        status=status,
        diagnostics=diagnostics,
        notes=(*likelihood.data.notes, *_notes(solution)),
        warnings=(*warnings, *likelihood.data.warnings),
        data=likelihood.data,
        _solution=solution,
    )


def converged_model(fit: Fit, purpose: str) -> ModelFit:
    if not isinstance(fit, ModelFit):
        raise InputError(f"{purpose} needs a model from cjs.fit")
    if fit.status == "unconverged":
        raise FitError("did not converge", f"{purpose} needs a fit that converged")
    return fit


def _notes(solution: Solution) -> Iterator[str]:
    likelihood = solution.likelihood
    if solution.rank < likelihood.size:
        yield (
            f"The {likelihood.size} coefficients amount to {solution.rank} parameters that these "
            "data can identify, and AIC counts those."
        )
    if (likelihood.data.intervals != 1).any():
        yield "Survival is for one unit of time, and is raised to the length of each interval."
        if likelihood.model.type == "popan":
            yield "pent is for a whole interval, whatever its length; consider 'pent ~ time'."
    for parameter in likelihood.parameters.values():
        if parameter.means:
            yield f"{parameter.name} is given at the mean of {', '.join(parameter.means)}."
        if parameter.basis and (dropped := parameter.basis.dropped):
            yield (
                f"{len(dropped)} coefficient(s), from {dropped[0]}, add nothing to the terms "
                "before them in these data, and were left out."
            )
    if likelihood.model.classes == 2:
        yield "pi is the share of newly marked animals in class 1 of the mixture."
    if likelihood.model.type == "popan":
        yield (
            "N is the number ever present on an occasion, abundance the number expected on each, "
            "and pent the share of N that is new then. They assume that unmarked animals are "
            "caught as readily as marked ones, and are too low if animals differ in that."
        )
