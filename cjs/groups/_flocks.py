"""Histories arranged by social group, as the group-fate models need them."""

from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias, get_args

import numpy as np

from cjs._basics import Bools, Column, Floats, Ints
from cjs._data import Histories
from cjs.models._parameter import UNUSED, Parameter
from cjs.models._variables import distinct_rows
from scrgroup import FitError, InputError
from scrgroup.engine import natural_key
from scrgroup.inference import parse_model

GroupModel: TypeAlias = Literal["cjs", "js", "known-fate"]
GROUP_MODELS: tuple[GroupModel, ...] = get_args(GroupModel)
YEAR = "year"


@dataclass(frozen=True, eq=False)
class Flocks:
    """Animals are in the order of their groups. Groupmates with equal covariates share a profile.

    ``design`` holds the scaled terms of survival by profile and interval, the intercept first, and
    ``units`` turns their coefficients into the covariates' own. ``on`` is by group and occasion.
    """

    data: Histories
    model: GroupModel
    names: tuple[str, ...]
    group: Ints
    profile: Ints
    profile_group: Ints
    design: Floats
    terms: tuple[str, ...]
    units: Floats
    on: Bools

    @property
    def steps(self) -> int:
        return len(self.data.intervals)

    def totals(self, marks: Any, by: Ints) -> Floats:
        """Marks by animal and interval, summed within groups or profiles."""
        sums = np.zeros((by.max() + 1, marks.shape[1]))
        np.add.at(sums, by, marks)
        return sums

    def known_outcomes(self) -> tuple[Floats, Floats, Floats]:
        """Those at risk and those who died, by profile, and the share dead, by group.

        For recaptures it takes each animal to have died just after it was last seen.
        """
        data, step = self.data, np.arange(self.steps)
        marked = data.first[:, None] <= step
        at_risk, died = data.seen, data.dead
        if data.kind == "live":
            died = (data.last[:, None] == step) & ~data.lost[:, None]
            at_risk = marked & (step < data.last[:, None]) | died
        dead = self.totals(np.cumsum(died, axis=1) - died, self.group)
        lost = dead / np.maximum(self.totals(marked, self.group), 1)
        return self.totals(at_risk, self.profile), self.totals(died, self.profile), lost


def flocks_of(data: Histories, model: GroupModel, survival: str) -> Flocks:
    _check_aligned(data, model)
    data = _labelled(_suited(data, model))
    labels = _labels(data)
    data = replace(data, groups=tuple(labels))
    names = sorted(set(labels), key=natural_key)
    group = np.array(list(map({name: g for g, name in enumerate(names)}.get, labels)))
    order = np.argsort(group, kind="stable")
    data, group, steps = data.subset(order), group[order], len(data.intervals)
    used = (np.arange(steps) >= data.first[:, None]) | (model == "js")
    used = data.seen if model == "known-fate" else used
    formula = parse_model(f"phi ~ {survival}", ["phi"], "year + weight")["phi"]
    parameter = Parameter(data, formula, (), range(steps), used[None])
    variables = parameter.cells.variables.values()
    if any(found.follows == "class" for found in variables):
        raise InputError("the group-fate models take no mixture")
    codes = [c for v in variables if v.follows != "occasion" for c in v.codes.T]
    examples, profile = distinct_rows([group, *codes], len(group))
    if model == "js" and (
        len(examples) > len(names) or any(v.follows == "life" for v in variables)
    ):
        raise InputError(
            f"{formula}: the js model has animals that were never seen, so a covariate must be the "
            "same for a whole group. Use --model cjs"
        )
    kinds = np.full((len(examples), steps), UNUSED)
    np.maximum.at(kinds, profile, parameter.cells.index[0])
    design = parameter.design(np.maximum(kinds, 0).ravel()).reshape(*kinds.shape, -1)
    basis: Any = parameter.basis
    terms = tuple(name.removeprefix("phi.") for name in basis.names[1:])
    covariates = (design, terms, basis.to_original.diagonal()[1:])
    return Flocks(
        data,
        model,
        tuple(names),
        group,
        profile,
        group[examples],
        *covariates,
        _on(data, group, names),
    )


def _suited(data: Histories, model: GroupModel) -> Histories:
    if data.from_m_array or data.kind == "recovery":
        raise InputError("the group-fate models need each animal's recaptures or known fate")
    if data.intervals.min() != data.intervals.max():
        raise InputError("the group-fate models need intervals of equal length")
    if model == "known-fate":
        return data.as_known_fates().one_per_row()
    if data.kind != "live":
        raise InputError(f"these are known fates; use --model known-fate, not {model}")
    if not (data.last > data.first).any():
        raise FitError("no recaptures", "no animal was recaptured, so nothing can be estimated")
    return data.one_per_row()


def _labelled(data: Histories) -> Histories:
    known = np.array([label is not None for label in data.groups], dtype=np.bool_)
    if not known.any():
        raise InputError("the group-fate models need a group column (or flock, pack, pride)")
    if known.all():
        return data
    note = f"{(~known).sum()} animal(s) without a group are left out."
    return replace(data.subset(known), notes=(*data.notes, note))


def _years(data: Histories) -> Column | None:
    years = next((v for name, v in data.covariates.items() if name.casefold() == YEAR), None)
    if years is None or years.ndim != 1:
        return None
    if any(year is None or year != year for year in years):
        raise InputError("the year is missing for some animals, so their groups are uncertain")
    return years


def _labels(data: Histories) -> list[str]:
    """A name that returns in another year is another group."""
    labels = list(map(str, data.groups))
    if (years := _years(data)) is None:
        return labels
    keys = [
        (g, f"{y:g}" if isinstance(y, float) else y) for g, y in zip(labels, years, strict=True)
    ]
    return labels if len(set(keys)) == len(set(labels)) else [f"{g} ({y})" for g, y in keys]


def _check_aligned(data: Histories, model: GroupModel) -> None:
    """If occasions ran on across years, a whole year's animals would seem to die at its end."""
    if (years := _years(data)) is None:
        return
    by_year = [years == year for year in set(years.tolist())]
    ends = [int(data.last[rows].max()) for rows in by_year]
    earliest = by_year[ends.index(min(ends))]
    watched_on = (data.surveyed[earliest, min(ends) + 1 :] & ~data.lost[earliest, None]).any()
    disjoint = max(data.first[rows].min() for rows in by_year) > min(ends)
    if disjoint and (model == "js" or (watched_on and data.kind == "live")):
        raise InputError(
            "one year's sightings end before another's begin. The group-fate models follow each "
            "group through one year: number the occasions from 1 within each year"
        )


def _on(data: Histories, group: Ints, names: list[str]) -> Bools:
    on = np.zeros((len(names), data.seen.shape[1]), dtype=np.bool_)
    np.logical_or.at(on, group, data.surveyed)
    occasion = np.arange(on.shape[1])
    matters = (occasion > data.first[:, None]) & (
        ~data.lost[:, None] | (occasion < data.last[:, None])
    )
    if data.kind == "live" and (odd := (matters & (on[group] != data.surveyed)).any(axis=1)).any():
        raise InputError(
            f"group {names[group[odd.argmax()]]} has an occasion that was surveyed for only some "
            "of its members; the group-fate models need it for all or for none"
        )
    return on
