"""Files modelled on real faults, and real surveys that once could not be read."""

import pytest
from shared_files import DATA, SHARED, needs_shared

pytestmark = needs_shared


@pytest.fixture
def run(cli, monkeypatch):
    def run(folder, line):
        monkeypatch.chdir(SHARED / "cases" / folder)
        return cli(*line.split(), "--json")

    return run


CAMTRAP = "observations.csv deployments.csv"


@pytest.mark.parametrize(
    ("folder", "files", "right"),
    [
        ("date-columns-unrecognised", "captures.csv detectors.csv", {"effort": 438}),
        ("year-column", "two_year.csv detectors.csv", {"session": "2022"}),
        (
            "effort-id-column-read-as-effort",
            "captures.csv detectors.csv --effort effort.csv --detector count",
            {"effort": 230.34},
        ),
        ("merged-cells", "captures.xlsx detectors.csv", {"groups": 2}),
        ("placeholder-9999", "capt.txt trap.txt --no-animal 9999", {"animals": 0}),
        ("timezone", f"{CAMTRAP} --column detector=deploymentID", {"detections": 80}),
        ("part-days", "records.csv cameras.csv", {"effort": 250 - 5 / 24}),
        ("part-days", "captures.csv detectors.csv", {"effort": 218.75}),
        ("camtrapdp-rows-counted-twice", f"{CAMTRAP} --detector count", {"detections": 87}),
        ("paired-cameras-doubled", CAMTRAP, {"detectors": 25, "detections": 80}),
        ("paired-cameras-doubled", ". --detector count", {"detectors": 25, "detections": 87}),
    ],
)
def test_what_is_read(run, folder, files, right):
    last = run(folder, f"check {files}").json["data"]["sessions"][-1]
    assert {name: last[name] for name in right} == pytest.approx(right)


@pytest.mark.parametrize(
    ("folder", "files", "density"),
    [
        ("unidentified-rows", "captures_NA.csv detectors.csv", 0.674),
        ("session-files-mispaired", "capt.txt trap_Grid10.txt trap_Grid2.txt", 0.650),
        ("collapsed-counts", "daily.csv detectors.csv --detector count", 0.543),
    ],
)
def test_densities(run, folder, files, density):
    outcome = run(folder, f"fit {files} --per km2 --correct none")
    assert outcome.row("D")["estimate"] == pytest.approx(density, abs=0.0005)


@pytest.mark.parametrize(
    ("folder", "line", "message"),
    [
        ("placeholder-9999", "check capt.txt trap.txt", "--no-animal 9999"),
        ("unidentified-rows", "check captures_NA.csv detectors.csv", "12 rows left out"),
        (
            "collapsed-counts",
            "fit counts.csv detectors.csv --detector count --occasions 1 --correct none",
            "too high for g0",
        ),
        ("mistyped-coordinate", "check ../../data/wolves/capt.txt x40.csv", "line 2: detector '1'"),
        (
            "mistyped-coordinate",
            "check ../../data/wolves/capt.txt dropdigit.csv",
            "line 2: detector '1'",
        ),
        (
            "mistyped-coordinate",
            "check ../../data/wolves/capt.txt emptyfar.csv",
            "line 6: detector '5'",
        ),
    ],
)
def test_messages(run, folder, line, message):
    assert message in " ".join(run(folder, line).err.split())


def test_an_unknown_sex_is_the_same_however_it_is_written(run):
    line = "fit captures_{}.csv detectors.csv --model sigma~sex --correct none"
    coded, blank = (run("sex-unknown", line.format(way)).json["estimates"] for way in ("U", "NA"))
    assert coded == blank
    assert [row["at"]["sex"] for row in coded if row["parameter"] == "share"] == ["F", "M"]


@pytest.mark.parametrize(
    ("folder", "name"), [("secr-covariate-names", "Road"), ("../data/hyenas", "HumanIndex")]
)
def test_covariates_are_fitted_by_their_names(run, folder, name):
    document = run(folder, f"fit capt.txt trap.txt --model g0~{name} --correct none").json
    assert any(name in str(row) for row in document["diagnostics"]["coefficients"])


def test_the_leopards_in_a_shells_order(cli):
    traps = sorted((DATA / "leopards").glob("ms.chtrap*"), key=str)
    options = ("--no-animal", 9999, "--detector", "count", "--correct", "none", "--json")
    document = cli("fit", DATA / "leopards" / "ms.chcapt.txt", *traps, *options).json
    data = document["diagnostics"]["data"]
    assert (len(data["sessions"]), data["animals"], document["warnings"]) == (27, 425, [])


@pytest.mark.parametrize(
    "files",
    [
        "lions/detections.csv lions/cameras.csv",
        "solitary/servals.csv lions/cameras.csv",
        "wolves/capt.txt wolves/traps.txt --effort wolves/Oper.txt --detector count",
        "hyenas/capt.txt hyenas/trap.txt",
        "stoats/stoatcapt.txt stoats/stoattrap.txt",
        "stoats/stoat.xlsx",
        "stoats/capthist.rds",
        "bears/capt.txt bears/trap.txt",
        "ovenbirds/capt.txt ovenbirds/trap.txt --detector multi",
        "secr-demo/capt.txt secr-demo/trap.txt --detector multi",
        "grouped-grid/captures.csv grouped-grid/detectors.csv",
    ],
)
def test_clean_files_raise_no_doubt(run, files):
    assert run("../data", f"check {files}").json["warnings"] == []
