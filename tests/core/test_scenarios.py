"""Loading, checking and sweeping scenarios."""

import pickle

import numpy as np
import pytest
from surveys import scenario

import scrgroup
from scrgroup import InputError

SWEEP = {
    "aggregation.kind": "fixed",
    "sweep": {"aggregation.size": [1, 4], "detection.g0": [0.1, 0.2, 0.3]},
}


def problems(changes):
    with pytest.raises(InputError) as caught:
        scenario(changes)
    return caught.value.problems


def detections(setting, **which):
    return setting.simulate(**which).sessions[0].detections.tolist()


def test_all_problems_are_reported_together():
    assert set(
        problems(
            {
                "replicats": 5,
                "detection.g0": 1.5,
                "detectors.spacing": "wide",
                "aggregation": {"kind": "fixed", "size": 100},
                "cohesion": {"kind": "shared", "strenght": 0.5},
                "analysis.corrections": ["none", "flecher"],
                "sweep": {"detection.sigma": [50, -1], "habitat.widht": [1], "seed": [1, 2]},
            }
        )
    ) == {
        "replicats: unknown setting; did you mean 'replicates'?",
        "detection.g0: must be less than or equal to 1 (got 1.5)",
        "detectors.spacing: must be a valid number (got 'wide')",
        "aggregation: groups of 100 do not fit in a population of 80",
        "cohesion.strength: must be given",
        "cohesion.strenght: unknown setting; did you mean 'strength'?",
        "analysis.corrections.1: unknown correction 'flecher'; did you mean 'fletcher'?",
        "in the sweep, detection.sigma: must be greater than 0 (got -1)",
        "habitat.widht: unknown setting; did you mean 'width'?",
        "sweep: seed belongs to the whole study, and cannot be swept",
    }


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"engine": "src"}, "unknown engine 'src'"),
        ({"population.density": 2}, "either size or density"),
        ({"population.size": 80.5}, "a whole number"),
        ({"population": {"density": 2}}, "A density is per square unit"),
        ({"population": 80}, "must be a table"),
        ({"detection.sigma": float("nan")}, "finite"),
        ({"detection.sigma": True}, "cannot be true"),
        ({"detection.function": "hazard-halfnormal"}, "takes lambda0 instead"),
        ({"habitat.buffer": 100}, "give one of"),
        ({"habitat": {"polygon": [[0, 0], [9, 9], [0, 9], [9, 0]]}}, "Self-intersection"),
        ({"habitat": {"polygon": "reserve.shp"}}, "use `file`"),
        ({"habitat": {"file": "absent.geojson"}}, "does not exist"),
        ({"detectors.count": 5}, "belongs to the random layout"),
        ({"detectors.effort": [1, 1]}, "one for each occasion"),
        ({"detectors": {"layout": "given", "points": [[1e6, 0], [1e6, 9]]}}, "none is in or near"),
        ({"detectors": {"layout": "random", "count": 9}, "habitat": {"buffer": 9}}, "not a buffer"),
        ({"aggregation": {"size": 4}}, "aggregation.kind: must be given"),
        (
            {
                "aggregation": {"kind": "poisson", "size": 3},
                "cohesion": {"kind": "pair", "correlation": 0.5},
            },
            "at most two",
        ),
        (
            {"aggregation": "pairs", "cohesion": {"kind": "pair", "correlation": -0.5}},
            "must lie between",
        ),
        ({"analysis.mask_spacing": 0.05}, "in kilometres"),
        ({"analysis.estimators": ["scr", "scr"]}, "listed twice"),
        ({"analysis.estimators": [{"kind": "scr", "model": "g0 ~ print(1)"}]}, "holds only names"),
        ({"sweep": {"detection.g0": 0.1}}, "needs a list"),
        ({"sweep": {"detection.g0": [0.1, 0.1]}}, "a value twice"),
    ],
)
def test_each_fault_names_its_cause(changes, message):
    (problem,) = problems(changes)
    assert message in problem


def test_a_size_that_does_not_divide_leaves_a_smaller_last_group_and_says_so():
    setting = scenario({"aggregation": {"kind": "fixed", "size": 7}})
    assert np.bincount(setting.simulation().population["group"])[1:].tolist() == [7] * 11 + [3]
    assert "remaining 3" in setting.notes[0]


