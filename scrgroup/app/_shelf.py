"""The files on a page, and what each is used for."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from htmltools import TagChild, TagList, tags
from shiny import reactive, ui

from scrgroup.app import _page as parts
from scrgroup.app._file_roles import FileRole, Upload, assigned, with_side_files
from scrgroup.app._page import NOT_USED, Page
from scrgroup.app._work import Outcome


class Shelf:
    """It holds the ``examples`` until the user has files of their ``own``."""

    @staticmethod
    def layout(invitation: str) -> TagChild:
        return TagList(
            parts.drop_zone("drop", invitation), *map(ui.output_ui, ("arrival", "files"))
        )

    def __init__(
        self,
        page: Page,
        roles: Callable[[], Mapping[str, FileRole]],
        examples: Callable[[], dict[str, Upload]],
        before_adding: Callable[[dict[str, Upload]], None] = lambda new: None,
    ) -> None:
        self._roles, self._examples, self._before_adding = roles, examples, before_adding
        self.own = reactive.Value[dict[str, Upload]]({})
        self._said = reactive.Value[dict[str, str]]({})
        self._arrival = page.job(page.desk.receive)
        parts.whenever(self._arrival.outcome, self._add)
        page.on(drop=self._arrival.start, use=self._set_use, remove=self._remove)
        page.show(arrival=self._show_arrival, files=self._show_files)

    def files(self) -> dict[str, Upload]:
        return self.own() or self._examples()

    def uses(self) -> dict[str, str]:
        return assigned(self._roles(), self.files(), self._said())

    def parts_of(self, *names: str) -> tuple[tuple[str, Path], ...]:
        return tuple(part for name in names for part in with_side_files(name, self.files()))

    def _add(self, arrival: Outcome) -> None:
        if not (new := arrival.value):
            return
        self._before_adding(new)
        # A new file takes over from an older one, so that two surveys are never mixed unasked.
        taken = {file.guess for file in new.values()} - {""}
        older = {name: file for name, file in self.own().items() if name not in new}
        said = self._said() if self.own() else {}
        ousted = (name for name, file in older.items() if said.get(name, file.guess) in taken)
        revived = {name: use for name, use in said.items() if use or name not in new}
        self._said.set(revived | dict.fromkeys(ousted, ""))
        self.own.set(older | new)

    def _remove(self, event: Mapping[str, Any]) -> None:
        gone = dict(with_side_files(event["key"], self.own())) if event["key"] else self.own()
        self.own.set(left := {name: file for name, file in self.own().items() if name not in gone})
        self._said.set({name: use for name, use in self._said().items() if name in left})

    def _set_use(self, event: Mapping[str, Any]) -> None:
        uses, name, wanted = self.uses(), event["key"], event["value"]
        role = self._roles().get(wanted)
        if name in uses and (role or wanted == ""):
            held = {other: use for other, use in uses.items() if use}
            if role and not role.several:
                held = {other: "" if use == wanted else use for other, use in held.items()}
            self._said.set({**self._said(), **held, name: wanted})

    def _show_arrival(self) -> TagChild:
        if self._arrival.running():
            return parts.working("Reading the files…")
        return parts.messages(self._arrival.outcome())

    def _show_files(self) -> TagChild:
        own, uses, rows = self.own(), self.uses(), []
        roles = {key: role.label for key, role in self._roles().items()} | {"": NOT_USED}
        for name, use in uses.items():
            sides = [path.suffix for _, path in self.parts_of(name)[1:]]
            rows.append(
                tags.li(
                    tags.span(name, tags.small(f"with {' '.join(sides)}") if sides else None),
                    parts.chooser("use", name, roles, use, f"What {name} holds"),
                    parts.remover("remove", name, name) if own else None,
                )
            )
        strays = sorted(own.keys() - dict(self.parts_of(*uses)))
        last = parts.hint("This example is invented. Your own files will replace it.")
        if own:
            last = parts.button("remove", "Remove all, and show the example", class_="link")
        cautions = (role.caution for key, role in self._roles().items() if key in uses.values())
        return TagList(
            tags.ul(*rows, class_="files"),
            parts.notice("doubt", *(f"{name} needs the .shp file of that name" for name in strays)),
            parts.notice("doubt", *filter(None, cautions if own else ())),
            last,
        )
