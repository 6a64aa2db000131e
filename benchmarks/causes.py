"""How often each test of the three causes rejects, in worlds that have one cause or none.

python benchmarks/causes.py [REPLICATES OF together] [REPLICATES OF ALL]
"""

import sys
import warnings
from dataclasses import replace

import machine

machine.use_one_core()

import numpy as np  # noqa: E402

import scrgroup  # noqa: E402
from scrgroup.scr.corrections._together import company  # noqa: E402

SEED, SIMULATIONS, DAYS_SD = 1, 99, 0.8
SOLITARY = {"aggregation": "solitary", "cohesion": "independent"}
WORLDS = {
    "solitary": SOLITARY,
    "solitary, cameras differ": {**SOLITARY, "detector_effects": {"sd": 0.833}},
    "solitary, patchy": {**SOLITARY, "placement": {"kind": "cox", "variance": 1, "range": 2}},
    "solitary, good and bad days": SOLITARY,
    "packs, cohesion 0": {"cohesion": "independent"},
    "packs, cohesion 0.6": {},
}
TESTS = ("together", "clustering", "detectors")


def draw(name: str, scenario, rng: np.random.Generator) -> scrgroup.SpatialData:
    """Good and bad days are effort that the survey does not record."""
    if "days" not in name:
        return scenario.draw(rng).data
    layout = scenario.layout
    days = rng.lognormal(-(DAYS_SD**2) / 2, DAYS_SD, layout.occasions)
    data = scenario.replace({"detectors.effort": layout.effort * days}).draw(rng).data
    return replace(data, sessions=(replace(data.sessions[0], detectors=layout),))


def main(replicates: int = 1000, fitted: int = 200) -> None:
    warnings.simplefilter("ignore", scrgroup.ScrgroupWarning)
    base = scrgroup.load_scenario("worlds").cells()[0].scenario
    pairwise = scrgroup.Correction.resolve({"kind": "pairwise", "draws": 1000})
    print(f"Percent rejected: together in {replicates} surveys, and the others in {fitted}")
    for index, (name, changes) in enumerate(WORLDS.items()):
        scenario, rng = base.replace(changes), np.random.default_rng([SEED, index])
        found: dict[str, list[float]] = {test: [] for test in TESTS}
        for replicate in range(replicates):
            data = draw(name, scenario, rng)
            found["together"].append(company(data.sessions, SIMULATIONS, rng).p_value)
            if replicate < fitted:
                for test in pairwise.apply(scenario.estimators[0].fit(data, rng), rng).tests:
                    if test.test in TESTS[1:]:
                        found[test.test].append(test.p_value)
        rates = (f"{test} {100 * np.mean(np.array(p) <= 0.05):5.1f}" for test, p in found.items())
        print(f"{name:28}", *rates, sep="  ", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