def test_scenarios_are_immutable_hashable_and_portable():
    setting = scenario(SWEEP)
    with pytest.raises(ValueError, match="frozen"):
        setting.seed = 2
    with pytest.raises(TypeError):
        setting.sweep["detection.g0"] = (0.5,)
    copies = [
        scenario(SWEEP),
        pickle.loads(pickle.dumps(setting)),
        scrgroup.load_scenario(setting.to_dict()),
    ]
    assert {setting, *copies} == {setting}
    assert setting != setting.replace({"seed": 2})


def test_cells_are_every_combination():
    cells = scenario(SWEEP).cells()
    values = [(cell.scenario.aggregation.size, cell.scenario.detection.g0) for cell in cells]
    assert values == [(size, g0) for size in (1, 4) for g0 in (0.1, 0.2, 0.3)]
    assert list(scenario(SWEEP).replace({"detection.g0": 0.5}).sweep) == ["aggregation.size"]


def test_whole_tables_and_unquoted_names_can_be_swept():
    sweep = {
        "aggregation": ["solitary", {"kind": "poisson", "size": 3}],
        "detection": {"sigma": [60]},
    }
    cells = scenario({"sweep": sweep}).cells()
    assert [(c.scenario.truth["group_size"], c.scenario.truth["sigma"]) for c in cells] == [
        (1, 60),
        (3, 60),
    ]


def test_data_depend_on_the_seed_cell_and_replicate_alone():
    setting, cell = scenario(SWEEP), {"aggregation.size": 4, "detection.g0": 0.2}
    data = detections(setting, cell=cell, replicate=3)
    other_study = setting.replace(
        {"sweep": {"detection.g0": [0.2], "aggregation.size": [8, 4]}, "replicates": 5}
    )
    same_cell = {"detection.g0": 0.2, "aggregation.size": 4.0, "analysis.mask_spacing": 30}
    assert detections(other_study, cell=same_cell, replicate=3) == data
    assert detections(setting, cell=cell, replicate=4) != data
    assert detections(setting, cell=cell, replicate=3, seed=2) != data


def test_files_are_found_beside_the_scenario(tmp_path):
    (tmp_path / "sites.csv").write_text("detector,x,y\nnorth,500,900\nsouth,500,100\n")
    (tmp_path / "park.wkt").write_text("POLYGON ((0 0, 1000 0, 1000 1000, 0 1000, 0 0))")
    (tmp_path / "study.toml").write_text(
        'engine = "scr"\npopulation = { density = 30, per = "km2" }\nhabitat.file = "park.wkt"\n'
        'detectors = { layout = "file", file = "sites.csv", occasions = 3 }\n'
        "detection = { g0 = 0.2, sigma = 200 }\n",
        encoding="utf-16",
    )
    setting = scrgroup.load_scenario(tmp_path / "study.toml")
    layout = setting.simulate().sessions[0].detectors
    assert (layout.names, layout.occasions, setting.truth["D"]) == (("north", "south"), 3, 30)


@pytest.mark.parametrize("name", scrgroup.list_scenarios())
def test_built_in_scenarios_simulate_and_fit(name):
    setting = scrgroup.load_scenario(name)
    first = setting.replay(0, cell=setting.cells()[0].settings)
    assert first.status != "unconverged"
    assert first.estimates or first.tests
    if name.startswith(("bischof", "quickstart")) or name in ("corrections", "corrections-grid"):
        fit = setting.fit(setting.simulate(seed=1, cell={"aggregation.size": 1}))
        assert setting.truth["D"] == pytest.approx(0.32)
        row = fit.estimate("D", "fletcher")
        assert abs(np.log(row.estimate / 0.32)) < 4 * row.link_se


def test_cases_are_crossed_with_the_sweep():
    cases = {
        "plain": {},
        "trios": {"aggregation": {"kind": "fixed", "size": 3}, "detection": {"sigma": 60}},
    }
    setting = scenario({"cases": cases, "sweep": {"detection.g0": [0.1, 0.2]}})
    truths = [
        (cell.settings["case"], *map(cell.scenario.truth.get, ("group_size", "sigma", "g0")))
        for cell in setting.cells()
    ]
    assert truths == [
        ("plain", 1, 80, 0.1),
        ("plain", 1, 80, 0.2),
        ("trios", 3, 60, 0.1),
        ("trios", 3, 60, 0.2),
    ]
    assert setting.simulation(cell={"case": "trios"}).truth["group_size"] == 3
    assert scrgroup.load_scenario(setting.to_dict()) == setting
    assert problems({"cases": {"odd": {"detection.g0": 2}}})[0].startswith(
        "in the case 'odd', detection.g0"
    )
