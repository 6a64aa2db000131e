"""c-hat from the animals at each detector, on each array or in each session, and its test."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field

from scrgroup.core._analysis import Correction, seeded
from scrgroup.core._errors import FitError, InputError
from scrgroup.core._fit import AnyFit, Fit, HypothesisTest
from scrgroup.core._metrics import TEST_LEVEL
from scrgroup.core._progress import progress_bar
from scrgroup.core._references import BISCHOF_2020, EFFORD_2025, FLETCHER_2012
from scrgroup.core._types import Bools
from scrgroup.inference._overdispersion import (
    DETECTOR_BLIND_SPOT,
    c_hat_note,
    fletcher_c_hat,
    with_c_hat,
    with_replicate_c_hat,
)
from scrgroup.scr._change import CHANGES
from scrgroup.scr._data import Detectors, SpatialData
from scrgroup.scr._estimates import expected_counts
from scrgroup.scr._result import SpatialFit
from scrgroup.scr.corrections._external_fit import data_of, model_of, stand_in_notes
from scrgroup.scr.likelihood._solution import Solution
from scrgroup.scr.likelihood._solve import check_estimable
from scrgroup.scr.observation._animal_classes import missing
from scrgroup.scr.simulation._from_fit import refit, simulate_from

UNEVEN_EFFORT = (
    "Effort differs between detectors, and the fletcher correction mistakes that for "
    "overdispersion. The fletcher-model correction allows for it."
)


class Fletcher(Correction):
    """c-hat from animals per detector, against their mean (Bischof et al. 2020)."""

    kind = "fletcher"
    scope = "scr"
    described = (
        "The fletcher correction multiplied variances by c-hat from the numbers of animals at "
        "detectors (Fletcher 2012; Bischof et al. 2020), which is known to miss shared home ranges "
        "(Efford and Fletcher 2025)."
    )
    references = (
        FLETCHER_2012,
        BISCHOF_2020,
        EFFORD_2025,
    )

    def apply(self, fit: AnyFit, rng: np.random.Generator) -> AnyFit:
        data = data_of(fit, "the fletcher correction")
        c_hat = c_hat_about_mean(data)
        note = c_hat_note(self.kind, c_hat, "animals per detector, against their mean")
        result = with_c_hat(fit, c_hat, self.kind, [note, DETECTOR_BLIND_SPOT])
        return result if _has_even_effort(data) else result.extended(warnings=[UNEVEN_EFFORT])


class FletcherModel(Correction):
    """c-hat from animals per detector, against the fit's expectations (secr's chat.nk)."""

    kind = "fletcher-model"
    scope = "scr"
    described = (
        "The fletcher-model correction multiplied variances by c-hat from the numbers of animals "
        "at detectors, against those that the fit expects (Fletcher 2012)."
    )
    references = (FLETCHER_2012,)

    def apply(self, fit: AnyFit, rng: np.random.Generator) -> AnyFit:
        c_hat = c_hat_about_model(model_of(fit, "the fletcher-model correction")._solution)
        note = c_hat_note(self.kind, c_hat, "animals per detector, against the fit")
        return with_c_hat(fit, c_hat, self.kind, [note, *stand_in_notes(fit), DETECTOR_BLIND_SPOT])


def c_hat_about_mean(data: SpatialData) -> float:
    """Each session with any animals has a mean of its own."""
    counts = [s.animals_per_detector[s.detectors.ever_on] for s in data.sessions if s.animals]
    if not counts:
        raise FitError("no animals", "c-hat needs at least one detection")
    means = [np.full(len(part), part.sum() / len(part)) for part in counts]
    return fletcher_c_hat(np.concatenate(counts), np.concatenate(means), parameters=len(counts))


def c_hat_about_model(solution: Solution) -> float:
    observed, expected = [], []
    sessions = solution.model.data.sessions
    for index, session in enumerate(sessions):
        counts, means = session.animals_per_detector, expected_counts(solution, index)
        # A detector that no animal can reach, as in an empty session, tells nothing.
        on = session.detectors.ever_on & ((means > 1e-6) | (counts > 0))
        observed.append(counts[on])
        expected.append(means[on])
    parameters = solution.likelihood.size + (len(sessions) if solution.conditional else 0)
    return fletcher_c_hat(np.concatenate(observed), np.concatenate(expected), parameters=parameters)


def usual_fletcher(fit: Fit) -> str:
    """The paper's form where every detector expects about the same, and else the model's."""
    even = _has_even_effort(data_of(fit, "Fletcher's c-hat"))
    if isinstance(fit, SpatialFit):
        sources = {source for source, _ in fit._solution.model.observation.sources.values()}
        even = even and not fit._solution.density.spatial and "detector" not in sources
        even = even and not fit._solution.model.has_effects
    return "fletcher" if even else "fletcher-model"


def _has_even_effort(data: SpatialData) -> bool:
    totals = (s.detectors._total_effort[s.detectors.ever_on] for s in data.sessions)
    return all(len(total) == 0 or total.max() <= 1.1 * total.min() for total in totals)


_USUAL_NAMES = ("array", "cluster", "grid", "block")


class Sessions(Correction):
    """c-hat for D from the number of animals in each session (Efford and Fletcher 2025)."""

    kind = "sessions"
    scope = "scr"
    described = (
        "The sessions correction took c-hat from the numbers caught in each session (Efford and "
        "Fletcher 2025)."
    )
    references = (EFFORD_2025,)

    def apply(self, fit: AnyFit, rng: np.random.Generator) -> AnyFit:
        return _correct(fit, self.kind, lambda detectors: [detectors.ever_on])


class Arrays(Correction):
    """c-hat for D from the number of animals on each array; by names the detectors' column."""

    kind = "arrays"
    scope = "scr"
    described = (
        "The arrays correction took c-hat from the numbers caught on replicate arrays (Efford and "
        "Fletcher 2025)."
    )
    references = (EFFORD_2025,)

    by: str | None = None

    def apply(self, fit: AnyFit, rng: np.random.Generator) -> AnyFit:
        return _correct(fit, self.kind, self._arrays)

    def _arrays(self, detectors: Detectors) -> list[Bools]:
        wanted = (self.by.casefold(),) if self.by else _USUAL_NAMES
        names = [name for name in detectors.covariates if name.casefold() in wanted]
        if len(names) != 1 or missing(labels := detectors.covariates[names[0]]).any():
            raise InputError(
                "the arrays correction needs one column that gives every detector's array: call "
                "it 'array', or name it with --arrays. The detectors' columns are: "
                f"{', '.join(detectors.covariates) or 'none'}"
            )
        on = detectors.ever_on
        return [on & (labels == label) for label in dict.fromkeys(labels[on].tolist())]


