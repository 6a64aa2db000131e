"""Imports point one way, and the public names are deliberate."""

import ast
import functools
import importlib
import inspect
import re
import subprocess
import sys
import textwrap
from pathlib import Path
from typing import Annotated, get_origin

import numpy as np
import pytest
from release_record import FOR_ENGINES, PUBLIC
from scipy.sparse.csgraph import connected_components

import cjs
import scrgroup

ROOT = Path(__file__).resolve().parents[1]
LAYERS = [
    {"core"},
    {"inference", "dependence"},
    {"scr"},
    {"study", "design", "report", "io"},
    {"cli", "app"},
]
LEVEL = {package: level for level, packages in enumerate(LAYERS) for package in packages}
MODULES = sorted((ROOT / "scrgroup").glob("*/**/*.py"))


def package_of(path):
    return path.relative_to(ROOT).parts[1]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield node.module.split(".")


@pytest.mark.parametrize("package", sorted({package_of(path) for path in MODULES}))
def test_imports_point_down(package):
    for path in (path for path in MODULES if package_of(path) == package):
        for top, *rest in imports(path):
            assert top != "cjs", f"{path} must find cjs through entry points"
            if top == "scrgroup" and rest != ["_builtins"]:
                # The top level exports every layer, so it counts as lying just under the commands.
                assert not rest or rest[0] in LEVEL, f"{path} imports a module for engines"
                level = LEVEL[rest[0]] if rest else LEVEL["report"]
                assert level <= LEVEL[package], f"{path} imports scrgroup.{'.'.join(rest)}"


def nodes_in(package):
    for path in (ROOT / package).rglob("*.py"):
        yield from ((path, node) for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))))


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def test_cjs_imports_only_public_names():
    public = {module.__name__: module.__all__ for module in PUBLIC}
    for path, node in nodes_in("cjs"):
        if isinstance(node, ast.Import):
            assert not [a.name for a in node.names if a.name.startswith("scrgroup.")], path
        elif isinstance(node, ast.ImportFrom) and node.module.partition(".")[0] == "scrgroup":
            assert {alias.name for alias in node.names} <= {*public.get(node.module, ())}, path


def test_cjs_touches_only_private_attributes_of_its_own():
    own, touched = {"_replace", "_asdict", "_fields"}, {}  # those of a NamedTuple are public
    for path, node in nodes_in("cjs"):
        if isinstance(node, ast.ClassDef):
            own |= {getattr(member, "name", None) for member in node.body}
            own |= {member.target.id for member in node.body if isinstance(member, ast.AnnAssign)}
        elif isinstance(node, ast.Attribute) and is_private(node.attr):
            touched[node.attr] = path
            if isinstance(node.ctx, ast.Store) and ast.unparse(node.value) == "self":
                own.add(node.attr)
    assert {name: path for name, path in touched.items() if name not in own} == {}


def private_members(cls):
    """Those that its own source defines, on the class or on ``self``."""
    names = {*vars(cls).get("__annotations__", ())}
    definition = ast.parse(textwrap.dedent(inspect.getsource(cls))).body[0]
    for member in definition.body:
        names |= {getattr(member, "name", ""), *map(ast.unparse, getattr(member, "targets", ()))}
    for node in ast.walk(definition):
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
            names.add(node.attr)
    return set(filter(is_private, names))


def test_cjs_overrides_nothing_private():
    pairs = [
        (cls, base)
        for name in module_paths("cjs")
        for cls in vars(importlib.import_module(name)).values()
        if inspect.isclass(cls) and cls.__module__ == name
        for base in cls.__mro__
        if base.__module__.startswith("scrgroup")
    ]
    assert (cjs.ModelFit, scrgroup.Fit) in pairs
    members = functools.cache(private_members)
    for cls, base in pairs:
        assert not members(cls) & members(base), cls


def module_paths(*packages):
    paths = (path for package in packages for path in (ROOT / package).rglob("*.py"))
    return {
        ".".join(path.relative_to(ROOT).with_suffix("").parts): path
        for path in paths
        if not path.stem.endswith("__")
    }


def imported_when_run(node):
    """Inside functions too, but not under TYPE_CHECKING."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        yield from (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))
    elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from imported_when_run(child)


def cycles_among(sources):
    """Each set of modules that import one another."""
    names = sorted(sources)
    used = [set(imported_when_run(ast.parse(sources[name]))) for name in names]
    edges = np.array([[name in imported for name in names] for imported in used])
    count, labels = connected_components(edges, connection="strong")
    groups = ([names[i] for i in np.flatnonzero(labels == label)] for label in range(count))
    return sorted(group for group in groups if len(group) > 1)


def test_a_cycle_would_be_noticed():
    sources = {"p.a": "import p.b", "p.b": "def f():\n from p import a", "p.c": "import p.a"}
    assert cycles_among(sources) == [["p.a", "p.b"]]
    assert cycles_among({**sources, "p.b": "if TYPE_CHECKING:\n import p.a"}) == []


def test_no_modules_import_each_other():
    paths = module_paths("scrgroup", "cjs")
    assert cycles_among({n: path.read_text(encoding="utf-8") for n, path in paths.items()}) == []


def test_scrgroup_knows_nothing_of_cjs():
    for path in (ROOT / "scrgroup").rglob("*.py"):
        assert not re.search(r"cjs|CJS|popan|POPAN", path.read_text(encoding="utf-8")), path


def test_every_other_module_is_private():
    modules = {name for name in module_paths("scrgroup", "cjs") if "._" not in name}
    assert modules <= {module.__name__ for module in FOR_ENGINES}


@pytest.mark.parametrize("module", PUBLIC, ids=lambda module: module.__name__)
def test_every_public_name_is_documented(module):
    file = "engines.md" if module in FOR_ENGINES else "python.md"
    page = (ROOT / "docs" / file).read_text(encoding="utf-8")
    for name in module.__all__:
        item = getattr(module, name)
        assert f"`{name}" in page, name
        assert item.__doc__ or get_origin(item) is Annotated, name
        if inspect.isclass(item):
            for member, value in vars(item).items():
                if not member.startswith(("_", "model_")) and hasattr(value, "__get__"):
                    assert inspect.getdoc(getattr(item, member)), f"{name}.{member}"


def test_the_commands_import_nothing_heavy_until_they_run():
    code = "import sys, scrgroup.cli._app as a; a.build_app(); print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert not {"numpy", "pydantic", "pandas", "numba"} & set(done.stdout.split())
