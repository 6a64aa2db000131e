"""Plugins, found by name: built in, registered by a call, or declared as entry points."""

import inspect
from collections.abc import Mapping
from functools import cache
from importlib import metadata
from pkgutil import resolve_name
from typing import Any, ClassVar, Self, TypeVar

from pydantic import SerializerFunctionWrapHandler, model_serializer

from scrgroup._builtins import BUILT_IN
from scrgroup.core._errors import InputError, choose_from
from scrgroup.core._settings import Settings, SettingsError

FAMILIES = (
    "engine",
    "aggregation",
    "cohesion",
    "placement",
    "movement",
    "estimator",
    "correction",
    "curve",
)


class Described(Settings):
    """``described`` is a sentence for a report's methods, and ``references`` are its sources."""

    kind: ClassVar[str]
    described: ClassVar[str] = ""
    references: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def method_text(cls) -> str:
        """Its sentence in a report's methods: ``described``, or else its kind and headline."""
        return cls.described or f"{cls.kind}: {cls.headline()}"

    @classmethod
    def headline(cls) -> str:
        """The first line of its docstring, which ``scrgroup list`` shows."""
        return (inspect.getdoc(cls) or "").partition("\n")[0]


class Plugin(Described):
    """Settings with behaviour.

    ``kind`` is the name that scenario files use, and ``examples`` are settings that show its
    range, with which the contract tests try it. One that serves a single engine names that as its
    ``scope``. It may then be listed as ``scope.kind``, which lets engines share a name.
    """

    family: ClassVar[str]
    scope: ClassVar[str] = ""
    examples: ClassVar[tuple[Mapping[str, Any], ...]] = ({},)

    @classmethod
    def resolve(cls, choice: Any, *, scope: str = "") -> Self:
        """The plugin for a name, a table with ``kind`` and its settings, or a plugin object."""
        if isinstance(choice, cls):
            return choice
        if not isinstance(choice, str | Mapping):
            raise SettingsError(("", f"must be a name or a table with a kind, not {choice!r}"))
        settings = {"kind": choice} if isinstance(choice, str) else dict(choice)
        kind = settings.pop("kind", None)
        if kind is None:
            known = ", ".join(plugin_names(cls.family))
            raise SettingsError(("kind", f"must be given; choose from {known}"))
        chosen = kind if isinstance(kind, type) else find_for(scope, cls.family, str(kind))
        return chosen(**settings)

    def given(self) -> dict[str, Any]:
        return {"kind": type(self), **super().given()}

    @model_serializer(mode="wrap")
    def _with_kind(self, serialise: SerializerFunctionWrapHandler) -> dict[str, Any]:
        return {"kind": self.kind, **serialise(self)}


PluginClass = TypeVar("PluginClass", bound=type[Settings])


def register(plugin: PluginClass) -> PluginClass:
    """Make an engine, or a plugin of any family, known by its ``kind``.

    Use it as a class decorator. A class may replace an earlier version of itself, as when a
    notebook cell is run again, but not another plugin.
    """
    family, kind = getattr(plugin, "family", None), getattr(plugin, "kind", None)
    if family not in FAMILIES or not isinstance(kind, str):
        raise InputError(
            f"{plugin!r} must subclass Scenario, Aggregation, Cohesion, Placement, Movement, "
            "Estimator, Correction or Curve, and set its name as `kind`"
        )
    if inspect.isabstract(plugin):
        missing = ", ".join(sorted(plugin.__abstractmethods__))
        raise InputError(f"{plugin.__name__} must define {missing}")
    known = _catalogue(family)
    if kind in known and _address(known[kind]) != _address(plugin):
        raise InputError(f"the {family} name {kind!r} is taken by {_address(known[kind])}")
    known[kind] = plugin
    return plugin


def plugin_names(family: str) -> list[str]:
    return list(_catalogue(family))


def plugins(family: str) -> dict[str, Any]:
    """The plugin classes of one family (``aggregation``, ``cohesion``, ...), by name."""
    if family not in FAMILIES:
        raise InputError(f"unknown plugin family {family!r}; {choose_from(family, FAMILIES)}")
    return {name: find(family, name) for name in plugin_names(family)}


def find(family: str, name: str) -> Any:
    known = _catalogue(family)
    if name not in known:
        raise InputError(f"unknown {family} {name!r}; {choose_from(name, known)}")
    if not isinstance(entry := known[name], str):
        return entry
    try:
        return resolve_name(entry)
    except (ImportError, AttributeError) as error:
        raise InputError(f"the {family} {name!r} ({entry}) cannot be loaded: {error}") from error


def find_for(scope: str, family: str, name: str) -> Any:
    """An engine's own plugin of this name, or else one that any engine can use."""
    if f"{scope}.{name}" in _catalogue(family):
        return find(family, f"{scope}.{name}")
    if not scope or (name in _catalogue(family) and find(family, name).scope in ("", scope)):
        return find(family, name)
    usable = [
        known.removeprefix(f"{scope}.")
        for known, plugin in plugins(family).items()
        if plugin.scope in ("", scope)
    ]
    hint = choose_from(name, dict.fromkeys(usable))
    raise InputError(f"the {scope} engine has no {family} {name!r}; {hint}")


@cache
def _catalogue(family: str) -> dict[str, Any]:
    """Classes, or their addresses until they are asked for. Built-in names cannot be taken."""
    known: dict[str, Any] = dict(BUILT_IN.get(family, {}))
    for entry in _entry_points().select(group=f"scrgroup.{family}s"):
        known.setdefault(entry.name, entry.value)
    return known


_entry_points = cache(metadata.entry_points)


def _address(entry: Any) -> str:
    return entry if isinstance(entry, str) else f"{entry.__module__}:{entry.__qualname__}"
