"""The Analyse page: files, the check, a model and its report."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from itertools import groupby
from typing import Any

from htmltools import Tag, TagChild, TagList, tags
from shiny import Session, reactive, ui

from scrgroup.app import _page as parts
from scrgroup.app._file_roles import Upload
from scrgroup.app._forms import Form, Option, Question, forms, model_text
from scrgroup.app._jobs import Desk
from scrgroup.app._page import NOT_USED, RESULTS, Page
from scrgroup.app._shelf import Shelf
from scrgroup.app._work import Outcome, Request
from scrgroup.io._report import UNUSED
from scrgroup.io.scenarios._loading import built_in_folder

SPATIAL = "scr"
_LONGEST_RUN = 3
_COUNTS = (
    *("animals", "releases", "groups", "detections", "recaptures", "movements", "deaths"),
    *("detectors", "occasions", "sessions"),
)
_FOUND = {UNUSED: NOT_USED, "covariate": "Covariate"}
_ANY_TABLE = (
    Option(
        flag="--date-order",
        label="Order of dates",
        choices={"": "As the file shows", "dmy": "Day first", "mdy": "Month first"},
    ),
    Option(flag="--no-animal", label="A name that means no animal", hint="such as 9999"),
    Option(flag="--encoding", label="Encoding of the text", hint="such as cp1251"),
)


class Analyse(Page):
    name, title = "analyse", "Analyse"
    purpose = "From your field files to an estimate whose interval allows for groups."

    @staticmethod
    def layout() -> TagChild:
        files = parts.panel(
            "Your files",
            ui.input_radio_buttons("kind", None, {k: form.title for k, form in forms().items()}),
            Shelf.layout("Drop your files here"),
            parts.folded("How to read them", *_controls("reading")),
            step=1,
        )
        model = parts.panel(
            "The model",
            ui.output_ui("questions"),
            ui.input_checkbox("compare", "Compare with the simplest model"),
            parts.folded("More choices", *_controls("fitting")),
            step=3,
        )
        check = parts.panel("What was read", ui.output_ui("check"), ui.output_ui("columns"), step=2)
        result = parts.result_panel("The result", ui.output_ui("fitting"), step=4)
        return TagList(parts.columns(files, check), parts.columns(model, result))

    def __init__(self, session: Session, desk: Desk) -> None:
        super().__init__(session, desk)
        self._shelf = Shelf(self, lambda: self._form().files, self._examples, self._choose_kind)
        # The roles that the user gave to (file, column), for each of ``_setting``.
        self._said = reactive.Value[dict[tuple[str, bool], dict[tuple[str, str], str]]]({})
        self._questions = reactive.Value[tuple[str, Sequence[Question]]]((SPATIAL, ()))
        self._check, self.fit = self.job(), self.job()
        self._check.follow(lambda: self._request("check") if self.is_open() else None)
        parts.whenever(self._check.success, self._ask)
        self.on(
            forget_roles=lambda _: self._say({}),
            role=self._set_role,
            fit=lambda _: self.start_fit(),
            cancel_fit=lambda _: self.fit.cancel(),
        )
        self.show(
            check=self._show_check,
            columns=self._show_columns,
            questions=self._show_questions,
            fitting=self._show_fitting,
        )
        self.deliver(self.fit, self._fit_request, self._reworded)

    def start_fit(self) -> None:
        self.fit.attempt(self._fit_request)

    def spatial_fit(self) -> Outcome | None:
        outcome = self.fit.success()
        return outcome if outcome and "detection_function" in outcome.value["diagnostics"] else None

    def is_spatial(self) -> bool:
        return self._kind() == SPATIAL

    def _kind(self) -> str:
        return kind if (kind := self.input.kind()) in forms() else SPATIAL

    def _form(self) -> Form:
        return forms()[self._kind()]

    def _reworded(self, message: str) -> str:
        form = self._form()
        return form.model_copy(update={"reading": _options(form, "reading")}).in_own_words(message)

    def _examples(self) -> dict[str, Upload]:
        folder = built_in_folder() / "examples"
        return {name: Upload(folder / name, role) for name, role in self._form().examples.items()}

    def _choose_kind(self, new: Mapping[str, Upload]) -> None:
        kind = _kind_of(new, self._kind() if self._shelf.own() else None)
        ui.update_radio_buttons("kind", selected=kind)

    def _setting(self) -> tuple[str, bool]:
        return self._kind(), bool(self._shelf.own())

    def _roles(self) -> dict[tuple[str, str], str]:
        """The user's choices, for the columns of the files that are in use."""
        uses, said = self._shelf.uses(), self._said().get(self._setting(), {})
        return {key: role for key, role in said.items() if uses.get(_file_of(key[0]))}

    def _say(self, roles: dict[tuple[str, str], str]) -> None:
        self._said.set({**self._said(), self._setting(): roles})

    def _request(self, action: str, *more: str) -> Request:
        form, uses, for_fit = self._form(), self._shelf.uses(), action == "fit"
        named = list(form.file_words(uses, for_fit=for_fit))
        words = [*form.command, action, *named]
        for (_, column), role in self._roles().items():
            words += ["--column", f"{role}={column}"]
        for option in (*_options(form, "reading"), *(form.fitting if for_fit else ())):
            words += option.words(self.input[f"{self._kind()}_{option.key}"]())
        files = self._shelf.parts_of(*(word for word in named if word in uses))
        return Request((*words, *more), files)

    def _fit_request(self) -> Request:
        kind, questions = self._questions()
        terms = {q.parameter: self._ticked(q) for q in questions if kind == self._kind()}
        models = [model] if (model := model_text(terms)) else []
        if model and self.input.compare():
            models.append(model_text({name: ["1"] for name, own in terms.items() if own}))
        flags = (word for model in models for word in ("--model", model))
        return self._request("fit", *flags, "--out", RESULTS)

    def _ticked(self, question: Question) -> list[str]:
        boxes = self.input[f"{self._kind()}_terms_{question.parameter}"]
        return [term for term in question.terms if boxes.is_set() and term in (boxes() or ())]

    def _set_role(self, event: Mapping[str, Any]) -> None:
        (file, column), role = json.loads(event["key"]), event["value"]
        kept = {
            key: old
            for key, old in self._roles().items()
            if key != (file, column) and (role == UNUSED or (key[0], old) != (file, role))
        }
        known = role == UNUSED or role in self._form().columns
        self._say(kept | {(file, column): role} if known else kept)

    def _ask(self, check: Outcome) -> None:
        """While the files are refused the questions stay as they are, with their answers."""
        if check.request != parts.if_valid(lambda: self._request("check")):
            return
        uses = self._shelf.uses()
        columns = [{**c, "use": uses.get(_file_of(c["file"]))} for c in check.value["columns"]]
        asked = self._kind(), self._form().asked({**check.value, "columns": columns})
        if asked != self._questions():
            self._questions.set(asked)

    def _show_check(self) -> TagChild:
        if self._check.running() or (check := self._check.outcome()) is None:
            return parts.working("Checking the files…")
        if check.problems:
            return parts.messages(check, self._reworded)
        notes = [tags.li(self._reworded(note)) for note in check.value["notes"]]
        return TagList(
            parts.figures(_counts(check.value["data"])),
            parts.notice("doubt", *map(self._reworded, check.value["warnings"]))
            or parts.notice("good", "Nothing in the files is in doubt."),
            tags.ul(*notes, class_="notes") if notes else None,
        )

    def _show_columns(self) -> TagChild:
        if (check := self._check.outcome()) is None:
            return None
        with reactive.isolate():  # a new check follows any change in these
            found = list(map(asdict, check.columns)) if check.problems else check.value["columns"]
            tables = [
                parts.table([file, "is read as"], self._column_rows(file, list(own)))
                for file, own in groupby(self._with_unread(found), lambda use: use["file"])
            ]
            reset = self._roles() and parts.button("forget_roles", "Undo my choices", class_="link")
        about = parts.hint("If a column was misread, choose its role here. ", reset or None)
        return (
            TagList(about, tags.div(*tables, class_="column-tables")) if tables or reset else None
        )

    def _with_unread(self, found: list[dict[str, str]]) -> Iterator[dict[str, str]]:
        """A reader may refuse a file before it has said anything of its columns."""
        yield from found
        read, roles = {_file_of(use["file"]) for use in found}, self._form().files
        for name, use in self._shelf.uses().items():
            if use and not roles[use].flag and name not in read:
                for column in self._shelf.files()[name].columns:
                    yield {"file": name, "column": column, "role": UNUSED, "detail": ""}

    def _column_rows(self, file: str, found: list[dict[str, str]]) -> Iterator[list[TagChild]]:
        labels, said = self._form().columns, self._roles()
        for (role, detail), run in groupby(found, lambda use: (use["role"], use["detail"])):
            names = [use["column"] for use in run]
            shown = (labels | _FOUND).get(role, role.capitalize())
            if len(names) > _LONGEST_RUN and role not in _FOUND:
                yield [f"{names[0]} to {names[-1]}", f"{shown} ({len(names):,} columns)"]
                continue
            for name in names:
                chosen = said.get((file, name), "")
                choices = {"": "Let scrgroup decide" if chosen else shown}
                choices |= {
                    k: v for k, v in (labels | {UNUSED: NOT_USED}).items() if v != choices[""]
                }
                key = json.dumps([file, name])
                yield [
                    TagList(name, tags.small(self._reworded(detail)) if detail else None),
                    parts.chooser("role", key, choices, chosen, f"Role of {name} in {file}"),
                ]

    def _show_questions(self) -> TagChild:
        kind, questions = self._questions()
        if kind != self._kind():
            return None
        with reactive.isolate():
            boxes = [
                ui.input_checkbox_group(
                    f"{kind}_terms_{q.parameter}",
                    q.heading,
                    dict(q.terms),
                    selected=self._ticked(q),
                )
                for q in questions
            ]
        return TagList(
            parts.hint("Tick nothing for the simplest model, which is a good start."), *boxes
        )

    def _show_fitting(self) -> TagChild:
        return parts.run_or_cancel(
            self.fit, self._fit_request, "fit", "Fit the model", f"Fitting… {parts.FIRST_USE}"
        )


