"""The ``scrgroup cjs`` command, which scrgroup finds as an entry point."""

import typer

from cjs.cli import _convert, _fit, _gof, _groups, _pairs

app = typer.Typer(
    help="Open populations: CJS, Jolly-Seber, recoveries, known fates, pairs and groups.",
    no_args_is_help=True,
    rich_markup_mode=None,
)
app.command("check")(_convert.check)
app.command("fit")(_fit.fit)
app.command("gof")(_gof.gof)
app.command("pairs")(_pairs.pairs)
app.command("groups")(_groups.groups)
app.command("m-array")(_convert.m_array)
app.command("convert")(_convert.convert)
