"""The Fit of the spatial engine."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from scrgroup.core._display import Display, is_all_surveyed, length_text
from scrgroup.core._errors import InputError
from scrgroup.core._fit import Fit
from scrgroup.core._narrative import Narrative
from scrgroup.core._text import number, paragraphs, text_table
from scrgroup.core._types import Floats
from scrgroup.scr._change import reported_changes
from scrgroup.scr._data import SpatialData
from scrgroup.scr._estimates import Reported, cell_densities, expected_counts
from scrgroup.scr._group_labels import labelled_share
from scrgroup.scr._options import FitOptions
from scrgroup.scr._present import Place, area_in_words, region_word
from scrgroup.scr.habitat._mask import Mask
from scrgroup.scr.likelihood._solution import Solution
from scrgroup.scr.trials._of_fit import realised_densities

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_USES = {
    "Number": (
        "Use it to manage this population. It runs low if animals differ in ways that the model "
        "omits."
    ),
    "Density": "Use it to compare places.",
}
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
        labels = [set(session.groups) for session in sessions]
        labelled = labelled_share(self.data) == 1
        if not any(row.parameter == "D" and "session" in row.at for row in self.estimates):
            return animals, sum(map(len, labels)) if labelled and not sessions[1:] else groups
        fewest = min(len(session.animals) for session in sessions)
        if labelled:
            return fewest, min(map(len, labels))
        per_animal = self.diagnostics.get("pairwise", {}).get("groups_seen", groups)
        return fewest, per_animal and per_animal * fewest / (animals or 1)

    def narrative(self) -> Narrative:
        facts, numbers = self.diagnostics, dict(self._numbers_present())
        changes = dict(reported_changes(self))
        finding = [*self.sentences("D", "Density"), *changes]
        finding += [text for item in numbers.items() for text in self.sentences(*item)]
        if "surveyed" in facts:
            finding.append(
                "The number present serves to manage this population. The density is that to "
                "expect in such habitat, and serves to compare places."
            )
        if advice := facts.get("recommended"):
            finding.append(
                "The {correction} interval is the one to report, because {reason}.".format(**advice)
            )
        lead = {k: v.replace("The number", "Number") for k, v in numbers.items()}
        lead["D"] = "Density to expect in such habitat"
        account = Narrative.of(self, "Density by spatial capture-recapture", finding, "", lead=lead)
        model = (
            f"The model was {facts['model']}, with {facts['detection_function']} detection and the "
            f"{facts['likelihood']} likelihood, over {facts['mask']['cells']:,} habitat cells."
        )
        methods = [*account.methods[:1], model, *account.methods[1:]]
        if not self._display.social:
            methods = [_NO_GROUPS if text.startswith("The pairwise") else text for text in methods]
        uses = [
            (label, value, interval, f"{use} {_USES[label.split()[0]]}".strip())
            for label, value, interval, use in account.answers
        ]
        return account._replace(
            methods=methods,
            answers=[*filter(None, changes.values()), *uses] if uses else [],
            finding=[*account.finding, *self._seen_from_outside(numbers)],
            folded=[text for text in account.finding if changes.get(text, True)],
            figure=super().narrative().figure or self._chief_figure,
        )

    def _seen_from_outside(self, parameters: Iterable[str]) -> Iterator[str]:
        """Fewer present than were seen would otherwise look like a mistake."""
        seen = {session.name: len(session.animals) for session in self.data.sessions}
        for row in (row for row in self.uncorrected if row.parameter in parameters):
            if round(row.estimate) < (count := seen[row.at.get("session", next(iter(seen)))]):
                when = f" in session {row.at['session']}" if row.at else ""
                yield (
                    f"More animals were seen{when} ({count:,}) than are counted as present. Only "
                    "those whose ranges are centred within the area count, and the model puts the "
                    "centres of the others outside it."
                )
                return

    @property
    def _chief_figure(self) -> str:
        if sum(row.parameter == "D" and set(row.at) == {"session"} for row in self.uncorrected) > 1:
            return "sessions"
        if self.status == "unconverged":
            return "detections"
        return "density" if self._solution.density.spatial else "centres"

    def _numbers_present(self) -> Iterator[tuple[str, str]]:
        """The parameters that count the animals, each with its name. One place is counted once."""
        facts, options = self.diagnostics, self._options
        # A mask is often only a wide buffer, so its N is left to the table.
        named = "region" in facts and (options.region is not None or options.habitat is not None)
        same, start = is_all_surveyed(facts), "The number present in the"
        if named:
            place = f"{region_word(options)} of {area_in_words(facts['region'], options)}"
            yield "N_surveyed" if same else "N_realised", f"{start} {place}"
        if "surveyed" in facts and not (named and (same or options.region is not None)):
            area = area_in_words(facts["surveyed"], options)
            yield "N_surveyed", f"{start} surveyed area of {area}"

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
        blocks = [data, paragraphs(lines), paragraphs(self._readable_density())]
        return "\n\n".join(filter(None, [*blocks, self._coefficients()]))

    def _readable_density(self) -> Iterator[str]:
        """The table keeps to hectares, in which large animals have only leading zeros."""
        if self.status != "unconverged" and self._display.unit("per ha")[1] > 1:
            yield from self.sentences("D", "Density")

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
