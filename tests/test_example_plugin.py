"""A stranger's package, once installed, serves both engines from a scenario file."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

PLUGIN = Path(__file__).resolve().parents[1] / "docs" / "example-plugin"
COMMON = """
replicates = 150
aggregation = { kind = "fixed", size = 6 }
"""
SCENARIOS = {
    "sigma": """engine = "scr"
population = { size = 240 }
habitat = { width = 12, height = 12 }
detectors = { layout = "grid", rows = 6, columns = 6, spacing = 1.2 }
detection = { g0 = 0.3, sigma = 1 }
cohesion = { kind = "all-or-none" }
sweep = { "cohesion.share" = [0, 1] }
""",
    "phi": """engine = "cjs"
population = { size = 600, occasions = 5 }
survival = { phi = 0.7, cohesion = { kind = "all-or-none" } }
recapture = { p = 0.8 }
sweep = { "survival.cohesion.share" = [0, 1] }
""",
}
CLONES = """engine = "scr"
replicates = 60
population = { size = 240, distribution = "poisson" }
habitat = { width = 10, height = 10 }
detectors = { layout = "grid", rows = 5, columns = 5, spacing = 1.2, occasions = 3 }
detection = { function = "variable-power", lambda0 = 0.5, sigma = 1.4, power = 3 }
aggregation = { kind = "fixed", size = 4 }
cohesion = { kind = "all-or-none", share = 1 }
analysis = { corrections = ["none", "group-jackknife"], mask_spacing = 0.5 }
"""


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    target = tmp_path_factory.mktemp("site")
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--disable-pip-version-check"]
    install = [sys.executable, "-m", "pip", "install", *offline, "--target", target, PLUGIN]
    subprocess.run(install, check=True, capture_output=True)
    return {**os.environ, "PYTHONPATH": os.pathsep.join([str(target), str(PLUGIN.parents[1])])}


def metrics_of(scenario, environment):
    command = [sys.executable, "-m", "scrgroup", "run", scenario, "--jobs", "1", "--json"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)["metrics"]


@pytest.mark.long
def test_its_curve_is_recovered_and_its_correction_restores_coverage(environment, cli):
    assert not re.search(r"\._|import _", (PLUGIN / "scrgroup_all_or_none.py").read_text())
    Path("mine.toml").write_text(CLONES)
    rows = metrics_of("mine.toml", environment)
    found = {(r["parameter"], r["correction"], r["metric"]): r["value"] for r in rows}
    assert found["power", "none", "median"] == pytest.approx(3, rel=0.15)
    # Four clones double the true SE, which leaves 67%. The Monte Carlo error is 3% to 6%.
    assert found["D", "none", "coverage"] < 0.83 < found["D", "group-jackknife", "coverage"]


@pytest.mark.parametrize("parameter", SCENARIOS)
def test_its_cohesion_lowers_coverage_in_each_engine(parameter, environment, tmp_path, cli):
    (tmp_path / "mine.toml").write_text(SCENARIOS[parameter] + COMMON)
    alone, as_one = (
        row["value"]
        for row in metrics_of("mine.toml", environment)
        if (row["parameter"], row["correction"], row["metric"]) == (parameter, "none", "coverage")
    )
    # Six clones give a true SE that is 2.4 times the stated one, and so 58% coverage.
    assert as_one < 0.8 < alone
    assert "unknown cohesion 'all-or-none'" in cli("run", "mine.toml").err
