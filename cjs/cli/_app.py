"""The ``scrgroup cjs`` command, which scrgroup finds as an entry point."""

import typer

from cjs.cli import _gof

app = typer.Typer(
    help="Open populations: CJS, Jolly-Seber, recoveries, known fates, pairs and groups.",
    no_args_is_help=True,
    rich_markup_mode=None,
)
app.command("gof")(_gof.gof)
