"""One writer at a time, on a file system that has no locks."""

import errno
import os
import subprocess
import sys
import time

import pytest

from scrgroup import InputError
from scrgroup.io import _locks
from scrgroup.io._locks import sole_writer

fcntl = pytest.importorskip("fcntl")
HOLD = """import fcntl, pathlib, sys
from scrgroup.io._locks import sole_writer
fcntl.flock = lambda *arguments: None
with sole_writer(pathlib.Path(sys.argv[1])):
    print(flush=True)
    input()
"""


@pytest.fixture(autouse=True, params=[errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, None])
def no_locks(request, monkeypatch):
    """With None every lock is granted, as when each machine keeps its own."""

    def flock(*arguments):
        if request.param:
            raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(fcntl, "flock", flock)


def is_free(folder):
    try:
        with sole_writer(folder):
            return True
    except InputError as error:
        assert "another run is writing" in str(error)  # noqa: PT017
        return False


def age(folder, seconds):
    (marker,) = folder.glob(".scrgroup-writer-*")
    os.utime(marker, (time.time() - seconds,) * 2)
    return marker


def test_a_writer_holds_the_folder_until_it_is_killed(tmp_path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLD, tmp_path], **pipes) as writer:
        writer.stdout.readline()
        assert not is_free(tmp_path)
        writer.kill()
    assert is_free(tmp_path)
    assert not list(tmp_path.glob(".scrgroup-writer-*"))


@pytest.mark.parametrize(
    "owner", ["1-elsewhere", f"{os.getpid()}-{_locks._machine()}"], ids=["elsewhere", "here"]
)
def test_a_marker_lapses_elsewhere_or_when_its_number_is_used_again(tmp_path, owner):
    (tmp_path / f".scrgroup-writer-ab-{owner}").touch()
    assert not is_free(tmp_path)
    age(tmp_path, 10**6)
    assert is_free(tmp_path)


def test_a_living_writer_renews_its_marker(tmp_path, monkeypatch):
    monkeypatch.setattr(_locks, "_RENEW_SECONDS", 0.01)
    with sole_writer(tmp_path):
        marker, deadline = age(tmp_path, 10**6), time.monotonic() + 60
        while time.time() - marker.stat().st_mtime > 10**5:
            assert time.monotonic() < deadline
