"""The ``scrgroup cjs`` command, which scrgroup finds as an entry point."""

import typer

from cjs.cli import _analyses, _convert

app = typer.Typer(
    help="Open populations: CJS, Jolly-Seber, recoveries, known fates, pairs and groups.",
    no_args_is_help=True,
    rich_markup_mode=None,
)
app.command("check")(_convert.check)
app.command("fit")(_analyses.fit)
app.command("gof")(_analyses.gof)
app.command("pairs")(_analyses.pairs)
app.command("groups")(_analyses.groups)
app.command("m-array")(_convert.m_array)
app.command("convert")(_convert.convert)
