"""What a release promises, read off the installed package.

`python tests/release_record.py tests/releases/COMMIT`, run at a release, records it. A record is
never made again: `test_releases.py` holds all later code to each one.
"""

import contextlib
import dataclasses
import hashlib
import importlib
import inspect
import io
import json
import shlex
import shutil
import sys
import tempfile
import warnings
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path
from typing import Annotated, get_origin

import numpy as np
import typer

import cjs
import scrgroup
from scrgroup.cli._app import build_app, main
from scrgroup.core._registry import FAMILIES

FOR_ENGINES = [
    importlib.import_module(f"scrgroup.{name}")
    for name in ("tables", "inference", "engine", "plotting", "kernels", "commands", "testing")
]
PUBLIC = [scrgroup, cjs, *FOR_ENGINES]
SURVEY = "captures.csv detectors.csv"
# They run in this order in a folder of the example files, each with --json and --out NAME.
STORING = {
    "spatial-fit": f"fit {SURVEY} --correct fletcher --correct pairwise --correct cluster",
    "spatial-default": f"fit {SURVEY} --per km2",
    "spatial-comparison": f"fit {SURVEY} --model 'g0 ~ 1' --model 'g0 ~ b' --correct fletcher",
    "group-fit": f"fit {SURVEY} --estimator group",
    "published": "correct estimates.csv --chat 2",
    "assumed": "correct --estimate 9.6 --se 1.7 --detectors detectors.csv --sigma 2000 --g0 0.03 "
    "--group-size 2,4 --cohesion 0,1 --unit 'per 100 km2'",
    "replay": "replay packs.toml --cell aggregation.size=4",
    "design-evaluate": "design evaluate packs.toml",
    "design-spacing": "design spacing packs.toml --target-rse 0.3",
    "design-optimise": "design optimise reserve --count 12",
    "spatial-study": "run packs.toml --replicates 3 --jobs 1",
    "simulation": "simulate packs.toml",
    "open-fit": "cjs fit birds.inp --model 'phi ~ sex; p ~ 1' --correct gof",
    "open-comparison": "cjs fit birds.inp --model 'phi ~ sex' --model 'phi ~ 1; p ~ 1'",
    "jolly-seber": "cjs fit birds.inp --pool --model 'phi ~ 1; p ~ 1; pent ~ time'",
    "goodness-of-fit": "cjs gof birds.inp",
    "pairs": "cjs pairs birds.csv --bootstrap 100",
    "group-fates": "cjs groups flocks.csv --chains 2 --draws 100",
    "group-fates-likelihood": "cjs groups flocks.csv --method likelihood",
    "open-study": "run birds.toml --replicates 3 --jobs 1",
}
PRINTING = {
    "list": "list",
    "examples": "examples again",
    "report": "report spatial-fit",
    "m-array": "cjs m-array birds.inp",
    "convert": "cjs convert birds.csv converted.csv",
}
# Pages and figures are large, and no program reads them.
_LEFT_OUT = ("*.png", "*.svg", "*.html", "fit.txt", "study.txt", ".scrgroup-*")


def arguments_of(function):
    """[name, kind, default] for each; a default that is no plain value is only said to exist."""
    if get_origin(function) is Annotated:  # a flag, which is recorded with its commands
        return []
    try:
        parameters = inspect.signature(getattr(function, "py_func", function)).parameters.values()
    except ValueError:  # an exception class that keeps Python's own constructor
        return []
    return [
        [p.name, p.kind.name, "required" if p.default is p.empty else _plain(p.default)]
        for p in parameters
        if not p.name.startswith("_")
    ]


def _plain(value):
    return repr(value) if isinstance(value, str | int | float | tuple | None) else "optional"


def _members(cls):
    names = {
        name
        for base in cls.__mro__
        if base.__module__.partition(".")[0] in ("scrgroup", "cjs")
        for name in (*vars(base), *vars(base).get("__annotations__", ()))
        if not name.startswith(("_", "model_"))
    }
    members = {name: inspect.getattr_static(cls, name, None) for name in sorted(names)}
    return {
        name: arguments_of(getattr(cls, name)) if _is_method(member) else None
        for name, member in members.items()
    }


def _is_method(member):
    return inspect.isfunction(member) or isinstance(member, classmethod | staticmethod)


def python_names():
    surface = {}
    for package in PUBLIC:
        for name in package.__all__:
            item = getattr(package, name)
            entry = surface[f"{package.__name__}.{name}"] = {"arguments": arguments_of(item)}
            if inspect.isclass(item):
                entry["members"] = _members(item)
                entry["abstract"] = sorted(getattr(item, "__abstractmethods__", ()))
                entry["bases"] = [b.__name__ for b in item.__mro__[1:] if _is_public(b)]
    return surface


def _is_public(cls):
    return cls.__module__ == "builtins" or any(cls.__name__ in m.__all__ for m in PUBLIC)


def plugin_settings():
    surface = {}

    def add(name, model):
        surface[name] = {}
        for setting, field in model.model_fields.items():
            surface[name][setting] = "required" if field.is_required() else _plain(field.default)
            for inner in (field.annotation, *getattr(field.annotation, "__args__", ())):
                if inspect.isclass(inner) and hasattr(inner, "model_fields"):
                    add(f"{name}.{setting}", inner)

    for family in FAMILIES:
        for name, plugin in scrgroup.plugins(family).items():
            if plugin.__module__.partition(".")[0] in ("scrgroup", "cjs"):
                add(f"{family} {name}", plugin)
    return surface


