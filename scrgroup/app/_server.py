"""The four pages as one Shiny app, behind its guard."""

import os
import shutil
import socket
import tempfile
from pathlib import Path
from typing import Any

import uvicorn
from htmltools import Tag, tags
from shiny import App, Inputs, Outputs, Session, module, ui

import scrgroup
from scrgroup.app._analyse import Analyse
from scrgroup.app._correct import Correct
from scrgroup.app._design import Design
from scrgroup.app._guard import local_only
from scrgroup.app._jobs import Desk, Workers
from scrgroup.app._page import Page
from scrgroup.app._sensitivity import Sensitivity
from scrgroup.app._uploads import MOST_BYTES

_STATIC = Path(__file__).resolve().with_name("static")
_PAGES = (Design, Analyse, Sensitivity, Correct)


def serve(listener: socket.socket) -> None:
    """Until interrupted. The user's files are kept in a private folder, and removed at the end."""
    # A cancelled study leaves its locks to loky's tracker, which frees them and would complain.
    os.environ.setdefault("PYTHONWARNINGS", "ignore:resource_tracker:UserWarning")
    workers, root = Workers(), Path(tempfile.mkdtemp(prefix="scrgroup-app-")).resolve()

    def connect(input: Inputs, output: Outputs, session: Session) -> None:
        desk = Desk(workers, Path(tempfile.mkdtemp(dir=root)))
        analyse = _connected(Analyse.name, Analyse, desk)
        _connected(Design.name, Design, desk, analyse)
        _connected(Sensitivity.name, Sensitivity, desk, analyse)
        _connected(Correct.name, Correct, desk)
        session.on_ended(lambda: shutil.rmtree(desk.root, ignore_errors=True))

    app = App(_layout(), connect, static_assets={"/static": _STATIC})
    app.on_shutdown(lambda: shutil.rmtree(root, ignore_errors=True))
    app.on_shutdown(workers.close)
    config = uvicorn.Config(
        local_only(app, app.ui["html"]),  # type: ignore[index]
        log_level="warning",
        ws_max_size=3 * MOST_BYTES // 2,  # files come as base64
        ws_ping_interval=None,  # a tab that sleeps must not lose what was entered
        ws_per_message_deflate=False,
        timeout_graceful_shutdown=3,
    )
    uvicorn.Server(config).run([listener])


@module.server
def _connected(input: Inputs, output: Outputs, session: Session, page: Any, *needs: Any) -> Any:
    return page(session, *needs)


@module.ui
def _laid_out(page: type[Page]) -> Tag:
    return tags.div(tags.p(page.purpose, class_="purpose"), page.layout(), id=f"{page.name}-page")


def _layout() -> Tag:
    tabs = (
        ui.nav_panel(page.title, _laid_out(page.name, page), value=page.name) for page in _PAGES
    )
    return ui.page_fluid(
        ui.head_content(
            tags.link(rel="icon", href="static/icon.svg"),
            tags.link(rel="stylesheet", href="static/app.css"),
            *(tags.script(src=f"static/{name}.js", defer=True) for name in ("app", "map")),
        ),
        ui.busy_indicators.use(spinners=False, pulse=False, fade=False),
        tags.h1(tags.img(src="static/icon.svg", alt=""), "scrgroup"),
        tags.p(
            "scrgroup has stopped, so this page can do no more. Start it again with scrgroup app.",
            id="stopped",
            class_="notice problem",
            hidden=True,
        ),
        ui.navset_underline(*tabs, id="page"),
        tags.footer(
            f"scrgroup {scrgroup.__version__}. Nothing leaves this computer, and nothing is kept "
            "when you close or reload the page, so download what you need."
        ),
        title="scrgroup",
        lang="en",
    )
