"""How a scenario's detectors differ: by covariates that are recorded, and effects that are not."""

import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from scrgroup.core._errors import InputError, choose_from
from scrgroup.core._settings import SettingsError
from scrgroup.core._types import Column, Floats
from scrgroup.scr._data import Detectors
from scrgroup.scr.observation._detection import squared_distances
from scrgroup.scr.simulation._variation_settings import LARGEST_EFFECT, CovariateSettings

MOST_CORRELATED = 5000
_EFFECTS = ("effect", "sigma_effect")  # in the order of a curve's parameters


@dataclass(frozen=True, eq=False)
class Covariate:
    """``effects`` are those on the height and on sigma, by the parameter's name."""

    name: str
    values: Column
    effects: Mapping[str, Any]

    @property
    def is_factor(self) -> bool:
        return self.values.dtype == object

    def shift_at(self, parameter: str, value: Any) -> float:
        """On the parameter's link scale."""
        if not (effect := self.effects.get(parameter)):
            return 0.0
        return effect.get(value, 0.0) if self.is_factor else effect * value

    def shifts(self, parameter: str) -> Floats:
        return np.array([self.shift_at(parameter, value) for value in self.values.tolist()])

    def can_be(self, value: Any) -> bool:
        return value in self.values.tolist() if self.is_factor else isinstance(value, int | float)

    @property
    def landmarks(self) -> list[Any]:
        """The values at which to state the truth: its levels, or the zero of a measurement."""
        distinct = sorted(set(self.values.tolist()))
        return distinct if self.is_factor or len(distinct) <= 2 else [0.0]


def detector_covariates(
    tables: Mapping[str, CovariateSettings], layout: Detectors, parameters: tuple[str, ...]
) -> tuple[Covariate, ...]:
    covariates, faults = [], []
    for name, table in tables.items():
        effects = {p: getattr(table, key) for p, key in zip(parameters, _EFFECTS, strict=False)}
        try:
            covariate = Covariate(name, _values(name, table, layout), effects)
        except InputError as error:
            faults.append((f"detector_covariates.{name}", str(error)))
            continue
        covariates.append(covariate)
        for parameter, key in zip(effects, _EFFECTS, strict=True):
            where = f"detector_covariates.{name}.{key}"
            faults += [(where, text) for text in _effect_faults(covariate, parameter)]
    if faults:
        raise SettingsError(*faults)
    return tuple(covariates)


def _values(name: str, table: CovariateSettings, layout: Detectors) -> Column:
    if not table.is_generated:
        return _own_column(name, layout)
    if name.casefold() in map(str.casefold, layout.covariates):
        raise InputError(
            "the detectors already have this column. To use it give only its effects, or else "
            "choose another name"
        )
    count = len(layout.names)
    if table.distribution:
        values = _normal_scores(count)
    elif table.share:
        values = _in_shares(np.array([1.0, 0.0]), [table.share, 1 - table.share], count)
    else:
        shares = table.shares or {}
        values = _in_shares(np.array([*shares], dtype=object), [*shares.values()], count)
    # Like the layout, it is the same in every replicate, and so are the labels of its estimates.
    rng = np.random.default_rng([table.seed or 0, zlib.crc32(name.encode())])
    return values[rng.permutation(count)]


def _own_column(name: str, layout: Detectors) -> Column:
    if name not in layout.covariates:
        own = f" ({choose_from(name, list(layout.covariates))})" if layout.covariates else ""
        raise InputError(
            f"the detectors have no such column{own}. To generate it, give share, shares or "
            'distribution = "normal"'
        )
    values = layout.covariates[name]
    if gaps := sum(value is None or value != value for value in values.tolist()):
        raise InputError(f"is missing for {gaps} of the detectors; fill it in")
    return values


def _in_shares(levels: Column, shares: list[float], count: int) -> Column:
    counts = np.diff(np.rint(np.cumsum(shares) * count).astype(np.int64), prepend=0)
    if not counts.all():
        raise InputError(f"a share of {shares[counts.argmin()]:g} is none of {count} detectors")
    return levels.repeat(counts)


def _normal_scores(count: int) -> Floats:
    from scipy.special import ndtri

    scores = ndtri((np.arange(count) + 0.5) / count)
    scores -= scores[::-1].copy()
    # Short binary fractions add up without error, so a fit reports at a mean of exactly 0.
    return np.rint(scores / scores.std() * 2**20) / 2**20


def _effect_faults(covariate: Covariate, parameter: str) -> Iterator[str]:
    effect, name = covariate.effects[parameter], covariate.name
    if not effect:
        return
    if not covariate.is_factor and isinstance(effect, Mapping):
        yield f"{name} is a number, so its effect is one too"
    elif covariate.is_factor and not isinstance(effect, Mapping):
        yield f"{name} has levels, so give a table such as {{ {covariate.landmarks[-1]} = 0.5 }}"
    elif covariate.is_factor and (absent := [key for key in effect if not covariate.can_be(key)]):
        yield f"no detector is {absent[0]!r}; {choose_from(absent[0], covariate.landmarks)}"
    elif (largest := np.abs(covariate.shifts(parameter)).max()) > LARGEST_EFFECT:
        yield (
            f"this moves {parameter} by {largest:,.3g} on its link scale. An effect is for one "
            f"unit of {name}, counted from 0, so centre and scale the column"
        )


@dataclass(frozen=True, eq=False)
class DetectorEffects:
    xy: Floats
    sd: float
    range: float

    def draw(self, rng: np.random.Generator) -> Floats | None:
        """A factor on each detector's hazard, unless they are all alike."""
        if not self.sd:
            return None
        normal = rng.standard_normal(len(self.xy))
        return np.exp(self.sd * (self._root @ normal if self.range else normal))

    @cached_property
    def _root(self) -> Floats:
        correlation = np.exp(-np.sqrt(squared_distances(self.xy, self.xy)) / self.range)
        # Two detectors at one place would make it singular.
        root = np.linalg.cholesky(correlation + 1e-9 * np.eye(len(self.xy)))
        return np.asarray(root, dtype=np.float64)
