"""Settings, messages and the words of a report, for an engine or a correction."""

from scrgroup.core._analysis import seeded
from scrgroup.core._errors import choose_from
from scrgroup.core._fit import announce
from scrgroup.core._narrative import Narrative
from scrgroup.core._progress import doing, progress_bar
from scrgroup.core._settings import Settings
from scrgroup.core._text import natural_key, number, paragraphs, text_table
from scrgroup.core._types import as_columns
from scrgroup.dependence._correlations import correlation_bounds
from scrgroup.io._report import counted, listing, quoted

__all__ = [
    "Narrative",
    "Settings",
    "announce",
    "as_columns",
    "choose_from",
    "correlation_bounds",
    "counted",
    "doing",
    "listing",
    "natural_key",
    "number",
    "paragraphs",
    "progress_bar",
    "quoted",
    "seeded",
    "text_table",
]
