"""Read users' tables by the rules that every format shares."""

from scrgroup.io._files import write_text
from scrgroup.io._report import Report
from scrgroup.io.tables._agreement import AnimalRows, is_known
from scrgroup.io.tables._cells import Cell, Labels
from scrgroup.io.tables._columns import ColumnFinder, as_option
from scrgroup.io.tables._csv import as_text, write_csv
from scrgroup.io.tables._grid import Grid, Row
from scrgroup.io.tables._reader import Reader
from scrgroup.io.tables._table import Table

__all__ = [
    "AnimalRows",
    "Cell",
    "ColumnFinder",
    "Grid",
    "Labels",
    "Reader",
    "Report",
    "Row",
    "Table",
    "as_option",
    "as_text",
    "is_known",
    "write_csv",
    "write_text",
]
