"""One call of a reader: the options that every format takes, and the report that builds up."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any, Self

from scrgroup.core._errors import InputError
from scrgroup.io._files import FilePath, read_bytes, split_part
from scrgroup.io._report import Report
from scrgroup.io.tables._cells import Labels
from scrgroup.io.tables._columns import Choices, ColumnFinder, Synonyms
from scrgroup.io.tables._decoding import decode
from scrgroup.io.tables._grid import Grid
from scrgroup.io.tables._table import Table, read_grid, read_table
from scrgroup.io.tables._workbook import is_workbook

# A file's comment, which stands for --no-animal ''.
_ALL_ARE_ANIMALS = "scrgroup: every name is an animal"


@dataclass(frozen=True, kw_only=True)
class Reader:
    """Opens the user's files. A format subclasses it to add options of its own.

    ``no_animal`` holds the names that mean no animal. An empty one makes all others real names.
    """

    finder: ColumnFinder
    encoding: str | None = None
    date_order: str | None = None
    no_animal: tuple[str, ...] = ()
    report: Report = field(default_factory=Report)

    def __post_init__(self) -> None:
        if self.date_order not in (None, "dmy", "mdy"):
            raise InputError(f"--date-order must be dmy or mdy, not {self.date_order!r}")

    @classmethod
    def start(
        cls,
        *vocabularies: Synonyms,
        columns: Choices | None = None,
        no_animal: str | int | Iterable[str | int] | None = (),
        **options: Any,
    ) -> Self:
        """From the roles that a format knows, and the options as a user gives them."""
        finder = ColumnFinder(columns, *vocabularies)
        marks = [no_animal] if isinstance(no_animal, str | int) else no_animal or ()
        names = tuple(str(mark).strip() for mark in marks)
        return cls(finder=finder, no_animal=names, report=Report(finder.is_set_aside), **options)

    def table(self, path: FilePath, fits: Callable[[Table], bool] = lambda table: True) -> Table:
        """Delimited text, or a sheet: ``book.xlsx#sheet``, or the only one that ``fits``."""
        is_name, report = self.finder.is_name, self.report
        return read_table(path, encoding=self.encoding, is_name=is_name, fits=fits, report=report)

    def grid(self, path: FilePath, fits: Callable[[Grid], bool], sheet: str | None = None) -> Grid:
        """As ``table``, for a format with its own kind of header: the rows as they stand."""
        return read_grid(path, sheet=sheet, encoding=self.encoding, fits=fits, report=self.report)

    def text(self, path: FilePath) -> str | None:
        """A file's text, for a format that is no table. None for a workbook."""
        file, sheet = split_part(path)
        if sheet or is_workbook(content := read_bytes(file)):
            return None
        return decode(content, str(file), self.encoding, self.report)

    def roles(self, table: Table, synonyms: Synonyms) -> dict[str, int]:
        """The position of each role that the table has."""
        return self.finder.find(table.names, synonyms, table.where(), self.report)

    def heeding(self, comments: Iterable[str]) -> Self:
        """With what a file's own comments, from ``comments_for``, say of its animals' names."""
        if _ALL_ARE_ANIMALS not in comments:
            return self
        return replace(self, no_animal=(*self.no_animal, ""))

    @staticmethod
    def comments_for(animals: Iterable[str]) -> list[str]:
        """For a writer: the comments without which names such as NA or 9999 would be doubted."""
        names, doubts = Labels(animals), Report()
        rows = Table(source="", names=(), columns=(names,), lines=range(len(names)))
        doubted = rows.unidentified_rows(0, (), doubts) or doubts.warnings or names.look_alikes()
        return [_ALL_ARE_ANIMALS] if doubted else []
