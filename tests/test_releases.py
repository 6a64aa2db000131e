"""Programs written against a release keep working, and what it stored still opens."""

import json
import shutil
from pathlib import Path

import pytest
import release_record as now

import scrgroup

RELEASES = sorted((Path(__file__).parent / "releases").iterdir())
BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def recorded(release, name):
    return json.loads((release / f"{name}.json").read_text(encoding="utf-8"))


def each(pattern):
    paths = [(release, path) for release in RELEASES for path in sorted(release.glob(pattern))]
    names = [f"{release.name}-{path.parent.name}-{path.stem}" for release, path in paths]
    return pytest.mark.parametrize(("release", "path"), paths, ids=names)


def broken_calls(old, new):
    """The ways in which a call that suited the old arguments could fail or change its meaning."""
    current = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        if name not in current:
            yield f"{name} is gone"
        elif kind in BY_POSITION and current[name][:2] != (place, kind):
            yield f"{name} has moved"
        elif default not in ("required", current[name][2]):
            yield f"the default of {name} has changed"
    for name, kind, default in new:
        if default == "required" and "VAR" not in kind and name not in [row[0] for row in old]:
            yield f"{name} is new and required"


def holds(old, new):
    """Whether every stored value is still there. New keys may stand beside them."""
    if isinstance(old, dict):
        return isinstance(new, dict) and all(k in new and holds(v, new[k]) for k, v in old.items())
    if isinstance(old, list):
        return isinstance(new, list) and all(any(holds(v, item) for item in new) for v in old)
    return new == (pytest.approx(old, rel=1e-9) if isinstance(old, float) else old)


def test_a_break_would_be_noticed():
    first, second = ["a", BY_POSITION[1], "required"], ["b", BY_POSITION[1], "1"]
    extra = ["c", "KEYWORD_ONLY", "None"]
    assert not list(broken_calls([first, second], [first, second, extra]))
    for changed in (
        [first],
        [second, first],
        [first, [*second[:2], "2"]],
        [first, second, [*extra[:2], "required"]],
    ):
        assert list(broken_calls([first, second], changed))
    assert holds({"rows": [{"x": 1.0}]}, {"rows": [{"x": 1.0, "y": 2}], "more": 3})
    assert not holds({"rows": [{"x": 1.0}]}, {"rows": [{"x": 1.1}]})


@each_release
def test_the_version_is_above_that_of_every_release(release):
    stored = recorded(release / "stored" / "spatial-fit", "fit")["scrgroup_version"]
    released, current = ([*map(int, v.split("."))] for v in (stored, scrgroup.__version__))
    assert current > released


@each_release
def test_names_and_arguments(release):
    current = now.python_names()
    for name, old in recorded(release, "python").items():
        new = current[name]
        assert list(broken_calls(old["arguments"], new["arguments"])) == [], name
        assert set(old.get("bases", ())) <= set(new.get("bases", ())), name
        assert set(new.get("abstract", ())) <= set(old.get("abstract", ())), name
        for member, arguments in old.get("members", {}).items():
            found = new["members"][member]
            assert (arguments is None) == (found is None), f"{name}.{member}"
            assert list(broken_calls(arguments or [], found or [])) == [], f"{name}.{member}"


@each_release
def test_settings_of_scenarios_and_plugins(release):
    def as_arguments(settings):
        return [[name, "KEYWORD_ONLY", default] for name, default in settings.items()]

    current = now.plugin_settings()
    for name, old in recorded(release, "settings").items():
        assert list(broken_calls(as_arguments(old), as_arguments(current[name]))) == [], name


@each_release
def test_commands_and_flags(release):
    current = now.commands()
    for name, old in recorded(release, "commands").items():
        for flag, was in old.items():
            found = current[name][flag]
            assert found["switch"] == was["switch"], (name, flag)
            assert found["repeats"] >= was["repeats"], (name, flag)
            assert was["required"] or found["default"] == was["default"], (name, flag)
        for flag, found in current[name].items():
            assert not found["required"] or old[flag]["required"], (name, flag)


@each_release
def test_json_keys_and_stored_files(release, tmp_path, monkeypatch):
    shutil.copytree(release / "scenarios" / "examples", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    for name, (line, *keys) in recorded(release, "outputs").items():
        assert set(keys) - set(now.outputs_of(name, line)) == set(), line


@each("scenarios/**/*.toml")
def test_a_seed_draws_the_same_data(release, path):
    assert recorded(release, "draws")[path.name].items() <= now.draws_of(path).items()


@each("stored/*/[fs][it]*.json")
def test_a_stored_result_opens_whole(release, path):
    stored, result = json.loads(path.read_text(encoding="utf-8")), scrgroup.load(path.parent)
    for name in ("format_version", "scrgroup_version", "links", "statistics"):
        stored.pop(name, None)
    report, scenario = stored.pop("report"), stored.pop("scenario", None)
    if survey := stored.pop("survey", None):  # what a pilot needs, which --json never had
        layout = scrgroup.pilot_scenario(path.parent).simulate().sessions[0].detectors
        assert layout.xy.tolist() == survey["detectors"]["points"]
    assert holds(stored, result.to_dict())
    if isinstance(result, scrgroup.Study):
        assert result.scenario == scrgroup.load_scenario(scenario)
    else:
        assert result.summary(warnings=False) == report["text"]
        assert len(result.estimates) == len(stored["estimates"])


@each_release
def test_stored_results_still_serve_as_inputs(release, cli):
    shutil.copytree(release / "stored", ".", dirs_exist_ok=True)
    packs = release / "scenarios" / "examples" / "packs.toml"
    finished = scrgroup.load("spatial-study").to_dict()["metrics"]
    resumed = cli("run", packs, "--replicates", 3, "--out", "unfinished-study", "--json").json
    assert holds(finished, resumed["metrics"])
    assert any("another version of scrgroup" in text for text in resumed["warnings"])
    planned = scrgroup.load("design-optimise")
    layout = scrgroup.load_scenario("design-optimise/scenario.toml").simulate().sessions[0]
    assert planned.estimates
    assert len(layout.detectors.names) == 12
    pilot = scrgroup.with_pilot(packs, "spatial-fit")
    sigma = scrgroup.load("spatial-fit").estimate("sigma").estimate
    assert pilot.truth["sigma"] == pytest.approx(sigma, rel=1e-3)
