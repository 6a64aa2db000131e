"""secr's approximation to the likelihood of partly known classes, to reproduce its answers.

It differs from the full likelihood in two ways. The number seen is judged against the harmonic mean
of the seen animals' own chances of being seen, and not against the population's mean chance. And
the known animals of a session are shared out only among the classes of which it has any.
"""

from collections.abc import Sequence

import numpy as np

from scrgroup.core._types import Floats
from scrgroup.scr.habitat._cells import Cells
from scrgroup.scr.likelihood._log_likelihood import Form, LogLikelihood
from scrgroup.scr.likelihood._mixing import log_sum, with_shares
from scrgroup.scr.likelihood._model import SpatialModel


class HcovLikelihood(LogLikelihood):
    """Each session has two more rows: the classes that it has, and the harmonic mean."""

    def __init__(
        self, model: SpatialModel, cells: Sequence[Cells], levels: Floats, form: Form
    ) -> None:
        super().__init__(model, cells, levels, form)
        self._row_of_number = -1
        possible = [session.possible for session in model.observation.sessions]
        self._known = [part[part.sum(axis=1) == 1].sum(axis=0) for part in possible]
        for session, (known, count) in enumerate(zip(self._known, self.counts, strict=True)):
            weights = np.append(self._weights[session], [-known.sum(), count * (form == "poisson")])
            weights[0] = known.sum() - count
            self._weights[session] = weights

    def integrals(self, coefficients: Floats) -> list[Floats]:
        model, results = self._model, []
        for session, integrate in enumerate(self.integrators):
            plain, known, count = (
                integrate(coefficients),
                self._known[session],
                self.counts[session],
            )
            rows = model.mixed(session, plain, coefficients).rows
            design = model.share_design.matrix[session]
            seen, shares = with_shares(plain[None, : len(known)], design, coefficients)
            present = log_sum(seen + shares, (known > 0) | (not known.any())).rows
            numbers = np.append(known, count - known.sum() if count else 1)
            inverses = -np.concatenate([seen[0], rows[:1]])
            inverses[:, 0] += np.log(np.maximum(numbers, 1) / numbers.sum())
            harmonic = -log_sum(inverses[None], numbers > 0).rows
            results.append(np.concatenate([rows, present, harmonic]))
        return results
