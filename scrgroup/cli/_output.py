"""Results go to standard output, and everything else to standard error."""

import json
import os
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import scrgroup
from scrgroup.core._errors import InputError, RoutineStep, ScrgroupError, ScrgroupWarning
from scrgroup.core._progress import doing
from scrgroup.core._progress import say as say
from scrgroup.core._text import paragraphs
from scrgroup.io._inputs import note_output

if TYPE_CHECKING:
    from scrgroup.core._data import Data


class Output:
    """What a command prints, as text or JSON, and what it keeps in the ``folder`` of ``--out``.

    ``warnings`` holds those that were gathered. They follow the result, and go into its report.
    """

    def __init__(self, as_json: bool = False, folder: Path | None = None) -> None:
        self.as_json, self.folder = as_json, folder
        self.warnings: list[str] = []
        self._routine: list[str] = []

    def check_folder(self, kind: str | None = None, names: Sequence[str] = ()) -> None:
        """Refuse, before any work, a folder that holds a result of another kind.

        ``kind`` is the coming fit's estimator, and ``names`` are files that it is sure to add.
        """
        if self.folder is None:
            return
        if self.folder.exists() and not self.folder.is_dir():
            raise InputError(f"--out takes a folder, and {self.folder} is a file")
        from scrgroup.report._folders import check_room_for_fit

        check_room_for_fit(self.folder, kind, names)

    def check_file(self, file: Path) -> None:
        """Likewise for one file of the user's naming, which may be no input or stored result."""
        from scrgroup.report._staging import result_holding

        note_output(file)
        if (kind := result_holding(file)) not in (None, "examples"):
            raise InputError(f"{file} is part of a stored {kind}; write to another file")

    @contextmanager
    def gathering(self) -> Iterator[None]:
        """Around the work: hold scrgroup's warnings back. Others are shown as usual."""
        usual = warnings.showwarning

        def keep(message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
            if issubclass(category, ScrgroupWarning):
                self.warnings.append(str(message))
                self._routine += [str(message)] * issubclass(category, RoutineStep)
            else:
                usual(message, category, *place, **more)

        with warnings.catch_warnings():
            warnings.simplefilter("always", ScrgroupWarning)
            warnings.showwarning = keep
            try:
                yield
            except ScrgroupError:  # they may well explain the error
                if self.warnings:
                    say(paragraphs(f"Warning: {text}" for text in dict.fromkeys(self.warnings)))
                raise

    def deliver(self, result: Any, name: str = "scrgroup", **layout: Any) -> None:
        """Show a fit, a comparison or a study, and then save it, so that a failure loses nothing.

        Without a folder, figures that are the point of the result go to ``NAME-figures``.
        """
        self.show(result, **layout)
        if self.folder is not None:
            self.save(result, self.folder)
        elif not self.as_json and (figures := _default_figures(result)):
            from scrgroup.report._folders import save_figures

            try:
                self.say_written(save_figures(figures, Path(f"{name}-figures")))
            except InputError as error:
                say(f"No figures were kept: {error}. Name a folder with --out.")

    def deliver_check(self, read: Callable[[], "Data"]) -> None:
        """All of an engine's `check` command. A refusal comes after the roles found so far."""
        from scrgroup.report._check import columns_table

        self.check_folder()
        with self.gathering():
            try:
                result = scrgroup.check(read())
            except InputError as error:
                if error.columns:
                    say(columns_table(error.columns) + "\n")
                raise
        self.deliver(result.extended(warnings=self.warnings))

    def show(self, result: Any, **layout: Any) -> None:
        """Print a result. ``layout`` goes to its ``summary``."""
        text = "" if self.as_json else result.summary(warnings=False, **layout)
        self.show_document(result.to_dict(), text)

    def show_document(self, document: Mapping[str, Any], text: str) -> None:
        """Print one or the other, and then the warnings."""
        every = list(dict.fromkeys([*self.warnings, *document.get("warnings", ())]))
        if self.as_json:
            text = json.dumps({**document, "warnings": every}, indent=1, allow_nan=False)
        try:
            print(text, flush=True)
        except BrokenPipeError:  # a reader such as `head` has had enough; still warn, and save
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if every:
            say("\n" + paragraphs(f"Warning: {message}" for message in every))

    def save(self, result: Any, folder: Path) -> None:
        """As ``scrgroup.save``, with the warnings that reading the files gave."""
        doubts = [text for text in self.warnings if text not in self._routine]
        if isinstance(result, scrgroup.Fit):
            result = result.extended(notes=self._routine, warnings=doubts)
        elif isinstance(result, scrgroup.ModelComparison):
            result = result.with_best(result.best.extended(notes=self._routine, warnings=doubts))
        with doing("Drawing the report"):
            self.say_written(scrgroup.save(result, folder))

    def say_written(self, paths: Sequence[Path]) -> None:
        """Name the files, which are in one folder, on standard error."""
        if paths:
            names = ", ".join(path.name for path in paths if path.suffix != ".svg")
            say("\n" + paragraphs([f"Written to {paths[0].parent}: {names}"]))


def _default_figures(result: Any) -> dict[str, Any]:
    """Those that are the point of the command: a study's, and that of a range of assumptions."""
    if isinstance(result, scrgroup.Fit):
        ranged = any(
            row.correction == "assumed" and "cohesion" in row.at for row in result.estimates
        )
        return {"sensitivity": result.figures()["sensitivity"]} if ranged else {}
    return {} if isinstance(result, scrgroup.ModelComparison) else result.figures()
