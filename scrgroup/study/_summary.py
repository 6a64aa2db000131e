"""A study as tables of text, and in plain words."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from scrgroup.core._analysis import ANSWER
from scrgroup.core._display import PARAMETERS, rounded
from scrgroup.core._metrics import Metric
from scrgroup.core._narrative import Answer, Narrative
from scrgroup.core._text import number, paragraphs, text_table
from scrgroup.core._trust import CAREFUL, ROUGH, UNUSABLE
from scrgroup.study._digest import Key

if TYPE_CHECKING:
    from scrgroup.study._study import Study

_MOST_COLUMNS = 5
_MOST_LEVELS = 4
FEW_REPLICATES = 100
_REPEATS = ("D_surveyed", "D_realised")  # each is a number over an area, and covers as that does
LEGEND = (
    "Coverage is the share of 95% intervals that held the true value. Each figure is followed by "
    "its Monte Carlo standard error."
)
_OF_ANSWERS = (
    "'answer' is what a default fit leads with, after its checks. Its figures for a parameter are "
    "over the replicates that led with that parameter."
)
# For each column: a correction, the parameters to average over, and a metric.
Columns = dict[str, tuple[str, list[str], str]]
_MOST_ESTIMATORS, _MOST_PARAMETERS, _MOST_TESTS = 3, 2, 4
_METRICS = (
    "A replicate that could not be fitted was counted, and not drawn again. Coverage is the share "
    "of 95% intervals that held the true value, and tests were at the 5% level."
)


def study_summary(study: "Study", *, warnings: bool) -> str:
    blocks = [paragraphs(filter(None, [study._plan.scenario.get("title"), extent(study)]))]
    for estimator in study._digest.estimators:
        blocks += [*_tables(study, estimator), _failures(study, estimator)]
    cautions = [f"Warning: {text}" for text in study.warnings] if warnings else []
    few = ["With so few replicates those errors are rough, and 100% (0.0) is no certainty."]
    legend = [LEGEND, *few * (study._plan.replicates < FEW_REPLICATES)]
    if any(key.correction == ANSWER for key in study._digest.metrics):
        legend.append(_OF_ANSWERS)
    blocks += [paragraphs([*legend, *study.notes]), paragraphs(cautions)]
    return "\n\n".join(filter(None, blocks))


def extent(study: "Study") -> str:
    plan = study._plan
    cells = f"{len(plan.cells)} cells of " if len(plan.cells) > 1 else ""
    return f"{cells}{plan.replicates:,} replicates, seed {plan.scenario['seed']}"


def setting_text(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def _tables(study: "Study", estimator: str) -> Iterator[str]:
    """One table for each parameter with a true value, and then those for all other figures."""
    keys = dict.fromkeys(key[2:] for key in study._digest.metrics if key.estimator == estimator)
    judged = dict.fromkeys(name for _, name, metric in keys if metric == "bias")
    answered = [name for correction, name, _ in keys if correction == ANSWER and name in judged]
    answered = [name for name in answered if not name.startswith(_REPEATS)]
    for title, names in _families(list(dict.fromkeys([*answered, *judged]))):
        first = next(correction for correction, name, _ in keys if name == names[0])
        columns: Columns = {
            "mean bias": (first, names, "relative_bias"),
            "median bias": (first, names, "median_relative_bias"),
        }
        # One level with a true value near zero would swamp an average of relative errors.
        if len(names) > 1 or (estimator, names[0]) in study._digest.signed:
            columns = {metric: (first, names, metric) for metric in ("bias", "rmse")}
        elif names[0] in answered:
            columns[f"median bias: {ANSWER}"] = ANSWER, names, "median_relative_bias"
        covered = [key[0] for key in keys if key[1:] == (names[0], "coverage")]
        if len(covered) < 2:  # there is room
            columns["rmse"] = (first, names, "rmse")
        columns |= {f"coverage: {c}": (c, names, "coverage") for c in covered}
        yield f"{title} (estimator {estimator})\n{_table(study, estimator, columns)}"
    tests = {name for _, name, metric in keys if metric == "rejection_rate"}
    others: Columns = {}
    for correction, name, metric in keys:
        if metric == "rejection_rate":
            others[f"{name} rejects"] = correction, [name], metric
        elif metric == "median" and name not in judged and name not in tests:
            label = name if correction == "none" else f"{name}: {correction}"
            others[f"median {label}"] = correction, [name], metric
    metrics = study._digest.metrics.items()
    with_intervals = (
        k.parameter
        for k, m in metrics
        if (k.estimator, k.metric) == (estimator, "width") and m.value > 0
    )
    if untrue := [name for name in dict.fromkeys(with_intervals) if name not in judged]:
        yield paragraphs(
            [
                f"The scenario has no single true value for {', '.join(untrue[:5])} (estimator "
                f"{estimator}), so there is no bias or coverage."
            ]
        )
    for start in range(0, len(others), _MOST_COLUMNS):
        part = dict(list(others.items())[start : start + _MOST_COLUMNS])
        yield f"Other figures (estimator {estimator})\n{_table(study, estimator, part)}"


def _families(names: list[str]) -> Iterator[tuple[str, list[str]]]:
    """A parameter with many levels, such as one for each occasion, gets one table for them all."""
    by_parameter: dict[str, list[str]] = {}
    for name in names:
        # The bracket is kept, so that a total is never averaged with its parts.
        by_parameter.setdefault("".join(name.partition(" [")[:2]), []).append(name)
    for parameter, levels in by_parameter.items():
        if len(levels) > _MOST_LEVELS:
            yield f"{parameter.removesuffix(' [')}, averaged over its {len(levels)} levels", levels
        else:
            yield from ((level, [level]) for level in levels)


def _table(study: "Study", estimator: str, columns: Columns) -> str:
    def figure(cell: int, correction: str, names: list[str], metric: str) -> str:
        keys = (Key(cell, estimator, correction, name, metric) for name in names)
        found = [study._digest.metrics[key] for key in keys if key in study._digest.metrics]
        # The mean of the levels' errors bounds the error of their mean.
        return _figure(Metric(*np.mean(found, axis=0).tolist()), metric) if found else "-"

    rows = [
        [
            *map(setting_text, study._columns(cell).values()),
            f"{tally.fitted:,}",
            *(figure(cell, *column) for column in columns.values()),
        ]
        for (cell, label), tally in study._digest.tallies.items()
        if label == estimator
    ]
    header = [*study._plan.axes, "fitted", *columns]
    return text_table(header, rows, align=">" * len(header))


def _figure(metric: Metric, name: str) -> str:
    if name in ("median", "bias", "rmse"):
        return f"{number(metric.value, 3)} ({number(round(metric.mcse, 9), 1)})"
    if not abs(metric.value) < 100:
        return number(100 * metric.value, 2) + "%"
    error = "-" if math.isnan(metric.mcse) else f"{100 * metric.mcse:.1f}"
    return f"{metric.value:{'+' if name.endswith('bias') else ''}.1%} ({error})"


def _failures(study: "Study", estimator: str) -> str:
    tallies = [tally for (_, label), tally in study._digest.tallies.items() if label == estimator]
    reasons = sum((tally.failures for tally in tallies), Counter())
    rows = [[f"{count:,}", failure.reason] for failure, count in reasons.most_common()]
    lines = [text_table(["replicates", "not fitted, and not drawn again"], rows, align="><")]
    notes = []
    if on_boundary := sum(tally.on_boundary for tally in tallies):
        notes.append(f"Fitted with an estimate on its bound: {on_boundary:,}")
    if scarce := [(n / t.fitted, name) for t in tallies for name, n in t.scarce.items()]:
        notes.append(
            f"Some fits gave no {min(scarce)[1]} (in one cell, {1 - min(scarce)[0]:.1%} of them), "
            "or lacked other figures. Each metric is over the fits that gave its figure."
        )
    return "\n\n".join(filter(None, [*lines, paragraphs(notes)]))


def study_narrative(study: "Study") -> Narrative:
    plan, estimators = study._plan, study._digest.estimators
    finding = [text for label in estimators[:_MOST_ESTIMATORS] for text in _finding(study, label)]
    answers = list(_answers(study))
    # The answers give the first sentence, but for the settings under which coverage is worst.
    folded = finding[1:] if answers else []
    return Narrative(
        plan.scenario.get("title") or "A simulation study",
        finding or ["No estimate here had both an interval and a true value; see the tables."],
        [f"The study had {extent(study)}.", *plan.methods, _METRICS],
        plan.references,
        answers,
        _trust(study),
        folded,
    )


def _trust(study: "Study") -> str:
    count = study._plan.replicates
    fewest = min(tally.fitted for tally in study._digest.tallies.values())
    if not any(tally.fitted for tally in study._digest.tallies.values()):
        return f"{UNUSABLE} this study: no simulated survey could be fitted."
    if not fewest:
        return f"{ROUGH}: under some settings no simulated survey could be fitted."
    error = 200 * math.sqrt(0.95 * 0.05 / fewest)
    surveys = f"{count:,} simulated surveys" if fewest == count else f"as few as {fewest:,} fits"
    verdict = "This holds for the populations that were simulated"
    verdict = ROUGH if fewest < FEW_REPLICATES else CAREFUL if study.warnings else verdict
    return (
        f"{verdict}: with {surveys} for each setting, a true 95% varies by about "
        f"{rounded(error, 2)} points either way"
        f"{'; and there are warnings to read' * bool(study.warnings)}."
    )


def _answers(study: "Study") -> Iterator[Answer]:
    """The first estimator's chief parameter: its coverage under each correction, and its bias."""
    metrics, estimators = study._digest.metrics, study._digest.estimators
    covered = [k for k in metrics if (k.estimator, k.metric) == (estimators[0], "coverage")]
    for parameter in chief_parameters(covered)[:1]:
        name = _spoken(parameter) + (f" ({estimators[0]})" if estimators[1:] else "")
        own = [key for key in covered if key.parameter == parameter]
        for correction in dict.fromkeys(key.correction for key in own):
            keys = [key for key in own if key.correction == correction]
            how = {"none": "uncorrected", ANSWER: "as answered"}.get(correction)
            how = how or f"{correction} correction"
            label = f"Coverage for {name}, {how}"
            yield Answer(label, _span(study, keys), _error(study, keys), "It should be 95%.")
        if keys := _biases(study, estimators[0], parameter, "relative_bias"):
            use = "The mean error of the ordinary estimate. No correction changes it."
            yield Answer(f"Bias of {name}", _bias_span(study, keys), _error(study, keys), use)


