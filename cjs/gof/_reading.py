"""What the tests say together, and what to fit next."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from scipy.special import ndtr, ndtri

from cjs._basics import TEST_LEVEL
from cjs.gof._components import CORRECTED, DIRECTED, TEST_1, TOTAL, TRANSIENCE, TRAP_DEPENDENCE
from cjs.gof._heterogeneity import ASSOCIATION, BEYOND_TRAP, CAROTHERS
from cjs.gof._tables import Table
from scrgroup import HypothesisTest

HETEROGENEITY, TRAP_RESPONSE, OVERDISPERSION = "heterogeneity", "trap response", "overdispersion"
NO_SIGN, TOO_SPARSE = "no sign of trouble", "too sparse to tell"
# Four questions are asked, and they share the usual chance of a false alarm.
LEVEL = TEST_LEVEL / 4
_LEAST_SHARE_FULL = 0.25
_LARGE_C_HAT = 3


@dataclass(frozen=True)
class Reading:
    """The ``findings`` by name, the same as ``text``, and the model to fit next, if one is due."""

    findings: tuple[str, ...]
    text: tuple[str, ...]
    model: str | None


@dataclass(frozen=True)
class _Signals:
    """P-values. All but the total's allow for the scatter that no direction explains."""

    transience: float
    trap_happy: float
    association: float
    beyond_trap: float
    carothers: float
    total: float

    @property
    def trap(self) -> float:
        return 2 * min(self.trap_happy, 1 - self.trap_happy)

    @property
    def looks_trap_happy(self) -> bool:
        return self.trap_happy < TEST_LEVEL / 2

    @property
    def heterogeneity(self) -> float:
        """Only the test beyond trap is blind to trap-happiness; the others have more power."""
        if not self.looks_trap_happy:
            known = [p for p in (self.beyond_trap, self.carothers) if not math.isnan(p)]
            return min(known, default=self.association)
        if math.isnan(self.beyond_trap) and self.transience < TEST_LEVEL:
            return self.association  # one cause would then explain all three signs
        return self.beyond_trap


def c_hat_of(total: HypothesisTest) -> float:
    return total.statistic / total.df if total.df else math.nan


def read(tests: Mapping[str, HypothesisTest], tables: Sequence[Table], m_array: bool) -> Reading:
    """``tests`` are those over all strata, by name."""
    signals = _signals(tests)
    findings = _findings(signals) or (TOO_SPARSE if _too_sparse(tables) else NO_SIGN,)
    model = _model(findings)
    text = [
        f"Reading: {' and '.join(findings)}.",
        *(_meaning(finding, signals, tests[TOTAL]) for finding in findings),
        *_doubts(findings, signals, m_array),
        *_advice(findings, model, tests),
    ]
    return Reading(findings, tuple(text), model)


def _signals(tests: Mapping[str, HypothesisTest]) -> _Signals:
    # Animals that share their fates inflate every statistic, the directional ones included.
    rest = tests[CORRECTED[TOTAL]]
    scale = math.sqrt(c_hat_of(rest)) if rest.p_value < TEST_LEVEL else 1.0

    def tail(name: str, sign: int = 1) -> float:
        test = tests[name]
        z = test.statistic if name in DIRECTED else -ndtri(test.p_value)
        return math.nan if math.isnan(test.p_value) else float(ndtr(-sign * z / scale))

    return _Signals(
        transience=tail(TRANSIENCE),
        trap_happy=tail(TRAP_DEPENDENCE, -1),
        association=tail(ASSOCIATION),
        beyond_trap=tail(BEYOND_TRAP),
        carothers=tail(CAROTHERS),
        total=tests[TOTAL].p_value,
    )


def _findings(signals: _Signals) -> tuple[str, ...]:
    if signals.heterogeneity < LEVEL:
        # It mimics transience and trap-happiness, but never trap-shyness.
        shy = signals.trap < LEVEL and signals.trap_happy > 0.5
        return (HETEROGENEITY, TRAP_RESPONSE) if shy else (HETEROGENEITY,)
    directed = {TRANSIENCE: signals.transience, TRAP_RESPONSE: signals.trap}
    found = tuple(name for name, p_value in directed.items() if p_value < LEVEL)
    return found or ((OVERDISPERSION,) if signals.total < LEVEL else ())


def _too_sparse(tables: Sequence[Table]) -> bool:
    methods = [table.method for table in tables if table.df]
    return methods.count("chi-squared") <= _LEAST_SHARE_FULL * len(methods)


