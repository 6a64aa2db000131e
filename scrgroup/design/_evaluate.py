"""What to expect from one layout or several, and simulated surveys to check it against."""

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from scrgroup.core._analysis import Estimator
from scrgroup.core._data import Data
from scrgroup.core._errors import InputError, ScrgroupWarning
from scrgroup.core._fit import Fit, Statistic, announce
from scrgroup.core._metrics import Metric, estimate_metrics, proportion, root_mean_square
from scrgroup.core._scenario import Scenario
from scrgroup.core._sweep import CASE
from scrgroup.core._types import Floats
from scrgroup.design._forecast import Forecast
from scrgroup.design._forecast_text import forecast_tables, percent, setting, subject
from scrgroup.design._planned_survey import Survey, spatial
from scrgroup.design._result import Design, design
from scrgroup.io.scenarios._spatial import SpatialScenario
from scrgroup.study._runner import run
from scrgroup.study._study import Study

_COUNTS = ("animals", "groups", "recaptures", "movements")


class _Tally(Estimator):
    """What a survey recorded, whether or not it can be fitted."""

    kind = "tally"

    def fit(self, data: Data, rng: np.random.Generator) -> Fit:
        (session,) = data.describe()["sessions"]
        counts = tuple(Statistic(name=name, value=session[name] or 0) for name in _COUNTS)
        return Fit(estimator=self.kind, statistics=counts)


def ordinary_study(scenario: SpatialScenario, surveys: int, **options: Any) -> Study:
    """Layouts in one habitat meet the same populations, which sharpens their comparison."""
    analysis = {"analysis.estimators": ["scr", _Tally()], "analysis.corrections": ["none"]}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ScrgroupWarning)  # failures are counted in the result
        return run(scenario.replace({**analysis, "labels": {}}), replicates=surveys, **options)


def simulated_facts(study: Study) -> dict[str, Any]:
    rows, (fits, _), truth = study.estimates(), study.replicates, study.scenario.truth
    facts = {name: rows.estimate[rows.parameter == name].mean() for name in _COUNTS}
    metrics = {"failed": proportion(np.arange(fits["attempted"]) >= fits["fitted"])}
    for name in ("D", "sigma"):
        values = rows[rows.parameter == name][["estimate", "se", "lower", "upper"]].to_numpy().T
        found, true = {}, truth.get(name)
        if values.shape[1] > 1 and true:
            found = estimate_metrics(*values, truth=true)
            found |= {"rse": _sd_of_log(values[0]), "relative_rmse": found["rmse"].scaled(1 / true)}
        for key in ("rse", "relative_rmse", "relative_bias", "coverage"):
            metrics[f"{key}_{name}"] = found.get(key, Metric(math.nan, math.nan))
    for key, metric in metrics.items():
        facts |= {key: metric.value, f"{key}_mcse": metric.mcse}
    return {"surveys": fits["attempted"], **facts, "failures": fits["failures"]}


def _sd_of_log(estimates: Floats) -> Metric:
    logs = np.log(estimates)
    return root_mean_square(logs - logs.mean()).scaled(math.sqrt(len(logs) / (len(logs) - 1)))


MOST_LAYOUTS = 500
_MANY_FAILURES = 0.05


def evaluate_design(
    scenario: Scenario | Mapping[str, Scenario],
    *,
    simulations: int = 0,
    seed: int | None = None,
    jobs: int | None = None,
    progress: bool | None = None,
) -> Design:
    """The counts and precision that a survey can expect, with and without allowing for groups.

    Args:
        scenario: One, or several by name. Each case and each cell of a sweep is a row of its own.
        simulations: Surveys to simulate and fit for each row, as a check. By default none is.
        seed: In place of the scenario's seed.
        jobs: Worker processes for the simulations; the default is one for each core.
        progress: Whether to show a bar for them. The default is to, in a terminal.
    """
    from scrgroup.design._plots import comparison_figure, maps_figure

    if simulations < 0 or simulations == 1:
        raise InputError(f"a check needs at least 2 simulated surveys, not {simulations}")
    named = scenario if isinstance(scenario, Mapping) else {"": scenario}
    forecasts = list(_forecasts(named, seed))
    if not 0 < len(forecasts) <= MOST_LAYOUTS:
        raise InputError(f"from 1 to {MOST_LAYOUTS} layouts can be compared, not {len(forecasts)}")
    rows = [{"layout": f.name, "cell": f.cell, **f.facts()} for f in forecasts]
    for row, forecast in zip(rows, forecasts, strict=True) if simulations else ():
        options = {"seed": forecast.seed, "jobs": jobs, "progress": progress}
        study = ordinary_study(forecast.survey.scenario, simulations, **options)
        row["simulation"] = simulated_facts(study)
    surveys = [forecast.survey for forecast in forecasts]
    settings = set(map(setting, surveys))
    figures: dict[str, Any] = {"map": partial(maps_figure, forecasts)}
    if len(rows) > 1:
        figures["comparison"] = partial(comparison_figure, rows, forecasts)
    result = design(
        forecasts,
        {**({"simulation": rows[0]["simulation"]} if simulations else {}), "layouts": rows},
        warnings=[*_failures(rows), *_mixed_aims(surveys)],
        _verdict=list(_ranking(rows, surveys)),
        _blocks=[
            *(settings if len(settings) == 1 else ()),
            *forecast_tables(rows, subject(*surveys)),
        ],
        _tables={"layouts": rows},
        _figures=figures,
    )
    announce(result.warnings)
    return result


def _forecasts(named: Mapping[str, Scenario], seed: int | None) -> Iterator[Forecast]:
    for title, scenario in named.items():
        axes = spatial(scenario).axes
        for cell, own in (
            [(c.settings, c.scenario) for c in scenario.cells()] if axes else [({}, scenario)]
        ):
            parts = [str(v) if name == CASE else f"{name} = {v}" for name, v in cell.items()]
            name = ", ".join(filter(None, [title if len(named) > 1 else "", *parts])) or title
            yield Forecast(Survey.of(spatial(own)), own.seed if seed is None else seed, name, cell)


def _ranking(rows: Sequence[Mapping[str, Any]], surveys: Sequence[Survey]) -> Iterator[str]:
    """All by the first one's aim, as the two RSEs cannot be compared."""
    if len(rows) > 1:
        key = "rse_present" if surveys[0].fixed else "rse_expected"
        ranked = sorted(rows, key=lambda row: row[key])
        best, worst = (f"{r['layout']} ({percent(r[key])})" for r in (ranked[0], ranked[-1]))
        yield (
            f"Of the {len(rows)} compared, the RSE of {surveys[0].aim} is least for {best} and "
            f"greatest for {worst}."
        )


def _mixed_aims(surveys: Sequence[Survey]) -> Iterator[str]:
    if len({survey.fixed for survey in surveys}) > 1:
        yield (
            "Some of these plan for the number present and some for density, so their RSEs of D "
            "cannot be compared. Use the table that gives both, or give them one --distribution."
        )


def _failures(rows: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    for row in rows:
        if (found := row.get("simulation")) and found["failed"] > _MANY_FAILURES:
            usual = max(found["failures"], key=found["failures"].get)
            which = f" of {row['layout']!r}" if len(rows) > 1 else ""
            yield (
                f"{found['failed']:.0%} of the simulated surveys{which} could not be fitted (most "
                f"often: {usual}). The simulated precision describes only the others."
            )
