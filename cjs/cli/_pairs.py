"""The `cjs pairs` command."""

from typing import Annotated

from typer import Option

import cjs
from cjs.cli._data_options import Reader, with_data
from scrgroup.cli._output import Json, check_out, gathered_warnings, show_result
from scrgroup.cli._survey_options import Out, Seed


@with_data
def pairs(
    read: Reader,
    bootstrap: Annotated[
        int, Option(metavar="B", help="Replicates for the conditional estimates; 0 for none.")
    ] = 1000,
    seed: Seed = 1,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Estimate the correlations between mates, and survival that allows for them."""
    check_out(out, "pairs")
    with gathered_warnings() as messages:
        result = cjs.fit_pairs(read(), bootstrap=bootstrap, seed=seed)
    show_result(result, messages, as_json, out)
