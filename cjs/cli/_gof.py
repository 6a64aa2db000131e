"""The `cjs gof` command."""

from typing import Annotated

from typer import Option

import cjs
from cjs.cli._data_options import Reader, with_data
from scrgroup.cli._output import Json, check_out, gathered_warnings, print_result, save_result
from scrgroup.cli._survey_options import Out, Seed, given


@with_data
def gof(
    read: Reader,
    closed: Annotated[
        bool, Option("--closed", help="No animal came or went: for the tests of heterogeneity.")
    ] = False,
    tables: Annotated[
        bool, Option("--tables", help="Also print the tables and tests of each occasion.")
    ] = False,
    permute: Annotated[
        bool,
        Option("--permute", help="Test association by permutation, even with 30 or more animals."),
    ] = False,
    permutations: Annotated[
        int | None, Option(metavar="N", help="How many to draw [default: 4999].")
    ] = None,
    seed: Seed = 1,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Test the fit of the CJS model, and say what to fit next."""
    check_out(out, "gof")
    with gathered_warnings() as messages:
        result = cjs.goodness_of_fit(
            read(), closed=closed, permute=permute, seed=seed, **given(permutations=permutations)
        )
    print_result(result, messages, as_json, tables=tables)
    if out is not None:
        save_result(result, messages, out)