def commands(command=None, name="scrgroup"):
    """Each command's flags, and its arguments by their position."""
    command = command or typer.main.get_command(build_app())
    flags, position = {}, 0
    for option in command.params:
        position += option.param_type_name == "argument"
        spellings = [*option.opts, *option.secondary_opts]
        for flag in [str(position)] if option.param_type_name == "argument" else spellings:
            flags[flag] = {
                "required": option.required,
                "repeats": bool(option.multiple or option.nargs == -1),
                "switch": bool(getattr(option, "is_flag", False)),
                "default": _plain(option.default),
            }
    surface = {name: flags}
    for word, inner in getattr(command, "commands", {}).items():
        surface |= commands(inner, f"{name} {word}")
    return surface


def keys_of(value, path=""):
    """Every path through a JSON document with the type at its end, and the names of its rows."""
    if isinstance(value, Mapping):
        found = {key for name, item in value.items() for key in keys_of(item, f"{path}/{name}")}
        naming = ("parameter", "correction", "unit", "test", "metric", "name")
        row = ", ".join(f"{name}={value[name]}" for name in naming if name in value)
        return found | {path} | ({f"{path}: {row}"} if row and path.count("/") == 2 else set())
    if isinstance(value, list):
        return {path} | {key for item in value for key in keys_of(item, f"{path}/*")}
    kind = "text" if isinstance(value, str) else "number"
    return {path} if value is None else {path, f"{path} is {kind}"}


def printed_document(line):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.suppress(SystemExit):
        main([*shlex.split(line), "--json"])
    assert out.getvalue(), f"scrgroup {line} failed"
    return json.loads(out.getvalue())


def outputs_of(name, line):
    """Runs a command in the current folder, for its JSON keys and the files that it stores."""
    if name not in STORING:
        return sorted(keys_of(printed_document(line)))
    keys = keys_of(printed_document(f"{line} --out {name}"))
    for path in Path(name).glob("[!.]*"):
        keys.add(f"file {path.name}")
        if path.suffix == ".csv":
            header = path.read_text(encoding="utf-8-sig").partition("\n")[0]
            keys |= {f"file {path.name} has {column}" for column in header.split(",")}
    return sorted(keys)


def _leaves(value, path):
    if dataclasses.is_dataclass(value):
        value = {f.name: getattr(value, f.name) for f in dataclasses.fields(value)}
    if isinstance(value, tuple) and value and dataclasses.is_dataclass(value[0]):
        value = dict(enumerate(value))
    if isinstance(value, Mapping):
        for name, item in value.items():
            yield from _leaves(item, f"{path}.{name}")
    elif not path.endswith(".notes"):
        array = np.asarray(value)
        # Single precision, as the last bits of a logarithm differ between processors.
        values = array.astype(np.float32) if array.dtype.kind == "f" else array
        yield path, repr(values.tolist())


def draws_of(file):
    """A digest of each array that a scenario's first and last cells draw from a seed."""
    scenario = scrgroup.load_scenario(file)
    digests = {}
    for end in (0, -1):
        cell = {name: values[end] for name, values in scenario.axes.items()}
        data = scenario.simulate(seed=20, cell=cell, replicate=3)
        for path, text in _leaves(data, f"cell {end}"):
            digests[path] = hashlib.sha256(text.encode()).hexdigest()[:12]
    return digests


def _stop_a_study(folder):
    """A run that is interrupted just before its batches become one file."""
    from unittest import mock

    with (
        mock.patch("scrgroup.study._store.write_study", side_effect=KeyboardInterrupt),
        contextlib.suppress(KeyboardInterrupt),
    ):
        scrgroup.run(scrgroup.load_scenario("packs.toml"), replicates=3, jobs=1, out=folder)


def record(folder):
    def write(name, content):
        (folder / name).write_text(json.dumps(content, indent=1) + "\n", encoding="utf-8")

    scenarios = Path(scrgroup.__file__).parents[1] / "scenarios"
    shutil.copytree(scenarios, folder / "scenarios")
    files = sorted((folder / "scenarios").rglob("*.toml"))
    write("draws.json", {path.name: draws_of(path) for path in files})
    write("python.json", python_names())
    write("settings.json", plugin_settings())
    write("commands.json", commands())
    write("libraries.json", {name: metadata.version(name) for name in ("numpy", "numba", "scipy")})
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        scrgroup.copy_examples(".")
        lines = STORING | PRINTING
        write("outputs.json", {n: [line, *outputs_of(n, line)] for n, line in lines.items()})
        _stop_a_study("unfinished-study")
        for name in (*STORING, "unfinished-study"):
            left_out = shutil.ignore_patterns(*_LEFT_OUT)
            shutil.copytree(name, folder / "stored" / name, ignore=left_out)


if __name__ == "__main__":
    warnings.simplefilter("ignore", scrgroup.ScrgroupWarning)
    record(Path(sys.argv[1]).resolve())
