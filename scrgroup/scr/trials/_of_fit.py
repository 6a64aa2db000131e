"""A fit's sessions as tables of trials."""

from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

import numpy as np

from scrgroup.core._distances import distances_to
from scrgroup.core._types import Floats, Ints
from scrgroup.scr._data import Session
from scrgroup.scr._estimates import cell_densities, inverse_effective_areas, log_density
from scrgroup.scr._summed_occasions import in_parts
from scrgroup.scr.habitat._cells import TILE, Cells
from scrgroup.scr.likelihood._solution import Solution
from scrgroup.scr.likelihood._solve import merged_cells, resolving_spacing
from scrgroup.scr.observation._animal_classes import compatible
from scrgroup.scr.observation._detector_types import DETECTOR_KINDS
from scrgroup.scr.trials._posteriors import Centres
from scrgroup.scr.trials._records import Sightings
from scrgroup.scr.trials._scatter_kernel import ScatterKernel
from scrgroup.scr.trials._tables import Columns, TabulatedSurvey, Variants, cells_to_tabulate
from scrgroup.scr.trials._trials import MOST_TABLE_CELLS, TablesTooLargeError, Trials

NEGLIGIBLE_SHAPE = 1e-7
# Evenly along a tile, so that no cell is over about four cells from one of them.
_SAMPLED_CELLS = np.linspace(0, TILE - 1, 4).astype(np.int64)
# A Poisson total is the limit of a binomial one over ever more and shorter trials.
_TRIALS_PER_DETECTION = 50
# Animals with more distinct covariates than this stand in for each other.
_MOST_PROFILES = 6
# Where each occasion has tables of its own, cells are merged until they have no more than this.
_AMPLE_TABLE_CELLS = 3_000_000
_WIDEST_CELLS = 0.7  # in sigmas


class FittedSession(NamedTuple):
    """``placement`` turns the tables' scores into those by the coefficients.

    Under the conditional likelihood it has further columns, for the log density of each of a few
    sets of animals with like covariates; ``sets`` gives each animal's.
    """

    number: int
    tabulated: TabulatedSurvey
    seen: Sightings
    placement: Floats
    sets: Ints
    spacing: float
    copies: int

    def scatter_kernel(self, scatters: Mapping[float, float]) -> ScatterKernel:
        return ScatterKernel(self.tabulated, self.spacing, self.copies, scatters)


def tabulate_fit(solution: Solution) -> list[FittedSession]:
    """Each session in which an animal could have been seen."""
    _keep_freed_memory()
    return [
        tabulate_session(solution, index)
        for index, session in enumerate(solution.model.data.sessions)
        if session.animals or (session.detectors.ever_on.any() and not solution.conditional)
    ]


@cache
def _keep_freed_memory() -> None:
    """glibc hands back free memory beyond twice the largest block that it has freed (mallopt(3)).

    Fetching the same few megabytes afresh would take a tenth of every small fit.
    """
    np.empty(8_000_000, np.uint8)


def tabulate_session(solution: Solution, index: int, *, finely: bool = False) -> FittedSession:
    """``finely`` keeps the mask's own cells, if the tables have room for them."""
    model, classes = solution.model, solution.model.classes
    session = model.data.sessions[index]
    profiles, sets = _like_animals(solution, index)
    log_shares, by_shares = solution.log_shares(index)
    variants = (profiles[:, None] * classes.count + np.arange(classes.count)).ravel()
    of_sets = np.arange(len(profiles)).repeat(classes.count)
    codes = np.column_stack([of_sets, np.tile(classes.codes, (len(profiles), 1))])
    recorded = np.column_stack([sets, classes.recorded(session)])
    by_variant = np.tile(by_shares, (len(profiles), 1))
    if solution.conditional:
        sizes = np.bincount(sets, inverse_effective_areas(solution, index)[0]).astype(float)
        by_variant -= solution.log_integrals(index)[1][profiles[of_sets]]
        by_variant = np.hstack([by_variant, np.eye(len(profiles))[of_sets]])
    else:
        sizes = np.ones(1)
        by_variant[:, solution.likelihood.split :] = solution.likelihood.levels[index]
    shares = np.outer(sizes / sizes.sum(), np.exp(log_shares)).ravel()

    trials, spacing = _trials(solution, index, variants, finely)
    columns, by_columns = _columns(solution, index, trials)
    over_space = np.eye(solution.likelihood.size)[solution.likelihood.over_space]
    further = by_variant.shape[1] - solution.likelihood.size
    placement = np.vstack(
        [np.pad(np.vstack([by_columns, over_space]), ((0, 0), (0, further))), by_variant]
    )
    tabulated = TabulatedSurvey(
        trials,
        solution.detection,
        DETECTOR_KINDS["proximity"] if session.summed else model.observation.detector,
        _log_density(solution, index, trials),
        summed=session.summed,
        variants=Variants(shares, codes, recorded, session._removal),
        columns=columns,
    )
    possible = compatible(recorded, codes) if len(variants) > 1 else None
    seen, copies = Sightings.of(session, trials, possible), solution.masks[index]._copies
    return FittedSession(index, tabulated, seen, placement, sets, spacing, copies)