def _spoken(parameter: str) -> str:
    stem, space, levels = parameter.partition(" ")
    return PARAMETERS[stem].lower() + space + levels if stem in PARAMETERS else parameter


def _error(study: "Study", keys: list[Key]) -> str:
    """Nothing where the replicates were all alike, which is no certainty."""
    errors = [error for key in keys if (error := study._digest.metrics[key].mcse) > 0]
    over = "Over the settings, each" if keys[1:] else "Known"
    return f"{over} to within about {rounded(200 * max(errors), 2)} points" if errors else ""


def _biases(study: "Study", estimator: str, parameter: str, metric: str) -> list[Key]:
    """None is relative where the truth can be zero."""
    if metric != "bias" and (estimator, parameter) in study._digest.signed:
        return []
    wanted = estimator, "none", parameter, metric
    return [
        k for k, m in study._digest.metrics.items() if k[1:] == wanted and math.isfinite(m.value)
    ]


def _bias_span(study: "Study", keys: list[Key]) -> str:
    return _span(study, keys, "+.2g" if keys[0].metric == "bias" else "+z.0%")


def _bias(study: "Study", estimator: str, parameter: str) -> Iterator[str]:
    means, medians, plain = (
        _biases(study, estimator, parameter, metric)
        for metric in ("relative_bias", "median_relative_bias", "bias")
    )
    if keys := means or plain:
        median = f" ({_bias_span(study, medians)} at the median)" if medians else ""
        metrics = [study._digest.metrics[key] for key in keys]
        by_chance = all(abs(value) <= 2 * mcse for value, mcse in metrics)
        yield (
            f"The estimate's bias was {_bias_span(study, keys)} on average{median}"
            f"{', which chance could explain' * by_chance}."
        )


