"""Work is done in other processes, so that the page stays alive and anything can be cancelled."""

import asyncio
import hashlib
import tempfile
from collections.abc import Awaitable, Callable, Mapping, Sequence
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from shiny import reactive

from scrgroup.app._file_roles import recognise
from scrgroup.app._uploads import store
from scrgroup.app._work import Outcome, Request, perform
from scrgroup.core._errors import InputError
from scrgroup.io._report import listing
from scrgroup.study._executors import process_pool

_MOST_IDLE = 2


class Workers:
    """Each piece of work has a process to itself. They are kept, as a new one is slow to start."""

    def __init__(self) -> None:
        self._idle: list[Any] = []
        self._busy: set[Any] = set()

    async def perform(self, request: Request, folder: Path) -> Outcome:
        self._busy.add(worker := self._idle.pop() if self._idle else process_pool(1))
        try:
            # Work that has begun cannot be withdrawn. It ends with an error when its worker does.
            work = asyncio.wrap_future(worker.submit(perform, request, folder))
            work.add_done_callback(lambda ended: ended.exception())
            outcome = await asyncio.shield(work)
            if len(self._idle) < _MOST_IDLE:
                self._idle.append(worker)
            return outcome
        except BrokenExecutor:
            fault = "the work stopped before its end, perhaps for lack of memory. Try it again"
            return Outcome(request=request, problems=(fault,))
        finally:
            self._busy.discard(worker)
            if worker not in self._idle:
                await asyncio.to_thread(worker.shutdown, kill_workers=True)

    def close(self) -> None:
        for worker in (*self._idle, *self._busy):
            worker.shutdown(kill_workers=True)


@dataclass(frozen=True)
class Desk:
    """Where one open page keeps its files, and has its work done."""

    workers: Workers
    root: Path

    def folder_for(self, request: Request) -> Path:
        """The same work has the same folder, so a cancelled study resumes."""
        return self.root / hashlib.sha256(ascii(request).encode()).hexdigest()[:16]

    async def perform(self, request: Request) -> Outcome:
        return await self.workers.perform(request, self.folder_for(request))

    async def receive(self, sent: Sequence[Mapping[str, Any]]) -> Outcome:
        """Keep the files that the page sent. The value is what each seems to be."""
        try:
            inbox = Path(tempfile.mkdtemp(dir=self.root))
            paths, left_out = await asyncio.to_thread(store, sent, inbox)
        except InputError as error:
            return Outcome.refusing(error)
        except (OSError, ValueError, TypeError, LookupError, AttributeError) as error:
            return Outcome(problems=(f"the files could not be kept ({error}); add them again",))
        outcome = await self.perform(Request(tuple(paths), work=recognise))
        note = f"Left out, as the app does not read such files: {listing(left_out)}."
        return replace(outcome, warnings=(note,) if left_out else ())


class Job:
    """One thing that a page has done, again and again. ``outcome`` holds the last to end."""

    def __init__(self, work: Callable[[Any], Awaitable[Outcome]]) -> None:
        self._task = reactive.ExtendedTask(work)
        self.outcome = reactive.Value[Outcome | None](None)
        self.started = reactive.Value[Any](None)
        reactive.effect(priority=1)(self._keep)  # before another start can clear it

    def running(self) -> bool:
        return self._task.status() == "running"

    def cancelled(self) -> bool:
        return self._task.status() == "cancelled"

    def success(self) -> Outcome | None:
        outcome = self.outcome()
        return None if outcome is None or outcome.problems else outcome

    def start(self, request: Any) -> None:
        self.started.set(request)
        self._task.invoke(request)

    def cancel(self) -> None:
        self._task.cancel()

    def clear(self) -> None:
        self.started.set(None)
        self.outcome.set(None)

    def attempt(self, wanted: Callable[[], Request | None], *, again: bool = True) -> None:
        """Start what is wanted, unless it is refused or something is under way."""
        if self.running():
            return
        try:
            request = wanted()
        except InputError as error:
            self.started.set(None)
            self.outcome.set(Outcome.refusing(error))
            return
        with reactive.isolate():
            if request is not None and (again or request != self.started()):
                self.start(request)

    def follow(self, wanted: Callable[[], Request | None]) -> None:
        """Keep up with the page. What it wanted only in passing is never started."""
        reactive.effect(lambda: self.attempt(wanted, again=False))

    def _keep(self) -> None:
        if self._task.status() == "success":
            self.outcome.set(self._task.value())
        elif self._task.status() == "error":
            self.outcome.set(Outcome(problems=(f"the work failed: {self._task.error()!r}",)))
