"""Who runs the replicates: this process, this machine's cores, a Dask cluster, or any executor."""

import gc
import logging
import os
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from scrgroup.core._errors import FitError, InputError, import_extra
from scrgroup.core._progress import keep_quiet, say

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_CONNECT_SECONDS = 10
_SILENT_SECONDS = 60
_DASK_LOGS = ("distributed", "distributed.client")


def _worker_died(error: Exception) -> FitError | None:
    """Dask's errors are known by name, as its executor may also be the user's own."""
    cause = str(error).partition("\n")[0]
    if type(error).__name__ == "KilledWorker":
        cause = "every worker that tried one batch was lost, and their logs may say why"
    elif isinstance(error, CancelledError):
        return FitError(
            "cancelled", "the executor cancelled the work or was shut down; its log may say why."
        )
    elif not isinstance(error, BrokenExecutor):
        return None
    return FitError("a worker died", f"a worker died, perhaps for lack of memory: {cause}.")


class Pool(NamedTuple):
    """``width`` gives the number of batches to keep under way; a cluster's can change.

    ``explain`` puts a failure of the executor into words. One that ``stays_open`` is the user's.
    """

    executor: Executor
    width: Callable[[], int]
    explain: Callable[[Exception], FitError | None] = _worker_died
    stays_open: bool = False


class _Here(Executor):
    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(fn(*args, **kwargs))
        return future


@contextmanager
def pool_for(
    tasks: int, jobs: int | None, scheduler: str | None, executor: Executor | None = None
) -> Iterator[Pool]:
    from loky import cpu_count

    workers = min(jobs or cpu_count(), max(tasks, 1))
    if executor is not None:
        yield Pool(executor, lambda: 2 * workers, stays_open=True)
    elif scheduler is not None:
        yield from _cluster(scheduler, jobs)
    elif workers == 1:
        yield Pool(_Here(), lambda: 1)
    else:
        yield from _processes(workers)


def _processes(workers: int) -> Iterator[Pool]:
    pool = process_pool(workers)
    try:
        yield Pool(pool, lambda: 2 * workers)
    finally:
        pool.shutdown(kill_workers=True)


def process_pool(workers: int) -> Any:
    """An executor whose work can be stopped, by ``shutdown(kill_workers=True)``."""
    # loky starts fresh interpreters, as spawn does. It also sends classes that were defined in a
    # script or notebook, and needs no `if __name__ == "__main__"` guard there.
    from loky import ProcessPoolExecutor
    from loky.backend.context import LokyContext

    # Without psutil and pgrep, loky ends a worker by a method that it lacks, and then hangs.
    class Killable(LokyContext.Process):  # type: ignore[misc]
        kill = LokyContext.Process.terminate

    class Context(LokyContext):  # type: ignore[misc]
        Process = Killable

    return ProcessPoolExecutor(
        workers, context=Context(), env=_ONE_THREAD, initializer=_follow, initargs=(os.getpid(),)
    )


def _follow(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it if it is killed."""
    import signal

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    keep_quiet()
    gc.set_threshold(100_000)  # replicates leave few cycles, and a search of the heap is slow
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def _cluster(address: str, jobs: int | None) -> Iterator[Pool]:
    distributed = import_extra("distributed", extra="cluster", purpose="running on a Dask cluster")
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from error
    lost = FitError("the scheduler was lost", f"the Dask scheduler at {address} was lost.")
    waiting = False

    def workers() -> int:
        try:
            return len(client.sync(client.scheduler.ncores, callback_timeout=_SILENT_SECONDS))
        except Exception as error:  # by the stage that Dask's own closing has reached
            raise lost from error

    def width() -> int:
        nonlocal waiting
        if not (count := workers()) and not waiting:
            say(f"Waiting for a worker to join {address}.")
        waiting = not count
        return 2 * (jobs or count or 1)

    def explain(error: Exception) -> FitError:
        workers()
        return _worker_died(error) or FitError(
            "a worker failed",
            f"a Dask worker could not run a batch ({error!r:.300}). Each needs this version of "
            "scrgroup, and the scenario's plugins and files.",
        )

    # The client would log a traceback for each thing that it cannot do without a scheduler.
    levels = {log: log.level for log in map(logging.getLogger, _DASK_LOGS)}
    for log in levels:
        log.setLevel(logging.CRITICAL)
    try:
        yield Pool(client.get_executor(pure=False), width, explain)
    finally:
        with suppress(OSError):
            client.close(timeout=_CONNECT_SECONDS)
        for log, level in levels.items():
            log.setLevel(level)
