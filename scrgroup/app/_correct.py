"""The Correct page: a wider interval for an estimate that is already published."""

import re

from htmltools import TagChild, TagList, tags
from shiny import Session, ui

from scrgroup.app import _page as parts
from scrgroup.app._forms import flag, typed, with_labels
from scrgroup.app._jobs import Desk
from scrgroup.app._page import RESULTS, Page
from scrgroup.app._work import Request
from scrgroup.core._errors import InputError

_TABLE = "estimates.csv"
_EXAMPLE = "site, estimate, lower, upper\nNorth, 9.6, 6.8, 13.5\nSouth, 4.1, 2.7, 6.2\n"
_SURVIVAL = "phi"
_PARAMETERS = {"D": "Density", "N": "Number of animals", _SURVIVAL: "Survival, from 0 to 1"}
_KNOWLEDGE = {
    "groups": "Roughly how the animals are grouped",
    "chat": "A variance inflation factor (c-hat)",
    "detector_counts": "The animals seen at each detector",
    "array_counts": "The animals seen on each array",
}
_LABELS = {
    "estimate": "Estimate",
    "se": "Standard error",
    "lower": "Lower limit",
    "upper": "Upper limit",
    "level": "Confidence (%)",
    "unit": "Unit",
    "group_size": "Mean group size",
    "cohesion": "Cohesion",
    "correlation": "Correlation of groupmates' survival",
    "recapture_correlation": "Correlation of their recapture, if known",
    "chat": "c-hat",
    "detector_counts": "Different animals at each detector, zeros included",
    "array_counts": "Different animals on each array",
}


class Correct(Page):
    name, title = "correct", "Correct"
    purpose = "Widen the interval of an estimate that took animals to be independent."

    @staticmethod
    def layout() -> TagChild:
        def box(name: str, value: float | None) -> TagChild:
            return parts.number_box(name, _LABELS[name], value)

        def share(name: str) -> TagChild:
            return parts.dial(name, _LABELS[name], 0.5, 0, 1, step=0.05)

        def when(name: str, value: str, *shown: TagChild, equal: bool = True) -> TagChild:
            return ui.panel_conditional(
                f"input.{name} {'===' if equal else '!=='} '{value}'", *shown
            )

        stated = {"se": "With a standard error", "limits": "With an interval"}
        estimate = parts.panel(
            "Your estimate",
            parts.choice("parameter", "It is of", _PARAMETERS),
            ui.input_radio_buttons("form", None, {**stated, "table": "Several, pasted as a table"}),
            when("form", "table", box("estimate", 9.6), equal=False),
            when("form", "se", box("se", 1.7)),
            when("form", "limits", box("lower", 6.8), box("upper", 13.5), box("level", 95)),
            when(
                "form",
                "table",
                ui.input_text_area("table", "Paste from a spreadsheet", _EXAMPLE, rows=6),
                parts.hint("Name the columns estimate, with se or with lower and upper."),
            ),
            when(
                "parameter",
                "D",
                ui.input_text("unit", _LABELS["unit"], placeholder="such as per 100 km²"),
            ),
            step=1,
        )
        counts = (
            when(
                "known", name, ui.input_text_area(name, _LABELS[name], placeholder="12, 30, 7, 19")
            )
            for name in ("detector_counts", "array_counts")
        )
        knowledge = parts.panel(
            "What you know",
            ui.input_radio_buttons("known", None, _KNOWLEDGE),
            when(
                "known",
                "groups",
                parts.dial("group_size", _LABELS["group_size"], 4, 1, 30, step=0.5),
                when(
                    "parameter",
                    _SURVIVAL,
                    share("cohesion"),
                    parts.hint(parts.COHESION),
                    equal=False,
                ),
                when(
                    "parameter", _SURVIVAL, share("correlation"), box("recapture_correlation", None)
                ),
            ),
            when("known", "chat", box("chat", 2)),
            *counts,
            parts.hint("With the captures themselves, the Analyse page does better."),
            step=2,
        )
        result = parts.result_panel("The corrected interval", ui.output_ui("waiting"), step=3)
        return parts.columns(TagList(estimate, knowledge), result)

    def __init__(self, session: Session, desk: Desk) -> None:
        super().__init__(session, desk)
        job = self.job()
        job.follow(lambda: self._request() if self.is_open() else None)
        labels = {flag(name): label for name, label in _LABELS.items()}
        self.deliver(
            job,
            self._request,
            lambda message: with_labels(message.replace(" (--scale)", ""), labels),
        )
        self.show(waiting=lambda: tags.span(class_="spinner") if job.running() else None)

    def _request(self) -> Request:
        form, parameter = self.input.form(), self.input.parameter()
        if form == "table":
            words = [_TABLE]
        else:
            words = self._numbers("estimate", *(["se"] if form == "se" else ["lower", "upper"]))
        if form == "limits" and (level := self.number("level", _LABELS["level"])) != 95:
            words += ["--level", typed(level / 100)]
        words += ["--parameter", str(parameter)]
        if parameter == "D" and (unit := str(self.input.unit()).strip()):
            words += ["--unit", unit]
        files = ((_TABLE, str(self.input.table())),) if form == "table" else ()
        return Request(("correct", *words, *self._knowledge(), "--out", RESULTS), files)

    def _knowledge(self) -> list[str]:
        if (known := self.input.known()) == "chat":
            return self._numbers("chat")
        if known in ("detector_counts", "array_counts"):
            # The flag would take anything but numbers for the name of a file.
            counts = re.findall(r"[^,;\s]+", str(self.input[known]()))
            if not counts or not all(count.isascii() and count.isdecimal() for count in counts):
                raise InputError("give the counts as whole numbers, such as 12, 30, 7, 19")
            return [flag(known), ",".join(counts)]
        if self.input.parameter() != _SURVIVAL:
            return self._numbers("group_size", "cohesion")
        recapture = ["recapture_correlation"] * (self.input.recapture_correlation() is not None)
        return self._numbers("group_size", "correlation", *recapture)

    def _numbers(self, *names: str) -> list[str]:
        return [w for name in names for w in (flag(name), typed(self.number(name, _LABELS[name])))]
