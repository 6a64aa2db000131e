"""Fletcher's c-hat from the number of distinct animals at each detector, in its two forms."""

import numpy as np

from scrgroup.core._analysis import Correction
from scrgroup.core._errors import FitError
from scrgroup.core._fit import AnyFit, Fit
from scrgroup.core._references import BISCHOF_2020, EFFORD_2025, FLETCHER_2012
from scrgroup.inference._overdispersion import (
    DETECTOR_BLIND_SPOT,
    c_hat_note,
    fletcher_c_hat,
    with_c_hat,
)
from scrgroup.scr._data import SpatialData
from scrgroup.scr._expected import expected_counts
from scrgroup.scr._external import data_of, model_of, stand_in_notes
from scrgroup.scr._result import SpatialFit
from scrgroup.scr._solve import Solution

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
    means = [np.full(len(part), part.mean()) for part in counts]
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
        sources = {source for source, _ in fit._solution.model.detection.sources.values()}
        even = even and not fit._solution.density.spatial and "detector" not in sources
    return "fletcher" if even else "fletcher-model"


def _has_even_effort(data: SpatialData) -> bool:
    totals = (s.detectors._total_effort[s.detectors.ever_on] for s in data.sessions)
    return all(len(total) == 0 or total.max() <= 1.1 * total.min() for total in totals)
