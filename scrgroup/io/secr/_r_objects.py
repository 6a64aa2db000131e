"""R objects in ``.rds`` files, with their attributes, which rdata's own conversion drops."""

import warnings
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from scrgroup.core._errors import InputError, choose_from, import_extra
from scrgroup.core._types import Column, Floats
from scrgroup.io._files import FilePath, read_bytes, split_part
from scrgroup.io._report import quoted
from scrgroup.io.tables._csv import as_text

_UNSPACED_OPERATORS = (":", "^", "/", "$", "::")
_SPACED_OPERATORS = ("+", "-", "*", "~", "==", "!=", "<", ">", "<=", ">=", "&", "|", "%in%")
_LATIN_1_FLAG = 1 << 2


class RObject:
    """A view of a parsed object. An attribute or element that is absent is R's NULL, and false."""

    def __init__(self, node: Any = None) -> None:
        while node is not None and node.info.type.name == "REF":
            node = node.referenced_object
        self._node = node
        self.kind: str = "NILVALUE" if node is None else node.info.type.name

    def __bool__(self) -> bool:
        if self.kind in ("VEC", "STR", "REAL", "INT", "LGL"):
            return len(self._node.value) > 0
        return self.kind not in ("NIL", "NILVALUE")

    def __getitem__(self, name: str) -> "RObject":
        return self.items().get(name, RObject())

    def attribute(self, name: str) -> "RObject":
        return self._attributes.get(name, RObject())

    @cached_property
    def _attributes(self) -> dict[str, "RObject"]:
        return dict(RObject(self._node and self._node.attributes).pairs())

    def pairs(self) -> Iterator[tuple[str, "RObject"]]:
        """The tagged cells of a pairlist or a call."""
        cell = self
        while cell.kind in ("LIST", "LANG"):
            head, tail = cell._node.value
            yield RObject(cell._node.tag).text, RObject(head)
            cell = RObject(tail)

    def is_a(self, name: str) -> bool:
        return "class" in self._attributes and name in self.attribute("class").texts

    @cached_property
    def elements(self) -> list["RObject"]:
        return [RObject(node) for node in self._node.value] if self.kind == "VEC" else []

    def items(self) -> dict[str, "RObject"]:
        return dict(zip(self.attribute("names").texts, self.elements, strict=False))

    @property
    def numbers(self) -> Floats:
        """Numbers or logicals in R's shape, with NaN for NA."""
        if self.kind not in ("REAL", "INT", "LGL"):
            return np.empty(0)
        values = np.ma.filled(np.ma.asarray(self._node.value).astype(np.float64), np.nan)
        shape = self.attribute("dim").numbers.astype(int)
        return values.reshape(shape, order="F") if len(shape) else values

    def number(self, default: float = 0.0) -> float:
        values = self.numbers.ravel()
        return float(values[0]) if len(values) else default

    @property
    def column(self) -> Column:
        """A vector as a covariate: floats, or text for characters, factors and logicals."""
        if self.kind == "STR":
            return np.array([_decode(node) for node in self._node.value], dtype=object)
        if self.kind != "LGL" and not self.is_a("factor"):
            return self.numbers
        labels = dict(enumerate(self.levels, start=int(self.kind != "LGL")))
        return np.array([labels.get(code) for code in self.numbers.tolist()], dtype=object)

    @property
    def levels(self) -> list[str]:
        return ["FALSE", "TRUE"] if self.kind == "LGL" else self.attribute("levels").texts

    @property
    def texts(self) -> list[str]:
        return [as_text(value) for value in self.column.ravel()]

    @property
    def text(self) -> str:
        if self.kind == "SYM":
            return _decode(self._node.value) or ""
        return next(iter(self.texts), "")

    def row_names(self) -> list[str]:
        names = self.attribute("row.names")
        # R stores the automatic names 1 to n as (NA, -n).
        if len(names.numbers) == 2 and np.isnan(names.numbers[0]):
            return [str(row + 1) for row in range(abs(int(names.numbers[1])))]
        return names.texts

    def code(self) -> str:
        """An expression as R would print it."""
        if self.kind != "LANG":
            return f'"{self.text}"' if self.kind == "STR" else self.text
        function, *arguments = (
            f"{tag} = {value.code()}" if tag else value.code() for tag, value in self.pairs()
        )
        if function not in _SPACED_OPERATORS + _UNSPACED_OPERATORS:
            return f"{'' if function == '(' else function}({', '.join(arguments)})"
        if len(arguments) == 1:
            return function + arguments[0]
        return (f" {function} " if function in _SPACED_OPERATORS else function).join(arguments)


def _decode(node: Any) -> str | None:
    if node.value is None:
        return None
    try:
        return node.value.decode("cp1252" if node.info.gp & _LATIN_1_FLAG else "utf-8")
    except UnicodeDecodeError:  # unmarked text from R on Windows before 4.2
        return node.value.decode("cp1252", "replace")


def read_r_object(path: FilePath, *kinds: str) -> RObject:
    """The object in a file. Of a workspace, the one named after a #, or the only one of a kind.

    ``kinds`` are R classes, the most wanted first.
    """
    file, name = split_part(path)
    found = _parse(file)
    if found.kind != "LIST":
        if name:
            raise InputError(f"{file} holds one object, which has no name; leave out #{name}")
        return found
    workspace = dict(found.pairs())
    if name:
        if name not in workspace:
            raise InputError(f"{file} has no object {name!r}; {choose_from(name, workspace)}")
        return workspace[name]
    if len(workspace) == 1:
        return next(iter(workspace.values()))
    for kind in kinds:
        names = [name for name, value in workspace.items() if value.is_a(kind)]
        if len(names) == 1:
            return workspace[names[0]]
        if names:
            raise InputError(
                f"{file} holds {len(names)} objects of class {kind} ({quoted(names)}); name one, "
                f"as in {file}#{names[0]}"
            )
    raise InputError(
        f"{file} holds no object of class {' or '.join(kinds)} among {quoted(workspace)}"
    )


def _parse(path: FilePath) -> RObject:
    content = read_bytes(path)
    rdata = import_extra("rdata", extra="r", purpose="Reading .rds files")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about the file's extension
            found = RObject(rdata.parser.parse_data(content).object)
    except Exception as error:  # The parser raises whatever a damaged file leads it into.
        raise InputError(
            f"{path} cannot be read as an R object. Either it was not written by saveRDS or save, "
            "or it holds R internals, as a fit with smooth terms does; then save fit$capthist alone"
        ) from error
    return found


def describe_class(found: RObject) -> str:
    classes = found.attribute("class").texts
    return f"an object of class {classes[0]}" if classes else "a plain R object"
