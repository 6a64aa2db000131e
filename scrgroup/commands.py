"""For an engine's own commands. Nothing heavy is imported until one runs."""

from scrgroup.cli._lists import listed_names, listed_numbers, listed_pairs
from scrgroup.cli._options import Json, Out, Seed, TableOptions, with_options
from scrgroup.cli._output import Output

__all__ = [
    "Json",
    "Out",
    "Output",
    "Seed",
    "TableOptions",
    "listed_names",
    "listed_numbers",
    "listed_pairs",
    "with_options",
]
