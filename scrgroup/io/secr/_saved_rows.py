"""The rows that a saved fit shows, each as a function of secr's coefficients."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from scrgroup.core._errors import InputError
from scrgroup.core._fit import Estimate, Link
from scrgroup.core._types import Floats
from scrgroup.inference._intervals import from_link, wald
from scrgroup.io.secr._saved_fit import SecrFit
from scrgroup.io.secr._saved_terms import (
    class_baseline,
    columns,
    intercept_is_baseline,
    lone_factor,
    variables,
)
from scrgroup.scr._options import UNITS
from scrgroup.scr.observation._animal_classes import LATENT
from scrgroup.scr.observation._detection import unit_of
from scrgroup.scr.observation._parameter_classes import session_value, session_variables

_LINKS: dict[str, Link] = {"log": "log", "logit": "logit", "identity": "identity"}
UNEVEN_MASH = "sessions that mash different numbers of arrays"
_RECAST_DENSITY = (
    UNEVEN_MASH,
    *(f"details${name}" for name in ("userDfn", "Dfn", "Dlambda", "relativeD")),
)
_BASELINE = {"covariates": "baseline"}


@dataclass(frozen=True, eq=False)
class Quantity:
    """A weighted sum of the coefficients, taken off its link and multiplied by ``scale``.

    A class's density is also multiplied by its share, whose logit has the weights ``share``.
    """

    parameter: str
    weights: Floats
    link: Link
    unit: str
    scale: float = 1.0
    at: dict[str, Any] = field(default_factory=dict)
    share: Floats | None = None

    def evaluate(
        self, coefficients: Floats, se_of: Callable[[Floats], float]
    ) -> tuple[Estimate, Floats]:
        """The estimate, and its gradient on the link scale."""
        value = self.scale * from_link(float(self.weights @ coefficients), self.link)
        gradient = self.weights * (self.scale if self.link == "identity" else 1)
        if self.share is not None:
            share = from_link(float(self.share @ coefficients), "logit")
            value, gradient = value * share, gradient + (1 - share) * self.share
        row = wald(self.parameter, value, se_of(gradient), self.link, unit=self.unit, at=self.at)
        return row, gradient


def saved_estimate(saved: SecrFit, quantity: Quantity) -> Estimate:
    def se_of(gradient: Floats) -> float:
        used = np.flatnonzero(gradient)  # the others' variances may be missing
        variance = gradient[used] @ saved.covariance[np.ix_(used, used)] @ gradient[used]
        return math.sqrt(variance) if variance > 0 else math.nan

    return quantity.evaluate(saved.coefficients, se_of)[0]


def quantities(saved: SecrFit, per: str) -> Iterator[Quantity]:
    """In the order of our own fits: density, then the classes, then detection."""
    shares = _shares(saved)
    if "D" in saved.parameter_index:
        own = list(_rows(saved, "D", per))
        by_session = _by_session(saved, per)
        of_sessions = set(variables(saved, "D")) - {"session", "Session"}
        yield from by_session if of_sessions else ()
        yield from own
        varies = variables(saved, "D") or any("session" in share.at for share in shares)
        yield from _class_densities(by_session if by_session and varies else own, shares)
    yield from shares
    for name in saved.parameter_index:
        if name != "D" and not (name == "pmix" and shares):
            yield from _rows(saved, name, per)


def _rows(saved: SecrFit, name: str, per: str) -> Iterator[Quantity]:
    """A parameter at each level of its one factor; or else its baselines and its coefficients."""
    indices = saved.parameter_index[name]
    if not has_scale(saved, name):
        yield from (_coefficient(saved, name, index) for index in indices)
        return
    term, classes = saved.formulas[name].strip(), saved.classes
    if len(indices) == 1:
        yield _value(saved, name, per, np.ones(1), {})
    elif levels := lone_factor(saved, name, term):
        label = classes.name if classes and term == LATENT else term
        for level, contrasts in levels.items():
            yield _value(saved, name, per, np.append(1, contrasts), {label: level})
    elif intercept_is_baseline(saved, name):
        if classes and LATENT in variables(saved, name):
            for level in classes.levels:
                at = {classes.name: level, **_BASELINE}
                yield _value(saved, name, per, class_baseline(saved, name, level), at)
        else:
            yield _value(saved, name, per, np.eye(len(indices))[0], _BASELINE)
        yield from (_coefficient(saved, name, index) for index in indices[1:])
    else:
        yield from (_coefficient(saved, name, index) for index in indices)


def _placed(saved: SecrFit, name: str, row: Floats) -> Floats:
    weights = np.zeros(len(saved.coefficients))
    weights[list(saved.parameter_index[name])] = row
    return weights


def _value(saved: SecrFit, name: str, per: str, row: Floats, at: dict[str, str]) -> Quantity:
    unit = UNITS[per].density_name if name == "D" else unit_of(name, "m")
    scale = density_scale(saved, per) if name == "D" else 1.0
    return Quantity(name, _placed(saved, name, row), _LINKS[saved.links[name]], unit, scale, at)


def density_scale(saved: SecrFit, per: str) -> float:
    """Our D over secr's."""
    return UNITS[per].area / UNITS["ha"].area / saved.arrays_in_density


