"""Who runs the replicates: this process, this machine's cores, a Dask cluster, or any executor."""

import os
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from typing import Any, NamedTuple

from scrgroup.core._errors import InputError, import_extra
from scrgroup.core._progress import say

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_CONNECT_SECONDS = 10


class Pool(NamedTuple):
    """``width`` gives the number of batches to keep under way; a cluster's can change."""

    executor: Executor
    width: Callable[[], int]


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
        yield Pool(executor, lambda: 2 * workers)
    elif scheduler is not None:
        yield from _cluster(scheduler, jobs)
    elif workers == 1:
        yield Pool(_Here(), lambda: 1)
    else:
        yield from _processes(workers)


def _processes(workers: int) -> Iterator[Pool]:
    # loky starts fresh interpreters, as spawn does. It also sends classes that were defined in a
    # script or notebook, and needs no `if __name__ == "__main__"` guard there.
    from loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(
        workers, env=_ONE_THREAD, initializer=_follow, initargs=(os.getpid(),)
    )
    try:
        yield Pool(pool, lambda: 2 * workers)
    finally:
        pool.shutdown(kill_workers=True)


def _follow(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it if it is killed."""
    import signal

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def _cluster(address: str, jobs: int | None) -> Iterator[Pool]:
    distributed = import_extra("distributed", extra="cluster", purpose="running on a Dask cluster")
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from error
    with client:
        if not client.nthreads():
            say(f"Waiting for a worker to join {address}.")
            client.wait_for_workers(1)
        yield Pool(
            client.get_executor(pure=False), lambda: 2 * (jobs or len(client.nthreads()) or 1)
        )
