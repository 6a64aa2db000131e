"""Pairs, scores and the sampler under any model, against enumeration on a tiny survey."""

import itertools
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from dense_likelihood import hazard
from scipy import stats
from scipy.linalg import expm

import scrgroup
from scrgroup.inference._optimise import Maximum
from scrgroup.scr.corrections._pair_ratios import Pairs, couple
from scrgroup.scr.likelihood._coefficients import named_coefficients, point_with
from scrgroup.scr.likelihood._log_likelihood import LogLikelihood
from scrgroup.scr.likelihood._model import DensityDesign, SpatialModel
from scrgroup.scr.likelihood._solution import Solution
from scrgroup.scr.observation._curves import find_curve
from scrgroup.scr.trials._of_fit import tabulate_fit
from scrgroup.scr.trials._posteriors import animal_scores
from scrgroup.scr.trials._sampler import Sampler

LAYOUT = scrgroup.Detectors(
    names=("a", "b"),
    xy=[[0, 0], [1.5, 0.5]],
    effort=[[1, 1, 1], [0.5, 2, 0.5]],
    covariates={"trail": np.array([0.0, 1.0])},
)
MASK = scrgroup.Mask(xy=[[-1, 0], [0, 1], [1, 0], [2, 2]], spacing=1)
DISTANCES = np.linalg.norm(MASK.xy[:, None] - LAYOUT.xy, axis=2)
SHARES = {"F": 0.7, "M": 0.3}
VALUES = {
    "D": np.log(2),
    "g0": -0.6,
    "g0.trail": 0.5,
    "g0.T": -0.3,
    "g0.b": -0.7,
    "g0.bk": 1.1,
    "g0.sex[M]": -0.8,
    "sigma": np.log(1.1),
    "sigma.sex[M]": 0.5,
    "share.sex[M]": np.log(0.3 / 0.7),
}
MODELS = {
    "covariates": "g0 ~ trail + T; share ~ sex",
    "classes": "g0 ~ sex; sigma ~ sex",
    "b": "g0 ~ b; share ~ sex",
    "bk": "g0 ~ bk; share ~ sex",
    "all": "g0 ~ trail + T + b + bk + sex; sigma ~ sex",
}
# Each animal's (occasion, detector)s, its sex, and the occasion of its death.
ANIMALS = [
    ([(0, 0), (2, 0)], "F", None),
    ([(0, 0), (1, 1), (2, 0)], "M", None),
    ([(1, 1)], None, None),
    ([(0, 1), (1, 0)], None, 1),
    ([(1, 1), (2, 1)], "F", None),
    ([(0, 0)], "M", 0),
]
EXTRA = {"multi": {}, "proximity": {0: [(0, 1)]}, "count": {0: [(0, 0)] * 2, 1: [(0, 0), (1, 1)]}}
every_kind = pytest.mark.parametrize("detector", ["proximity", "count", "multi"])
every_model = pytest.mark.parametrize("model", MODELS)


def counts_of(detector, animal):
    table = np.zeros((3, 2), int)
    for occasion, place in ANIMALS[animal][0] + EXTRA[detector].get(animal, []):
        table[occasion, place] += 1
    return table


@cache
def fitted(detector, model, deaths=True):
    """The model at VALUES, as if that were its maximum."""
    rows = [
        (i, *trial)
        for i in range(len(ANIMALS))
        for trial, count in np.ndenumerate(counts_of(detector, i))
        for _ in range(count)
    ]
    session = scrgroup.Session(
        detectors=LAYOUT,
        animals=tuple("ABCDEF"),
        detections=rows,
        covariates={"sex": np.array([sex for _, sex, _ in ANIMALS], object)},
        deaths={i: a[2] for i, a in enumerate(ANIMALS) if a[2] is not None and deaths},
    )
    data = scrgroup.SpatialData(sessions=(session,), detector=detector)
    spatial = SpatialModel(data, find_curve("halfnormal"), MODELS[model])
    density = DensityDesign(spatial.formulas["D"], data, [MASK])
    likelihood = LogLikelihood(spatial, [MASK._cells], density.levels, "poisson")
    named = named_coefficients(spatial, density, likelihood)
    values = {name: VALUES[name] for name in named}
    point = point_with(values, named, np.zeros(likelihood.size))
    maximum = Maximum(point, 0.0, likelihood(point), 0 * point, True, 1)
    return Solution(spatial, (MASK,), density, likelihood, maximum, False), values


