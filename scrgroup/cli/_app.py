"""The ``scrgroup`` command. Its modules import nothing heavy until a command runs."""

import atexit
import gc
import sys
from importlib import metadata
from typing import Annotated

import typer

import scrgroup
from scrgroup.cli import _correct, _design, _fit, _scenarios
from scrgroup.cli._output import say
from scrgroup.core._errors import ScrgroupError
from scrgroup.core._progress import doing, show_waits
from scrgroup.io._inputs import inputs_kept

BAD_INPUT = 2


def _show_version(asked: bool) -> None:
    if asked:
        print(f"scrgroup {scrgroup.__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Capture-recapture for animals that live in groups. Try: scrgroup run quickstart"""


def _open_app(
    port: Annotated[
        int | None, typer.Option(metavar="N", help="Where it listens [default: a free one]")
    ] = None,
    no_browser: Annotated[
        bool, typer.Option("--no-browser", help="Only print the page's address.")
    ] = False,
) -> None:
    """Design, analyse and correct in your browser, without commands. It works offline."""
    scrgroup.open_app(port=port, browser=not no_browser)


def build_app() -> typer.Typer:
    app = typer.Typer(
        callback=_options,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.command("app")(_open_app)
    app.command("run")(_scenarios.run)
    app.command("simulate")(_scenarios.simulate)
    app.command("report")(_scenarios.report)
    app.command("replay")(_scenarios.replay)
    app.command("examples")(_scenarios.examples)
    app.command("list")(_scenarios.list_all)
    app.command("check")(_fit.check)
    app.command("fit")(_fit.fit)
    app.command("correct")(_correct.correct)
    app.add_typer(_design.app, name="design")
    for entry in metadata.entry_points(group="scrgroup.commands"):
        app.add_typer(entry.load(), name=entry.name)
    return app


def main(arguments: list[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # an old Windows console cannot show every name
            stream.reconfigure(errors="backslashreplace")
    if arguments is None:  # the process is ours
        show_waits()
        # Imports make a great many lasting objects, which the collector would search often, and
        # once more at exit.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    try:
        with inputs_kept(), doing("Working"):
            build_app()(arguments, prog_name="scrgroup")
    except ScrgroupError as error:
        say(" ".join([f"Error: {error}", *getattr(error, "__notes__", ())]).strip())
        sys.exit(BAD_INPUT)