def _coefficient(saved: SecrFit, name: str, index: int) -> Quantity:
    label = saved.coefficient_names[index]
    label = f"{name}.(intercept)" if label == name else label
    weights = np.eye(len(saved.coefficients))[index]
    return Quantity(label, weights, "identity", f"{saved.links[name]} scale")


def session_design(saved: SecrFit, name: str) -> Floats:
    """A row for each session. That of pmix gives the log odds of the second class."""
    sessions = saved.data.sessions
    table = {
        key: np.concatenate([session_value(key, s, index) for index, s in enumerate(sessions)])
        for key in variables(saved, name)
        if key in session_variables(saved.data)
    }
    if saved.classes and name == "pmix":
        table[LATENT] = np.array([saved.classes.levels[1]] * len(sessions), object)
    return columns(saved, name, table, len(sessions))


def _session_rows(saved: SecrFit, name: str) -> dict[str, Floats]:
    """By name; none if more than the session is needed, or its meaning is in doubt."""
    if any("order of their names" in f or f == "details$contrasts" for f in saved.unsupported):
        return {}
    try:
        design = session_design(saved, name)
    except InputError:
        return {}
    return {session.name: row for session, row in zip(saved.data.sessions, design, strict=True)}


def _by_session(saved: SecrFit, per: str) -> list[Quantity]:
    rows = _session_rows(saved, "D") if has_scale(saved, "D") else {}
    return [_value(saved, "D", per, row, {"session": name}) for name, row in rows.items()]


def _shares(saved: SecrFit) -> list[Quantity]:
    """For two classes, secr's multinomial logit is the plain one."""
    if not saved.classes or "pmix" not in saved.parameter_index:
        return []
    if saved.links["pmix"] not in ("logit", "mlogit"):
        return []
    rows = [({"session": name}, row) for name, row in _session_rows(saved, "pmix").items()]
    if variables(saved, "pmix") == [LATENT]:
        rows = [({}, np.ones(1))]
    return [
        Quantity(
            "share",
            sign * _placed(saved, "pmix", row),
            "logit",
            "of animals",
            at={**at, saved.classes.name: level},
        )
        for sign, level in zip((-1, 1), saved.classes.levels, strict=True)
        for at, row in rows
    ]


def _class_densities(totals: list[Quantity], shares: list[Quantity]) -> Iterator[Quantity]:
    for share in shares:
        for total in totals:
            together = "session" not in share.at or share.at["session"] == total.at.get("session")
            if together and total.parameter == "D" and total.link == "log":
                yield replace(total, at=total.at | share.at, share=share.weights)


def has_scale(saved: SecrFit, name: str) -> bool:
    """Whether the parameter has an intercept, and a known link that leads to its value."""
    if name not in saved.parameter_index:
        return False
    recast = name == "D" and any(feature in saved.unsupported for feature in _RECAST_DENSITY)
    intercept = saved.coefficient_names[saved.parameter_index[name][0]] == name
    recast |= "details$contrasts" in saved.unsupported and len(saved.parameter_index[name]) > 1
    return intercept and saved.links[name] in _LINKS and not recast
