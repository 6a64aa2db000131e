"""A fitted group-fate model."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import expit

from cjs._basics import Floats
from cjs._data import Histories
from cjs.groups._flocks import Flocks
from cjs.groups._posterior import Draws, coordinates
from scrgroup import Estimate, Fit, InputError
from scrgroup.engine import Narrative, paragraphs

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

_NO_CAUSE = "The losses may not be the cause, as groups that differ in risk give the same pattern."
_LOSSES = ("in a whole group", "once half the group has died")


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class GroupFateFit(Fit):
    """The result of ``fit_groups``: how survival changes as groupmates are lost.

    For a Bayesian fit, ``estimate`` is the posterior mean and ``se`` its SD.
    """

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

    def write_extras(self, folder: Path) -> Iterator[Path]:
        if self._draws:
            import h5netcdf
            from xarray.backends import H5NetCDFStore

            # to_netcdf would have HDF5 ask for a lock, which not every file system has.
            with h5netcdf.File(folder / "draws.nc", "w", locking=False) as file:
                self.draws.dump_to_store(H5NetCDFStore(file, group="posterior", mode="w"))
            yield folder / "draws.nc"

    @property
    def answers(self) -> tuple[Estimate, ...]:
        """The effect of losing groupmates, and any number ever present."""
        return self.to_report("beta1", "N")

    def narrative(self) -> Narrative:
        effect, facts = self.estimate("beta1"), self.diagnostics
        survival = np.quantile(expit(self._lines @ [[1, 1], [0, 0.5]]), [0.5, 0.025, 0.975], axis=0)
        whole, halved = survival[0]
        verdict = "The data do not show whether losing groupmates changes survival"
        if effect.upper < 0 or effect.lower > 0:
            verdict = (
                f"Survival was {'lower' if effect.upper < 0 else 'higher'} where more of the group "
                "had died"
            )
        finding = [
            f"{verdict}: beta1 is {effect.estimate:.2f}, with a 95% interval of "
            f"{effect.interval_text}. At that value, survival is {whole:.2f} in a whole group and "
            f"{halved:.2f} in one that has lost half.",
            *[_NO_CAUSE] * bool(effect.upper < 0),
            *self.sentences("N", "The number ever present"),
        ]
        lead = {"beta1": "Effect of losing groupmates (beta1)", "N": "The number ever present"}
        title = "Survival after the loss of groupmates"
        narrative = Narrative.of(self, title, finding, "cjs", lead=lead)
        priors = "; ".join(f"{n} {a:g}, {b:g}" for n, (a, b) in facts.get("priors", {}).items())
        how = f"The {facts['model']} model was fitted by {self._method}."
        how += f" The settings of its priors were: {priors}." if priors else ""
        plain = [
            (f"Survival {where}", f"{value:.2f}", f"95% interval {low:.2f} to {high:.2f}", "")
            for where, (value, low, high) in zip(_LOSSES, survival.T, strict=True)
        ]
        answers = [*plain, *narrative.answers] if narrative.answers else []
        return narrative._replace(methods=[*narrative.methods, how], answers=answers)

    @property
    def _method(self) -> str:
        facts = self.diagnostics
        if self._draws:
            return f"{facts['chains']} Markov chains of {facts['draws']:,} draws"
        return f"maximum likelihood, time effects {facts['time_effects']}"

    def heading(self) -> str:
        model = f"Group fates ({self.diagnostics['model']}): {self._method}; {self.status}"
        return f"{self.data.summary()}\n{paragraphs([model])}"
