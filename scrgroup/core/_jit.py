"""The one way in which kernels are compiled."""

import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {
    # Sums may be reordered, so that loops vectorise, but NaN and infinity keep their meaning.
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "error_model": "numpy",
    # Kernels are handed their work space. Without numba's runtime they count no references,
    # which in a short loop would cost more than the arithmetic.
    "_nrt": False,
    "no_cfunc_wrapper": True,
}


def kernel(function: Function) -> Function:
    """Compile serially and without the GIL, and cache on disk where a folder can be written."""
    # numba's cache watches the kernel's own file only, so name it after its helpers' files too.
    sources = b"".join(Path(name).read_bytes() for name in sorted(_source_files(function, set())))
    function.__qualname__ += "_" + hashlib.sha256(sources).hexdigest()[:8]
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))
    except RuntimeError:  # numba found nowhere to keep its cache
        return cast(Function, numba.njit(nogil=True, **_OPTIONS)(function))


def helper(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """Compile a small helper into its callers' loops. Its arguments must not be NaN."""
    options = {**_OPTIONS, "fastmath": {"reassoc", "contract", "nsz", "arcp", "nnan"}}
    return cast(
        Function, numba.njit(no_cpython_wrapper=True, forceinline=True, **options)(function)
    )


def _source_files(function: Callable[..., Any], found: set[str]) -> set[str]:
    if (name := inspect.getfile(function)) not in found:
        found.add(name)
        for value in list(function.__globals__.values()):
            if isinstance(value, numba.core.dispatcher.Dispatcher):
                _source_files(value.py_func, found)
    return found
