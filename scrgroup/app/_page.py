"""What the four pages share: their parts, and the way in which each is wired to Shiny."""

import asyncio
import io
import math
import zipfile
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar

from htmltools import Tag, TagChild, TagList, tags
from markupsafe import escape
from shiny import Inputs, Session, reactive, render, ui
from shiny.module import resolve_id

from scrgroup.app._forms import number
from scrgroup.app._jobs import Desk, Job
from scrgroup.app._uploads import MOST_BYTES
from scrgroup.app._work import Outcome, Request, command_line
from scrgroup.core._errors import InputError

RESULTS = "results"
REPORT = "report.html"
NOT_USED = "Not used"
FIRST_USE = "The first time can take a minute."
COHESION = "0: groupmates only share a home range. 1: they always travel together."


class Page:
    """A subclass lays itself out in ``layout``, and connects its parts in ``__init__``."""

    name: ClassVar[str]
    title: ClassVar[str]
    purpose: ClassVar[str]

    def __init__(self, session: Session, desk: Desk) -> None:
        self.session, self.desk = session, desk
        self.input: Inputs = session.input

    @staticmethod
    def layout() -> TagChild:
        raise NotImplementedError

    def is_open(self) -> bool:
        return self.session.root_scope().input.page() == self.name

    def show(self, **outputs: Callable[[], TagChild]) -> None:
        for name, draw in outputs.items():
            render.ui(_named(name, draw))

    def on(self, **events: Callable[[Any], Any]) -> None:
        for name, respond in events.items():
            whenever(self.input[name], respond)

    def offer(
        self, name: str, filename: str, content: Callable[..., Awaitable[bytes]], *arguments: Any
    ) -> None:
        async def chunks() -> AsyncIterator[bytes]:
            yield await content(*arguments)

        render.download_button(_named(name, chunks), filename=filename)

    def job(self, work: Callable[[Any], Any] | None = None) -> Job:
        job = Job(work or self.desk.perform)
        self.session.on_ended(job.cancel)
        return job

    def number(self, name: str, label: str) -> float:
        return number(self.input[name](), label)

    def deliver(
        self,
        job: Job,
        wanted: Callable[[], Request | None],
        reworded: Callable[[str], str] = str,
        folder: str = RESULTS,
    ) -> None:
        """Fill ``result_panel`` from a job whose command has ``--out``."""

        async def content(whole: bool) -> bytes:
            outcome = job.success()
            assert outcome is not None and outcome.request is not None  # noqa: PT018
            if whole:
                return await asyncio.to_thread(zipped, outcome.folder, outcome.request.arguments)
            return (outcome.folder / folder / REPORT).read_bytes()

        def stale() -> TagChild:
            if (outcome := job.success()) is None or outcome.request == if_valid(wanted):
                return None
            if job.running():
                return tags.span(class_="stale")
            return notice("stale", "The result below is for earlier files or settings.")

        def command() -> TagChild:
            request = if_valid(wanted)
            return repeat(request.arguments, "The zip holds its files.") if request else None

        def result() -> TagChild:
            outcome = job.outcome()
            if outcome and outcome.problems and outcome.request not in (None, if_valid(wanted)):
                return None  # it is about earlier files or settings
            return _result(outcome, folder, reworded)

        self.show(result=result, stale=stale, command=command)
        self.offer("report", f"{self.name}-{REPORT}", content, False)
        self.offer("everything", f"{self.name}.zip", content, True)


def _result(outcome: Outcome | None, folder: str, reworded: Callable[[str], str]) -> TagChild:
    if outcome is None or outcome.problems:
        return messages(outcome, reworded)
    page = (outcome.folder / folder / REPORT).read_text(encoding="utf-8")
    unreported = (text for text in outcome.value["warnings"] if escape(text) not in page)
    return TagList(
        actions(
            download("report", "Download the report", primary=True),
            download("everything", "Download everything (zip)"),
        ),
        notice("doubt", *map(reworded, unreported)),
        # The report has no scripts, and the sandbox would run none.
        tags.iframe(srcdoc=page, sandbox="allow-same-origin", title="The report", class_="report"),
    )


def whenever(event: Callable[[], Any], respond: Callable[[Any], Any]) -> None:
    """Each time that ``event`` has a new value, but for None."""

    @reactive.effect
    @reactive.event(event)
    def _() -> None:
        respond(event())


def _named(name: str, function: Callable[[], Any]) -> Callable[[], Any]:
    """Shiny finds an output's place on the page by the name of its function."""

    def output() -> Any:
        return function()

    output.__name__ = name
    return output


def if_valid(wanted: Callable[[], Request | None]) -> Request | None:
    try:
        return wanted()
    except InputError:
        return None


def zipped(folder: Path, words: Sequence[str]) -> bytes:
    """The files, the results and the command that makes the one from the other."""
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("command.txt", command_line(words) + "\n")
        for path in sorted(folder.rglob("*")):
            if path.is_file() and path != folder / "command.txt":
                archive.write(path, path.relative_to(folder))
    return content.getvalue()


def columns(controls: TagChild, results: TagChild) -> Tag:
    return tags.div(tags.div(controls), tags.div(results), class_="columns")


def panel(title: str, *parts: TagChild, step: int | None = None) -> Tag:
    return tags.section(
        tags.h2(step and tags.span(step, class_="step"), title), *parts, class_="panel"
    )


