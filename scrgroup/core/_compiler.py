"""numba's options, its cache, and what makes a first use quicker."""

import gc
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock

from scrgroup.core._fingerprint import fingerprint
from scrgroup.core._progress import doing

Function = TypeVar("Function", bound=Callable[..., Any])

_COMPILING = "Compiling for this computer, which is needed only once"
_LONGEST_WAIT = 30  # seconds
# Two short cuts below reach into numba, so they are taken only with releases that were tried.
_IS_TRIED = numba.version_info[:2] <= (0, 68)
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
    """A kernel that calls ``first`` once compiled or loaded, before it can run or be cached."""
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    if compiled is function:  # NUMBA_DISABLE_JIT
        return function
    name, compile_or_load = function.__qualname__, compiled.compile

    def add_when_checked(overload: Any, add: Any = compiled.add_overload) -> None:
        first()  # only now, as another process may have compiled its kernel meanwhile
        add(overload)

    def compile_under_own_name(signature: Any) -> Any:
        # numba's cache watches the kernel's own file only, so the name stands for all the rest.
        # It is given at the first call, when all that the kernel uses has been defined.
        with global_compiler_lock, _no_collection():
            function.__qualname__ = f"{name}_{fingerprint(compiled, signature)}"
            try:
                compiled.enable_caching()
            except RuntimeError:  # numba found nowhere to keep its cache
                _sidelines.clear()
            if _IS_TRIED:
                _load_lightly(compiled._cache)
            with ExitStack() as wait, event.install_listener("numba:compile", _Miss(wait)):
                return compile_or_load(signature)

    compiled.compile, compiled.add_overload = compile_under_own_name, add_when_checked
    return cast(Function, compiled)


class _Miss(event.Listener):  # type: ignore[misc]
    """Hears when a kernel is not in the cache."""

    def __init__(self, wait: ExitStack) -> None:
        self._wait: ExitStack | None = wait

    def on_start(self, _: Any) -> None:
        if self._wait is not None:
            self._wait.enter_context(doing(_COMPILING, repeats=False))
            self._wait = None
            # Fits in several threads ask for the same, and one process serves them all.
            for sideline in [*_sidelines]:
                if not any(o.process and o.command == sideline.command for o in [*_sidelines]):
                    sideline.start()

    def on_end(self, _: Any) -> None:
        pass


class _Sideline:
    def __init__(self, module: str, arguments: tuple[str, ...]) -> None:
        self.command = [sys.executable, "-P", "-m", module, *arguments]
        self.process: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else ()
        is_python = Path(sys.executable or "").name.lower().startswith("python")
        if is_python and (len(cores) or os.cpu_count() or 1) > 1:
            environment = {**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
            quiet: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
            with suppress(OSError):
                self.process = subprocess.Popen(self.command, env=environment, **quiet)


_sidelines: list[_Sideline] = []


@contextmanager
def compiling_alongside(module: str, *arguments: str) -> Iterator[None]:
    """If anything within must be compiled, run this module meanwhile, to cache what comes next.

    Should that fail, those kernels are compiled here when they are needed.
    """
    _sidelines.append(sideline := _Sideline(module, arguments))
    try:
        yield
        if sideline.process is not None:
            with doing(_COMPILING), suppress(subprocess.TimeoutExpired):
                sideline.process.wait(_LONGEST_WAIT)
    finally:
        with suppress(ValueError):
            _sidelines.remove(sideline)
        if sideline.process is not None:
            sideline.process.kill()
            sideline.process.wait()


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


def spliced(function: Function) -> Function:
    """For a helper with one caller and large tuples, whose passing takes long to compile."""
    return _for_kernels(function, inline="always")


def as_written(function: Function) -> Function:
    """As ``inlined``, with its arithmetic in the order given. A product and a sum may be fused."""
    return _for_kernels(function, forceinline=True, fastmath={"contract"})


def _for_kernels(function: Function, **options: Any) -> Function:
    if _IS_TRIED:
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
        # A function's environment is stored beside its machine code, which a helper lacks.
        return _Skipping(self._codegen, "set_env")


class _Skipping:
    """An object, but for one method, which does nothing."""

    def __init__(self, original: Any, method: str) -> None:
        self._original, self._method = original, method

    def __getattr__(self, name: str) -> Any:
        return (lambda *_: None) if name == self._method else getattr(self._original, name)


def _load_lightly(cache: Any) -> None:
    """Before loading, numba imports all that it can compile, for its runtime. Kernels use none."""
    load = cache.load_overload
    cache.load_overload = lambda signature, context: load(signature, _Skipping(context, "refresh"))


class _ForLinking(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _OnlyLinked(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)
