"""The real data sets, from their files as they are."""

import numpy as np
import pytest
import shapely
from shared_files import DATA, needs_shared, reference

from scrgroup.io.geo._habitat import read_habitat
from scrgroup.io.geo._masks import read_mask
from scrgroup.io.secr._saved_fit import read_secr_facts
from scrgroup.io.survey._read import read_survey
from scrgroup.io.survey._writers import write_survey

pytestmark = needs_shared

# Animals, detections, detectors, and the occasions of each session.
SIZES = {
    "stoats halfnormal": (20, 30, 94, [7]),
    "demo": (76, 235, 100, [5]),
    "wolves": (25, 562, 43, [119]),
    "lions": (21, 138, 100, [117]),
    "bears": (139, 282, 65, [10]),
    "ovenbirds": (103, 192, 44, [9, 10, 10, 10, 10]),
    "grouped grid": (38, 65, 144, [1]),
}


def read(name):
    case = reference(name)
    effort = DATA / case["effort"] if "effort" in case else None
    paths = DATA / case["captures"], DATA / case["detectors"]
    return read_survey(*paths, detector=case["detector"], effort=effort)


@pytest.mark.parametrize("name", SIZES)
def test_sizes_and_mask_spacing(name):
    data, case = read(name), reference(name)
    counts, layouts = data.describe(), [session.detectors for session in data.sessions]
    found = counts["animals"], counts["detections"], len(layouts[0].names)
    assert (*found, [layout.occasions for layout in layouts]) == SIZES[name]
    assert read_mask(DATA / case["mask"]).spacing == case["mask_spacing"]


@pytest.mark.parametrize("format", ["csv", "secr"])
@pytest.mark.parametrize("name", SIZES)
def test_round_trip(name, format, tmp_path, contents):
    data = read(name)
    paths = write_survey(data, tmp_path, format=format)
    assert contents(read_survey(*paths, detector=data.detector)) == contents(data)


def test_lions():
    data = read_survey(DATA / "lions/detections.csv", DATA / "lions/cameras.csv")
    (session,) = data.sessions
    assert len(set(session.groups)) == 6
    assert (session.dates[0], session.dates[-1]) == ("2021-09-17", "2022-01-11")
    assert (session.detectors.effort.sum(), session.detectors.ever_on.sum()) == (4470, 99)
    first = [session.animals.index("LF158"), session.dates.index("2021-10-03")]
    assert [*first, session.detectors.names.index("MYW65")] in session.detections.tolist()
    assert data.notes[-1].startswith("3 repeats")


def test_bears_have_a_sex():
    assert set(read("bears").sessions[0].covariates["sex"]) == {1, 2}


def test_stoats_are_the_same_from_text_workbook_and_r(contents):
    expected = contents(read("stoats halfnormal"))
    assert contents(read_survey(DATA / "stoats/stoat.xlsx")) == expected
    assert contents(read_survey(DATA / "stoats/capthist.rds")) == expected


def test_the_stoats_saved_fit():
    fit, case = read_secr_facts(DATA / "stoats/secr-fit.rds"), reference("stoats halfnormal")
    assert fit.coefficients == pytest.approx(
        [c["estimate"] for c in case["coefficients"]], rel=1e-5
    )
    errors = np.sqrt(np.diag(fit.covariance))
    assert errors == pytest.approx([c["se"] for c in case["coefficients"]], rel=1e-3)
    assert fit.loglik == pytest.approx(case["loglik"])
    assert (fit.collapsed, fit.converged, fit.unsupported) == (True, True, ())
    (session,), (original,) = fit.data.sessions, read("stoats halfnormal").sessions
    assert session.detectors.effort.tolist() == original.detectors.effort.tolist()
    assert places(session) == places(original)


def places(session):
    xy = session.detectors.xy.tolist()
    return sorted((session.animals[animal], xy[k]) for animal, _, k in session.detections)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["lions/reserve.shp", "bears/park.shp"])
def test_each_boundary_holds_its_mask(name):
    habitat, mask = read_habitat(DATA / name), read_mask((DATA / name).with_name("mask.csv"))
    assert shapely.contains_xy(habitat, mask.xy).all()
