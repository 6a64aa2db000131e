"""A saved secr fit as a Fit, with secr's own estimates."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from scrgroup.core._errors import InputError
from scrgroup.core._fit import Estimate, Fit, Link, announce
from scrgroup.core._registry import plugin_names
from scrgroup.core._text import natural_key
from scrgroup.core._types import Floats
from scrgroup.inference._intervals import from_link, wald
from scrgroup.io._files import FilePath
from scrgroup.io.secr._saved_fit import SecrFit, read_secr_facts
from scrgroup.io.tables._columns import Choices
from scrgroup.scr._options import UNITS, FitOptions
from scrgroup.scr.corrections._external_fit import ExternalFit
from scrgroup.scr.observation._detection import unit_of

_LINKS: dict[str, Link] = {"log": "log", "logit": "logit", "identity": "identity"}
_RECAST_DENSITY = (
    "sessions that mash different numbers of arrays",
    *(f"details${name}" for name in ("userDfn", "Dfn", "Dlambda", "relativeD")),
)
_RESPONSES = ("b", "bk", "B", "Bk", "k", "K")
_OUR_LINKS = {"D": "log", "g0": "logit", "lambda0": "log", "sigma": "log", "z": "log"}


def read_secr_fit(path: FilePath, *, per: str = "ha", columns: Choices | None = None) -> Fit:
    """A model that ``saveRDS`` kept from ``secr.fit``, ready for ``correct``. It needs no R.

    The estimates are secr's own. A conditional fit holds no density, so that comes from a refit.
    """
    options = FitOptions(per=per, inspect=False)
    saved = read_secr_facts(path, columns=columns)
    saved = replace(saved, parameter_index={k: v for k, v in saved.parameter_index.items() if v})
    notes = [f"The estimates are those that secr saved ({saved.detection_function})."]
    if any(len(i) > 1 or not _has_scale(saved, n) for n, i in saved.parameter_index.items()):
        notes.append(
            "A baseline row has factors at their first level and other covariates at zero. A name "
            "with a dot is a coefficient on the link scale."
        )
    if saved.arrays_in_density > 1 and _has_scale(saved, "D"):
        notes.append(f"secr's D was divided by the {saved.arrays_in_density} mashed arrays.")
    fit = ExternalFit(
        estimator="secr",
        estimates=tuple(row for name in saved.parameter_index for row in _rows(saved, name, per)),
        status="converged" if saved.converged else "unconverged",
        diagnostics={"loglik": saved.loglik, "data": saved.data.describe()},
        notes=tuple(notes),
        warnings=(*saved.data.warnings, *_warnings(saved)),
        data=saved.data,
        _options=_stand_in(saved, options),
        _coefficients={
            name: float(saved.coefficients[index[0]])
            for name, index in saved.parameter_index.items()
            if name != "D" and (len(index) == 1 or _shares_our_baseline(saved, name))
        },
    )
    announce(saved.data.warnings)
    return _with_density(fit) if saved.conditional else fit


def _rows(saved: SecrFit, name: str, per: str) -> Iterator[Estimate]:
    """A parameter at each level of its one factor; or else its baseline and its coefficients."""
    indices = saved.parameter_index[name]
    if not _has_scale(saved, name):
        yield from (_coefficient(saved, name, index) for index in indices)
        return
    unit = UNITS[per].density_name if name == "D" else unit_of(name, "m")
    scale = UNITS[per].area / UNITS["ha"].area / saved.arrays_in_density if name == "D" else 1.0
    link, term = _LINKS[saved.links[name]], saved.formulas[name].strip()

    def row(contrasts: Floats, at: dict[str, str]) -> Estimate:
        weights = np.zeros(len(saved.coefficients))
        weights[list(indices)] = [1, *contrasts]
        return _sum_of(saved, weights, name, link, scale, unit=unit, at=at)

    if len(indices) == 1:
        yield row(np.empty(0), {})
    elif levels := _contrasts(saved, name, term):
        yield from (row(contrasts, {term: level}) for level, contrasts in levels.items())
    elif _intercept_is_baseline(saved, name):
        yield row(np.zeros(len(indices) - 1), {"covariates": "baseline"})
        yield from (_coefficient(saved, name, index) for index in indices[1:])
    else:
        yield from (_coefficient(saved, name, index) for index in indices)


def _levels(saved: SecrFit, name: str) -> dict[str, tuple[str, ...]]:
    """A mask and the detectors may each have a covariate of one name."""
    return saved.mask_levels if name == "D" else saved.factor_levels


def _suffixes(saved: SecrFit, name: str, term: str) -> list[str]:
    """What follows the term in the names of the parameter's coefficients that begin with it."""
    labels = (saved.coefficient_names[index] for index in saved.parameter_index[name])
    start = f"{name}.{term}"
    return [label.removeprefix(start) for label in labels if label.startswith(start)]


