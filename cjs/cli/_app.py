"""The ``scrgroup cjs`` command, which scrgroup finds as an entry point."""

import typer

app = typer.Typer(
    help="Open populations: CJS, Jolly-Seber, recoveries, known fates, pairs and groups.",
    no_args_is_help=True,
    rich_markup_mode=None,
)