def _correct(fit: AnyFit, kind: str, split: Callable[[Detectors], list[Bools]]) -> AnyFit:
    solution = model_of(fit, f"the {kind} correction")._solution
    observed, expected = np.array(list(_counts(solution, split))).T
    parameters = len(solution.density.design.names)
    if len(observed) <= parameters:
        raise InputError(
            f"the {kind} correction needs more {kind} ({len(observed)}) than the model has "
            f"coefficients of density ({parameters})"
        )
    if solution.conditional:
        expected *= observed.sum() / expected.sum()
    result = with_replicate_c_hat(fit, observed, expected, parameters, kind)
    if kind == "sessions":  # their scatter is the very change that would be judged
        kept = (r for r in result.estimates if r.parameter not in CHANGES or r.correction != kind)
        result = replace(result, estimates=tuple(kept))
    shared = int(observed.sum()) - sum(solution.likelihood.counts)
    overlap = (
        f"{shared} time(s) an animal was seen on a further array, so they are not independent."
    )
    return result.extended(notes=stand_in_notes(fit), warnings=[overlap] if shared else [])


def _counts(
    solution: Solution, split: Callable[[Detectors], list[Bools]]
) -> Iterator[tuple[float, float]]:
    """Observed and expected animals; under the conditional likelihood, only in proportion."""
    likelihood = solution.likelihood
    for index, session in enumerate(solution.model.data.sessions):
        if solution.model.observation.animal_covariates:
            raise InputError(
                "a c-hat from replicates cannot condition on animal covariates. Fit them as "
                "classes (--likelihood full), or correct the model without them and give its "
                "c-hat with --chat"
            )
        level, detectors = solution.log_level(index), solution.detectors(index)
        for among in filter(np.any, split(session.detectors)):
            cells = likelihood.cells[index]
            part = replace(detectors, effort=detectors.effort * among[:, None])
            rows = solution.model.seen_integrals(index, part, cells, solution.coefficients)
            seen = solution.model.mixed(index, rows, solution.coefficients).rows
            animal, place = session.visits.T
            yield float(len(np.unique(animal[among[place]]))), np.exp(seen[0, 0] + level)


