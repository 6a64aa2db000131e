"""A saved secr fit as a Fit, with secr's own estimates."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from scrgroup.core._errors import InputError
from scrgroup.core._fit import Estimate, Fit, Link
from scrgroup.core._text import natural_key
from scrgroup.inference._intervals import from_link, wald
from scrgroup.io._files import FilePath
from scrgroup.io.secr._saved_fit import SecrFit, read_secr_facts
from scrgroup.io.tables._columns import Choices
from scrgroup.scr._detection import FUNCTIONS
from scrgroup.scr._external import ExternalFit
from scrgroup.scr._options import UNITS, FitOptions, intercept_unit

_LINKS: dict[str, Link] = {"log": "log", "logit": "logit", "identity": "identity"}
_RECAST_DENSITY = (
    "mashed sessions",
    *(f"details${name}" for name in ("userDfn", "Dfn", "Dlambda", "relativeD")),
)
_OUR_LINKS = {"D": "log", "g0": "logit", "lambda0": "log", "sigma": "log"}


def read_secr_fit(path: FilePath, *, per: str = "ha", columns: Choices | None = None) -> Fit:
    """A model that ``saveRDS`` kept from ``secr.fit``, ready for ``correct``. It needs no R.

    The estimates are secr's own. A conditional fit holds no density, so that comes from a refit.
    """
    options = FitOptions(per=per, inspect=False)
    saved = read_secr_facts(path, columns=columns)
    saved = replace(saved, parameter_index={k: v for k, v in saved.parameter_index.items() if v})
    notes = [f"The estimates are those that secr saved ({saved.detection_function})."]
    if any(len(i) > 1 or not _has_baseline(saved, n) for n, i in saved.parameter_index.items()):
        notes.append(
            "A baseline row has factors at their first level and other covariates at zero. A name "
            "with a dot is a coefficient on the link scale."
        )
    fit = ExternalFit(
        estimator="secr",
        estimates=tuple(row for name in saved.parameter_index for row in _rows(saved, name, per)),
        status="converged" if saved.converged else "unconverged",
        diagnostics={"loglik": saved.loglik, "data": saved.data.describe()},
        notes=tuple(notes),
        warnings=tuple(_warnings(saved)),
        data=saved.data,
        _options=_stand_in(saved, options),
        _coefficients={
            name: float(saved.coefficients[index[0]])
            for name, index in saved.parameter_index.items()
            if name != "D" and not (len(index) > 1 and _reorders_levels(saved, name))
        },
    )
    return _with_density(fit) if saved.conditional else fit


def _rows(saved: SecrFit, name: str, per: str) -> Iterator[Estimate]:
    """A parameter at each level of its one factor; or else its baseline and its coefficients."""
    first, *others = indices = saved.parameter_index[name]
    if not _has_baseline(saved, name):
        yield from (_coefficient(saved, name, index) for index in indices)
        return
    unit = {"D": UNITS[per].density_name, "sigma": "m"}.get(name) or intercept_unit(name)
    scale = UNITS[per].area / UNITS["ha"].area if name == "D" else 1.0
    link, term = _LINKS[saved.links[name]], saved.formulas[name].strip()
    levels = [saved.coefficient_names[i].removeprefix(f"{name}.{term}") for i in others]
    one_factor = term.isidentifier() and all(levels) and not any(f"{name}." in x for x in levels)
    base = {"t": "1", "b": "0", "bk": "0"}.get(term) or saved.factor_levels.get(term, ["baseline"])[
        0
    ]
    at = {} if not others else {term: base} if one_factor else {"covariates": "baseline"}
    yield _sum_of(saved, [first], name, link, scale, unit=unit, at=at)
    for index, level in zip(others, levels, strict=True):
        if one_factor:
            yield _sum_of(
                saved,
                [first, index],
                name,
                link,
                scale,
                unit=unit,
                at={term: "1" if level == "TRUE" and term in ("b", "bk") else level},
            )
        else:
            yield _coefficient(saved, name, index)


def _has_baseline(saved: SecrFit, name: str) -> bool:
    """Whether the parameter's own first coefficient gives its value through a known link."""
    recast = name == "D" and any(feature in saved.unsupported for feature in _RECAST_DENSITY)
    intercept = saved.coefficient_names[saved.parameter_index[name][0]] == name
    recast |= "details$contrasts" in saved.unsupported and len(saved.parameter_index[name]) > 1
    return intercept and saved.links[name] in _LINKS and not recast


def _reorders_levels(saved: SecrFit, name: str) -> bool:
    """Whether R's reference level may not be ours, which would change the intercept's meaning."""
    used = re.findall(r"[\w.]+", saved.formulas[name])
    factors = (saved.factor_levels[word] for word in used if word in saved.factor_levels)
    return any(levels[0] != min(levels, key=natural_key) for levels in factors)


def _coefficient(saved: SecrFit, name: str, index: int) -> Estimate:
    label = saved.coefficient_names[index]
    label = f"{name}.(intercept)" if label == name else label
    return _sum_of(saved, [index], label, "identity", 1, unit=f"{saved.links[name]} scale")


def _sum_of(
    saved: SecrFit, terms: list[int], parameter: str, link: Link, scale: float, **labels: Any
) -> Estimate:
    variance = saved.covariance[np.ix_(terms, terms)].sum()
    link_se = (
        math.sqrt(variance) * (scale if link == "identity" else 1) if variance > 0 else math.nan
    )
    return wald(
        parameter,
        scale * from_link(float(saved.coefficients[terms].sum()), link),
        link_se,
        link,
        **labels,
    )


def _warnings(saved: SecrFit) -> Iterator[str]:
    if not saved.converged:
        yield "secr's optimiser did not report convergence, so these may not be the estimates."
    if not (saved.covariance.diagonal() > 0).all():
        yield "secr could not compute every variance, and what it lacks cannot be corrected."
    if "groups" in saved.unsupported and "D" in saved.parameter_index:
        yield "This fit has secr's groups, such as sexes: D is the density of one, not their total."
    if any("chat" in feature or "c-hat" in feature for feature in saved.unsupported):
        yield "This fit already allows for a c-hat, so a correction may count overdispersion twice."


def _stand_in(saved: SecrFit, options: FitOptions) -> FitOptions | str:
    obstacles = [*saved.unsupported, *(f"a fixed {name}" for name in saved.fixed)]
    if saved.detection_function not in FUNCTIONS:
        obstacles.append(f"the {saved.detection_function} detection function")
    obstacles += [
        f"the {saved.links[name]} link for {name}"
        for name in saved.parameter_index
        if saved.links[name] != _OUR_LINKS.get(name, saved.links[name])
    ]
    if obstacles:
        return f"it has {', '.join(obstacles)}"
    return replace(
        options,
        model="; ".join(f"{name} ~ {saved.formulas[name]}" for name in saved.parameter_index),
        detection_function=saved.detection_function,
        masks=saved.masks,
        distribution=saved.distribution,
        likelihood="conditional" if saved.conditional else "full",
    )


def _with_density(fit: ExternalFit) -> ExternalFit:
    try:
        refit = fit.stand_in("deriving D")
    except InputError as error:
        reason = str(error).partition(". The fletcher")[0]
        return fit.extended(
            warnings=[f"No D is shown: {reason}. Give secr's derived D with --estimate."]
        )
    density = tuple(row for row in refit.estimates if row.parameter == "D")
    note = "D is the Horvitz-Thompson estimate from a refit, which gave the saved coefficients."
    return replace(fit, estimates=(*density, *fit.estimates)).extended(notes=[note])
