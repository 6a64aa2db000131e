"""One writer at a time in a folder, whether or not its file system has locks.

A network drive may have none, or keep them within each machine. So a writer also leaves a marker
of its own, and then looks for others'. Of two that start together, at least one sees the other.
"""

import os
import re
import socket
import sys
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from scrgroup.core._errors import InputError

_LOCK = ".scrgroup-lock"
_MARKER = ".scrgroup-writer-"
_RENEW_SECONDS = 10
_STALE_SECONDS = 120


@contextmanager
def sole_writer(folder: Path) -> Iterator[None]:
    """Make the folder and hold it. A writer that was killed does not keep it."""
    with ExitStack() as held:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            held.enter_context(_system_lock(folder))
            _check_alone(held.enter_context(_marker(folder)))
        except OSError as error:
            raise InputError(f"{folder} cannot be used as a folder: {error.strerror}") from error
        yield


@contextmanager
def _system_lock(folder: Path) -> Iterator[None]:
    with (folder / _LOCK).open("ab") as file:
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise _busy(folder) from None
            except OSError:  # no locks here, so the markers decide
                pass
        yield


@contextmanager
def _marker(folder: Path) -> Iterator[Path]:
    marker = folder / f"{_MARKER}{uuid.uuid4().hex[:8]}-{os.getpid()}-{_machine()}"
    marker.touch()
    ended = threading.Event()

    def renew() -> None:
        while not ended.wait(_RENEW_SECONDS):
            with suppress(OSError):
                os.utime(marker)

    threading.Thread(target=renew, daemon=True).start()
    try:
        yield marker
    finally:
        ended.set()
        with suppress(OSError):
            marker.unlink()


def _check_alone(own: Path) -> None:
    now = own.stat().st_mtime  # by the drive's clock, as machines' clocks differ
    for other in own.parent.iterdir():
        if other == own or not (found := re.fullmatch(rf"{_MARKER}\w+-(\d+)-(.*)", other.name)):
            continue
        with suppress(FileNotFoundError):  # it has just ended
            pid, machine, age = int(found[1]), found[2], now - other.stat().st_mtime
            if machine == _machine():
                if _has_run_for(pid, age):
                    raise _busy(own.parent, f" (process {pid})")
            elif age < _STALE_SECONDS:
                raise _busy(
                    own.parent,
                    f" (process {pid} on {machine}; if that was killed, the folder is free in "
                    f"{_STALE_SECONDS - max(age, 0):.0f} seconds)",
                )
            other.unlink()


def _has_run_for(pid: int, seconds: float) -> bool:
    """A younger process only has the number of the one that left the marker."""
    import psutil

    try:
        process = psutil.Process(pid)
        old_enough = time.time() - process.create_time() > seconds - _RENEW_SECONDS
        return old_enough and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:
        return seconds < _STALE_SECONDS


def _machine() -> str:
    return re.sub(r"[^\w.-]", "_", socket.gethostname())[:64]


def _busy(folder: Path, which: str = "") -> InputError:
    return InputError(f"another run is writing to {folder}{which}; wait, or choose another")