def _contrasts(saved: SecrFit, name: str, term: str) -> dict[str, Floats]:
    """For a lone factor, each level's weights on the coefficients, whose names show its coding."""
    suffixes, levels = _suffixes(saved, name, term), _levels(saved, name).get(term)
    lone = re.fullmatch(r"[\w.]+", term) and len(suffixes) == len(saved.parameter_index[name]) - 1
    if not lone or not all(suffixes):
        return {}
    if levels and suffixes == _polynomial_names(len(levels)):
        return dict(zip(levels, _polynomial_contrasts(len(levels)), strict=True))
    if levels and (levels[0] in suffixes or not set(suffixes) <= set(levels)):
        return {}
    if not levels and suffixes[0] == _polynomial_names(2)[0]:
        return {}
    if term in _RESPONSES:
        return {"0": np.zeros(1), "1": np.ones(1)}
    first = levels[0] if levels else "1" if term == "t" else "baseline"
    return dict(zip([first, *suffixes], np.eye(len(suffixes) + 1)[:, 1:], strict=True))


def _polynomial_names(levels: int) -> list[str]:
    return [".L", ".Q", ".C", *(f"^{power}" for power in range(4, levels))][: levels - 1]


def _polynomial_contrasts(levels: int) -> Floats:
    """R's coding of an ordered factor: orthonormal polynomials in its equally spaced levels."""
    basis, triangle = np.linalg.qr(np.vander(np.linspace(-1, 1, levels), increasing=True))
    return (basis * np.sign(triangle.diagonal()))[:, 1:]


def _has_scale(saved: SecrFit, name: str) -> bool:
    """Whether the parameter has an intercept, and a known link that leads to its value."""
    if name not in saved.parameter_index:
        return False
    recast = name == "D" and any(feature in saved.unsupported for feature in _RECAST_DENSITY)
    intercept = saved.coefficient_names[saved.parameter_index[name][0]] == name
    recast |= "details$contrasts" in saved.unsupported and len(saved.parameter_index[name]) > 1
    return intercept and saved.links[name] in _LINKS and not recast


def _factors(saved: SecrFit, name: str) -> dict[str, tuple[str, ...]]:
    levels = _levels(saved, name)
    return {w: levels[w] for w in re.findall(r"[\w.]+", saved.formulas[name]) if w in levels}


def _intercept_is_baseline(saved: SecrFit, name: str) -> bool:
    """Whether each factor is coded against its first level, and not against their mean."""
    return not any(
        suffix in (".L", levels[0]) or (suffix == "1" and "1" not in levels)
        for term, levels in _factors(saved, name).items()
        for suffix in _suffixes(saved, name, term)
    )


def _shares_our_baseline(saved: SecrFit, name: str) -> bool:
    """Whether R's intercept means what a refit's does."""
    firsts = (
        levels[0] == min(levels, key=natural_key) for levels in _factors(saved, name).values()
    )
    return all(firsts) and _intercept_is_baseline(saved, name)


def _coefficient(saved: SecrFit, name: str, index: int) -> Estimate:
    label = saved.coefficient_names[index]
    label = f"{name}.(intercept)" if label == name else label
    weights = np.eye(len(saved.coefficients))[index]
    return _sum_of(saved, weights, label, "identity", 1, unit=f"{saved.links[name]} scale")


def _sum_of(
    saved: SecrFit, weights: Floats, parameter: str, link: Link, scale: float, **labels: Any
) -> Estimate:
    used = np.flatnonzero(weights)  # the others' variances may be missing
    variance = weights[used] @ saved.covariance[np.ix_(used, used)] @ weights[used]
    link_se = (
        math.sqrt(variance) * (scale if link == "identity" else 1) if variance > 0 else math.nan
    )
    value = scale * from_link(float(weights[used] @ saved.coefficients[used]), link)
    return wald(parameter, value, link_se, link, **labels)


def _warnings(saved: SecrFit) -> Iterator[str]:
    if not saved.converged:
        yield "secr's optimiser did not report convergence, so these may not be the estimates."
    if not (saved.covariance.diagonal() > 0).all():
        yield "secr could not compute every variance, and what it lacks cannot be corrected."
    if _RECAST_DENSITY[0] in saved.unsupported:
        yield (
            "The sessions mash different numbers of arrays, so the coefficients of D are not of a "
            "density. Refit in secr with details = list(unmash = TRUE), or with `scrgroup fit`."
        )
    if "groups" in saved.unsupported and "D" in saved.parameter_index:
        yield "This fit has secr's groups, such as sexes: D is the density of one, not their total."
    if any("chat" in feature or "c-hat" in feature for feature in saved.unsupported):
        yield "This fit already allows for a c-hat, so a correction may count overdispersion twice."


def _stand_in(saved: SecrFit, options: FitOptions) -> FitOptions | str:
    obstacles = [*saved.unsupported, *(f"a fixed {name}" for name in saved.fixed)]
    if saved.detection_function not in plugin_names("curve"):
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
