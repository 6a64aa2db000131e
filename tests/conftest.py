import gc
import json
from typing import NamedTuple

import pytest

from scrgroup.cli._app import main
from scrgroup.core._registry import FAMILIES, _catalogue

# With so many libraries loaded, each full search for cycles takes a fifth of a second.
gc.set_threshold(100_000)


class Outcome(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)

    def row(self, parameter, correction="none"):
        wanted = (parameter, correction)
        return next(
            r for r in self.json["estimates"] if (r["parameter"], r["correction"]) == wanted
        )


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run the command in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        return Outcome(stopped.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def scratch_registry():
    """Forget the plugins that a test registers."""
    before = {family: dict(_catalogue(family)) for family in FAMILIES}
    yield
    for family, entries in before.items():
        _catalogue(family).clear()
        _catalogue(family).update(entries)
