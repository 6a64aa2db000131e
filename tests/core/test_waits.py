"""A long wait says what is happening, and a first fit compiles on two cores."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from surveys import survey

import scrgroup
from scrgroup.core import _progress
from scrgroup.scr.corrections import _pair_ratios, _pairs_at_detectors, _precompile, _together
from scrgroup.scr.trials import _posteriors


@pytest.fixture
def waits(monkeypatch):
    """Shown, with the test in the place of the watching thread."""
    own = _progress._Waits()
    own.shown, own.watcher = True, object()
    monkeypatch.setattr(_progress, "_waits", own)
    return own


def test_only_a_long_wait_is_named_and_only_once(waits, capsys):
    with _progress.doing("Working"):
        start = waits.silent_since
        with _progress.doing("Reading"):
            waits.glance(start + 1)
        with _progress.doing("Fitting"):
            for seconds in (1.9, 5, 9):
                waits.glance(start + seconds)
        with _progress.progress_bar("Replicates", 1200), _progress.doing("One of them"):
            waits.glance(start + 11)
        with _progress.progress_bar("Unasked", 5, shown=False):
            waits.glance(start + 20)
    waits.glance(start + 30)
    assert capsys.readouterr().err == "Fitting...\nReplicates: working through 1,200...\n"


def test_the_made_up_survey_uses_the_very_kernels_that_a_real_one_does():
    kernels = (
        _pair_ratios._neighbours,
        _pairs_at_detectors._log_ratios,
        _posteriors._posteriors,
        _together._swap,
    )
    scrgroup.fit(survey())
    before = [len(kernel.signatures) for kernel in kernels]
    _precompile.use_kernels("proximity")
    assert [len(kernel.signatures) for kernel in kernels] == before
    assert min(before) > 0


@pytest.mark.skipif(os.cpu_count() == 1, reason="there is no second core")
def test_a_module_runs_alongside_once_and_only_when_something_is_compiled(tmp_path):
    (tmp_path / "aside.py").write_text("import sys; open(sys.argv[1], 'a').write('ran ')")
    (tmp_path / "first.py").write_text(
        "from scrgroup.core._compiler import cached, compiling_alongside\n"
        "@cached\ndef twice(x): return 2 * x\n"
        "one, other = (compiling_alongside('aside', 'log') for _ in range(2))\n"
        "with other, one: print(twice(4))\n"
    )
    environment = {**os.environ, "PYTHONPATH": str(Path(scrgroup.__file__).parents[1])}
    for _ in range(2):
        command = [sys.executable, "first.py"]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, check=True
        )
        assert (done.stdout.strip(), (tmp_path / "log").read_text()) == (b"8", "ran ")
