"""A fitted group-fate model."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from cjs._data import Histories
from cjs.groups._flocks import Flocks
from cjs.groups._posterior import Draws, coordinates
from scrgroup.core._errors import InputError
from scrgroup.core._fit import Fit
from scrgroup.core._text import paragraphs
from scrgroup.core._types import Floats

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class GroupFateFit(Fit):
    """For a Bayesian fit, ``estimate`` is the posterior mean and ``se`` its SD."""

    data: Histories
    _flocks: Flocks
    _draws: dict[str, Draws] = field(default_factory=dict)
    # Values of beta0 and beta1 that show their uncertainty, by either method.
    _lines: Floats

    @cached_property
    def draws(self) -> "xr.Dataset":
        """Every parameter by ``chain`` and ``draw``, as ArviZ takes a posterior."""
        import xarray as xr

        if not self._draws:
            raise InputError("a maximum-likelihood fit has no draws")
        chains, draws = self._draws["beta0"].values.shape
        used = {axis for found in self._draws.values() for axis in found.axes}
        labels = {axis: list(v) for axis, v in coordinates(self._flocks).items() if axis in used}
        variables = {n: (("chain", "draw", *axes), v) for n, (v, axes) in self._draws.items()}
        return xr.Dataset(variables, {"chain": range(chains), "draw": range(draws), **labels})

    def figures(self) -> dict[str, "Figure"]:
        from cjs.groups._plots import group_figures

        return group_figures(self)

    def plot(self) -> "Figure":
        """Survival against the share of the group that has died."""
        from cjs.groups._plots import survival_by_loss

        return survival_by_loss(self)

    def _write_more(self, folder: Path) -> Iterator[Path]:
        if self._draws:
            self.draws.to_netcdf(folder / "draws.nc", group="posterior", engine="h5netcdf")
            yield folder / "draws.nc"

    def _heading(self) -> str:
        facts = self.diagnostics
        method = (
            f"{facts['chains']} chains of {facts['draws']:,} draws"
            if self._draws
            else f"maximum likelihood, time effects {facts['time_effects']}"
        )
        model = f"Group fates ({facts['model']}): {method}; {self.status}"
        return f"{self.data.summary()}\n{paragraphs([model])}"
