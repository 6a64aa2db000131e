"""The FILE argument and the reading flags, which every ``scrgroup cjs`` command shares."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import cjs
from scrgroup.commands import TableOptions, listed_numbers

if TYPE_CHECKING:
    from cjs._data import Histories


@dataclass(frozen=True, kw_only=True)
class HistoryFile(TableOptions):
    """A file of histories, and how to read it."""

    file: Annotated[
        str,
        Argument(
            metavar="FILE", help="Histories: a table, a MARK .inp, a headed file or an m-array."
        ),
    ]
    strata: Annotated[
        list[str] | None,
        Option(
            metavar="NAMES",
            help="Columns of a table: sex,site. Or the frequencies of an .inp: sex=male,female.",
        ),
    ] = None
    pool: Annotated[bool, Option("--pool", help="Treat all the strata as one.")] = False
    covariates: Annotated[
        list[str] | None,
        Option(metavar="NAMES", help="The last columns of an .inp: weight,length."),
    ] = None
    kind: Annotated[
        str | None,
        Option(
            metavar="live|recovery|known-fate", help="The kind of data, if the file does not say."
        ),
    ] = None
    ldld: Annotated[
        bool | None,
        Option(
            "--ldld/--no-ldld",
            help="Known fates have two digits an occasion [default: in .inp files only]. With "
            "--kind live: take the recaptures from joint live and dead data.",
            show_default=False,
        ),
    ] = None
    intervals: Annotated[
        list[str] | None,
        Option(metavar="1,2,0.5,...", help="The time from each occasion to the next."),
    ] = None
    occasions: Annotated[
        list[str] | None,
        Option(metavar="N|NAMES", help="Their number, their names, or a range: 2003:2012."),
    ] = None
    occasion_length: Annotated[
        str | None,
        Option(metavar="year|month|DAYS", help="For dated rows; year:7 starts each year in July."),
    ] = None
    occasion_covariates: Annotated[
        str | None, Option(metavar="FILE", help="A table with a row for each occasion or interval.")
    ] = None
    pad: Annotated[
        bool, Option("--pad", help="Restore leading zeros that a spreadsheet dropped.")
    ] = False
    any_state: Annotated[
        bool, Option("--any-state", help="Take any letter or digit but 0 as seen.")
    ] = False
    sheet: Annotated[str | None, Option(metavar="NAME", help="The sheet of a workbook.")] = None

    def read(self, kind: str | None = None) -> "Histories":
        """``kind`` applies where the user gave no --kind."""
        data = cjs.read_histories(
            self.file,
            kind=self.kind or kind,
            columns=self.columns,
            intervals=listed_numbers(self.intervals, "--intervals"),
            no_animal=self.no_animal or (),
            ldld=self.ldld,
            strata=_joined(self.strata, ";" if any("=" in s for s in self.strata or ()) else ","),
            covariates=_joined(self.covariates),
            occasions=_joined(self.occasions),
            occasion_length=self.occasion_length,
            occasion_covariates=self.occasion_covariates,
            pad=self.pad,
            any_state=self.any_state,
            sheet=self.sheet,
            encoding=self.encoding,
            date_order=self.date_order,
        )
        return data.pooled() if self.pool else data


def _joined(texts: list[str] | None, between: str = ",") -> str | None:
    """The reader splits these itself, as it does in Python."""
    return between.join(texts) if texts else None