def realised_densities(solution: Solution, index: int) -> Floats:
    """In each of the mask's cells: the centres of the animals seen, and those likely missed."""
    expected, session = cell_densities(solution, index).sum(0), solution.model.data.sessions[index]
    if not (session.detectors.ever_on.any() and expected.any()):
        return expected
    fitted = tabulate_session(solution, index, finely=True)
    tabulated, animals = fitted.tabulated, fitted.tabulated.weights.ravel()
    present = animals * (1 - tabulated.seen.ravel())
    if session.animals:
        present += Centres.of(tabulated, fitted.seen).chances(len(animals)).sum(axis=0)
    nearest = _nearest_tabulated(fitted, solution.masks[index].xy)
    return expected * present[nearest] / animals[nearest]


def chances_seen(solution: Solution, index: int) -> Floats:
    """That an animal which lives in each of the mask's cells is detected at all."""
    xy, session = solution.masks[index].xy, solution.model.data.sessions[index]
    if not (session.detectors.ever_on.any() and cell_densities(solution, index).any()):
        return np.zeros(len(xy))
    fitted = tabulate_session(solution, index, finely=True)
    return fitted.tabulated.seen.ravel()[_nearest_tabulated(fitted, xy)]


def _nearest_tabulated(fitted: FittedSession, xy: Floats) -> Ints:
    from scipy.spatial import KDTree

    tiles, real = fitted.tabulated.trials.tiles, np.flatnonzero(fitted.tabulated.weights)
    points = np.column_stack([tiles.x.ravel(), tiles.y.ravel()])[real]
    return real[KDTree(points).query(xy)[1]]


def _trials(solution: Solution, index: int, variants: Ints, finely: bool) -> tuple[Trials, float]:
    """On cells that are only as fine as the most detected animal calls for, and their spacing."""
    model, session = solution.model, solution.model.data.sessions[index]
    design, detectors = model.observation.sessions[index], solution.detectors(index)
    detection = solution.detection.of(design.classes_in_use(detectors.effort, variants))
    most = np.bincount(session.detections[:, 0]).max(initial=1)
    if session.summed and model.data.detector == "count":
        detectors = in_parts(detectors, max(_TRIALS_PER_DETECTION * most, detectors.occasions))
    fine, spacing = solution.likelihood.cells[index], 1.8 * resolving_spacing(detection, most)
    reach, widest = detection.horizon(NEGLIGIBLE_SHAPE), _WIDEST_CELLS * detection.finest_scale
    spacing = fine.spacing if finely else spacing
    while True:
        (cells,) = merged_cells([fine], spacing) or [fine]
        cells = cells_to_tabulate(cells, detectors, model.curve)
        may_merge = design.varies_by_occasion and spacing < widest
        try:
            trials = Trials(
                detectors,
                cells.tiles,
                radius(session, cells, reach, np.arange(len(session.animals))),
                competing=model.observation.detector.competing,
                model=design,
                variants=variants,
                most_cells=_AMPLE_TABLE_CELLS if may_merge else MOST_TABLE_CELLS,
            )
        except TablesTooLargeError:
            if spacing >= widest:
                raise
            spacing = min(1.5 * spacing, widest)
        else:
            return trials, cells.spacing


