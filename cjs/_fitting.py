"""Fit and compare models of encounter histories."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from cjs._data import Histories, as_histories
from cjs.corrections._c_hats import ByCHat, CHat
from cjs.corrections._cluster import has_labels, robust_test, sandwich_of
from cjs.corrections._penalties import penalties_of
from cjs.engine._settings import resolve_correction
from cjs.models._estimator import ModelEstimator
from cjs.models._nesting import likelihood_ratio, nesting
from cjs.models._places import common_places
from cjs.models._result import ModelFit, converged_model
from cjs.models._specification import specify
from scrgroup import Correction, FitError, HypothesisTest, InputError, ModelComparison
from scrgroup.engine import announce, choose_from, doing, seeded

Corrections: TypeAlias = Sequence[str | Mapping[str, Any] | Correction]
_CRITERIA = ("AIC", "AICc", "QAICc", "GAIC")


def fit(
    data: Histories,
    model: str = "",
    *,
    model_type: str | None = None,
    corrections: Corrections | None = None,
    seed: int = 1,
) -> ModelFit:
    """Fit a CJS, Jolly-Seber, recovery or known-fate model by maximum likelihood.

    Args:
        data: From ``read_histories`` or a scenario.
        model: Formulas and fixed values: ``phi ~ sex; p ~ time; p[time=3] = 0``. A parameter that
            is left out is constant.
        model_type: ``popan`` for Jolly-Seber. Otherwise it follows from the data.
        corrections: Names, or dicts with a ``kind`` and its settings. The default is ``cluster``
            where the data have groups or partners.
        seed: For corrections that simulate.
    """
    rng = seeded(seed)
    chosen = _resolved(corrections)
    result = _corrected(_fitted(data, model, model_type, rng), chosen, rng)
    announce(result.warnings)
    return result


def correct(fit: ModelFit, corrections: Corrections, *, seed: int = 1) -> ModelFit:
    """A new fit with corrected intervals beside the earlier ones.

    Args:
        fit: From ``cjs.fit``. It must have converged.
        corrections: Names, such as ``cluster``, ``gof`` or ``median``; or dicts with a ``kind`` and
            its settings, such as ``{"kind": "c-hat", "value": 2}``.
        seed: For corrections that simulate.
    """
    model = converged_model(fit, "cjs.correct")
    result, chosen, rng = model, _resolved(corrections), seeded(seed)
    for correction in chosen or ():
        result = correction.apply(result, rng)
    announce(result.warnings[len(fit.warnings) :])
    return result


def compare(
    data: Histories,
    models: Sequence[str],
    *,
    model_type: str | None = None,
    corrections: Corrections | None = None,
    criterion: str | None = None,
    seed: int = 1,
) -> ModelComparison:
    """Fit several models, rank and average them, and test between those that are nested.

    Args:
        data: From ``read_histories`` or a scenario.
        models: Two or more, each as for ``fit``: ``["phi ~ 1", "phi ~ sex"]``.
        model_type: As for ``fit``.
        corrections: As for ``fit``. A c-hat is measured on the model with the most parameters, and
            applied to them all.
        criterion: AIC, AICc, QAICc or GAIC. Where the corrections have a c-hat, the default is
            QAICc, by the first of them. With the ``cluster`` correction and no c-hat, ``chosen``
            and the averages rest on GAIC by default, while ``best`` and the order of ``fits``
            follow AICc.
        seed: For corrections that simulate.

    Returns:
        The ranking, whose ``chosen`` is the fit to report.
    """
    rng, chosen = seeded(seed), _resolved(corrections)
    if criterion not in (None, *_CRITERIA):
        raise InputError(
            f"unknown criterion {criterion!r}; {choose_from(str(criterion), _CRITERIA)}"
        )
    if isinstance(models, str) or len(models) < 2:
        raise InputError("compare needs a list of at least two models")
    types = {specify(m, as_histories(data, "compare").kind, model_type).type for m in models}
    if len(types) > 1:
        raise InputError("CJS and POPAN models are of different data; for POPAN give --type popan")
    fits = [_fitted(data, model, model_type, rng) for model in models]
    _check_comparable(fits)
    general = max(fits, key=lambda f: (f.status != "unconverged", f.diagnostics["n_parameters"]))
    c_hats = {
        c.kind: c.measure(converged_model(general, "a c-hat"), rng)
        for c in chosen or ()
        if isinstance(c, ByCHat)
    }
    c_hat = next((measured.value for measured in c_hats.values()), None)
    if criterion == "QAICc" and c_hat is None:
        raise InputError("QAICc needs a c-hat: give --chat, or a correction such as --correct gof")
    penalties, doubts = _penalties(fits, required=criterion == "GAIC")
    clustered = chosen is None or any(c.kind == "cluster" for c in chosen)
    by_groups = clustered and criterion is None and c_hat is None
    table = ModelComparison.rank(
        [_corrected(result, chosen, rng, c_hats) for result in fits],
        sample_size=general.diagnostics["sample_size"],
        criterion=criterion or ("AICc" if c_hat is None else "QAICc"),
        c_hat=c_hat,
        penalties=penalties,
        by_groups=by_groups,
        warnings=doubts if by_groups or criterion == "GAIC" else (),
    )
    tests = tuple(_between(table.fits, c_hat or 1.0))
    rank = "rank" if table.chosen_by == table.criterion else f"{table.criterion} rank"
    notes = [f"Tests name the models by their {rank}, the simpler first."] if tests else []
    if c_hat is not None:
        kind = next(iter(c_hats))
        source = "as given" if kind == "c-hat" else f"{kind}, for {general.diagnostics['model']}"
        notes.append(
            f"c-hat is {c_hat:.3f} ({source}). Where above 1, it divides each likelihood ratio and "
            "counts as a parameter in QAICc."
        )
    announce([*table.best.warnings, *table.warnings])
    table = replace(table, tests=tests, notes=tuple(notes))
    return table.with_averages(common_places([result._solution for result in fits]))


def _penalties(fits: Sequence[ModelFit], *, required: bool) -> tuple[list[float] | None, list[str]]:
    """Unless it was asked for, a GAIC that cannot be had does not cost the comparison."""
    if not has_labels(fits[0].data):
        if required:
            raise InputError("GAIC needs a group or partner column; these data have none")
        return None, []
    try:
        return penalties_of(fits)
    except (FitError, InputError) as error:
        if required:
            raise
        return None, [f"No GAIC: {error}. The ranking makes no use of the groups."]


def _resolved(corrections: Corrections | None) -> list[Correction] | None:
    if corrections is None:
        return None
    listed = [corrections] if isinstance(corrections, str | Mapping | Correction) else corrections
    return [resolve_correction(choice) for choice in listed]


def _fitted(
    data: Histories, model: str, model_type: str | None, rng: np.random.Generator
) -> ModelFit:
    chosen = specify(model, as_histories(data, "fit").kind, model_type).type
    with doing("Fitting the model"):
        return ModelEstimator(model=model, model_type=chosen).fit(data, rng)


def _corrected(
    result: ModelFit,
    chosen: list[Correction] | None,
    rng: np.random.Generator,
    c_hats: Mapping[str, CHat] | None = None,
) -> ModelFit:
    """A correction that these data cannot support costs itself, and not the fit."""
    default = [resolve_correction("cluster")] if has_labels(result.data) else []
    for correction in default if chosen is None else chosen:
        try:
            if c_hats and isinstance(correction, ByCHat):
                result = correction.inflate(result, c_hats[correction.kind])
            else:
                result = correction.apply(result, rng)
        except FitError as error:
            result = result.extended(warnings=[f"No {correction.kind} correction: {error}."])
    return result


def _check_comparable(fits: Sequence[ModelFit]) -> None:
    names = [result.diagnostics["model"] for result in fits]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"the model {twice[0]!r} is listed twice")
    numbers = {sum(row.parameter == "N" for row in result.estimates) for result in fits}
    if len(numbers) > 1:
        raise InputError(
            "POPAN models that divide the animals differently cannot be compared; declare the "
            "classes with --strata, and do not pool them"
        )


def _between(fits: Sequence[Any], c_hat: float) -> Iterator[HypothesisTest]:
    usable = [(rank, f) for rank, f in enumerate(fits, start=1) if f.status != "unconverged"]
    for (i, simpler), (j, fuller) in itertools.permutations(usable, 2):
        if (nested := nesting(simpler._solution, fuller._solution)) is None:
            continue
        name = f"{i} within {j}"
        yield likelihood_ratio(
            simpler._solution, fuller._solution, f"likelihood ratio, {name}", c_hat
        )
        if "cluster" in fuller.diagnostics and nested.contrasts is not None:
            sandwich = sandwich_of(fuller._solution)
            yield robust_test(fuller._solution, sandwich, nested.contrasts, f"cluster, {name}")
