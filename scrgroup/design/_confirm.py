"""Simulated surveys, against which a forecast can be checked."""

import math
import warnings
from typing import Any

import numpy as np

from scrgroup.core._analysis import Estimator
from scrgroup.core._data import Data
from scrgroup.core._errors import ScrgroupWarning
from scrgroup.core._fit import Fit, Statistic
from scrgroup.core._metrics import Metric, estimate_metrics, proportion, root_mean_square
from scrgroup.core._types import Floats
from scrgroup.scr._scenario import SpatialScenario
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
