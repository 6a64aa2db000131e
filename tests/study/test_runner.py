import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from surveys import scenario

import scrgroup

SWEPT = {
    "aggregation.kind": "fixed",
    "cohesion": {"kind": "shared", "strength": 1},
    "sweep": {"aggregation.size": [1, 4]},
}


def test_results_do_not_depend_on_the_number_of_workers():
    setting = scenario({**SWEPT, "detection.g0": 0.03})
    alone, together = (scrgroup.run(setting, jobs=jobs) for jobs in (1, 3))
    assert any(row["failures"] for row in alone.replicates)
    assert alone.to_dict() == together.to_dict()
    pd.testing.assert_frame_equal(alone.estimates(), together.estimates(), check_exact=True)


def test_results_do_not_depend_on_how_many_replicates_take_turns(monkeypatch):
    quick = {"kind": "pairwise", "simulations": 9, "draws": 1000}
    setting = scenario({**SWEPT, "detection.g0": 0.03, "analysis.corrections": ["none", quick]})
    studies = []
    for seconds in (0, 1000):
        monkeypatch.setattr("scrgroup.study._replicates._ROUND_SECONDS", seconds)
        studies.append(scrgroup.run(setting, jobs=1))
    alone, in_turns = studies
    assert any(row["failures"] for row in alone.replicates)
    pd.testing.assert_frame_equal(alone.estimates(), in_turns.estimates(), check_exact=True)


def test_any_replicate_can_be_replayed_and_failures_are_never_redrawn():
    setting = scenario({**SWEPT, "detection.g0": 0.03})
    study = scrgroup.run(setting, jobs=1)
    table = study.estimates().query("`aggregation.size` == 4")
    for row in table.query("parameter == 'D' and correction == 'none'").itertuples():
        data = setting.simulate(cell={"aggregation.size": 4}, replicate=row.replicate)
        assert setting.fit(data).estimate("D").estimate == row.estimate
    unfitted = table.query("failure == 'no spatial recaptures'")["replicate"]
    for replicate in unfitted:
        assert (
            setting.simulate(cell={"aggregation.size": 4}, replicate=replicate).describe()[
                "movements"
            ]
            == 0
        )
    counts = study.replicates[1]
    assert counts["failures"]["no spatial recaptures"] == len(unfitted) > 0
    assert counts["fitted"] + sum(counts["failures"].values()) == counts["attempted"] == 20
    assert "replicates failed" in study.warnings[0]


@pytest.mark.long
def test_clones_inflate_the_variance_by_their_group_size():
    """Four copies of each of n animals hold the information of n, so z-scores double."""
    study = scrgroup.run(scenario({**SWEPT, "population.size": 240}), replicates=500, jobs=2)
    metrics = study.metrics.sel(estimator="scr")

    def check(size, correction, parameter, metric, expected):
        found = metrics.sel({"aggregation.size": size}).sel(
            correction=correction, parameter=parameter, metric=metric
        )
        assert found["value"].item() == pytest.approx(expected, abs=4 * found["mcse"].item())

    for parameter in ("D", "sigma"):
        check(1, "none", parameter, "coverage", 0.95)
        check(4, "none", parameter, "coverage", 0.673)
        check(4, "none", parameter, "relative_variance", 4)
    check(4, "fletcher", "sigma", "coverage", 0.95)


def test_relative_variance_compares_like_with_like():
    sweep = {"aggregation.size": [4, 1], "cohesion.strength": [0.5, 0], "detection.g0": [0.2, 0.4]}
    study = scrgroup.run(scenario({**SWEPT, "sweep": sweep}), replicates=8, jobs=1)
    rows = study.estimates().query("parameter == 'D' and correction == 'none'")
    variance = rows.groupby(list(sweep))["estimate"].var()
    found = study.metrics["value"].sel(
        estimator="scr", correction="none", parameter="D", metric="relative_variance"
    )
    assert found.loc[4, 0.5, 0.4].item() == pytest.approx(
        variance[4, 0.5, 0.4] / variance[1, 0, 0.4]
    )
    assert found.loc[1, 0, 0.2].item() == 1


def test_a_faulty_plugin_costs_only_its_own_replicates():
    class Moody(scrgroup.Estimator):
        kind = "moody"

        def fit(self, data, rng):
            if (seen := data.describe()["animals"]) % 2:
                raise KeyError("odd")
            return scrgroup.Fit(
                estimator="moody", estimates=(scrgroup.Estimate(parameter="n", estimate=seen),)
            )

    study = scrgroup.run(
        scenario({"analysis.estimators": [Moody(), "scr"], "analysis.corrections": []}), jobs=1
    )
    moody, ordinary = study.replicates
    assert list(moody["failures"]) == ["KeyError: 'odd'"]
    assert 0 < moody["fitted"] < ordinary["fitted"] == 20
    assert "KeyError: 'odd'" in study.summary()


def test_a_study_in_which_nothing_can_be_fitted_still_reports(tmp_path):
    study = scrgroup.run(scenario({"detection.sigma": 1}), replicates=3, jobs=1)
    assert study.replicates[0]["fitted"] == 0
    assert study.to_dict()["metrics"] == []
    assert np.isnan(study.metrics["value"]).all()
    assert "failures.png" in [path.name for path in scrgroup.save(study, tmp_path)]


def test_a_script_needs_no_main_guard_to_send_its_own_plugin_to_workers(tmp_path):
    (tmp_path / "script.py").write_text(
        "import numpy as np, scrgroup\n"
        "@scrgroup.register\n"
        "class Trios(scrgroup.Aggregation):\n"
        "    kind = 'trios'\n"
        "    mean_size = property(lambda self: 3.0)\n"
        "    size_variance = property(lambda self: 0.0)\n"
        "    def draw_sizes(self, groups, rng): return np.full(groups, 3)\n"
        "scenario = scrgroup.load_scenario('quickstart')\n"
        "scenario = scenario.replace({'aggregation': 'trios', 'sweep': {}})\n"
        "print(scrgroup.run(scenario, replicates=4, jobs=2).replicates[0]['fitted'])\n"
    )
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, check=False
    )
    assert done.stdout == "4\n", done.stderr
