"""What a spatial model's formulas ask for: its detector effects, classes and likelihood."""

import re
from collections.abc import Mapping

from scrgroup.core._errors import InputError
from scrgroup.inference._formulas import Formula, parse_model
from scrgroup.scr._data import SpatialData
from scrgroup.scr.observation._animal_classes import (
    LATENT,
    AnimalClasses,
    ClassVariable,
    has_gaps,
    is_categorical,
)
from scrgroup.scr.observation._curves import Curve
from scrgroup.scr.observation._parameter_classes import source_of

_EFFECT = "(1 | detector)"
# As a whole term of a sum.
_EFFECT_TERM = re.compile(r"([~+])\s*\(\s*1\s*\|\s*detector\s*\)\s*(?=\+|$)", re.IGNORECASE)


def spatial_formulas(model: str | None, curve: Curve) -> tuple[dict[str, Formula], bool]:
    """The formulas' fixed terms, and whether detectors have a random effect."""
    other = "g0" if curve.height == "lambda0" else "lambda0"
    if re.search(rf"\b{other}\s*~", model or ""):
        raise InputError(
            f"the {curve.kind} function has {curve.height}, not {other}; lambda0 goes "
            "with --detection-function hazard-halfnormal"
        )
    parts, has_effects = [], False
    for part in map(str.strip, (model or "").split(";")):
        fixed = part
        if part.partition("~")[0].strip() == curve.height:
            fixed = _EFFECT_TERM.sub(lambda term: "~ 1" if term[1] == "~" else "", part)
            fixed = re.sub(r"~ 1\s*\+", "~", fixed) if fixed != part else part
        if "|" in re.sub("`[^`]*`", "", fixed) and re.search(r"\([^()]*\|", fixed):
            raise InputError(
                f"{part}: the one random effect is that of detectors, as in '{curve.height} ~ "
                f"{_EFFECT}'. For differences between animals, use {LATENT}"
            )
        has_effects |= fixed != part
        parts.append(re.sub(r"^pmix(?=\s*~)", "share", fixed))  # secr's name
    return parse_model(";".join(parts), ("D", *curve.parameters, "share")), has_effects


def with_detector_effect(text: str) -> str:
    return _EFFECT if text == "1" else f"{text} + {_EFFECT}"


def animal_variables(data: SpatialData, formulas: Mapping[str, Formula]) -> dict[str, str]:
    """Those that tell animals apart: their names in the formulas, by their names in the data."""
    found: dict[str, str] = {}
    for formula in (f for parameter, f in formulas.items() if parameter != "D"):
        for name in formula.variables:
            source, key = source_of(name, formula, data)
            if source in ("animal", "class"):
                found.setdefault(key, name)
    return found


def classes_and_likelihood(
    data: SpatialData, formulas: Mapping[str, Formula], likelihood: str | None
) -> tuple[AnimalClasses, bool, Formula]:
    """The classes, whether the likelihood is conditional, and the shares' terms for sessions.

    Known covariates are conditioned on, unless something calls for the full likelihood.
    """
    declared, by_session = _split_shares(formulas["share"], data)
    names, every = animal_variables(data, formulas), list(formulas.values())
    measured = [
        key for key in names if key != LATENT and not is_categorical(names[key], key, data, every)
    ]
    for key in set(measured) & declared:
        raise InputError(
            f"{formulas['share']}: {names[key]} is a measurement, and only classes have shares"
        )
    needed = [
        key
        for key in names
        if key not in measured and (key == LATENT or key in declared or has_gaps(key, data))
    ]
    density, covariates = formulas["D"], ", ".join(names[key] for key in measured)
    if measured and likelihood not in (None, "conditional"):
        raise InputError(
            f"unseen animals have no {covariates}: use the conditional likelihood, or cut it into "
            "classes"
        )
    plain = bool(names) and not (needed or density.variables or likelihood)
    conditional = bool(measured) or likelihood == "conditional" or plain
    if conditional and density.variables:
        cause = f", which {covariates} calls for," if measured else ""
        raise InputError(
            f"the conditional likelihood{cause} has no model of density: leave out "
            f"'{density}'. It gives each session its own D"
        )
    keys = needed if conditional else list(names)
    detection = {name: f for name, f in formulas.items() if name != "share"}
    if LATENT in keys and LATENT not in animal_variables(data, detection):
        raise InputError(f"latent classes must differ in detection, as in 'sigma ~ {LATENT}'")
    if by_session.variables and not keys:
        raise InputError(
            f"{formulas['share']}: the model has no classes; name them too, as in "
            f"'share ~ sex + {by_session.text}'"
        )
    variables = [ClassVariable.of(names[key], key, data, every) for key in keys]
    return AnimalClasses.of(variables, data), conditional, by_session


def _split_shares(formula: Formula, data: SpatialData) -> tuple[set[str], Formula]:
    """The classes that the formula of the shares names, and the rest of it."""
    sources = {name: source_of(name, formula, data) for name in formula.variables}
    classes = {name for name, (source, _) in sources.items() if source in ("animal", "class")}
    rest = formula.text
    for name in classes:
        rest = re.sub(rf"(^|\+)\s*`?{re.escape(name)}`?\s*(?=\+|$)", "", rest)
    rest = rest.strip(" +")
    by_session = parse_model(f"share ~ {rest}" if rest else None, ("share",))["share"]
    if any(sources[name][0] != "session" for name in by_session.variables):
        raise InputError(
            f"{formula}: this formula names classes of animal, each as a term of its own, and may "
            "add terms for sessions, as in 'share ~ sex + session'"
        )
    return {sources[name][1] for name in classes}, by_session