def hazards(values, sex, counts, t):
    past = {"b": counts[:t].any(), "bk": counts[:t].any(axis=0)}
    variables = {**LAYOUT.covariates, "sex": sex, "T": t, **past}
    return hazard("halfnormal", values, variables, DISTANCES) * LAYOUT.effort[:, t]


def in_traps(together, alone):
    """A Markov chain over one occasion: each member is free (2), or in a trap."""
    rates = np.zeros((3, 3, 3, 3))
    for trap in range(2):
        rates[2, 2, trap, trap] = together[trap]
        rates[2, 2, trap, 2], rates[2, 2, 2, trap] = alone[0][trap], alone[1][trap]
        for held in range(2):
            rates[2, held, trap, held] = together[trap] + alone[0][trap]
            rates[held, 2, held, trap] = together[trap] + alone[1][trap]
    rates = rates.reshape(9, 9)
    return expm(rates - np.diag(rates.sum(axis=1)))[8].reshape(3, 3)


def one_occasion(detector, first, second, y, z, c):
    """The chance of two members' outcomes in each cell, at these hazards."""
    if detector == "multi":
        places = tuple(v.argmax() if v.any() else 2 for v in (y, z))
        return np.array(
            [
                (1 - c) * in_traps(0 * h, (h, k))[places]
                + c * in_traps(m := np.minimum(h, k), (h - m, k - m))[places]
                for h, k in zip(first, second, strict=True)
            ]
        )
    if detector == "proximity":
        p, q = -np.expm1(-first), -np.expm1(-second)
        both = p * q + c * (np.minimum(p, q) - p * q)
        table = np.array([[1 - p - q + both, q - both], [p - both, both]])
        return table[y[0], z[0], :, 0] * table[y[1], z[1], :, 1]
    pmf, m = stats.poisson.pmf, np.minimum(first, second)
    shared = sum(pmf(k, m) * pmf(y - k, first - m) * pmf(z - k, second - m) for k in range(5))
    return ((1 - c) * pmf(y, first) * pmf(z, second) + c * shared).prod(axis=1)


def two_members(detector, values, members, c):
    """Each member is its sex, its counts, and the occasion of its death."""
    chance = 1.0
    for t in range(3):
        alive = [
            hazards(values, sex, counts, t) * (death is None or t <= death)
            for sex, counts, death in members
        ]
        chance = chance * one_occasion(detector, *alive, *(m[1][t] for m in members), c)
    return 2 * chance.sum()  # density times the area of a cell


def member(detector, animal, sex):
    return sex, counts_of(detector, animal), ANIMALS[animal][2]


def sexes(animal):
    return [ANIMALS[animal][1]] if ANIMALS[animal][1] else list(SHARES)


NOBODY = ("F", np.zeros((3, 2), int), -1)


@every_kind
@every_model
@pytest.mark.parametrize("cohesion", [0.6, 1])
def test_two_members(detector, model, cohesion):
    solution, values = fitted(detector, model)
    (session,) = tabulate_fit(solution)
    pairs, coupling = Pairs(session.tabulated, session.seen), couple(session.tabulated, cohesion)
    alone = [
        sum(
            SHARES[sex] * two_members(detector, values, [member(detector, i, sex), NOBODY], 0)
            for sex in sexes(i)
        )
        for i in range(len(ANIMALS))
    ]
    apart, one = np.zeros((2, len(pairs.animals)))
    for place, (i, j) in enumerate(pairs.animals):
        for a, b in itertools.product(sexes(i), sexes(j)):
            members = [member(detector, i, a), member(detector, j, b)]
            ratio = two_members(detector, values, members, cohesion**2) / (alone[i] * alone[j])
            apart[place] += SHARES[a] * SHARES[b] * ratio
            one[place] += SHARES[a] * (a == b) * ratio
    assert len(apart) == 15
    np.testing.assert_allclose(pairs.ratios(coupling), [apart, one], rtol=1e-5, atol=1e-6)

    def both_seen(a, b):
        first, second = ((sex, NOBODY[1], None) for sex in (a, b))
        missed = ([first, NOBODY], [second, NOBODY], [first, second], [NOBODY, NOBODY])
        return [two_members(detector, values, m, cohesion**2) for m in missed] @ np.array(
            [-1, -1, 1, 1]
        )

    expected = (
        sum(SHARES[a] * SHARES[b] * both_seen(a, b) for a in SHARES for b in SHARES),
        sum(SHARES[a] * both_seen(a, a) for a in SHARES),
    )
    assert coupling.pairs_seen == pytest.approx(expected)


