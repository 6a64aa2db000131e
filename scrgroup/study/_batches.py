"""Cut replicates into batches, and keep a pool busy with them."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait

import scrgroup
from scrgroup.core._errors import FitError, ScrgroupError
from scrgroup.core._scenario import Cell
from scrgroup.study._executors import Pool
from scrgroup.study._outcomes import ByEstimator
from scrgroup.study._replicates import run_replicates

_BATCH_SECONDS = 1.0
_LOOK_SECONDS = 2.0  # asking for the width is also how a silent cluster is found out
Batch = tuple[int, range]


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
