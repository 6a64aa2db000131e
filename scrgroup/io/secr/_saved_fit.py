"""The facts of a model that secr fitted, read from its ``.rds`` file without R."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from scrgroup.core._errors import InputError
from scrgroup.core._text import natural_key
from scrgroup.core._types import Column, Floats, Ints
from scrgroup.io._files import FilePath
from scrgroup.io.secr._objects import by_session, mask_of, session_names, survey_of
from scrgroup.io.secr._r_objects import RObject, describe_class, read_r_object
from scrgroup.io.survey._roles import ANIMAL_ROLES, Reading
from scrgroup.io.tables._columns import Choices
from scrgroup.io.tables._csv import as_text
from scrgroup.scr._data import SpatialData
from scrgroup.scr.habitat._mask import Mask
from scrgroup.scr.observation._animal_classes import LATENT, missing

# By secr's code number.
_DETECTION_FUNCTIONS = {
    0: "halfnormal",
    1: "hazard-rate",
    2: "exponential",
    3: "compound halfnormal",
    4: "uniform",
    5: "w exponential",
    6: "annular normal",
    7: "cumulative lognormal",
    8: "cumulative gamma",
    9: "binary signal strength",
    14: "hazard-halfnormal",
    15: "hazard hazard rate",
    16: "hazard-exponential",
    17: "hazard annular normal",
    18: "hazard cumulative gamma",
    19: "hazard variable power",
}
# Each of these changes the model unless it is absent, false or zero.
_ARGUMENTS = ("groups", "timecov", "dframe")
_DETAILS = (
    *("userdist", "userDfn", "Dfn", "Dlambda", "relativeD", "externalqx", "externalpdot"),
    *("param", "centred", "contrasts", "maxdistance", "miscparm", "newdetector"),
)
# Formulas ignore case, so these would pass for b and bk.
_TRANSIENT_RESPONSES = ("B", "Bk")


class Classes(NamedTuple):
    """secr's two classes of animal. ``name`` is its hcov, or h2 where they are all latent.

    The coefficients set the second of the ``levels`` against the first. ``mislabelled`` is true
    where the hcov lists them the other way round, for secr's ``predict`` then swaps their names.
    """

    name: str
    levels: tuple[str, str]
    mislabelled: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class SecrFit:
    """A fit as secr left it, with density per hectare and secr's constants in ``loglik``.

    ``collapsed`` is true where secr summed the occasions, so that ``data`` no longer says when
    animals were detected. ``covariance`` is NaN where secr computed none. ``factor_levels`` gives
    R's order of the levels of each factor that detection may use, and ``mask_levels`` of those
    that density may. secr's D is the sum over ``arrays_in_density`` overlaid arrays.
    ``density_design`` is secr's design matrix for each session's mask, if it kept one.
    ``unsupported`` names whatever changes the meaning of the model and has no field here.
    """

    data: SpatialData
    collapsed: bool
    masks: tuple[Mask, ...]
    detection_function: str
    conditional: bool
    distribution: Literal["poisson", "fixed"]
    formulas: dict[str, str]
    links: dict[str, str]
    fixed: dict[str, float]
    factor_levels: dict[str, tuple[str, ...]]
    mask_levels: dict[str, tuple[str, ...]]
    classes: Classes | None
    density_design: tuple[Floats, ...]
    arrays_in_density: int
    coefficient_names: tuple[str, ...]
    coefficients: Floats
    covariance: Floats
    parameter_index: dict[str, tuple[int, ...]]
    loglik: float
    converged: bool
    unsupported: tuple[str, ...]


def read_secr_facts(path: FilePath, *, columns: Choices | None = None) -> SecrFit:
    """Read the result of ``secr.fit``. ``columns`` may name the group or sex covariate."""
    fit, source = read_r_object(path, "secr"), str(path)
    if not fit.is_a("secr"):
        hint = "; `scrgroup fit` takes capture data" if fit.is_a("capthist") else ""
        raise InputError(
            f"{source} holds {describe_class(fit)}, not one model fitted by secr.fit{hint}"
        )
    reading = Reading.start(ANIMAL_ROLES, columns=columns)
    data = survey_of(fit, source, reading, as_fitted=True)
    names, coefficients = tuple(fit["betanames"].texts), fit["fit"]["par"].numbers.ravel()
    if not names or len(names) != len(coefficients):
        raise InputError(f"{source} holds a secr model without estimates; did the fit fail?")
    covariance, details = fit["beta.vcv"].numbers, fit["details"]
    if covariance.shape != (len(names),) * 2:
        covariance = np.full((len(names),) * 2, np.nan)
    fixed = {name: value.number() for name, value in fit["fixed"].items().items()}
    formulas = {k: _right_side(v) for k, v in fit["model"].items().items() if k not in fixed}
    code, parts = int(fit["detectfn"].number()), by_session(fit["capthist"])
    masks, classes = _masks(fit, data, source), _classes(fit)
    levels = _factor_levels(fit, [*parts, *(p.attribute("traps") for p in parts)])
    return SecrFit(
        data=_with_classes(_with_session_covariates(data, fit), classes),
        collapsed=bool(details["fastproximity"].number()),
        masks=masks,
        detection_function=_DETECTION_FUNCTIONS.get(code, f"detectfn {code}"),
        conditional=bool(fit["CL"].number()),
        distribution="fixed" if details["distribution"].text.lower() == "binomial" else "poisson",
        formulas=formulas,
        links={name: link.text for name, link in fit["link"].items().items()},
        fixed=fixed,
        factor_levels=levels | ({LATENT: classes.levels} if classes else {}),
        mask_levels=_factor_levels(fit, by_session(fit["mask"])),
        classes=classes,
        density_design=_density_design(fit, data, masks),
        arrays_in_density=max(_arrays_in_density(fit)),
        coefficient_names=names,
        coefficients=coefficients,
        covariance=covariance,
        parameter_index=_parameter_index(fit),
        loglik=-fit["fit"]["value"].number(np.nan),
        converged=_converged(fit["fit"]),
        unsupported=tuple(dict.fromkeys(_unsupported(fit))),
    )


def _right_side(formula: RObject) -> str:
    return formula.code().partition("~")[2].strip()


def _masks(fit: RObject, data: SpatialData, source: str) -> tuple[Mask, ...]:
    """One for each session, in the order of the data, which may not be secr's."""
    masks, names = [mask_of(m, source) for m in by_session(fit["mask"])], _secr_order(fit)
    if len(masks) == 1:
        return tuple(masks) * len(names)
    return tuple(masks[names.index(session.name)] for session in data.sessions)


