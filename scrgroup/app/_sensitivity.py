"""The Sensitivity page: the user's own survey, simulated under a range of groupings."""

import json
from pathlib import Path

from htmltools import TagChild, TagList, tags
from shiny import Session, reactive, ui

from scrgroup.app import _page as parts
from scrgroup.app._analyse import Analyse, pilot_name, pilot_offer
from scrgroup.app._forms import number, typed
from scrgroup.app._jobs import Desk
from scrgroup.app._page import RESULTS, Page
from scrgroup.app._work import Request
from scrgroup.core._errors import InputError
from scrgroup.study._store import STUDY_FILE, UNFINISHED, span_of

_STUDY = "study"
_MOST_REPLICATES = 10_000
_LOOK_SECONDS = 0.5


class Sensitivity(Page):
    name, title = "sensitivity", "Sensitivity"
    purpose = "How far could grouping mislead the usual analysis of a survey like yours?"

    @staticmethod
    def layout() -> TagChild:
        survey = parts.panel("Your survey", ui.output_ui("pilot"), step=1)
        ranges = parts.panel(
            "Groupings to try",
            ui.input_slider("sizes", "Mean group size", 1, 30, (1, 8), step=1),
            ui.input_slider("cohesions", "Cohesion", 0, 1, (0, 1), step=0.05),
            parts.hint(parts.COHESION),
            ui.input_numeric("replicates", "Simulated surveys of each", 100, min=2, step=50),
            parts.hint("100 give a first look, and 1,000 give figures to publish."),
            ui.output_ui("plan"),
            step=2,
        )
        result = parts.result_panel(
            "The result", *map(ui.output_ui, ("running", "progress")), step=3
        )
        return parts.columns(TagList(survey, ranges), result)

    def __init__(self, session: Session, desk: Desk, analyse: Analyse) -> None:
        super().__init__(session, desk)
        self._analyse, self._study = analyse, self.job()
        self.on(
            fit_pilot=lambda _: analyse.start_fit(),
            run=lambda _: self._study.attempt(self._request),
            cancel_run=lambda _: self._study.cancel(),
        )
        self.show(
            pilot=self._show_pilot,
            plan=self._show_plan,
            running=self._show_running,
            progress=self._show_progress,
        )
        self.deliver(self._study, self._request, folder=_STUDY)

    def _values(self, name: str, decimals: int) -> list[str]:
        """The ends of a range, and its middle."""
        low, high = (number(end, name) for end in self.input[name]())
        points = (round(value, decimals) for value in (low, (low + high) / 2, high))
        return list(dict.fromkeys(map(typed, points)))

    def _grid(self) -> tuple[list[str], list[str], int]:
        replicates = self.number("replicates", "Simulated surveys of each")
        if replicates % 1 or not 2 <= replicates <= _MOST_REPLICATES:
            raise InputError(f"simulate a whole number of surveys, from 2 to {_MOST_REPLICATES:,}")
        return self._values("sizes", 0), self._values("cohesions", 3), int(replicates)

    def _request(self) -> Request:
        if (pilot := self._analyse.fit.success()) is None:
            raise InputError("this needs a fit; make one first, under “Your survey”")
        sizes, cohesions, replicates = self._grid()
        words = ["run", "--pilot", RESULTS, "--group-size", ",".join(sizes)]
        words += ["--cohesion", ",".join(cohesions), "--replicates", str(replicates)]
        return Request((*words, "--out", _STUDY), ((RESULTS, pilot.folder / RESULTS),))

    def _show_pilot(self) -> TagChild:
        if (pilot := self._analyse.fit.success()) is None or self._analyse.fit.running():
            about = "The simulated surveys take their effort and their animals from your fit."
            return TagList(parts.hint(about), pilot_offer(self._analyse))
        found = {row["parameter"]: row["estimate"] for row in pilot.value["estimates"]}
        grouping = None
        if None not in (mates := found.get("groupmates"), cohesion := found.get("cohesion")):
            grouping = parts.hint(
                f"In that fit an animal seems to have {mates:.1f} groupmates, with a cohesion of "
                f"{cohesion:.2f}."
            )
        if self._analyse.spatial_fit() is None:
            grouping = parts.hint("Here cohesion is how far groupmates share fates and captures.")
        about = f"The fit of {pilot_name(pilot)}, from the Analyse page."
        return TagList(tags.p(about), grouping)

    def _show_plan(self) -> TagChild:
        try:
            sizes, cohesions, _ = self._grid()
        except InputError as error:
            return parts.notice("problem", str(error))
        return tags.p(
            f"It tries groups of {_listed(sizes)}, with a cohesion of {_listed(cohesions)}."
        )

    def _show_running(self) -> TagChild:
        return parts.run_or_cancel(
            self._study, self._request, "run", "Run the study", "Simulating and fitting…"
        )

    def _show_progress(self) -> TagChild:
        if not (self._study.running() or self._study.cancelled()):
            return None
        if (request := self._study.started()) is None:
            return None
        done, total = _progress(folder := self.desk.folder_for(request) / _STUDY)
        if not self._study.running():
            kept = f"{done:,} of {total:,} surveys are kept. Run the same study to go on."
            return parts.hint(kept) if done else None
        reactive.invalidate_later(_LOOK_SECONDS)
        if done:
            bar = tags.progress(value=done, max=total)
            return TagList(bar, parts.hint(f"{done:,} of {total:,} surveys"))
        ending = (folder / STUDY_FILE).exists()
        return parts.hint("Drawing the report." if ending else f"Starting. {parts.FIRST_USE}")


def _listed(values: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(values[:-1]), values[-1]]))


def _progress(folder: Path) -> tuple[int, int]:
    """A study keeps each batch in its folder as it ends, and at last joins them in one file."""
    try:
        plan = json.loads((folder / UNFINISHED / "plan.json").read_bytes())["plan"]
        done = sum(len(span_of(batch)[1]) for batch in (folder / UNFINISHED).glob("[0-9]*.npz"))
    except OSError:
        return 0, 0
    return done, len(plan["cells"]) * plan["scenario"]["replicates"]