def _model(findings: Sequence[str]) -> str | None:
    terms = {TRAP_RESPONSE: "trap", HETEROGENEITY: "mixture"}
    capture = [term for finding, term in terms.items() if finding in findings]
    formulas = ["phi ~ age2"] if TRANSIENCE in findings else []
    if capture:
        formulas.append(f"p ~ {' + '.join(capture)}")
    return "; ".join(formulas) or None


def _meaning(finding: str, signals: _Signals, total: HypothesisTest) -> str:
    more, kind = ("more", "happiness") if signals.trap_happy < 0.5 else ("less", "shyness")
    return {
        HETEROGENEITY: "Some animals are steadily easier to catch than others. A model that "
        "ignores this underestimates abundance, and survival a little.",
        TRANSIENCE: "Newly marked animals are seen again less often than the others. Animals "
        "passing through do this; so do young ones, harm from marking and unequal survival.",
        TRAP_RESPONSE: f"An animal seen on one occasion is {more} likely to be seen on the next "
        f"(trap-{kind}).",
        OVERDISPERSION: f"The tables scatter more than they should (c-hat {c_hat_of(total):.2f}), "
        "in no one direction. Animals that live in pairs or groups do this.",
        NO_SIGN: "Nothing clearly contradicts the time-dependent CJS model. These tests have "
        "little power with few animals, and can miss pairs or groups.",
        TOO_SPARSE: "Most tables have too few animals to show a lack of fit, so passing these "
        "tests says little for the model.",
    }[finding]


def _doubts(findings: Sequence[str], signals: _Signals, m_array: bool) -> Iterator[str]:
    p_values = {
        TRANSIENCE: signals.transience,
        TRAP_RESPONSE: signals.trap,
        HETEROGENEITY: signals.heterogeneity,
    }
    others = [name for name, p in p_values.items() if p < TEST_LEVEL and name not in findings]
    if others and HETEROGENEITY in findings:
        yield (
            f"The signs of {' and '.join(others)} may come from heterogeneity alone. To find out, "
            f"compare with '{_model([*findings, *others])}'."
        )
    elif others:
        yield f"There is a weak sign of {' and of '.join(others)}, which chance could explain."
    elif signals.total < TEST_LEVEL and findings[0] in (NO_SIGN, TOO_SPARSE):
        yield "There is a weak sign of overdispersion, which chance could explain."
    if signals.looks_trap_happy and not signals.beyond_trap < LEVEL:
        rival = "phi ~ age2; p ~ trap" if HETEROGENEITY in findings else "p ~ mixture"
        needs = ", which needs whole histories" if m_array else ""
        if HETEROGENEITY in findings or TRAP_RESPONSE in findings:
            yield (
                "Heterogeneity and trap-happiness give much the same signs, and it takes many long "
                f"histories to tell them apart. Compare with '{rival}'{needs}."
            )
    if untested := [name for name, p_value in p_values.items() if math.isnan(p_value)]:
        yield f"These data allow no separate test of {' or of '.join(untested)}."


def _advice(
    findings: Sequence[str], model: str | None, tests: Mapping[str, HypothesisTest]
) -> Iterator[str]:
    rest = tests[CORRECTED[TOTAL]]
    if model:
        yield f"Next: scrgroup cjs fit FILE --model '{model}'"
        yield "Add time and covariates to the formulas as you would otherwise, and compare models."
        if rest.p_value < TEST_LEVEL:
            yield (
                f"Without its directional parts the total is still too large (c-hat "
                f"{c_hat_of(rest):.2f}). Uneven effects can do that, and so can groups."
            )
    elif OVERDISPERSION in findings:
        yield "Next: scrgroup cjs fit FILE --correct gof"
        yield "With pair or group labels, use --correct cluster instead."
        if c_hat_of(tests[TOTAL]) > _LARGE_C_HAT:
            yield f"A c-hat above {_LARGE_C_HAT} suggests that the model lacks some structure too."
    else:
        start = "phi ~ 1; p ~ 1" if TOO_SPARSE in findings else "phi ~ time; p ~ time"
        yield f"Next: scrgroup cjs fit FILE --model '{start}'"
        if "time" in start:
            yield (
                "That is the model that was tested. It cannot tell its last survival from its last "
                "chance of recapture, as the data fix only their product, so report neither."
            )
        yield "Compare it with other models. With pair or group labels, add --correct cluster."
    if TEST_1 in tests and tests[TEST_1].p_value < TEST_LEVEL:
        yield "TEST 1 finds that the strata differ, so put them in the formulas."