def pilot_offer(analyse: Analyse, *, spatial: bool = False) -> TagChild:
    """For a page that needs a fit and has none. It has to answer the button ``fit_pilot``."""
    if analyse.fit.running():
        return parts.working("Fitting the survey on the Analyse page…")
    if spatial and not analyse.is_spatial():
        return parts.hint("This needs a fit of density. Make one on the Analyse page.")
    failed = analyse.fit.outcome() and not analyse.fit.success()
    return TagList(
        parts.notice("problem", "The fit failed; the Analyse page says why") if failed else None,
        parts.actions(parts.button("fit_pilot", "Fit the survey on the Analyse page")),
    )


def pilot_name(pilot: Outcome) -> str:
    assert pilot.request is not None
    name, path = pilot.request.files[0]
    is_example = path == built_in_folder() / "examples" / name
    return f"{'the example ' if is_example else ''}{name}"


def _options(form: Form, stage: str) -> tuple[Option, ...]:
    return (*form.reading, *_ANY_TABLE) if stage == "reading" else form.fitting


def _controls(stage: str) -> Iterator[Tag]:
    for kind, form in forms().items():
        controls = (_control(f"{kind}_{option.key}", option) for option in _options(form, stage))
        yield ui.panel_conditional(f"input.kind === '{kind}'", *controls)


def _control(name: str, option: Option) -> Tag:
    if option.switch:
        return ui.input_checkbox(name, option.label)
    if option.choices:
        return parts.choice(name, option.label, option.choices)
    if option.scale is not None:
        return parts.number_box(name, option.label, update_on="blur")
    return ui.input_text(name, option.label, placeholder=option.hint, update_on="blur")


def _file_of(source: str) -> str:
    return source.partition("#")[0]


def _kind_of(new: Mapping[str, Upload], current: str | None) -> str:
    """``current`` is the kind of the user's earlier files, if there are any."""
    for kind, form in forms().items():
        if any(name.endswith(form.suffixes) for name in new):
            return kind
    if any(file.guess for file in new.values()):
        return SPATIAL
    lone_table = sum(file.is_table for file in new.values()) == 1
    return current or next((kind for kind in forms() if kind != SPATIAL and lone_table), SPATIAL)


def _counts(data: Mapping[str, Any]) -> dict[str, str]:
    sessions = data.get("sessions", ())
    counts = sessions[0] if len(sessions) == 1 else {**data, "sessions": len(sessions)}
    return {name: f"{counts[name]:,}" for name in _COUNTS if counts.get(name)}