def _like_animals(solution: Solution, index: int) -> tuple[Ints, Ints]:
    """A few profiles that span all, and the one that is nearest to each animal's.

    Each next one is the furthest from those chosen, so every level of a factor comes early.
    """
    observation = solution.model.observation
    design, effort = observation.sessions[index], solution.detectors(index).effort
    if design.profile_count <= _MOST_PROFILES:
        return np.arange(design.profile_count), design.animal_profiles
    variants = np.arange(design.profile_count) * solution.model.classes.count
    points = np.array(
        [
            observation.matrix[design.classes_in_use(effort, np.array([v]))].mean(axis=0)
            for v in variants
        ]
    )
    most = min(max(_MOST_PROFILES, np.linalg.matrix_rank(points) + 1), len(points))
    gaps = ((points[:, None] - points) ** 2).sum(axis=2)
    chosen = [int(gaps.sum(axis=1).argmin())]
    while len(chosen) < most and gaps[chosen].min(axis=0).max() > 0:
        chosen.append(int(gaps[chosen].min(axis=0).argmax()))
    sets = gaps[chosen].argmin(axis=0)
    # The middle of each set then speaks for it, in place of its most extreme member.
    middles = [
        np.flatnonzero(sets == one)[gaps[np.ix_(sets == one, sets == one)].sum(axis=1).argmin()]
        for one in range(len(chosen))
    ]
    return np.array(middles), sets[design.animal_profiles]


def _columns(solution: Solution, index: int, trials: Trials) -> tuple[Columns, Floats]:
    """As few as span the session's design, with their weights on the coefficients.

    As the coefficients change, so do the likeliest effects of detectors, which act as effort does.
    """
    observation, axes = solution.model.observation, np.eye(solution.likelihood.size)
    used, rows = np.unique(trials.classes, return_inverse=True)
    parts = [
        (observation.matrix[used, own] @ axes[own], rows.ravel()) for own in observation.columns
    ]
    if solution.effects is not None:
        parts.append(
            (solution.effects.paths[index], np.tile(trials.slots.detectors, trials.layers))
        )
    designs, weights = [], []
    for matrix, chosen in parts:
        basis = matrix[:1]
        if (matrix == basis).all():
            designs.append(np.ones((len(chosen), 1)))
        else:
            _, sizes, basis = np.linalg.svd(matrix, full_matrices=False)
            basis = basis[sizes > 1e-9 * sizes[0]]
            designs.append((matrix @ basis.T)[chosen])
        weights.append(basis)
    parameters = np.arange(len(parts)).repeat([len(basis) for basis in weights])
    return Columns(parameters, np.hstack(designs)), np.vstack(weights)


def radius(session: Session, cells: Cells, reach: float, units: Ints) -> float:
    """At least ``reach``, and enough that some habitat is near all the detectors of each unit."""
    if not session.animals:
        return reach
    unit, places = units[session.visits[:, 0]], session.detectors.xy[session.visits[:, 1]]
    low, high = np.full((unit.max() + 1, 2), np.inf), np.full((unit.max() + 1, 2), -np.inf)
    np.minimum.at(low, unit, places)
    np.maximum.at(high, unit, places)
    span = np.hypot(*(high - low)[unit].T).max()
    used = session.detectors.xy[session.animals_per_detector > 0]
    return max(reach, span / 2 + reach / 2 + _widest_gap(used, cells))


def _widest_gap(places: Floats, cells: Cells) -> float:
    """Roughly, how far from any habitat the detectors with detections lie."""
    x, y = (values[:, _SAMPLED_CELLS].ravel() for values in (cells.tiles.x, cells.tiles.y))
    nearest = distances_to(np.column_stack([x, y]), places)
    return max(float(np.max(nearest)) - 4 * cells.spacing, 0.0)


def _log_density(solution: Solution, session: int, trials: Trials) -> Floats | float:
    if solution.conditional:
        return log_density(solution, session)[0]
    over_space = np.einsum("q,tqc->tc", solution.over_space, trials.tiles.covariates)
    return solution.log_level(session) + over_space