def _secr_order(fit: RObject) -> list[str]:
    return session_names(fit["capthist"])


def _with_session_covariates(data: SpatialData, fit: RObject) -> SpatialData:
    order = _secr_order(fit)
    columns = {name: values.column.tolist() for name, values in fit["sessioncov"].items().items()}
    rows = {
        session: {name: values[row] for name, values in columns.items() if len(values) > row}
        for row, session in enumerate(order)
    }
    sessions = (replace(s, session_covariates=rows[s.name]) for s in data.sessions)
    return replace(data, sessions=tuple(sessions))


def _classes(fit: RObject) -> Classes | None:
    """secr takes the first two levels of an hcov, and its coefficients name the second class."""
    if fit["details"]["nmix"].number() != 2:
        return None
    if not (name := fit["hcov"].text):
        return Classes(LATENT, ("1", "2"))
    values = by_session(fit["capthist"])[0].attribute("covariates")[name]
    known = sorted(set(values.column[~missing(values.column)].tolist()), key=_r_order)
    levels = (values.levels or [as_text(value) for value in known])[:2]
    terms = {label.partition(".")[2] for label in fit["betanames"].texts}
    named = [level for level in levels if f"{LATENT}{level}" in terms]
    if len(levels) < 2 or len(named) != 1:
        return None
    first = levels[levels[0] == named[0]]
    return Classes(name, (first, named[0]), mislabelled=first != levels[0])


def _r_order(value: str | float) -> str | float:
    return value.casefold() if isinstance(value, str) else value


def _with_classes(data: SpatialData, classes: Classes | None) -> SpatialData:
    """To secr, an animal at any further level of the hcov is of unknown class."""
    if classes is None or classes.name == LATENT:
        return data

    def as_fitted(name: str, values: Column) -> Column:
        if name != classes.name:
            return values
        return np.array([t if t in classes.levels else None for t in map(as_text, values)], object)

    sessions = (
        replace(s, covariates={name: as_fitted(name, v) for name, v in s.covariates.items()})
        for s in data.sessions
    )
    return replace(data, sessions=tuple(sessions))


