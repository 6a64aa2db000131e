from importlib import metadata

import pytest
from surveys import scenario

import scrgroup
from scrgroup.core import _registry


class Unison(scrgroup.Cohesion):
    """Groupmates always agree."""

    kind = "unison"

    def couple(self, p, groups, rng):
        return rng.random((len(groups.sizes), p.shape[1]))[groups.index]

    def correlation_together(self, p1, p2):
        return 1.0


def assert_mates_agree(cohesion):
    session = scenario({"aggregation": "pairs", "cohesion": cohesion}).simulate().sessions[0]
    female = session.detections[:, 0] % 2 == 0
    assert session.detections[female, 1:].tolist() == session.detections[~female, 1:].tolist()


def test_a_plugin_is_used_as_an_object_or_by_its_registered_name(scratch_registry):
    assert_mates_agree(Unison())
    scrgroup.register(Unison)
    scrgroup.register(Unison)
    assert_mates_agree("unison")


def test_a_plugin_is_found_by_its_entry_point(monkeypatch):
    entry = metadata.EntryPoint("unison", f"{__name__}:Unison", "scrgroup.cohesions")
    broken = metadata.EntryPoint("lost", "no_such_module:Lost", "scrgroup.cohesions")
    monkeypatch.setattr(_registry, "_entry_points", lambda: metadata.EntryPoints([entry, broken]))
    monkeypatch.setattr(_registry, "_catalogue", _registry._catalogue.__wrapped__)
    assert_mates_agree("unison")
    with pytest.raises(scrgroup.InputError, match="cannot be loaded"):
        scenario({"cohesion": "lost"})


def test_bad_registrations(scratch_registry):
    class Impostor(Unison):
        kind = "shared"

    class Unfinished(scrgroup.Cohesion):
        kind = "unfinished"

    for plugin, message in (
        (Impostor, "is taken"),
        (Unfinished, "must define"),
        (int, "must subclass"),
    ):
        with pytest.raises(scrgroup.InputError, match=message):
            scrgroup.register(plugin)
