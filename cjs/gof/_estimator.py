"""The tests as an estimator, so that a study gives their rejection rates."""

import math
from collections.abc import Callable, Iterable
from typing import ClassVar

import numpy as np
from pydantic import Field, field_validator

from cjs._data import Histories
from cjs._references import JEYAM_2018, LEBRETON_1992
from cjs.gof._battery import Battery, Evidence
from cjs.gof._components import (
    COMPONENTS,
    CORRECTED,
    DIRECTED,
    TEST_1,
    TOTAL,
    between_strata_tables,
    between_strata_tests,
)
from cjs.gof._goodness_of_fit import MOST_PERMUTATIONS
from cjs.gof._heterogeneity import ASSOCIATION, BEYOND_TRAP, CAROTHERS, LESLIE, Permuting
from cjs.gof._reading import c_hat_of
from cjs.gof._schedules import live_histories
from scrgroup import Data, Estimator, Fit, HypothesisTest, InputError, Statistic
from scrgroup.engine import choose_from

_Rows = Callable[[Battery, Histories], Iterable[HypothesisTest]]


def _component(name: str) -> _Rows:
    return lambda battery, _: (test for test in battery.components if test.test == name)


_TESTS: dict[str, _Rows] = {
    **{name: _component(name) for name in (*COMPONENTS, TOTAL, *DIRECTED, *CORRECTED.values())},
    ASSOCIATION: lambda battery, _: [battery.global_association.test],
    "association by occasion": lambda battery, _: (a.test for a in battery.association_by_occasion),
    BEYOND_TRAP: lambda battery, _: [battery.beyond_trap],
    LESLIE: lambda battery, _: [battery.leslie],
    "leslie by occasion": lambda battery, _: battery.leslie_by_occasion,
    CAROTHERS: lambda battery, _: [battery.carothers],
    TEST_1: lambda _, data: between_strata_tests(
        between_strata_tables(data) if data.strata else []
    ),
}


class GofTests(Estimator):
    """Tests of fit and of heterogeneity. A replicate leaves out those that do not apply."""

    kind = "gof"
    scope = "cjs"
    described = (
        "Fit was tested by the components of TEST 2 and TEST 3 (Lebreton et al. 1992), and "
        "heterogeneity by the test of positive association and by Leslie's and Carothers' tests, "
        "as set out by Jeyam et al. (2018)."
    )
    references = (LEBRETON_1992, JEYAM_2018)
    # There are no estimates for a correction to widen.
    assumes_independence: ClassVar[bool] = False
    examples = ({}, {"tests": ["association"], "permutations": 99})

    tests: tuple[str, ...] = Field(
        default=(*COMPONENTS, TOTAL, ASSOCIATION, LESLIE, CAROTHERS), min_length=1
    )
    closed: bool = False
    pool: bool = False
    permutations: int = Field(default=0, ge=0, le=MOST_PERMUTATIONS)

    @field_validator("tests")
    @classmethod
    def _known(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        known = [*_TESTS, "all"]
        if unknown := [name for name in dict.fromkeys(names) if name not in known]:
            raise InputError(*(f"unknown test {n!r}; {choose_from(n, known)}" for n in unknown))
        return tuple(_TESTS if "all" in names else dict.fromkeys(names))

    @property
    def label(self) -> str:
        """Settings that change a test's result are named, so a study can set them side by side."""
        used = {"closed": self.closed, "pooled": self.pool, "permuted": self.permutations}
        return ", ".join([self.kind, *(name for name, on in used.items() if on)])

    def fit(self, data: Data, rng: np.random.Generator) -> Fit:
        histories = live_histories(data)
        strata = (histories.pooled() if self.pool else histories).by_stratum().values()
        battery = Battery(
            [Evidence(stratum, self.closed) for stratum in strata],
            Permuting(self.permutations, rng, always=self.permutations > 0),
        )
        rows = (test for name in self.tests for test in _TESTS[name](battery, histories))
        tests = tuple(test for test in rows if not math.isnan(test.p_value))
        c_hat = (
            Statistic(name="c_hat", correction="gof", value=c_hat_of(test))
            for test in tests
            if test.test == TOTAL
        )
        return Fit(estimator=self.label, tests=tests, statistics=tuple(c_hat))
