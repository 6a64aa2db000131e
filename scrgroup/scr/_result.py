"""The Fit of the spatial engine."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from scrgroup.core._display import Display, length_text
from scrgroup.core._errors import InputError
from scrgroup.core._fit import Estimate, Fit
from scrgroup.core._narrative import Narrative, with_intervals_to_report
from scrgroup.core._text import for_json, number, paragraphs, text_table
from scrgroup.core._trust import Doubts, trust_in
from scrgroup.core._types import Floats
from scrgroup.scr._data import SpatialData
from scrgroup.scr._estimates import Reported, cell_densities, expected_counts
from scrgroup.scr._group_labels import labelled_share
from scrgroup.scr._options import FitOptions
from scrgroup.scr._places import MOSTLY_SURVEYED, Place
from scrgroup.scr.answers._choice import chosen_answers, may_be_an_answer
from scrgroup.scr.answers._empty_sessions import with_empty_sessions
from scrgroup.scr.answers._lead import (
    density_changes,
    labels_of,
    lead_of,
    numbers_present,
    numbers_table,
)
from scrgroup.scr.answers._words import CHECKED, check_doubts
from scrgroup.scr.habitat._mask import Mask
from scrgroup.scr.likelihood._solution import Solution
from scrgroup.scr.trials._of_fit import realised_densities

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

THIS_LANDSCAPE = "pairwise, this landscape"
_NO_GROUPS = (
    "The pairwise correction measured, from all pairs of detection histories, how far animals "
    "share or cluster their activity centres, and gave the variance that this implies under the "
    "model of Bischof et al. (2020)."
)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class SpatialFit(Fit):
    """The result of ``fit``: a Fit that keeps its data and masks, for corrections and figures."""

    _solution: Solution = field(repr=False)
    _options: FitOptions = field(repr=False)
    _about_habitat: tuple[str, ...] = field(repr=False)  # warnings that hold for any estimator
    _reported: tuple[Reported, ...] = field(repr=False)
    _places: tuple[Place, ...] = field(repr=False)
    _answered: tuple[Estimate, ...] = field(default=(), repr=False)  # after the checks of fit

    @property
    def data(self) -> SpatialData:
        """The survey that was fitted."""
        return self._solution.model.data

    @property
    def masks(self) -> tuple[Mask, ...]:
        """The habitat cells of each session."""
        return self._solution.masks

    def density_surface(self, session: int = 0) -> Floats:
        """The expected density in each cell of a session's mask, in the unit of D."""
        return cell_densities(self._solution, session).sum(axis=0) * self._options.units.area

    def realised_surface(self, session: int = 0) -> Floats:
        """The density of the animals that were present, seen or missed, in the same cells."""
        return realised_densities(self._solution, session) * self._options.units.area

    def expected_counts(self, session: int = 0) -> Floats:
        """The expected number of distinct animals at each of a session's detectors."""
        return expected_counts(self._solution, session)

    def groupmates(self) -> "pd.DataFrame":
        """After the pairwise correction, the probability that each two animals are groupmates.

        Pairs that are left out have next to none.
        """
        import pandas as pd

        if "pairwise" not in self.diagnostics:
            raise InputError(
                "these probabilities come from the pairwise correction; apply it first"
            )
        columns = ["session", "animal", "other", "probability"]
        return pd.DataFrame(self.diagnostics["pairwise"]["pairs"], columns=columns)

    def covariance(self, correction: str = "none") -> "pd.DataFrame":
        """The covariance matrix of the coefficients, on the link scale, under a correction."""
        import pandas as pd

        facts = self._by_correction().get(correction)
        if facts is None:
            held = ", ".join(self._by_correction())
            raise InputError(f"this fit has no covariance matrix for {correction}; it has {held}")
        names = [row["name"] for row in facts["coefficients"]]
        return pd.DataFrame(facts["covariance"], index=names, columns=names)

    def _by_correction(self) -> dict[str, Mapping[str, Any]]:
        """The parts of the diagnostics that have coefficients and their covariance."""
        parts = {"none": self.diagnostics, **self.diagnostics}
        parts[THIS_LANDSCAPE] = self.diagnostics.get("pairwise", {}).get("this_landscape")
        return {k: v for k, v in parts.items() if isinstance(v, Mapping) and "covariance" in v}

    def class_probabilities(self) -> "pd.DataFrame":
        """The probability that each animal is in each class, such as ``sex=F`` or ``h2=1``."""
        import pandas as pd

        if not (levels := self._solution.model.classes.by_level()):
            raise InputError(
                "this model has no classes with shares, such as h2 or a partly known sex"
            )
        chances = np.concatenate(self._solution.class_chances)
        names = [(s.name, animal) for s in self.data.sessions for animal in s.animals]
        columns = {
            f"{name}={value}": chances[:, classes].sum(axis=1)
            for level, classes in levels
            for name, value in level.items()
        }
        return pd.DataFrame(names, columns=["session", "animal"]).assign(**columns)

    def detector_effects(self) -> "pd.DataFrame":
        """Under ``(1 | detector)``, each detector's likeliest effect on log hazard, and its SE."""
        import pandas as pd

        if (effects := self._solution.effects) is None:
            raise InputError("this model has no effects of detectors; add (1 | detector) to it")
        rows = [
            (session.name, *row)
            for session, *parts in zip(
                self.data.sessions, effects.values, effects.errors, strict=True
            )
            for row in zip(session.detectors.names, *parts, strict=True)
        ]
        return pd.DataFrame(rows, columns=["session", "detector", "effect", "se"])

    def figures(self) -> dict[str, "Figure"]:
        from scrgroup.scr._plots import fit_figures, groupmates_figure

        return {**super().figures(), **fit_figures(self), **groupmates_figure(self, self.data)}

    @property
    def _display(self) -> Display:
        return Display.of(self, keeps_density=self._options.per_was_named)

    @property
    def _sample(self) -> tuple[int | None, float | None]:
        """Where sessions have their own densities, it is that of the smallest."""
        sessions, (animals, groups) = self.data.sessions, super()._sample
        sessions = tuple(session for session in sessions if session.detectors.ever_on.any())
        labels = [set(session.groups) for session in sessions]
        labelled = labelled_share(self.data) == 1
        if not any(row.parameter == "D" and "session" in row.at for row in self._rows_to_report):
            return animals, sum(map(len, labels)) if labelled and not sessions[1:] else groups
        fewest = min(len(session.animals) for session in sessions)
        if labelled:
            return fewest, min(map(len, labels))
        per_animal = self.diagnostics.get("pairwise", {}).get("groups_seen", groups)
        return fewest, per_animal and per_animal * fewest / (animals or 1)

    @cached_property
    def answers(self) -> tuple[Estimate, ...]:
        """Any change, one number present and one density, each with the interval to report.

        Where a check of the fit failed they allow for it, and so differ from the ``estimates``.
        """
        if self.status == "unconverged":
            return ()
        rows, sessions = self._rows_to_report, self.data.sessions
        return chosen_answers(rows, sessions, self.diagnostics, self._options)

    @cached_property
    def _rows_to_report(self) -> Sequence[Estimate]:
        """Every row that may be an answer, in each session, region and class."""
        rows = [row for row in self.uncorrected if may_be_an_answer(row)]
        return with_empty_sessions(self, self._answered or with_intervals_to_report(self, rows))

    def numbers(self) -> "pd.DataFrame":
        """The number present in each session, region and class, made as the answers are.

        ``ratio`` is against the session before. A total has no region or class.
        """
        import pandas as pd

        rows = numbers_present(self)
        table = pd.DataFrame(rows)
        return table[[*labels_of(rows), *table.columns.difference(labels_of(rows), sort=False)]]

    def to_dict(self) -> dict[str, Any]:
        """The document that ``--json`` prints, with its ``numbers``. NaN becomes None."""
        return {**super().to_dict(), "numbers": for_json(numbers_present(self))}

    @property
    def _doubts(self) -> Doubts:
        doubts = check_doubts(self.diagnostics.get("checks"), answered=bool(self._answered))
        shares = self.diagnostics.get("region", {}).get("surveyed_share", [1])
        if self._options.region is not None and min(shares) < MOSTLY_SURVEYED:
            return doubts._replace(grave=[*doubts.grave, "most of the region was not sampled"])
        return doubts

    @property
    def _opening(self) -> Sequence[str]:
        lead = lead_of(self)
        return [*lead.sentences, *lead.remarks, trust_in(self, self.answers)]

    def narrative(self) -> Narrative:
        facts, lead = self.diagnostics, lead_of(self)
        folded = [*lead.sentences, *self.sentences("D", "In the model as it was stated, density")]
        folded += density_changes(self) if "change" in facts else ()
        if advice := facts.get("recommended"):
            folded.append(
                "The {correction} interval is the one to report, because {reason}.".format(**advice)
            )
        account = Narrative.of(self, "Spatial capture-recapture: how many animals?", folded, "")
        model = (
            f"The model was {facts['model']}, with {facts['detection_function']} detection and the "
            f"{facts['likelihood']} likelihood, over {facts['mask']['cells']:,} habitat cells."
        )
        methods = [*account.methods[:1], model, *account.methods[1:]]
        if not self._display.social:
            methods = [_NO_GROUPS if text.startswith("The pairwise") else text for text in methods]
        return account._replace(
            methods=[*methods, CHECKED] if "checks" in facts else methods,
            answers=lead.cards,
            trust=trust_in(self, self.answers),
            finding=[*account.finding, *lead.remarks],
            folded=account.finding,
            figure=super().narrative().figure or self._chief_figure,
        )

    @property
    def _chief_figure(self) -> str:
        own = sum(row.parameter == "D" and set(row.at) == {"session"} for row in self.uncorrected)
        if own > 1 or "change" in self.diagnostics:
            return "sessions"
        if self.status == "unconverged":
            return "detections"
        return "density" if self._solution.density.spatial else "centres"

    def heading(self) -> str:
        facts, units = self.diagnostics, self._options.units
        mask, areas = facts["mask"], facts["effective_area"]
        area, length = (
            self._options.area_text,
            partial(length_text, unit=units.length_name, digits=6),
        )
        buffer = f", buffer {length(mask['buffer'])}" if mask["buffer"] else ""
        several = "first session's " if len(areas) > 1 else ""
        lines = [
            f"Model: {facts['model']} ({facts['detection_function']}; {facts['likelihood']} "
            f"likelihood; {facts['distribution']} N)",
            f"Habitat: {several}{area(mask['area'], digits=4)} in {mask['cells']:,} cells of "
            f"{length(mask['spacing'])}{buffer}; effective area {area(areas[0], digits=4)}",
            f"Status: {self.status}; log-likelihood {facts['loglik']:.3f}, "
            f"{facts['n_parameters']} parameters, AIC {facts['AIC']:.2f}",
        ]
        data = paragraphs(self.data.summary(units.length_name).splitlines())
        blocks = [numbers_table(self), data, paragraphs(lines)]
        return "\n\n".join(filter(None, [*blocks, self._coefficients()]))

    def _coefficients(self) -> str:
        table = self.diagnostics["coefficients"]
        if not any("." in row["name"] for row in table):
            return ""
        rows = [
            [
                row["name"],
                correction,
                *(number(row[key]) for key in ("estimate", "se", "lower", "upper")),
            ]
            for place in range(len(table))
            for correction, facts in self._by_correction().items()
            for row in [facts["coefficients"][place]]
        ]
        header = [
            "coefficient (link scale)",
            "correction",
            "estimate",
            "SE",
            "95% lower",
            "95% upper",
        ]
        return text_table(header, rows, align="<<>>>>")