def chief_parameters(keys: Sequence[Key]) -> list[str]:
    """Any answers, the first level of each other parameter, and then the rest.

    Parts of one name stay together.
    """
    answered = [key.parameter for key in keys if key.correction == ANSWER]
    names = list(dict.fromkeys(key.parameter for key in keys))
    firsts = {name.partition(" [")[0]: name for name in reversed(names)}
    stems = list(dict.fromkeys(re.split(r"[ _]", name)[0] for name in names))
    names.sort(key=lambda n: (n not in firsts.values(), stems.index(re.split(r"[ _]", n)[0])))
    return sorted(dict.fromkeys([*answered, *names]), key=lambda name: name.startswith(_REPEATS))


def _finding(study: "Study", estimator: str) -> Iterator[str]:
    metrics = study._digest.metrics
    by = f" ({estimator})" if len(study._digest.estimators) > 1 else ""
    covered, rejected = (
        [key for key in metrics if (key.estimator, key.metric) == (estimator, name)]
        for name in ("coverage", "rejection_rate")
    )
    for parameter in chief_parameters(covered)[:_MOST_PARAMETERS]:
        parts = []
        for correction in dict.fromkeys(key.correction for key in covered):
            keys = [k for k in covered if (k.parameter, k.correction) == (parameter, correction)]
            if keys and correction == "none":
                where = _clearly_worst(study, keys)
                parts.append(
                    f"The 95% interval for {_spoken(parameter)}{by} held the truth in "
                    f"{_span(study, keys)} of replicates"
                    f"{f', least often with {where}' if where else ''}."
                )
            elif keys and correction == ANSWER:
                parts.append(f"That of a default fit's answer did in {_span(study, keys)}.")
            elif keys:
                parts.append(f"With the {correction} correction it did in {_span(study, keys)}.")
        yield " ".join([*parts, *_bias(study, estimator, parameter)])
    for test in list(dict.fromkeys(key.parameter for key in rejected))[:_MOST_TESTS]:
        keys = [key for key in rejected if key.parameter == test]
        yield f"The test {test}{by} rejected in {_span(study, keys)} of replicates."


def _clearly_worst(study: "Study", keys: list[Key]) -> str:
    """The settings of the cell that covers least, unless chance could have picked it."""
    worst = min(keys, key=study._digest.metrics.__getitem__)
    value, mcse = study._digest.metrics[worst]
    settings = study._columns(worst.cell).items() if value + 3 * mcse < 0.95 else ()
    return ", ".join(f"{name} = {setting_text(value)}" for name, value in settings)


def _span(study: "Study", keys: list[Key], form: str = ".0%") -> str:
    values = [study._digest.metrics[key].value for key in keys]
    return " to ".join(dict.fromkeys(format(value, form) for value in (min(values), max(values))))
