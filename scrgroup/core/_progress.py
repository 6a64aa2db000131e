"""Messages and a progress bar on standard error, and a word about any long wait."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext

_PATIENCE, _GLANCE = 1.5, 0.2  # seconds
_STARTING = "Starting. A first use also compiles, which is done once"


def say(message: str) -> None:
    print(message, file=sys.stderr)


class _Waits:
    """What the main thread is doing, outermost first. A thread says so once it has taken long."""

    def __init__(self) -> None:
        self.shown: bool | None = None  # by default, in a terminal or notebook
        self.labels: list[str] = []
        self.bars = 0
        self.silent_since = 0.0
        self.said: set[str] = set()
        self.watcher: threading.Thread | None = None

    @property
    def are_shown(self) -> bool:
        if threading.current_thread() is not threading.main_thread():
            return False
        if self.shown is not None:
            return self.shown
        return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())

    def begin(self, label: str) -> None:
        if not self.labels:
            self.silent_since, self.said = time.monotonic(), set()
        self.labels.append(label)
        if self.watcher is None:
            self.watcher = threading.Thread(target=self._watch, daemon=True)
            self.watcher.start()

    def _watch(self) -> None:
        while True:
            time.sleep(_GLANCE)
            self.glance(time.monotonic())

    def glance(self, now: float) -> None:
        for label in self.labels[-1:]:
            if label and label not in self.said and now - self.silent_since > _PATIENCE:
                self.said.add(label)
                self.silent_since = now
                say(f"{label}...")


_waits = _Waits()


def show_waits() -> None:
    """Also where standard error is no terminal, as a command's may not be."""
    _waits.shown = True


def keep_quiet() -> None:
    """In a worker, whose parent tells of its progress."""
    _waits.shown = False


@contextmanager
def doing(label: str, *, repeats: bool = True) -> Iterator[None]:
    """Say this if the wait grows long. An empty label keeps silent.

    Work that ``repeats`` is not named under a progress bar, which speaks for it.
    """
    if shown := _waits.are_shown and not (repeats and _waits.bars):
        _waits.begin(label)
    try:
        yield
    finally:
        if shown:
            _waits.labels.pop()


@contextmanager
def progress_bar(
    label: str, total: int, *, shown: bool | None = None, done: int = 0
) -> Iterator[Callable[[int], None]]:
    """Yields a function that advances the bar. By default it shows in a terminal or notebook."""
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    columns = (
        progress.TextColumn(label),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
    )
    visible = console.is_terminal or console.is_jupyter if shown is None else shown
    bar = progress.Progress(*columns, console=console, disable=not visible, refresh_per_second=2)
    words = "" if visible or shown is False else f"{label}: working through {total - done:,}"
    # An older rich ends even a hidden bar with a blank line.
    with bar if visible else nullcontext(), doing(words), ExitStack() as start:
        if visible:  # other processes may be compiling, and they say nothing
            start.enter_context(doing(_STARTING, repeats=False))
        task = bar.add_task(label, total=total, completed=done)

        def advance(steps: int) -> None:
            start.close()
            bar.advance(task, steps)

        _waits.bars += 1
        try:
            yield advance
        finally:
            _waits.bars -= 1