def result_panel(title: str, *before: TagChild, step: int | None = None) -> Tag:
    return panel(title, *before, *map(ui.output_ui, ("stale", "result", "command")), step=step)


def folded(title: str, *parts: TagChild) -> Tag:
    return tags.details(tags.summary(title), *parts)


def hint(*text: TagChild) -> Tag:
    return tags.p(*text, class_="hint")


def actions(*buttons: TagChild) -> Tag:
    return tags.div(*buttons, class_="actions")


def _button_class(primary: bool) -> str:
    return f"btn {'btn-primary' if primary else 'btn-plain'}"


def button(name: str, label: str, *, primary: bool = False, key: str = "", **more: Any) -> Tag:
    """Unlike Shiny's own, it can be drawn again, or many times with different keys."""
    more = {"class_": _button_class(primary), **more}
    return tags.button(label, type="button", data_send=resolve_id(name), data_key=key, **more)


def download(name: str, label: str, *, primary: bool = False) -> Tag:
    return ui.download_button(name, label, class_=_button_class(primary))


def chooser(name: str, key: str, choices: Mapping[str, str], chosen: str, label: str) -> Tag:
    """A list for one row of a table. A change sends the row's key and the new value."""
    return tags.select(
        *(tags.option(text, value=v, selected=v == chosen) for v, text in choices.items()),
        data_send=resolve_id(name),
        data_key=key,
        aria_label=label,
        class_="form-select form-select-sm",
    )


def choice(name: str, label: str, choices: Mapping[str, str]) -> Tag:
    return ui.input_select(name, label, dict(choices))


def remover(name: str, key: str, what: str) -> Tag:
    return button(name, "×", key=key, class_="remove", aria_label=f"Remove {what}")


def number_box(name: str, label: str, value: Any = None, **more: Any) -> Tag:
    return ui.input_numeric(name, label, value, min=0, **more)


def dial(
    name: str, label: str, *values: float, step: float | None = None, unit: TagChild = None
) -> Tag:
    """From a value, a least and a most: a box for any number, and a slider that fills it in.

    Without a ``step`` the slider's scale is logarithmic.
    """
    value, *ends = values
    low, high, place = (end if step else math.log10(end) for end in (*ends, value))
    slider = tags.input(
        type="range",
        min=low,
        max=high,
        step=step or 0.02,
        value=place,
        data_scale="even" if step else "log",
        aria_label=f"{label}: slider",
    )
    return tags.div(number_box(name, label, value, step=step), unit, slider, class_="dial")


def drop_zone(name: str, text: str) -> Tag:
    return tags.label(
        tags.input(type="file", multiple=True, data_upload=resolve_id(name), data_limit=MOST_BYTES),
        tags.strong(text),
        tags.span("or click to choose"),
        class_="drop",
    )


def notice(kind: str, *texts: str) -> TagChild:
    """``kind`` is problem, doubt, good or stale."""
    if not texts:
        return None
    # A message may begin with a file's name, whose case matters.
    sentences = (
        (text[0].upper() + text[1:] if text.split()[0].isalpha() else text).removesuffix(".") + "."
        for text in texts
    )
    role = "alert" if kind == "problem" else "status"
    return tags.div(*map(tags.p, sentences), class_=f"notice {kind}", role=role)


def messages(
    outcome: Outcome | None, reworded: Callable[[str], str] = str, *, doubts: bool = True
) -> TagChild:
    if outcome is None:
        return None
    return TagList(
        notice("problem", *map(reworded, outcome.problems)),
        notice("doubt", *map(reworded, outcome.warnings if doubts else ())),
    )


def working(text: str, *more: TagChild) -> Tag:
    return tags.div(
        tags.span(class_="spinner"), tags.span(text), *more, class_="working", role="status"
    )


def run_or_cancel(
    job: Job, wanted: Callable[[], Request], name: str, label: str, meanwhile: str
) -> TagChild:
    """The page has to answer the buttons NAME and cancel_NAME."""
    if job.running():
        return working(meanwhile, button(f"cancel_{name}", "Cancel"))
    if (outcome := job.success()) and outcome.request == if_valid(wanted):
        return None
    return actions(button(name, label, primary=True), "Cancelled." if job.cancelled() else None)


def figures(values: Mapping[str, str]) -> Tag:
    """A row of numbers, each over its name."""
    tiles = (tags.div(tags.dt(name), tags.dd(value)) for name, value in values.items())
    return tags.dl(*tiles, class_="figures")


def table(header: Iterable[str], rows: Iterable[Iterable[TagChild]]) -> Tag:
    return tags.div(
        tags.table(
            tags.thead(tags.tr(*(tags.th(name, scope="col") for name in header))),
            tags.tbody(*(tags.tr(*map(tags.td, row)) for row in rows)),
        ),
        class_="rows",
    )


def command_box(words: Sequence[str], **more: Any) -> Tag:
    """Its lines break between words, and not at a flag's hyphens."""
    pieces = (piece for word in command_line(words).split(" ") for piece in (" ", tags.span(word)))
    return tags.pre(*[*pieces][1:], **more)


def repeat(words: Sequence[str], about: TagChild, *more: TagChild) -> Tag:
    return tags.div(
        hint("To repeat this without the app, run the command below. ", about),
        command_box(words, class_="command"),
        *more,
        class_="repeat",
    )
