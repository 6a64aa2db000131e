"""The test between two nested models, as an estimator that a study can run."""

import numpy as np

from cjs._data import as_histories
from cjs._references import BELL_2002
from cjs.corrections._cluster import has_labels, robust_test, sandwich_of
from cjs.models._nesting import likelihood_ratio, nesting
from cjs.models._solve import solve
from cjs.models._specification import specify
from scrgroup import Data, Estimator, Fit, FitError, InputError


class NestedTest(Estimator):
    """Tests the null model within the model: by likelihood ratio, and by pairs or groups."""

    kind = "nested"
    scope = "cjs"
    described = (
        "Nested models were tested by their likelihood ratio, and by a Wald test with a sandwich "
        "variance over pairs or groups (Bell and McCaffrey 2002)."
    )
    references = (BELL_2002,)
    assumes_independence = False

    model: str
    null: str = "phi ~ 1; p ~ 1"

    @property
    def label(self) -> str:
        return f"{self.model} against {self.null}"

    def fit(self, data: Data, rng: np.random.Generator) -> Fit:
        histories = as_histories(data, "a test of nested models")
        simpler, fuller = (
            solve(histories, specify(m, histories.kind)) for m in (self.null, self.model)
        )
        if not (simpler.maximum.converged and fuller.maximum.converged):
            raise FitError("did not converge", "one of the two models did not converge")
        if (nested := nesting(simpler, fuller)) is None:
            raise InputError(f"{self.null!r} is not a special case of {self.model!r}")
        tests = [likelihood_ratio(simpler, fuller, "likelihood ratio")]
        if has_labels(histories) and nested.contrasts is not None:
            tests.append(robust_test(fuller, sandwich_of(fuller), nested.contrasts, "cluster"))
        return Fit(estimator=self.kind, tests=tuple(tests))
