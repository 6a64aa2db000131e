"""numba's options, and its cache."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar, cast

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock

from scrgroup.core._fingerprint import fingerprint

Function = TypeVar("Function", bound=Callable[..., Any])

# _OnlyLinked reaches into numba. With a later release than this, helpers are compiled as usual.
_NEWEST_TRIED = (0, 68)
_OPTIONS = {
    # Sums may be reordered, so that loops vectorise. NaN and infinity keep their meaning: with
    # "nnan" or "ninf" the compiler could remove a caller's tests for them.
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "error_model": "numpy",
    # Kernels are handed their work space. Without numba's runtime they count no references,
    # which in a short loop would cost more than the arithmetic.
    "_nrt": False,
    "no_cfunc_wrapper": True,
}


def cached(function: Function, first: Callable[[], None] = lambda: None) -> Function:
    """A kernel that calls ``first`` before it is compiled or loaded."""
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    if compiled is function:  # NUMBA_DISABLE_JIT
        return function
    name, compile_or_load = function.__qualname__, compiled.compile

    def compile_under_own_name(signature: Any) -> Any:
        # numba's cache watches the kernel's own file only, so the name stands for all the rest.
        # It is given at the first call, when all that the kernel uses has been defined.
        with global_compiler_lock, _no_collection():
            first()
            function.__qualname__ = f"{name}_{fingerprint(compiled, signature)}"
            with suppress(RuntimeError):  # numba found nowhere to keep its cache
                compiled.enable_caching()
            return compile_or_load(signature)

    compiled.compile = compile_under_own_name
    return cast(Function, compiled)


@contextmanager
def _no_collection() -> Iterator[None]:
    """The compiler makes millions of objects, which the collector would search again and again."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def helper(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return _for_kernels(function)


def inlined(function: Function) -> Function:
    """Compile a small helper into its callers' loops."""
    return _for_kernels(function, forceinline=True)


def as_written(function: Function) -> Function:
    """As ``inlined``, with its arithmetic in the order given. A product and a sum may be fused."""
    return _for_kernels(function, forceinline=True, fastmath={"contract"})


def _for_kernels(function: Function, **options: Any) -> Function:
    if numba.version_info[:2] <= _NEWEST_TRIED:
        options["pipeline_class"] = _ForLinking
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS | options)(function))


class _OnlyLinked(JITCodeLibrary):  # type: ignore[misc]
    """numba would optimise a helper and turn it to machine code, and again within each caller.

    Helpers never run alone, so that is left to the kernel, which halves the time to compile.
    """

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    @property
    def codegen(self) -> Any:
        return _WithoutEnvironments(self._codegen)


class _WithoutEnvironments:
    """A function's environment is stored beside its machine code, which a helper lacks."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, name: str, environment: Any) -> None:
        pass


class _ForLinking(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _OnlyLinked(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)
