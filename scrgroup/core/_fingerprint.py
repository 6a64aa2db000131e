"""A digest of all that goes into a compiled kernel, to name it in the cache."""

import hashlib
from collections.abc import Iterator
from enum import EnumMeta
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np

# Their versions stand for their code.
_LIBRARIES = {"llvmlite": llvmlite, "numba": numba, "numpy": np}
_SETTINGS = ("OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "BOUNDSCHECK", "USING_SVML")


def fingerprint(compiled: Any, signature: Any) -> str:
    """Of its code and options, every value and helper that it reaches, and its arguments' types."""
    versions = [library.__version__ for library in _LIBRARIES.values()]
    settings = [repr(getattr(numba.config, name, None)) for name in _SETTINGS]
    parts = _parts((versions, settings, compiled, signature), (), {})
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()[:16]


def _parts(value: Any, names: tuple[str, ...], seen: dict[Any, int]) -> Iterator[str]:
    """Texts that are the same in every process. ``names`` are those that the calling code uses."""
    own, held = _describe(value)
    yield own
    if isinstance(value, FunctionType) and not _is_from_library(value.__module__):
        names = tuple(_names_in(value.__code__))
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        held = [value.__code__, value.__defaults__, cells, _used(value.__globals__, names)]
    elif isinstance(value, ModuleType) and not _is_from_library(value.__name__):
        held = [_used(vars(value), names)]
    if isinstance(value, FunctionType | ModuleType):
        if (value, names) in seen:
            yield f"again {seen[value, names]}"
            return
        seen[value, names] = len(seen)
    yield str(len(held))
    for item in held:
        yield from _parts(item, names, seen)


def _describe(value: Any) -> tuple[str, list[Any]]:
    """Its own text, and the values that it holds."""
    match value:
        case numba.core.dispatcher.Dispatcher():
            return "compiled", [value.py_func, value.targetoptions, value.locals]
        case CodeType():
            # What it raises and catches is in a table beside the instructions.
            code = value.co_code + value.co_exceptiontable
            return code.hex(), [value.co_consts, value.co_names, value.co_varnames]
        case numba.types.BaseTuple():
            return "tuple type", [getattr(value, "instance_class", None), value.types]
        case np.ndarray():
            return f"{value.dtype} {value.shape} {value.tobytes().hex()}", []
        case tuple() | list():
            return "sequence", [type(value), *value]
        case set() | frozenset():
            return "set", sorted(value, key=repr)
        case dict():
            return "mapping", sorted(value.items(), key=lambda item: repr(item[0]))
        case EnumMeta():
            return value.__name__, list(value)
        case type() if hasattr(value, "_fields"):
            return f"{value.__module__}.{value.__name__}", [value._fields, value._field_defaults]  # type: ignore[attr-defined]
        case _ if hasattr(value, "__name__"):  # whose repr may hold an address
            return value.__name__, []
    return repr(value), []


def _is_from_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _LIBRARIES


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names_in(inner)


def _used(namespace: dict[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
    return {name: namespace[name] for name in names if name in namespace}
