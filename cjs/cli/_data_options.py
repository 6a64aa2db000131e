"""The FILE argument and the reading flags, which every ``scrgroup cjs`` command shares.

Put ``@with_data`` under the command's own decorator, and make its first parameter ``read``::

    @with_data
    def gof(read: Reader, as_json: Json = False) -> None:
        data = read()  # or read(kind="known-fate"), which --kind overrides

FILE and the flags join the command's signature. ``read.file`` is the file's name as it was typed.
"""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import wraps
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import cjs
from scrgroup.cli._survey_options import Columns, DateOrder, Encoding, NoAnimal, column_choices
from scrgroup.core._errors import InputError

if TYPE_CHECKING:
    from cjs._data import Histories

File = Annotated[
    str,
    Argument(metavar="FILE", help="Histories: a table, a MARK .inp, a headed file or an m-array."),
]
Kind = Annotated[
    str | None,
    Option(metavar="live|recovery|known-fate", help="The kind of data, if the file does not say."),
]
Ldld = Annotated[
    bool | None,
    Option(
        "--ldld/--no-ldld",
        help="Known fates have two digits an occasion [default: in .inp files only]. With "
        "--kind live: take the recaptures from joint live and dead data.",
        show_default=False,
    ),
]
Strata = Annotated[
    str | None,
    Option(
        metavar="NAMES",
        help="Columns of a table: sex,site. Or the frequencies of an .inp: sex=male,female.",
    ),
]
Pool = Annotated[bool, Option("--pool", help="Treat all the strata as one.")]
Covariates = Annotated[
    str | None,
    Option(metavar="NAMES", help="The last columns of an .inp: weight,length."),
]
Occasions = Annotated[
    str | None,
    Option(metavar="N|NAMES", help="Their number, their names, or a range: 2003:2012."),
]
OccasionLength = Annotated[
    str | None,
    Option(metavar="year|month|DAYS", help="For dated rows; year:7 starts each year in July."),
]
Intervals = Annotated[
    str | None, Option(metavar="1,2,0.5,...", help="The time from each occasion to the next.")
]
OccasionCovariates = Annotated[
    str | None, Option(metavar="FILE", help="A table with a row for each occasion or interval.")
]
Pad = Annotated[bool, Option("--pad", help="Restore leading zeros that a spreadsheet dropped.")]
AnyState = Annotated[bool, Option("--any-state", help="Take any letter or digit but 0 as seen.")]
Sheet = Annotated[str | None, Option(metavar="NAME", help="The sheet of a workbook.")]


_FLAGS: dict[str, tuple[Any, bool | None]] = {
    "strata": (Strata, None),
    "pool": (Pool, False),
    "covariates": (Covariates, None),
    "kind": (Kind, None),
    "ldld": (Ldld, None),
    "intervals": (Intervals, None),
    "occasions": (Occasions, None),
    "occasion_length": (OccasionLength, None),
    "occasion_covariates": (OccasionCovariates, None),
    "columns": (Columns, None),
    "no_animal": (NoAnimal, None),
    "pad": (Pad, False),
    "any_state": (AnyState, False),
    "sheet": (Sheet, None),
    "encoding": (Encoding, None),
    "date_order": (DateOrder, None),
}


def read_data(file: str, flags: Mapping[str, Any]) -> "Histories":
    """``flags`` are a command's arguments, by the names that ``with_data`` gives them."""
    options = {name: flags.get(name, default) for name, (_, default) in _FLAGS.items()}
    pool = options.pop("pool")
    options["columns"] = column_choices(options["columns"])
    options["intervals"] = _numbers(options["intervals"])
    data = cjs.read_histories(file, **options)
    return data.pooled() if pool else data


def _numbers(text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(
            f"--intervals takes numbers with commas between them, such as 1,2,0.5, not {text!r}"
        ) from None


@dataclass(frozen=True)
class Reader:
    """Call it for the data. ``kind`` applies where the user gave no --kind."""

    file: str
    flags: Mapping[str, Any]

    def __call__(self, kind: str | None = None) -> "Histories":
        return read_data(self.file, {**self.flags, "kind": self.flags.get("kind") or kind})


def with_data(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's first parameter with FILE and the reading flags."""

    @wraps(command)
    def run(file: str, **arguments: Any) -> None:
        flags = {name: arguments.pop(name, default) for name, (_, default) in _FLAGS.items()}
        command(Reader(file, flags), **arguments)

    by_name = inspect.Parameter.KEYWORD_ONLY
    _, *own = inspect.signature(command).parameters.values()
    parameters = [
        inspect.Parameter("file", inspect.Parameter.POSITIONAL_OR_KEYWORD, annotation=File),
        *(parameter.replace(kind=by_name) for parameter in own),
        *(
            inspect.Parameter(name, by_name, default=default, annotation=option)
            for name, (option, default) in _FLAGS.items()
        ),
    ]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run
