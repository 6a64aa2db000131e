"""Messages and a progress bar on standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


def say(message: str) -> None:
    print(message, file=sys.stderr)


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
    with progress.Progress(
        *columns, console=console, disable=not visible, refresh_per_second=2
    ) as bar:
        task = bar.add_task(label, total=total, completed=done)
        yield lambda steps: bar.advance(task, steps)
