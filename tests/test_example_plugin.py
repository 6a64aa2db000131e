"""A stranger's package, once installed, serves both engines from a scenario file."""

import json
import os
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


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    target = tmp_path_factory.mktemp("site")
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--disable-pip-version-check"]
    install = [sys.executable, "-m", "pip", "install", *offline, "--target", target, PLUGIN]
    subprocess.run(install, check=True, capture_output=True)
    return {**os.environ, "PYTHONPATH": str(target)}


@pytest.mark.parametrize("parameter", SCENARIOS)
def test_its_cohesion_lowers_coverage_in_each_engine(parameter, environment, tmp_path, cli):
    (tmp_path / "mine.toml").write_text(SCENARIOS[parameter] + COMMON)
    command = [sys.executable, "-m", "scrgroup", "run", "mine.toml", "--jobs", "1", "--json"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    alone, as_one = (
        row["value"]
        for row in json.loads(done.stdout)["metrics"]
        if (row["parameter"], row["correction"], row["metric"]) == (parameter, "none", "coverage")
    )
    # Six clones give a true SE that is 2.4 times the stated one, and so 58% coverage.
    assert as_one < 0.8 < alone
    assert "unknown cohesion 'all-or-none'" in cli("run", "mine.toml").err
