"""What a model string asks for: ``phi ~ sex; p ~ time; p[time=3] = 0``."""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, TypeAlias, get_args

from scrgroup import InputError
from scrgroup.engine import choose_from
from scrgroup.inference import Formula, parse_model

ModelType: TypeAlias = Literal["cjs", "popan", "recovery", "known-fate"]
MODEL_TYPES: tuple[ModelType, ...] = get_args(ModelType)
MIXTURE = "mixture"
_PARAMETERS = {
    "cjs": ("phi", "p", "pi"),
    "popan": ("phi", "p", "pent"),
    "recovery": ("S", "r"),
    "known-fate": ("S",),
}
_FIXED = re.compile(r"(\w+)\s*(?:\[(.*)\])?\s*=\s*([^=\]]+)")


@dataclass(frozen=True)
class Fixed:
    """A parameter's value wherever each variable of ``where`` has the given level."""

    parameter: str
    where: tuple[tuple[str, str], ...]
    value: float

    def __str__(self) -> str:
        where = ", ".join(f"{name}={level}" for name, level in self.where)
        return f"{self.parameter}{f'[{where}]' if where else ''} = {self.value:g}"


@dataclass(frozen=True)
class Specification:
    type: ModelType
    formulas: tuple[Formula, ...]
    fixed: tuple[Fixed, ...]

    @property
    def classes(self) -> int:
        return 2 if any(MIXTURE in formula.variables for formula in self.formulas) else 1

    @property
    def variables(self) -> list[str]:
        names = [name for formula in self.formulas for name in formula.variables]
        return list(dict.fromkeys(names + [n for rule in self.fixed for n, _ in rule.where]))

    def __str__(self) -> str:
        everywhere = {rule.parameter for rule in self.fixed if not rule.where}
        free = [formula for formula in self.formulas if formula.parameter not in everywhere]
        return "; ".join(map(str, (*free, *self.fixed)))


@lru_cache(maxsize=256)
def specify(model: str, kind: str, model_type: str | None = None) -> Specification:
    """The type follows from the kind of data, and from a formula for ``pent``, unless given."""
    chosen = _type_for(model, kind, model_type)
    names = _PARAMETERS[chosen]
    # RMark writes Phi, and survival is S or phi by the model.
    spellings = {name.casefold(): name for name in names} | dict.fromkeys(("phi", "s"), names[0])
    parts = [
        re.sub(r"^\w+", lambda word: spellings.get(word[0].casefold(), word[0]), part.strip())
        for part in model.split(";")
    ]
    rules = [part for part in parts if "=" in part and "~" not in part]
    written = "; ".join(part for part in parts if part not in rules)
    formulas = parse_model(written, names, "; ".join(f"{name} ~ time" for name in names[:2]))
    fixed = tuple(_fixed(rule, names) for rule in rules)
    if not any(MIXTURE in formula.variables for formula in formulas.values()):
        if any(re.match(r"pi\b", part) for part in parts):
            raise InputError("pi is the share of a mixture's first class; add 'p ~ mixture'")
        formulas.pop("pi", None)
    elif chosen != "cjs" or MIXTURE in formulas["pi"].variables:
        raise InputError("mixture can be a term of phi or p, in a CJS model only")
    return Specification(chosen, tuple(formulas.values()), fixed)


def _type_for(model: str, kind: str, model_type: str | None) -> ModelType:
    suitable = [t for t in MODEL_TYPES if t == kind] or ["cjs", "popan"]
    if model_type is None:
        return suitable[-1 if re.search(r"(^|;)\s*pent\b", model) else 0]
    if model_type not in MODEL_TYPES:
        hint = choose_from(model_type, MODEL_TYPES)
        raise InputError(f"unknown type of model {model_type!r}; {hint}")
    if model_type not in suitable:
        raise InputError(
            f"a {model_type} model does not suit {kind} data; declare their kind with --kind"
        )
    return model_type


def _fixed(text: str, names: tuple[str, ...]) -> Fixed:
    unreadable = InputError(f"cannot read {text!r}; fix a value as '{names[-1]}[time=3] = 0'")
    if not (match := _FIXED.fullmatch(text)):
        raise unreadable
    name, conditions, number = match.groups()
    if name not in names:
        raise InputError(f"{text}: this model has no {name!r}; {choose_from(name, names)}")
    where = [part.partition("=") for part in (conditions or "").split(",") if part.strip()]
    try:
        value = float(number)
    except ValueError:
        raise InputError(f"{text}: a fixed value is a number, and a formula takes ~") from None
    if not all(equals for _, equals, _ in where):
        raise unreadable
    if not 0 <= value <= 1 or (name == "pent" and value != 0):
        raise InputError(
            f"{text}: {name} can be fixed at 0{'' if name == 'pent' else ' to 1'} only"
        )
    return Fixed(name, tuple((key.strip(), level.strip()) for key, _, level in where), value)
