"""The pages under docs/api.md, made afresh in each build from the public modules' ``__all__``."""

import dataclasses
import importlib
import inspect
import pkgutil
import re
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path
from textwrap import indent
from types import ModuleType
from typing import Annotated, Any, get_origin

from docutils.nodes import Node
from sphinx.application import Sphinx
from sphinx.domains.python import PyProperty
from sphinx.util.inspect import stringify_signature

import cjs
import scrgroup

PAGE, FOLDER = "docs/api", "generated"
MODULES = [scrgroup, cjs] + [
    module
    for found in pkgutil.iter_modules(scrgroup.__path__, "scrgroup.")
    if "._" not in found.name
    and getattr(module := importlib.import_module(found.name), "__all__", ())
]
PUBLIC = {f"{m.__name__}.{name}": getattr(m, name) for m in MODULES for name in m.__all__}
_CLASSES = {item: name for name, item in PUBLIC.items() if inspect.isclass(item)}
# What NumPy's aliases have expanded to by the time that a signature is read.
_ARRAY_LIKE = re.compile(
    r"(~[\w.]+\.(Buffer|_Buffer) \| )?~[\w.]+\._SupportsArray\[.*?bytes( \| str)?\]"
)
_ARRAY = re.compile(r"(?<=~numpy\.ndarray)\[(tuple\[.*?\]|[~\w.]+), ~numpy\.dtype\[[~\w.]+\]\]")


def members(cls: type) -> list[str]:
    """Its public members, but for those that a public base or its signature already shows."""
    fields = {f.name for f in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else set()
    fields |= {*getattr(cls, "_fields", ()), *getattr(cls, "model_fields", ())}
    elsewhere = {base for other in cls.__mro__[1:] if other in _CLASSES for base in other.__mro__}
    inherited = {
        name
        for name, value in vars(cls).items()
        if not value.__doc__ and any(name in vars(base) for base in elsewhere)
    }
    return sorted(
        {
            name
            for base in cls.__mro__
            if base not in elsewhere and base.__module__.partition(".")[0] in ("scrgroup", "cjs")
            for name in (*vars(base), *vars(base).get("__annotations__", ()))
            if not name.startswith(("_", "model_"))
        }
        - fields
        - inherited
    )


def _description(item: Any) -> str:
    if get_origin(item) is Annotated:
        return f"The type of a command's flag whose help reads: {item.__metadata__[0].help}"
    return inspect.getdoc(item) or ""


def _entry(name: str, item: Any) -> str:
    if get_origin(item) is Annotated:
        return f".. py:data:: {name}\n\n   {_description(item)}\n"
    if not inspect.isclass(item):
        return f".. autofunction:: {name}\n"
    lines = []
    if listed := members(item):
        lines += [f":members: {', '.join(listed)}", ":undoc-members:"]
    if base := next((b for b in item.__mro__[1:] if b in _CLASSES), None):
        lines += ["", f"It is a :class:`~{_CLASSES[base]}`, and has those members too."]
    kind = "exception" if issubclass(item, BaseException) else "class"
    return f".. auto{kind}:: {name}\n" + indent("\n".join(lines), "   ") + "\n"


def _page(title: str, module: ModuleType, names: list[str]) -> str:
    items = {name: getattr(module, name) for name in sorted(names, key=str.casefold)}
    table = [".. list-table::", "   :class: names", ""]
    for name, item in items.items():
        summary = " ".join(_description(item).partition("\n\n")[0].split())
        table += [f"   * - :py:obj:`~{module.__name__}.{name}`", f"     - {summary}"]
    return "\n\n".join(
        [
            f"{title}\n{'=' * len(title)}",
            (inspect.getdoc(module) or "").partition("\n")[0],
            "\n".join(table),
            *(_entry(f"{module.__name__}.{name}", item) for name, item in items.items()),
        ]
    )


def _pages() -> Iterator[tuple[str, str]]:
    # The main package would make too long a page.
    classes = [name for name in scrgroup.__all__ if inspect.isclass(getattr(scrgroup, name))]
    functions = [name for name in scrgroup.__all__ if name not in classes]
    for part, names in (("functions", functions), ("classes", classes)):
        yield f"scrgroup-{part}", _page(f"scrgroup: {part}", scrgroup, names)
    for module in MODULES[1:]:
        yield module.__name__.replace(".", "-"), _page(module.__name__, module, module.__all__)


def _write_pages(app: Sphinx) -> None:
    folder = Path(app.confdir, FOLDER)
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for name, text in _pages():
        (folder / f"{name}.rst").write_text(text, encoding="utf-8")


def _list_pages(app: Sphinx, name: str, source: list[str]) -> None:
    if name == PAGE:
        entries = "".join(f"{FOLDER}/{name}\n" for name, _ in _pages())
        source[0] += f"\n## Modules\n\n```{{toctree}}\n:maxdepth: 1\n\n{entries}```\n"


def _with_short_types(text: str | None) -> str | None:
    if text is None:
        return None
    # Sphinx cannot parse a signature with a default such as <factory>.
    return re.sub(r"= <.*?>+", "= ...", _ARRAY.sub("", _ARRAY_LIKE.sub("ArrayLike", text)))


class _Property(PyProperty):
    """autodoc has no event for a property's type."""

    def run(self) -> list[Node]:
        self.options["type"] = _with_short_types(self.options.get("type"))
        return super().run()


def _parameters(cls: type) -> Iterable[inspect.Parameter]:
    if not hasattr(cls, "model_fields"):
        return inspect.signature(cls).parameters.values()
    # Settings take **values, which would hide their fields.
    return [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            annotation=field.annotation,
            default=inspect.Parameter.empty if field.is_required() else field.default,
        )
        for name, field in cls.model_fields.items()
    ]


def _tidy_signature(
    app: Sphinx,
    kind: str,
    name: str,
    item: Any,
    options: Any,
    arguments: str | None,
    result: str | None,
) -> tuple[str | None, str | None]:
    """Without private arguments, or the insides of array types."""
    if kind == "class" and arguments:
        public = [p for p in _parameters(item) if not p.name.startswith("_")]
        arguments = stringify_signature(inspect.Signature(public), unqualified_typehints=True)
    return _with_short_types(arguments), _with_short_types(result)


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", _write_pages)
    app.connect("source-read", _list_pages)
    app.connect("autodoc-process-signature", _tidy_signature)
    app.add_directive_to_domain("py", "property", _Property, override=True)
