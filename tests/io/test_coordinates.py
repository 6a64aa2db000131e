"""Degrees are projected or refused, and small local grids are left alone."""

import sys

import numpy as np
import pyproj
import pytest

CAPTURES = "animal,occasion,detector\na,1,A\n"
IN_DEGREES = "A,32.30,-27.80\nB,32.31,-27.80\nC,32.30,-27.79\n"


def distance(data):
    a, b = data.sessions[0].detectors.xy[:2]
    return np.hypot(*(a - b))


def true_distance(*ends):
    return pytest.approx(pyproj.Geod(ellps="WGS84").inv(*ends)[2], rel=1e-3)


@pytest.mark.parametrize(
    ("header", "crs", "expected"),
    [
        ("Longitude,Lat", None, "EPSG:32736"),
        ("x,y", "EPSG:4326", "EPSG:32736"),
        ("lon,lat", "EPSG:22236", "EPSG:22236"),
    ],
)
def test_degrees_are_projected(header, crs, expected, survey):
    data = survey(CAPTURES, f"detector,{header}\n{IN_DEGREES}", crs=crs)
    assert data.crs == expected
    assert distance(data) == true_distance(32.30, -27.80, 32.31, -27.80)
    assert "projected from WGS 84" in data.notes[0]


@pytest.mark.parametrize("crs", [None, "EPSG:32736"])
def test_x_and_y_that_look_like_degrees_are_refused(crs, refusal):
    message = refusal(CAPTURES, f"detector,x,y\n{IN_DEGREES}", crs=crs)
    assert "--crs EPSG:4326" in message
    assert "--crs local" in message


def test_a_grid_can_be_declared_local(survey):
    data = survey(CAPTURES, f"detector,x,y\n{IN_DEGREES}", crs="local")
    assert distance(data) == pytest.approx(0.01)


@pytest.mark.parametrize(("first", "last"), [(4.5, 15.5), (0, 11), (0.2, 0.8), (50, 61)])
def test_small_local_grids_are_not_degrees(first, last, survey):
    axis = np.linspace(first, last, 12)
    rows = [f"{i}-{j},{x},{y}" for i, x in enumerate(axis) for j, y in enumerate(axis)]
    data = survey(CAPTURES.replace("A", "0-0"), "\n".join(["detector,x,y", *rows]))
    assert (data.crs, data.warnings) == (None, ())
    assert data.sessions[0].detectors.xy.max() == last


def test_a_survey_across_the_date_line(survey):
    data = survey(CAPTURES, "detector,lon,lat\nA,179.99,-16.8\nB,-179.99,-16.8\n")
    assert distance(data) == true_distance(179.99, -16.8, -179.99, -16.8)


def test_a_stated_projection_is_kept_unless_it_stretches(survey):
    detectors = "detector,x,y\nA,500000,8000000\nB,501000,8000000\n"
    data = survey(CAPTURES, detectors, crs="EPSG:32736")
    assert (data.crs, distance(data)) == ("EPSG:32736", 1000)
    # At 58° north, Web Mercator nearly doubles distances.
    assert distance(survey(CAPTURES, detectors, crs="EPSG:3857")) == pytest.approx(529, abs=2)


def test_projected_columns_are_preferred(survey):
    data = survey(CAPTURES, "detector,lat,lon,easting,northing\nA,-27.8,32.3,431000,6924000\n")
    assert data.sessions[0].detectors.xy.tolist() == [[431000, 6924000]]


@pytest.mark.parametrize(
    ("rows", "crs", "cause"),
    [
        ("A,-27.8,132.3\n", None, "line 2: there is no longitude -27.8, latitude 132.3"),
        (IN_DEGREES + "D,32.3,27.8\n", None, "latitude 27.8 is over 1,000 km from the middle"),
        (IN_DEGREES, "UTM please", "is not a known coordinate system"),
    ],
)
def test_faulty_degrees(rows, crs, cause, refusal):
    assert cause in refusal(CAPTURES, f"detector,lon,lat\n{rows}", crs=crs)


def test_without_the_extra_the_remedy_is_its_install_command(refusal, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyproj", None)
    assert '".[geo]"' in refusal(CAPTURES, f"detector,lon,lat\n{IN_DEGREES}")
