"""Kernels that move detectors between sites, and keep the criterion up to date."""

import math
from typing import NamedTuple

from scrgroup.core._jit import helper, kernel
from scrgroup.core._types import Bools, Floats, Ints
from scrgroup.core._vector_math import add_scaled, copy, fill
from scrgroup.design._criterion import Goal, criterion
from scrgroup.design._moments import add_cell, add_detector


class Links(NamedTuple):
    """The cells near each site, under each value of sigma, which has cells of its own.

    Those of site k under sigma v are ``starts[v, k]:starts[v, k + 1]``.
    """

    starts: Ints
    cells: Ints
    values: Floats
    animals: Floats  # by cell


class State(NamedTuple):
    sums: Floats  # by cell
    parts: Floats  # each cell's share of the totals
    totals: Floats  # by sigma
    taken: Bools  # by site
    trial_sums: Floats
    trial_totals: Floats


class Moves(NamedTuple):
    """Each step lifts one detector, and offers it some sites, each with a random handicap."""

    detectors: Ints
    jumps: Ints  # sites anywhere
    nudges: Ints  # ranks among the neighbours of its present site
    handicaps: Floats  # for staying, then the jumps, then the nudges


@helper
def _change(links: Links, state: State, goal: Goal, site: int, sign: float) -> None:
    state.taken[site] = sign > 0
    for view in range(len(state.totals)):
        for link in range(links.starts[view, site], links.starts[view, site + 1]):
            cell = links.cells[link]
            sums, part = state.sums[cell], state.parts[cell]
            add_detector(sums, sums, links.values[link], sign)
            add_scaled(state.totals[view], -1.0, part)
            fill(part, 0.0)
            add_cell(part, sums, links.animals[cell], goal.correlation)
            add_scaled(state.totals[view], 1.0, part)


@helper
def _value_with(links: Links, state: State, goal: Goal, site: int) -> float:
    """The criterion if this site were added."""
    value, totals = 0.0, state.trial_totals
    for view in range(len(state.totals)):
        copy(totals, state.totals[view])
        for link in range(links.starts[view, site], links.starts[view, site + 1]):
            cell = links.cells[link]
            add_detector(state.trial_sums, state.sums[cell], links.values[link], 1.0)
            add_scaled(totals, -1.0, state.parts[cell])
            add_cell(totals, state.trial_sums, links.animals[cell], goal.correlation)
        value += criterion(totals, goal)
    return value / len(state.totals)


@kernel
def occupy(links: Links, state: State, goal: Goal, sites: Ints) -> float:
    """Put detectors on an empty state's sites, and return the criterion."""
    for site in sites:
        _change(links, state, goal, site, 1.0)
    value = 0.0
    for view in range(len(state.totals)):
        value += criterion(state.totals[view], goal)
    return value / len(state.totals)


@helper
def _crowding(xy: Floats, sites: Ints, detector: int, site: int, gap: float) -> float:
    """At least 1 for each other detector that would be too near, and more the nearer it is."""
    total = 0.0
    for other, place in enumerate(sites):
        square = (xy[place, 0] - xy[site, 0]) ** 2 + (xy[place, 1] - xy[site, 1]) ** 2
        if other != detector and square < gap * gap:
            total += 2 - square / (gap * gap)
    return total


@kernel
def anneal(
    links: Links, state: State, goal: Goal, xy: Floats, sites: Ints, neighbours: Ints, moves: Moves
) -> None:
    """Each detector goes to the offer with the least log criterion, crowding and handicap."""
    jumps = moves.jumps.shape[1]
    for step, detector in enumerate(moves.detectors):
        old = best = sites[detector]
        _change(links, state, goal, old, -1.0)
        least = math.inf
        for offer in range(moves.handicaps.shape[1]):
            site = old
            if offer > jumps:
                site = neighbours[old, moves.nudges[step, offer - jumps - 1]]
            elif offer:
                site = moves.jumps[step, offer - 1]
            if not state.taken[site]:
                value = math.log(_value_with(links, state, goal, site))
                value += _crowding(xy, sites, detector, site, goal.gap)
                if value + moves.handicaps[step, offer] < least:
                    best, least = site, value + moves.handicaps[step, offer]
        sites[detector] = best
        _change(links, state, goal, best, 1.0)
