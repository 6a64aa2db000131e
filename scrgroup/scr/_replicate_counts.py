"""c-hat from the numbers caught on replicate arrays or in replicate sessions (secr's chat.nj)."""

from collections.abc import Callable, Iterator

import numpy as np

from scrgroup.core._analysis import Correction
from scrgroup.core._errors import InputError
from scrgroup.core._fit import AnyFit
from scrgroup.core._references import EFFORD_2025
from scrgroup.core._types import Bools
from scrgroup.inference._overdispersion import with_replicate_c_hat
from scrgroup.scr._data import Detectors
from scrgroup.scr._design import missing
from scrgroup.scr._external import model_of, stand_in_notes
from scrgroup.scr._solve import Solution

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
        if solution.model.detection.animal_covariates:
            raise InputError(
                "a c-hat from replicates needs a model without animal covariates. Correct the "
                "model without them, and give its c-hat with --chat"
            )
        level = solution.log_level(index)
        for among in filter(np.any, split(session.detectors)):
            cells = likelihood.cells[index]
            seen = solution.model.seen_integrals(index, cells, solution.coefficients, among)
            animal, place = session.visits.T
            yield float(len(np.unique(animal[among[place]]))), np.exp(seen[0, 0] + level)
