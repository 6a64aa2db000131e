"""Validated, immutable settings whose faults are all reported together, in plain words."""

from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, field_validator

from scrgroup.core._errors import InputError, choose_from


class SettingsError(InputError):
    """Faults as (dotted name, message) pairs, so that an outer table can lengthen the names."""

    def __init__(self, *faults: tuple[str, str]) -> None:
        super().__init__(*(f"{name}: {text}" if name else text for name, text in faults))
        self.faults = self.args = faults


class Settings(BaseModel):
    """The base of scenarios, their tables and all plugins."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True, validate_default=True
    )

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            faults = (fault for e in error.errors() for fault in _explain(e, type(self)))
            raise SettingsError(*faults) from None

    def __setstate__(self, state: dict[Any, Any]) -> None:
        # In a new process the class is not built yet, and older pydantic cannot then write it out.
        self.model_rebuild()
        super().__setstate__(state)

    @field_validator("*", mode="before")
    @classmethod
    def _refuse_true_for_one(cls, value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, bool) and cls.model_fields[str(info.field_name)].annotation != bool:  # noqa: E721
            raise ValueError(f"cannot be {str(value).lower()}")
        return value

    def given(self) -> dict[str, Any]:
        """The settings that were stated, one level deep."""
        return {name: getattr(self, name) for name in self.model_fields_set}


def _explain(error: Mapping[str, Any], owner: type[Settings]) -> Iterator[tuple[str, str]]:
    name = ".".join(str(part) for part in error["loc"])
    cause = error.get("ctx", {}).get("error")
    if isinstance(cause, SettingsError):
        yield from ((".".join(filter(None, (name, inner))), text) for inner, text in cause.faults)
    elif cause is not None:
        yield from ((name, text) for text in getattr(cause, "problems", [str(cause)]))
    elif error["type"] == "extra_forbidden":
        known = list(owner.model_fields)
        yield name, f"unknown setting; {choose_from(name, known) if known else 'it takes none'}"
    elif error["type"] == "too_short" and len(error["input"]) > error["ctx"]["actual_length"]:
        return  # only because faulty items, which are reported, were not counted
    elif error["type"] == "missing":
        yield name, "must be given"
    elif error["type"] == "model_type":
        yield name, f"must be a table of settings, not {error['input']!r}"
    else:
        rule = error["msg"].replace("Input should", "must").split(", unable to")[0]
        rule = rule.replace("Tuple should", "must").replace("tuple", "list")
        yield name, f"{rule.replace(' after validation', '')} (got {error['input']!r})"


def overridden(settings: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of nested settings with values replaced by their dotted names."""
    result = dict(settings)
    for dotted, value in changes.items():
        head, _, rest = dotted.partition(".")
        result[head] = overridden(_as_table(result.get(head)), {rest: value}) if rest else value
    return result


def _as_table(value: Any) -> Mapping[str, Any]:
    if isinstance(value, Settings):
        return value.given()
    if isinstance(value, str):
        return {"kind": value}
    return value if isinstance(value, Mapping) else {}


def is_given(settings: Mapping[str, Any], dotted: str) -> bool:
    head, _, rest = dotted.partition(".")
    return head in settings and (not rest or is_given(_as_table(settings[head]), rest))


class FrozenDict(dict[str, Any]):
    """A dict that cannot change, and so can be hashed. JSON and pickle take it as it is."""

    def _refuse(self, *args: Any, **keywords: Any) -> Any:
        raise TypeError("settings cannot be changed; use Scenario.replace")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    def __reduce__(self) -> tuple[Any, ...]:
        return FrozenDict, (dict(self),)


def frozen(value: Any) -> Any:
    """Plain nested data in immutable form."""
    if isinstance(value, Settings):
        return frozen(value.model_dump(mode="json", exclude_unset=True))
    if isinstance(value, Mapping):
        return FrozenDict({key: frozen(item) for key, item in value.items()})
    if hasattr(value, "tolist"):
        return frozen(value.tolist())
    if isinstance(value, list | tuple | range):
        return tuple(frozen(item) for item in value)
    return value
