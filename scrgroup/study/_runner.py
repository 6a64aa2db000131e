"""Run a scenario's replicates in batches, and keep each batch as it ends."""

import math
import tempfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from pathlib import Path
from typing import Any

import scrgroup
from scrgroup.core._errors import FitError, InputError, ScrgroupError, raise_problems
from scrgroup.core._fit import announce
from scrgroup.core._progress import progress_bar, say
from scrgroup.core._scenario import Cell, Scenario
from scrgroup.io._files import FilePath
from scrgroup.io._locks import sole_writer
from scrgroup.study._executors import Pool, pool_for
from scrgroup.study._outcomes import ByEstimator
from scrgroup.study._plan import Plan, plan_of
from scrgroup.study._replicates import run_replicates
from scrgroup.study._store import HELD_IN_MEMORY, FolderStore, Store
from scrgroup.study._study import Study

_TRIAL_REPLICATES = 20
_BATCH_SECONDS = 1.0
_LOOK_SECONDS = 2.0  # asking for the width is also how a silent cluster is found out
Batch = tuple[int, range]


def run(
    scenario: Scenario,
    *,
    replicates: int | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    out: FilePath | None = None,
    scheduler: str | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Study:
    """Simulate and fit every replicate of every cell of a scenario's sweep.

    The results do not depend on where the replicates run, or on how often the run is resumed.

    Args:
        scenario: From ``load_scenario``.
        replicates: In place of the scenario's number for each cell.
        seed: In place of the scenario's seed.
        jobs: Worker processes; the default is one for each core. With an executor, its workers.
        out: A folder for the results and the report. Work is saved there as it goes, and the same
            call resumes it, or adds replicates.
        scheduler: The address of a Dask scheduler, whose workers then run the replicates.
        executor: Any ``concurrent.futures.Executor`` to run them. It is left open.
        progress: Whether to show a bar on standard error. The default is to, in a terminal.
    """
    workers = {"jobs": jobs, "scheduler": scheduler, "executor": executor}
    study = run_study(scenario, replicates, seed, out, progress, **workers)
    if out is not None:
        from scrgroup.report._folders import save

        save(study, out)
    announce(study.warnings)
    return study


def run_study(
    scenario: Scenario,
    replicates: int | None,
    seed: int | None,
    out: FilePath | None,
    progress: bool | None,
    **workers: Any,
) -> Study:
    """As ``run``, but it leaves only the replicates in the folder."""
    raise_problems(_problems(scenario, **workers))
    changes = {k: v for k, v in {"replicates": replicates, "seed": seed}.items() if v is not None}
    scenario = scenario.replace(changes) if changes else scenario
    cells = scenario.cells()
    plan = plan_of(scenario, cells)
    if out is None:
        large = scenario.replicates * len(cells) > HELD_IN_MEMORY
        scratch = tempfile.TemporaryDirectory(prefix="scrgroup-") if large else None
        store = FolderStore(plan, Path(scratch.name)) if scratch else Store(plan)
        _fill(store, cells, progress, workers)
        return Study(plan, store.finish(), scenario, scratch)
    plan, read = _in_folder(Path(out), plan, cells, progress, workers)
    return Study(plan, read, scenario.replace({"replicates": plan.replicates}))


def _problems(
    scenario: Any, jobs: int | None = None, scheduler: Any = None, executor: Any = None
) -> Iterator[str]:
    if not isinstance(scenario, Scenario):
        yield f"run needs a Scenario; use load_scenario({scenario!r})"
    if jobs is not None and jobs < 1:
        yield f"jobs must be at least 1, not {jobs}"
    if scheduler is not None and executor is not None:
        yield "give a scheduler or an executor, not both"
    if executor is not None and (
        not hasattr(executor, "submit") or hasattr(executor, "get_executor")
    ):
        yield "executor must be a concurrent.futures.Executor; for Dask, client.get_executor()"


def _in_folder(
    folder: Path, plan: Plan, cells: Sequence[Cell], progress: bool | None, workers: dict[str, Any]
) -> tuple[Plan, Callable[[int], ByEstimator]]:
    from scrgroup.report._folders import check_room_for_study

    with sole_writer(folder):
        check_room_for_study(folder)
        store = FolderStore(plan, folder)
        if store.done and progress is not False:
            say(f"{store.done:,} replicates are already in {folder}.")
        try:
            _fill(store, cells, progress, workers)
            return store.plan, store.finish()
        except (KeyboardInterrupt, OSError, ScrgroupError) as error:
            kept = (
                f"{store.done:,} of {store.plan.replicates * len(cells):,} replicates are saved in "
                f"{folder}, and the same command resumes."
            )
            if isinstance(error, OSError):
                raise InputError(f"the run stopped: {error.strerror or error}. {kept}") from error
            if store.done:
                error.add_note(kept)
            raise


def _fill(
    store: Store, cells: Sequence[Cell], progress: bool | None, workers: dict[str, Any]
) -> None:
    count = store.plan.replicates
    if not (left := count * len(cells) - store.done):
        return
    with (
        pool_for(left, **workers) as pool,
        progress_bar("Replicates", count * len(cells), shown=progress, done=store.done) as advance,
    ):
        pace = Pace(left)
        if not store.done:
            # A few from every cell first, so that a broken plugin is found at once.
            uses = Counter(estimator.label for c in cells for estimator in c.scenario.estimators)
            first = min(count, math.ceil(_TRIAL_REPLICATES / min(uses.values())))
            batches = pace.cut(((cell, range(first)) for cell in range(len(cells))), pool)
            trial = list(completed(cells, batches, pool, pace))
            check_not_broken(part for _, part in trial)
            for batch, part in trial:
                store.add(*batch, part)
            advance(store.done)
        for batch, part in completed(cells, pace.cut(list(store.missing()), pool), pool, pace):
            store.add(*batch, part)
            advance(len(batch[1]))


class Pace:
    """Sizes batches to take about a second, and less near the end so that workers end together."""

    def __init__(self, left: int) -> None:
        self.left, self.per_second = left, 1.0

    def cut(self, spans: Iterable[Batch], pool: Pool) -> Iterator[Batch]:
        for cell, span in spans:
            while span:
                size = max(1, int(min(self.per_second * _BATCH_SECONDS, self.left / pool.width())))
                self.left -= len(span[:size])
                yield cell, span[:size]
                span = span[size:]


def completed(
    cells: Sequence[Cell], batches: Iterator[Batch], pool: Pool, pace: Pace
) -> Iterator[tuple[Batch, ByEstimator]]:
    running: dict[Future[tuple[ByEstimator, float]], Batch] = {}
    try:
        while True:
            while len(running) < pool.width() and (batch := next(batches, None)):
                task = (run_replicates, cells[batch[0]], batch[1], scrgroup.__version__)
                running[pool.executor.submit(*task)] = batch
            if not running:
                return
            for future in wait(running, _LOOK_SECONDS, FIRST_COMPLETED).done:
                batch, (part, seconds) = running.pop(future), future.result()
                pace.per_second = min(len(batch[1]) / max(seconds, 1e-6), 4 * pace.per_second + 1)
                yield batch, part
    except ScrgroupError:
        raise
    except Exception as error:
        if explained := pool.explain(error):
            raise explained from error
        raise
    finally:
        for future in running if pool.stays_open else ():
            future.cancel()


def check_not_broken(parts: Iterable[ByEstimator]) -> None:
    attempts: Counter[str] = Counter()
    errors: dict[str, Counter[str]] = {}
    for label, outcomes in (item for part in parts for item in part.items()):
        attempts[label] += outcomes.attempted
        raised = (failure.reason for failure in outcomes.failures.values() if failure.is_error)
        errors.setdefault(label, Counter()).update(raised)
    for label, count in attempts.items():
        if errors[label].total() == count:
            raise FitError(
                "always fails",
                f"the run was stopped, because all of the first {count} replicates for the "
                f"estimator {label} ended in an error: {errors[label].most_common(1)[0][0]}. "
                "`scrgroup replay` shows where it arises",
            )
