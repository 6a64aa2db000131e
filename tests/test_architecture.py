"""Imports point one way, and the public names are deliberate."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

import cjs
import scrgroup

ROOT = Path(__file__).resolve().parents[1]
LAYERS = [
    {"core"},
    {"inference", "dependence"},
    {"scr"},
    {"study", "design", "report", "io"},
    {"cli"},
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
                level = LEVEL[rest[0]] if rest else LEVEL["report"]
                assert level <= LEVEL[package], f"{path} imports scrgroup.{'.'.join(rest)}"


def test_cjs_takes_nothing_from_the_spatial_engine():
    for path in (ROOT / "cjs").rglob("*.py"):
        for top, *rest in imports(path):
            assert top != "scrgroup" or rest[:1] not in (["scr"], ["design"], ["study"]), path


def test_scrgroup_knows_nothing_of_cjs():
    for path in (ROOT / "scrgroup").rglob("*.py"):
        assert not re.search(r"cjs|CJS|popan|POPAN", path.read_text(encoding="utf-8")), path


@pytest.mark.parametrize("package", [scrgroup, cjs])
def test_every_module_is_private_and_every_public_name_is_documented(package):
    assert all(path.name.startswith("_") for path in (ROOT / package.__name__).rglob("*.py"))
    page = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    for name in package.__all__:
        assert getattr(package, name).__doc__, name
        assert f"`{name}" in page, name


def test_the_commands_import_nothing_heavy_until_they_run():
    code = "import sys, scrgroup.cli._app as a; a.build_app(); print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert not {"numpy", "pydantic", "pandas", "numba"} & set(done.stdout.split())