@every_kind
@every_model
def test_scores_from_the_tables_are_the_likelihoods(detector, model):
    solution, _ = fitted(detector, model)
    (session,) = tabulate_fit(solution)
    expected = solution.log_integrals(0)[1][solution.model.histories[0].of_animal]
    expected[:, -1] = 1  # by log D
    found = animal_scores(session.tabulated, session.seen) @ session.placement
    np.testing.assert_allclose(found, expected, atol=1e-7)


@every_kind
def test_sampled_groupmates_have_the_enumerated_chances(detector):
    solution, values = fitted(detector, "all", deaths=False)
    tabulated = tabulate_fit(solution)[0].tabulated
    known = tabulated.variants._replace(recorded=np.zeros((1, 2), int))
    sampler, trials = Sampler(replace(tabulated, variants=known)), tabulated.trials
    families = sampler.families(150_000, 0.9, np.random.default_rng(1), 0.5)
    seen = families.seen
    tables = np.zeros((seen.animals, 3, 2), int)
    tables[seen.owners, trials.occasions[seen.trials], trials.places[seen.trials]] = seen.counts
    first = np.flatnonzero(np.diff(families.group_of) == 0)
    assert families.size == 2
    for (i, a), (j, b) in (((2, "F"), (2, "F")), ((4, "F"), (2, "M")), ((5, "M"), (5, "F"))):
        members = [(sex, counts_of(detector, animal), None) for animal, sex in ((i, a), (j, b))]
        matches = np.ones(len(first), bool)
        for rows, (sex, counts, _) in zip((first, first + 1), members, strict=True):
            matches &= (tables[rows] == counts).all(axis=(1, 2)) & seen.possible[
                rows, int(sex == "M")
            ]
        weights = families.weights[families.group_of[first[matches]]]
        chance = SHARES[a] * (SHARES[b] + (a == b)) / 2
        expected = chance * two_members(detector, values, members, 0.81)
        assert len(weights) > 8
        assert weights.sum() == pytest.approx(expected, abs=4 * np.sqrt(weights @ weights))


@pytest.mark.parametrize("cohesion", [0.6, 1])
def test_unlike_members_whose_detections_were_summed(cohesion):
    solution, values = fitted("proximity", "classes", deaths=False)
    session = solution.model.data.sessions[0]
    summed = replace(session, detectors=replace(LAYOUT, effort=np.ones((2, 3))), summed=True)
    model = SpatialModel(
        replace(solution.model.data, sessions=(summed,)), solution.model.curve, MODELS["classes"]
    )
    (own,) = tabulate_fit(replace(solution, model=model))
    pairs, c = Pairs(own.tabulated, own.seen), cohesion**2

    def of_totals(i, j, c):
        """Over every pair of histories that has their totals. Both have a known sex."""
        p, q = (
            -np.expm1(-hazard("halfnormal", values, {"sex": ANIMALS[k][1]}, DISTANCES))
            for k in (i, j)
        )
        both = p * q + c * (np.minimum(p, q) - p * q)
        table, product = np.array([[1 - p - q + both, q - both], [p - both, both]]), 1.0
        for place in range(2):
            ways = [
                [h for h in itertools.product((0, 1), repeat=3) if sum(h) == total[place]]
                for total in (counts_of("proximity", k).sum(axis=0) for k in (i, j))
            ]
            product = product * sum(
                table[y, z, :, place].prod(axis=0) for y, z in itertools.product(*ways)
            )
        return product.sum()

    found, plain = (pairs.ratios(couple(own.tabulated, g)).apart for g in (cohesion, 0))
    for i, j in ((0, 1), (1, 4), (0, 5), (0, 4)):
        place = pairs.animals.tolist().index([i, j])
        expected = of_totals(i, j, c) / of_totals(i, j, 0)
        assert found[place] / plain[place] == pytest.approx(expected, rel=1e-6, abs=1e-6)
