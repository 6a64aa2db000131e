"""Detections that were summed over occasions, and arrays that were laid over each other."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from scipy import stats
from surveys import grid_mask, scenario, sessions_of, summed, survey, with_session

import scrgroup
from scrgroup.scr._summed_occasions import with_timing

MASK = grid_mask()
LONG = {"detectors.occasions": 10, "detection.g0": 0.1, "population.size": 60}
PACKS = {
    "aggregation": {"kind": "fixed", "size": 4},
    "cohesion": {"kind": "shared", "strength": 0.9},
}
DETECTORS = pytest.mark.parametrize("detector", ["proximity", "count"])


def pairwise(data, seed=1):
    chosen = {"kind": "pairwise", "simulations": 19, "draws": 1000}
    return scrgroup.fit(data, mask=MASK, corrections=[chosen], seed=seed)


def found(fit, parameter):
    return next(row.estimate for row in fit.estimates if row.parameter == parameter)


@DETECTORS
def test_sums_of_solitary_animals_are_rejected_at_the_nominal_rate(detector):
    setting = scenario({**LONG, "detectors.type": detector})
    fits = [pairwise(summed(setting.simulate(seed=seed)), seed) for seed in range(20)]
    assert sum(fit.tests[0].p_value <= 0.05 for fit in fits) <= stats.binom.ppf(0.999, 20, 0.05)
    assert all("sums over occasions" in " ".join(fit.warnings) for fit in fits)


@DETECTORS
def test_sums_still_show_tight_groups(detector):
    data = survey({**LONG, **PACKS, "detectors.type": detector})
    timed, sums = pairwise(data), pairwise(summed(data))
    assert sums.estimate("D").estimate == pytest.approx(timed.estimate("D").estimate, rel=1e-4)
    assert sums.tests[0].p_value == 0.05
    assert found(sums, "cohesion") == pytest.approx(0.9, abs=0.1)
    assert found(sums, "groupmates") == pytest.approx(found(timed, "groupmates"), rel=0.25)


def test_nothing_depends_on_the_occasions_that_sums_were_put_on():
    data = survey({**LONG, **PACKS})
    one, other = pairwise(summed(data)), pairwise(with_session(data, summed=True))
    assert other.data.describe() == one.data.describe()
    assert other.tests[0].statistic == pytest.approx(one.tests[0].statistic, rel=1e-3)
    for name in ("D", "groupmates", "cohesion"):
        assert found(other, name) == pytest.approx(found(one, name), rel=1e-3)


@DETECTORS
@pytest.mark.parametrize(
    "options", [*({"model": f"g0 ~ {x}"} for x in ("b", "bk", "t", "T")), {"estimator": "group"}]
)
def test_what_needs_timing_is_refused_with_the_remedy(detector, options):
    with pytest.raises(scrgroup.InputError, match=r"sums over occasions.*--captures"):
        scrgroup.fit(summed(survey({"detectors.type": detector})), mask=MASK, **options)


def test_false_occasions_and_overlays_are_not_written(tmp_path):
    with pytest.raises(scrgroup.InputError, match="sums over occasions"):
        scrgroup.write_survey(summed(survey()), tmp_path)
    with pytest.raises(scrgroup.InputError, match="overlay several arrays"):
        scrgroup.write_survey(with_session(survey(), overlaid=2), tmp_path)


def test_a_pilot_of_sums_says_that_its_cohesion_is_rough():
    with pytest.warns(scrgroup.ScrgroupWarning) as caught:
        scrgroup.with_pilot(scenario(), pairwise(summed(survey(PACKS))))
    assert any("pilot's data are sums" in str(warning.message) for warning in caught)


def shuffled(data, rng):
    """The same survey, with its animals and detectors renamed and in another order."""
    (session,) = data.sessions
    layout = session.detectors
    animals, places = rng.permutation(len(session.animals)), rng.permutation(len(layout.names))
    animal, occasion, place = session.detections.T
    return with_session(
        data,
        animals=tuple(f"x{name}" for name in session.animals),
        groups=tuple(session.groups[at] for at in animals),
        detectors=replace(layout, xy=layout.xy[places], effort=layout.effort[places]),
        detections=np.column_stack([animals.argsort()[animal], occasion, places.argsort()[place]]),
    )


@DETECTORS
@pytest.mark.parametrize("seed", range(4))
def test_raw_captures_give_sums_their_timing_back(detector, seed):
    rng = np.random.default_rng(seed)
    effort = rng.choice([0.0, 1, 1], (36, 4))
    data = survey({**PACKS, "detectors.type": detector, "detectors.effort": effort}, seed)

    def histories(session):
        rows = session.detections
        return sorted((g, rows[rows[:, 0] == i, 1:].tolist()) for i, g in enumerate(session.groups))

    (timed,) = with_timing(with_session(summed(data), groups=()), shuffled(data, rng)).sessions
    assert not timed.summed
    assert histories(timed) == histories(data.sessions[0])
    assert np.array_equal(timed.detectors.effort, effort)


def test_other_captures_are_refused():
    data = survey()
    session = data.sessions[0]
    layout, rows = session.detectors, session.detections
    repeat = np.flatnonzero(np.diff(rows[:, 0]) == 0)[0]
    others = {
        "no animal has the detections": with_session(data, detections=np.delete(rows, repeat, 0)),
        "no detector stands at": with_session(data, detectors=replace(layout, xy=layout.xy + 9)),
        "has effort 8, not 4": with_session(
            data, detectors=replace(layout, effort=2 * layout.effort)
        ),
        "2 session": sessions_of(data, data),
        "sums over occasions too": summed(data),
    }
    for message, other in others.items():
        with pytest.raises(scrgroup.InputError, match=message):
            with_timing(summed(data), other)


@pytest.mark.parametrize(
    "options", [{}, {"likelihood": "conditional"}, {"distribution": "fixed"}, {"model": "D ~ x"}]
)
def test_overlaid_arrays_are_sessions_with_one_density(options):
    parts = [survey(seed=seed) for seed in (1, 2, 3)]
    rows, count = [], 0
    for (session,) in (part.sessions for part in parts):
        rows.append(session.detections + np.array([count, 0, 0]))
        count += len(session.animals)
    names = tuple(map(str, range(count)))
    pooled = with_session(parts[0], animals=names, groups=(), detections=np.concatenate(rows))
    overlaid, as_one, apart = (
        scrgroup.fit(data, mask=MASK, corrections=[], **options)
        for data in (with_session(pooled, overlaid=3), pooled, sessions_of(*parts))
    )
    density = overlaid.estimate("D")
    assert density.estimate == pytest.approx(as_one.estimate("D").estimate / 3, rel=1e-4)
    assert density.se == pytest.approx(as_one.estimate("D").se / 3, rel=1e-3)
    assert found(overlaid, "N_expected") == pytest.approx(found(as_one, "N_expected"), rel=1e-4)
    each = [row.estimate for row in apart.estimates if row.parameter == "D"]
    assert density.estimate == pytest.approx(np.mean(each), rel=0.005)


def test_sessions_may_overlay_different_numbers_of_arrays():
    data = survey()
    both = sessions_of(data, with_session(data, overlaid=4))
    fit = scrgroup.fit(both, buffer=300, model="D ~ session", corrections=[])
    first, second = (row.estimate for row in fit.estimates if row.parameter == "D")
    assert first == pytest.approx(4 * second, rel=1e-4)
    with pytest.raises(scrgroup.InputError, match="overlay several arrays"):
        scrgroup.fit(both, buffer=300, region=shapely.box(0, 0, 600, 600))


def bootstrap_by_sex(males):
    """``males`` picks them from the animals, in order of their numbers of detections."""
    data = survey({"population.size": 40})
    order = np.bincount(data.sessions[0].detections[:, 0]).argsort(kind="stable")
    sexes = np.full(len(order), "F", dtype=object)
    sexes[order[males]] = "M"
    bootstrap = {"kind": "bootstrap", "simulations": 99, "cohesion": "independent"}
    bootstrap["aggregation"] = {"kind": "poisson", "size": 2}
    return scrgroup.fit(
        with_session(data, covariates={"sex": sexes}),
        mask=grid_mask(75),
        model="g0 ~ sex",
        corrections=[bootstrap],
    )


def test_nothing_is_simulated_from_a_fit_that_ran_away():
    with pytest.raises(scrgroup.FitError, match="density has run away"):
        bootstrap_by_sex([0, 1])


def test_refits_that_run_away_are_reported_and_do_not_set_the_interval():
    fit = bootstrap_by_sex([0, 1, -2])
    assert fit.diagnostics["bootstrap"]["runaway"] > 5
    assert any("ran away" in warning for warning in fit.warnings)
    row = next(row for row in fit.estimates if row.label == "D" and row.correction == "bootstrap")
    assert row.se < 2 * row.estimate
