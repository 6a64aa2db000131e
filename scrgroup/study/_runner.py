"""Run a scenario's replicates over the cores of one machine."""

import itertools
import math
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import NamedTuple

from scrgroup.core._errors import InputError
from scrgroup.core._fit import announce
from scrgroup.core._progress import progress_bar
from scrgroup.core._scenario import Cell, Scenario
from scrgroup.study._replicates import Outcomes, run_replicates
from scrgroup.study._study import Study

_LARGEST_BATCH = 100
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


class _Batch(NamedTuple):
    cell: int
    replicates: range


def run(
    scenario: Scenario,
    *,
    replicates: int | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    progress: bool | None = None,
) -> Study:
    """Simulate and fit every replicate of every cell of a scenario's sweep.

    Args:
        scenario: From ``load_scenario``.
        replicates: In place of the scenario's number for each cell.
        seed: In place of the scenario's seed.
        jobs: Worker processes; the default is one for each core. It never changes the results.
        progress: Whether to show a bar on standard error. The default is to, in a terminal.
    """
    from loky import cpu_count

    if not isinstance(scenario, Scenario):
        raise InputError(f"run needs a Scenario; use load_scenario({scenario!r})")
    if jobs is not None and jobs < 1:
        raise InputError(f"jobs must be at least 1, not {jobs}")
    scenario = resized(scenario, replicates=replicates, seed=seed)
    cells, count = scenario.cells(), scenario.replicates
    workers = jobs or cpu_count()
    size = min(_LARGEST_BATCH, math.ceil(count * len(cells) / (8 * workers)))
    batches = [
        _Batch(cell, range(start, min(start + size, count)))
        for cell in range(len(cells))
        for start in range(0, count, size)
    ]
    outcomes = [{e.label: Outcomes(count) for e in cell.scenario.estimators} for cell in cells]
    with progress_bar("Replicates", count * len(cells), shown=progress) as advance:
        for batch, parts in _completed(cells, batches, min(workers, len(batches))):
            for label, part in parts.items():
                outcomes[batch.cell][label].absorb(part, batch.replicates.start)
            advance(len(batch.replicates))
    study = Study(scenario, tuple(cells), tuple(outcomes))
    announce(study.warnings)
    return study


def resized(scenario: Scenario, *, replicates: int | None, seed: int | None) -> Scenario:
    changes = {k: v for k, v in {"replicates": replicates, "seed": seed}.items() if v is not None}
    return scenario.replace(changes) if changes else scenario


def _completed(
    cells: Sequence[Cell], batches: Sequence[_Batch], workers: int
) -> Iterator[tuple[_Batch, dict[str, Outcomes]]]:
    if workers == 1:
        yield from ((b, run_replicates(cells[b.cell], b.replicates)) for b in batches)
        return
    # loky starts fresh interpreters, as spawn does. It also sends classes that were defined in a
    # script or notebook, and needs no `if __name__ == "__main__"` guard there.
    from loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(workers, env=_ONE_THREAD, initializer=_ignore_interrupts)
    waiting = iter(batches)
    running: dict[Future[dict[str, Outcomes]], _Batch] = {}
    try:
        while True:
            for batch in itertools.islice(waiting, 2 * workers - len(running)):
                running[pool.submit(run_replicates, cells[batch.cell], batch.replicates)] = batch
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()
    finally:
        pool.shutdown(kill_workers=bool(running))


def _ignore_interrupts() -> None:
    """Leave Ctrl-C to the parent, which stops the workers."""
    import signal

    signal.signal(signal.SIGINT, signal.SIG_IGN)
