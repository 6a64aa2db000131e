"""The Fit of the spatial engine."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from scrgroup.core._errors import InputError
from scrgroup.core._fit import Fit
from scrgroup.core._narrative import Narrative
from scrgroup.core._text import number, paragraphs, text_table
from scrgroup.core._types import Floats
from scrgroup.scr._data import SpatialData
from scrgroup.scr._estimates import Reported, cell_densities, expected_counts
from scrgroup.scr._options import FitOptions
from scrgroup.scr.habitat._mask import Mask
from scrgroup.scr.likelihood._solution import Solution

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class SpatialFit(Fit):
    """A Fit that keeps its data and masks, for corrections and figures."""

    _solution: Solution = field(repr=False)
    _options: FitOptions = field(repr=False)
    _about_habitat: tuple[str, ...] = field(repr=False)  # warnings that hold for any estimator
    _reported: tuple[Reported, ...] = field(repr=False)

    @property
    def data(self) -> SpatialData:
        return self._solution.model.data

    @property
    def masks(self) -> tuple[Mask, ...]:
        """The habitat cells of each session."""
        return self._solution.masks

    def density_surface(self, session: int = 0) -> Floats:
        """The expected density in each cell of a session's mask, in the unit of D."""
        return cell_densities(self._solution, session).sum(axis=0) * self._options.units.area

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

    def figures(self) -> dict[str, "Figure"]:
        from scrgroup.scr._plots import fit_figures, groupmates_figure

        return {**super().figures(), **fit_figures(self), **groupmates_figure(self, self.data)}

    def narrative(self) -> Narrative:
        facts = self.diagnostics
        finding = [
            *self.sentences("D", "Density"),
            *self.sentences("N_realised", "The number present"),
        ]
        if advice := facts.get("recommended"):
            finding.append(
                "The {correction} interval is the one to report, because {reason}.".format(**advice)
            )
        account = Narrative.of(self, "Density by spatial capture-recapture", finding, "")
        model = (
            f"The model was {facts['model']}, with {facts['detection_function']} detection and the "
            f"{facts['likelihood']} likelihood, over {facts['mask']['cells']:,} habitat cells."
        )
        return account._replace(methods=[*account.methods[:1], model, *account.methods[1:]])

    def heading(self) -> str:
        facts, units = self.diagnostics, self._options.units
        mask, areas = facts["mask"], facts["effective_area"]
        buffer = f", buffer {mask['buffer']:,g} {units.length_name}" if mask["buffer"] else ""
        several = "first session's " if len(areas) > 1 else ""
        lines = [
            f"Model: {facts['model']} ({facts['detection_function']}; {facts['likelihood']} "
            f"likelihood; {facts['distribution']} N)",
            f"Habitat: {several}{number(mask['area'])} {units.area_name} in {mask['cells']:,} "
            f"cells of {mask['spacing']:,g} {units.length_name}{buffer}; effective area "
            f"{number(areas[0])} {units.area_name}",
            f"Status: {self.status}; log-likelihood {facts['loglik']:.3f}, "
            f"{facts['n_parameters']} parameters, AIC {facts['AIC']:.2f}",
        ]
        data = paragraphs(self.data.summary(units.length_name).splitlines())
        return "\n\n".join(filter(None, [data, paragraphs(lines), self._coefficients()]))

    def _coefficients(self) -> str:
        table = self.diagnostics["coefficients"]
        if not any("." in row["name"] for row in table):
            return ""
        rows = [[row["name"], number(row["estimate"]), number(row["se"])] for row in table]
        return text_table(["coefficient (link scale)", "estimate", "SE"], rows, align="<>>")