def _density_design(fit: RObject, data: SpatialData, masks: tuple[Mask, ...]) -> tuple[Floats, ...]:
    """secr gives every session as many rows as the largest mask has cells."""
    matrix, order = fit["designD"].numbers, _secr_order(fit)
    if matrix.ndim != 2 or len(matrix) != len(order) * max(len(mask.xy) for mask in masks):
        return ()
    parts = dict(zip(order, np.split(matrix, len(order)), strict=True))
    return tuple(parts[s.name][: len(m.xy)] for s, m in zip(data.sessions, masks, strict=True))


def _factor_levels(fit: RObject, owners: list[RObject]) -> dict[str, tuple[str, ...]]:
    """R makes a factor of text, with its levels in alphabetical order."""
    found: dict[str, list[str]] = {"session": _secr_order(fit)}
    texts = set()
    frames = [*(owner.attribute("covariates") for owner in owners), fit["sessioncov"]]
    for name, values in (item for frame in frames for item in frame.items().items()):
        if values.kind == "STR":
            texts.add(name)
        found.setdefault(name, []).extend(values.texts if values.kind == "STR" else values.levels)
    return {
        name: tuple(dict.fromkeys(sorted(levels, key=_r_order) if name in texts else levels))
        for name, listed in found.items()
        if (levels := [level for level in listed if level])
    }


def _arrays_in_density(fit: RObject) -> set[int]:
    """By session. With ``unmash`` secr has divided by them already, and a CL fit has no D."""
    if fit["details"]["unmash"].number() or fit["CL"].number():
        return {1}
    return {max(p.attribute("n.mash").numbers.size, 1) for p in by_session(fit["capthist"])}


def _parameter_index(fit: RObject) -> dict[str, tuple[int, ...]]:
    """secr numbers the coefficients with any fixed ones in place, but does not return those."""
    fixed = np.flatnonzero(~np.isnan(fit["details"]["fixedbeta"].numbers))

    def free_positions(positions: Ints) -> tuple[int, ...]:
        free = np.setdiff1d(positions, fixed)
        return tuple((free - np.searchsorted(fixed, free)).tolist())

    indices = fit["parindx"].items()
    return {name: free_positions(at.numbers.astype(np.int64) - 1) for name, at in indices.items()}


def _converged(result: RObject) -> bool:
    """nlm's codes 1 and 2 and optim's 0 mean success. With method "none" there is no code."""
    if result["code"]:
        return result["code"].number() in (1, 2)
    return result["convergence"].number(default=1) == 0


def _is_set(value: RObject) -> bool:
    return bool(value) and (value.kind not in ("REAL", "INT", "LGL") or bool(value.numbers.any()))


def _unsupported(fit: RObject) -> Iterator[str]:
    details = fit["details"]
    yield from (name for name in _ARGUMENTS if fit[name])
    yield from (f"details${name}" for name in _DETAILS if _is_set(details[name]))
    if len(_arrays_in_density(fit)) > 1:
        yield "sessions that mash different numbers of arrays"
    if details["nmix"].number() > 2:
        yield "more than two latent classes"
    elif (fit["hcov"] or details["nmix"].number() > 1) and not _classes(fit):
        yield "an hcov whose two classes cannot be named"
    yield from (f"the response {v}" for v in _TRANSIENT_RESPONSES if v in fit["vars"].texts)
    if not np.isnan(details["fixedbeta"].numbers).all():
        yield "details$fixedbeta"
    if (details["chat"].numbers != 1).any():
        yield "details$chat"
    if details["distribution"].text.lower() not in ("", "poisson", "binomial"):
        yield "details$distribution"
    if any(fit["smoothsetup"].elements):
        yield "smooth terms"
    order = _secr_order(fit)
    if order != sorted(order, key=natural_key) and "Session" in fit["vars"].texts:
        yield "a model of sessions that are not in the order of their names"
    for part in by_session(fit["capthist"]):
        yield from _unsupported_data(part, int(details["binomN"].number()))


def _unsupported_data(capthist: RObject, size: int) -> Iterator[str]:
    traps = capthist.attribute("traps")
    if capthist.attribute("timevaryingcov") or traps.attribute("timevaryingcov"):
        yield "time-varying covariates"
    if traps.attribute("detector").text != "count" or size == 0:
        return
    if capthist.numbers.shape[1] > 1:
        yield "binomial counts on several occasions"
    if size == 1 and (traps.attribute("usage").numbers % 1).any():
        yield "binomial sizes that are not whole numbers"