FEWEST_SIMULATIONS = 19  # the fewest that can give p = 0.05


class OverdispersionTest(Correction):
    """Adds a test of c-hat by simulation from the fit, and changes no interval."""

    kind = "overdispersion-test"
    scope = "scr"
    described = "Overdispersion was tested against surveys simulated from the fit."

    simulations: int = Field(default=199, ge=FEWEST_SIMULATIONS, le=100_000)
    statistic: Literal["fletcher", "fletcher-model"] | None = None
    progress: bool = False

    def apply(self, fit: AnyFit, rng: np.random.Generator) -> AnyFit:
        fitted = model_of(fit, "the test for overdispersion")
        solution, statistic = fitted._solution, self.statistic or usual_fletcher(fitted)
        if not solution.maximum.converged:
            raise FitError("did not converge", "the test for overdispersion needs a converged fit")
        by_model = statistic == "fletcher-model"
        observed = c_hat_about_model(solution) if by_model else c_hat_about_mean(fitted.data)
        simulated = []
        with progress_bar(
            "Simulations", self.simulations, shown=None if self.progress else False
        ) as advance:
            for _ in range(self.simulations):
                data = simulate_from(solution, fitted._options.distribution == "fixed", rng).data
                simulated.append(_c_hat(data, solution, by_model))
                advance(1)
        null = np.array([value for value in simulated if value is not None])
        if len(null) < FEWEST_SIMULATIONS:
            message = f"only {len(null)} of {self.simulations} simulated surveys gave a c-hat"
            raise FitError("too few simulations gave a c-hat", message)
        p_value = (1 + int((null >= observed - 1e-12).sum())) / (1 + len(null))
        facts = {"statistic": statistic, "simulations": self.simulations, "usable": len(null)}
        return fit.extended(
            tests=[HypothesisTest(test="overdispersion", statistic=observed, p_value=p_value)],
            diagnostics={
                "overdispersion_test": {**facts, "critical_c_hat": np.quantile(null, 0.95)}
            },
            notes=[self._reading(statistic, null, p_value)],
        )

    def _reading(self, statistic: str, null: np.ndarray, p_value: float) -> str:
        lost = self.simulations - len(null)
        verdict = (
            "These data are overdispersed, as grouping or unmodelled variation would make them."
            if p_value <= TEST_LEVEL
            else "That is no evidence of overdispersion, nor does it show that animals live alone."
        )
        return (
            f"In {len(null)} surveys of independent animals simulated from the fit"
            f"{f' ({lost} more could not be fitted)' if lost else ''}, 95% of {statistic} c-hats "
            f"were under {np.quantile(null, 0.95):.2f}, and p = {p_value:.3g}. {verdict}"
        )


def _c_hat(data: SpatialData, original: Solution, by_model: bool) -> float | None:
    """As for the real data, which were refitted too and had to be estimable."""
    try:
        check_estimable(data)
        if not by_model:
            return c_hat_about_mean(data)
        solution = refit(data, original)
        return None if solution is None else c_hat_about_model(solution)
    except FitError:
        return None


def overdispersion_test(
    fit: AnyFit, *, simulations: int = 199, statistic: str | None = None, seed: int = 1
) -> AnyFit:
    """Test whether the counts at detectors vary more than those of independent animals would.

    Args:
        fit: A spatial fit, from which surveys of independent animals are simulated.
        simulations: How many. The least possible p-value is one over one more than this.
        statistic: The c-hat to compare: ``fletcher``, or ``fletcher-model``, for which each survey
            is refitted. The default is the form that ``fit`` would choose.
        seed: For the simulations.

    Returns:
        A new fit, with the test among its ``tests``.
    """
    test = OverdispersionTest(simulations=simulations, statistic=statistic, progress=True)
    return test.apply(fit, seeded(seed))
