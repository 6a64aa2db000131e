"""A model bound to its data: its formulas, its detection, and the design of density."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import accumulate
from typing import Protocol

import numpy as np

from scrgroup.core._errors import InputError
from scrgroup.core._types import Bools, Column, Floats
from scrgroup.inference._design_matrix import MOST_COEFFICIENTS, Design
from scrgroup.inference._formulas import Formula
from scrgroup.scr._data import Detectors, SpatialData
from scrgroup.scr._timeline import Timeline
from scrgroup.scr.habitat._cells import Cells
from scrgroup.scr.habitat._mask import Mask
from scrgroup.scr.likelihood._general import GeneralIntegrator
from scrgroup.scr.likelihood._kernel import TunedIntegrator
from scrgroup.scr.likelihood._mixing import Mixed, mix
from scrgroup.scr.likelihood._model_text import (
    classes_and_likelihood,
    spatial_formulas,
    with_detector_effect,
)
from scrgroup.scr.likelihood._terms import (
    Histories,
    Terms,
    compile_histories,
    compile_seen,
    seen_sources,
)
from scrgroup.scr.observation._animal_classes import missing
from scrgroup.scr.observation._curves import Curve, kernel_power
from scrgroup.scr.observation._parameter_classes import (
    ObservationModel,
    session_value,
    session_variables,
    source_of,
)

COORDINATES = ("x", "y")


class Integrator(Protocol):
    """It gives a row for each history: the log integral, its gradient, and its flat Hessian.

    Those are by the first ``size`` coefficients.
    """

    size: int

    def __call__(self, coefficients: Floats) -> Floats: ...


class DensityDesign:
    """log D, split into columns that vary over space and columns that only sessions change.

    The kernel integrates the first kind. The second kind, ``levels``, multiplies its results.
    """

    def __init__(self, formula: Formula, data: SpatialData, masks: Sequence[Mask]) -> None:
        self._of_sessions = of_sessions = session_variables(data)
        known = list(dict.fromkeys([*of_sessions, *COORDINATES, *masks[0].covariates]))
        self.keys = {name: formula.match_variable(name, known) for name in formula.variables}
        for key in (
            {*self.keys.values()} & {*of_sessions[2:]} & {*COORDINATES, *masks[0].covariates}
        ):
            raise InputError(f"{formula}: {key!r} has two meanings here; rename the column")
        self.by_session = any(key in of_sessions for key in self.keys.values())
        self.spatial = any(key not in of_sessions for key in self.keys.values())
        self.uses_covariates = bool(set(self.keys.values()) - {*of_sessions, *COORDINATES})
        self._sessions, self._ranks = data.sessions, Timeline.of(data.sessions).ranks.tolist()
        tables = [self._table(index, mask) for index, mask in enumerate(masks)]
        counts = [len(mask.xy) if self.spatial else 1 for mask in masks]
        table = {name: np.concatenate([t[name] for t in tables]) for name in self.keys}
        self.design = Design(formula, table, sum(counts))
        ends = accumulate(counts)
        parts = [self.design.matrix[end - n : end] for end, n in zip(ends, counts, strict=True)]
        self.varies = np.zeros(len(self.design.names), np.bool_)
        for part in parts if self.spatial else ():
            self.varies |= (part != part[0]).any(axis=0)
        self.levels: Floats = np.array([part[0, ~self.varies] for part in parts])

    def with_each_session(self) -> str:
        """A right-hand side with the same terms over space, and a level for each session."""
        spatial = self.design.terms_among(self.varies) if self.spatial else []
        return " + ".join(["session", *spatial])

    def cells(self, session: int, mask: Mask) -> Cells:
        if not self.spatial:
            return mask._cells
        covariates = self.design.rows(self._table(session, mask), len(mask.xy))[:, self.varies]
        return Cells(mask.xy, mask.cell_areas, covariates, mask.spacing)

    def _table(self, session: int, mask: Mask) -> dict[str, Column]:
        table = {}
        for name, key in self.keys.items():
            if key in self._of_sessions:
                value = session_value(key, self._sessions[session], self._ranks[session])
                table[name] = value.repeat(len(mask.xy) if self.spatial else 1)
            elif key in COORDINATES:
                table[name] = mask.xy[:, COORDINATES.index(key)]
            elif key not in mask.covariates or missing(mask.covariates[key]).any():
                raise InputError(f"the density model uses {key}, which some mask cells lack")
            else:
                table[name] = mask.covariates[key]
        return table


class SpatialModel:
    """``likelihood`` is the one that was asked for, if any; ``conditional`` is what it came to."""

    def __init__(
        self, data: SpatialData, curve: Curve, model: str | None, likelihood: str | None = None
    ) -> None:
        self.data, self.curve = data, curve
        self.formulas, self.has_effects = spatial_formulas(model, curve)
        self.classes, self.conditional, by_session = classes_and_likelihood(
            data, self.formulas, likelihood
        )
        self.as_hcov = likelihood == "hcov"
        if self.as_hcov and (
            self.has_effects or len(self.classes.variables) != 1 or self.classes.latent is not None
        ):
            raise InputError(
                "the hcov likelihood is secr's, for one column of classes and no detector effects. "
                "Name the column where secr has h2, as in 'sigma ~ sex', or use the full likelihood"
            )
        if self.has_effects and any(session.overlaid > 1 for session in data.sessions):
            raise InputError("these data overlay several arrays, so no detector has its own effect")
        self.observation = ObservationModel(data, curve, self.formulas, self.classes)
        if (size := self.observation.matrix.shape[1]) > MOST_COEFFICIENTS:
            raise InputError(f"the model has {size} coefficients; the limit is {MOST_COEFFICIENTS}")
        ranked = list(zip(data.sessions, Timeline.of(data.sessions).ranks.tolist(), strict=True))
        table = {
            name: np.concatenate([session_value(key, *each) for each in ranked])
            for name in by_session.variables
            for _, key in [source_of(name, by_session, data)]
        }
        self.share_design = Design(by_session, table, len(data.sessions))

    def __str__(self) -> str:
        return self.text()

    def text(
        self,
        *,
        also: Mapping[str, str] | None = None,
        changed: Mapping[str, str] | None = None,
        effects: bool = True,
    ) -> str:
        """Formulas that give this model again.

        They may ``also`` have the shares of further classes, some right-hand sides ``changed``, or
        no ``effects`` of detectors.
        """
        texts = {name: formula.text for name, formula in self.formulas.items()} | {
            **(changed or {})
        }
        if self.has_effects and effects:
            texts[self.curve.height] = with_detector_effect(texts[self.curve.height])
        names = {**(also or {}), **{v.key: v.name for v in self.classes.variables}}.values()
        shares = [name if name.isidentifier() else f"`{name}`" for name in names]
        shares += [self.share_design.formula.text] if self.share_design.table else []
        texts |= {"D": "" if self.conditional else texts["D"], "share": " + ".join(shares)}
        return "; ".join(f"{name} ~ {text}" for name, text in texts.items() if text)

    @property
    def uses_order(self) -> bool:
        """Whether any formula has a trend over the sessions."""
        return any("Session" in formula.variables for formula in self.formulas.values())

    @property
    def likelihood(self) -> str:
        return "conditional" if self.conditional else "hcov" if self.as_hcov else "full"

    @property
    def share_count(self) -> int:
        """The number of the shares' coefficients."""
        return (self.classes.count - 1) * len(self.share_design.names)

    @cached_property
    def histories(self) -> list[Histories]:
        # The tuned kernel has the log odds of a probability, but not of a hazard.
        by_odds = self.curve.height == "g0" or not kernel_power(self.curve)
        by_odds &= not self.has_effects
        return [
            compile_histories(session, classes, self.observation.detector, by_odds=by_odds)
            for session, classes in zip(self.data.sessions, self.observation.sessions, strict=True)
        ]

    def integrator(self, terms: Terms, cells: Cells) -> TunedIntegrator | GeneralIntegrator:
        chosen = TunedIntegrator if kernel_power(self.curve) else GeneralIntegrator
        return chosen(terms, cells, self.observation)

    def session_integrator(self, session: int, terms: Terms, cells: Cells) -> Integrator:
        """The integrator for one session's terms, which a looser model wraps."""
        return self.integrator(terms, cells)

    def mixed(
        self, session: int, rows: Floats, coefficients: Floats, among: Bools | None = None
    ) -> Mixed:
        """An integrator's rows for a session's terms, or only those for being seen, summed.

        The sum is over all the animal classes, or those ``among`` which it is asked for.
        """
        if self.classes.count == 1:
            return Mixed(rows, np.ones((len(rows), 1)))
        design = self.observation.sessions[session]
        whole = len(rows) > design.variant_count
        sources = self.histories[session].sources if whole else seen_sources(design)
        if among is not None:
            sources = np.where(among, sources, -1)
        return mix(rows, sources, self.share_design.matrix[session], coefficients)

    def seen_integrals(
        self, session: int, detectors: Detectors, cells: Cells, coefficients: Floats
    ) -> Floats:
        """For each variant, the integrator's row for being seen, with this effort."""
        terms = compile_seen(detectors, self.observation.sessions[session])
        return self.integrator(terms, cells)(coefficients)
