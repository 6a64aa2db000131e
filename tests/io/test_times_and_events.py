"""Times of day, zones and part days; each event once; and Camtrap DP packages."""

import gzip
import json
import zipfile
from pathlib import Path

import numpy as np
import pytest

import scrgroup

DEPLOYMENTS = """deploymentID,locationID,latitude,longitude,deploymentStart,deploymentEnd
d1,L1,-25.00,31,2023-03-14T12:00:00+10:00,2023-03-16T12:00:00+10:00
d2,L1,-25.00,31,2023-03-16T12:00:00+10:00,2023-03-17T06:00:00+10:00
d3,L2,-25.01,31,2023-03-14T00:00:00+10:00,2023-03-18T00:00:00+10:00
d4,L2,-25.01,31,2023-03-14T00:00:00+10:00,2023-03-18T00:00:00+10:00
"""
OBSERVATIONS = """\
deploymentID,eventID,eventStart,observationLevel,observationType,count,individualID
d1,e1,2023-03-14T20:00:00Z,event,animal,3,a
d1,e1,2023-03-14T20:00:00Z,event,animal,3,b
d1,e1,2023-03-14T20:00:00Z,media,animal,3,a
d1,e1,2023-03-14T20:00:04Z,media,animal,3,a
d2,e2,2023-03-16T03:00:00Z,event,animal,1,a
d3,e3,2023-03-13T15:00:00Z,event,animal,1,a
d4,e4,2023-03-13T15:00:02Z,event,animal,1,a
d4,e5,2023-03-15T15:00:00Z,event,human,1,ranger
"""
RIGHT = [[0, 0, 1], [0, 1, 0], [0, 2, 0], [1, 1, 0]]


def effort_of(survey, header, *rows):
    detectors = f"detector,x,y,{header}\n" + "".join(f"A,0,0,{row}\n" for row in rows)
    data = survey("animal,date,detector\na,2023-03-14,A\n", detectors)
    return data.sessions[0].detectors.effort[0].tolist()


@pytest.mark.parametrize(
    ("rows", "effort"),
    [
        (["2023-03-14 12:00,2023-03-16 06:00"], [0.5, 1, 0.25]),
        (["3/14/2023 6:00 PM,3/15/2023 12:00 PM"], [0.25, 0.5]),
        (["2023-03-14 12:00,2023-03-15"], [0.5, 1]),
        (["2023-03-14T00:00+02:00,2023-03-16T00:00+02:00"], [1, 1]),
        (["2023-03-14 00:00:00,2023-03-15 00:00:00"], [1, 1]),
        (["2023-03-14 06:00,2023-03-14 12:00", "2023-03-14 18:00,2023-03-15 06:00"], [0.5, 0.25]),
        (["2023-03-14 06:00,2023-03-14 18:00", "2023-03-14 12:00,2023-03-15 06:00"], [0.75, 0.25]),
        (
            ["2023-03-14T12:00+02:00,2023-03-14T22:00Z", "2023-03-15T12:00+02,2023-03-15T17:00+01"],
            [0.5, 0.25],
        ),
    ],
)
def test_part_days(survey, rows, effort):
    assert effort_of(survey, "start,end", *rows) == effort


def test_times_in_columns_of_their_own(survey):
    header = "Setup_date,Setup_time,Retrieval_date,Retrieval_time"
    assert effort_of(survey, header, "2023-03-14,18:00,2023-03-15,06:00") == [0.25, 0.25]


def test_effort_agrees_with_counting_the_hours(survey):
    rng = np.random.default_rng(5)
    start = np.datetime64("2023-03-14T00:00")
    for _ in range(30):
        on, rows = np.zeros(6 * 24, dtype=bool), []
        for _ in range(rng.integers(1, 4)):
            a, b, off, back = (
                1 + rng.integers(4),
                *rng.integers(30, 140, size=1),
                *sorted(rng.integers(6, 140, size=2)),
            )
            hours = np.arange(len(on))
            on |= (a <= hours) & (hours < b) & ~((off <= hours) & (hours < back))
            rows.append(
                ",".join(str(start + np.timedelta64(60 * h + 30, "m")) for h in (a, b, off, back))
            )
        found = effort_of(survey, "start,end,Problem1_from,Problem1_to", *rows)
        halves = np.append(False, np.repeat(on, 2))[:-1].reshape(6, 48).mean(axis=1)
        assert found + [0] * (6 - len(found)) == pytest.approx(halves, abs=1e-7)


def test_utc_beside_no_zone_is_a_doubt(survey):
    captures = "animal,date,detector\na,2023-03-14T22:00Z,A\n"
    data = survey(captures, "detector,x,y,start,end\nA,0,0,2023-03-14,2023-03-16\n")
    assert "states no zone" in data.warnings[0]


def test_one_date_the_wrong_way_round_is_a_doubt(survey):
    rows = "".join(f"a,{day}/3/2021,A\n" for day in range(1, 7))
    assert "alone settles" in survey(f"animal,date,detector\n{rows}a,3/13/2021,A\n").warnings[0]


class TestEvents:
    TIMES = ("10:00:00", "10:00:20", "10:01:10", "10:20:00", "15:00:00")
    DETECTORS = "detector,x,y,start,end\nA,0,0,2023-03-14,2023-03-15\n"

    @pytest.mark.parametrize("between", [" ", ","])
    @pytest.mark.parametrize(("gap", "visits", "doubts"), [(None, 3, 2), (30, 2, 0), (0, 5, 0)])
    def test_a_burst_is_one_visit(self, survey, between, gap, visits, doubts):
        header = "animal,detector,date" + ",time" * (between == ",")
        rows = "".join(f"a,A,2023-03-14{between}{time}\n" for time in self.TIMES)
        data = survey(f"{header}\n{rows}", self.DETECTORS, detector="count", event_gap=gap)
        assert (data.describe()["detections"], len(data.warnings)) == (visits, doubts)

    @pytest.mark.parametrize(
        ("header", "row"),
        [
            ("date,hora", "2023-03-14,{}"),
            ("occasion,time", "1,{}"),
            ("occasion,DateTimeOriginal", "1,2023-03-14 {}"),
            ("date,time,event", "2023-03-14,{},photo"),
        ],
    )
    def test_times_are_found_in_any_column(self, survey, header, row):
        rows = "".join(f"a,A,{row.format(time)}\n" for time in self.TIMES)
        data = survey(f"animal,detector,{header}\n{rows}", detector="count")
        assert data.describe()["detections"] == 3

    def test_an_event_does_not_last_all_day(self, survey):
        rows = "a,A,2023-03-14 06:00,1\na,A,2023-03-14 18:00,1\nb,A,2023-03-14 19:00,2\n"
        data = survey(f"animal,detector,date,event\n{rows}", self.DETECTORS, detector="count")
        assert data.describe()["detections"] == 3

    def test_records_that_were_pasted_twice_are_a_doubt(self, survey):
        rows = "".join(f"1 a{n} 1 A\n" for n in range(8))
        assert survey(rows + "1 a1 1 A\n", detector="count").warnings == ()
        assert "every row stands 2 times" in survey(rows * 2, detector="count").warnings[0]

    def test_so_are_cameras_that_face_each_other(self, survey):
        rows = (f"{n}{side},{900 * n + 5 * (side == 'b')},0\n" for n in range(4) for side in "ab")
        data = survey("1 a 1 0a\n1 a 1 0b\n", "detector,x,y\n" + "".join(rows))
        assert "(0a and 0b)" in data.warnings[0]

    def test_the_gap_needs_counts_and_times(self, refusal):
        assert "goes with --detector count" in refusal("1 a 1 A\n", event_gap=5)
        assert "needs times of day" in refusal("1 a 1 A\n", event_gap=5, detector="count")

    def test_two_cameras_on_one_spot_are_a_doubt(self, survey):
        data = survey("1 a 1 A\n1 a 1 B\n", "detector,x,y\nA,0,0\nB,0,0\nC,90,0\n")
        assert "(A and B)" in data.warnings[0]


class TestCamtrapDP:
    @pytest.fixture
    def package(self, save):
        Path("dp/data").mkdir(parents=True)
        save("dp/data/obs.csv.gz", gzip.compress(OBSERVATIONS.encode()))
        save("dp/deployments.csv", DEPLOYMENTS)
        paths = {"observations": "data/obs.csv.gz", "deployments": ["deployments.csv"]}
        resources = [{"name": name, "path": path} for name, path in paths.items()]
        save("dp/datapackage.json", json.dumps({"resources": resources}))
        with zipfile.ZipFile("dp.zip", "w") as archive:
            for path in Path("dp").rglob("*.*"):
                archive.write(path)

    @pytest.mark.parametrize("path", ["dp", "dp.zip", "dp/datapackage.json"])
    def test_every_form_gives_events_at_stations_on_local_days(self, package, path):
        (session,) = scrgroup.read_survey(path, detector="count").sessions
        assert (session.animals, session.detectors.names) == (("a", "b"), ("L1", "L2"))
        assert session.detections.tolist() == RIGHT
        assert session.detectors.effort.tolist() == [[0.5, 1, 1, 0.25], [1, 1, 1, 1]]
        assert session.dates[0] == "2023-03-14"

    def test_stations_are_places_where_no_location_is_given(self, survey):
        deployments = DEPLOYMENTS.replace("L1", "").replace("L2", "")
        (session,) = survey(OBSERVATIONS, deployments, detector="count").sessions
        assert (session.detectors.names, session.detections.tolist()) == (("d1", "d3"), RIGHT)

    def test_a_station_may_be_measured_twice_but_not_moved(self, survey, refusal):
        near, far = (DEPLOYMENTS.replace("d2,L1,-25.00", f"d2,L1,{y}") for y in (-25.0001, -25.004))
        assert len(survey(OBSERVATIONS, near).sessions[0].detectors.names) == 2
        assert "at different places" in refusal(OBSERVATIONS, far)

    def test_an_event_that_only_pictures_record_is_a_doubt(self, survey):
        observations = OBSERVATIONS + "d3,e9,2023-03-15T15:00:00Z,media,animal,1,a\n"
        assert "no event row has then" in survey(observations, DEPLOYMENTS).warnings[0]

    def test_pictures_serve_where_only_they_name_animals(self, survey):
        observations = "".join(row for row in OBSERVATIONS.splitlines(True) if ",event," not in row)
        data = survey(observations, DEPLOYMENTS, detector="count")
        assert data.sessions[0].detections.tolist() == [[0, 1, 0]]

    @pytest.mark.parametrize(
        "path", ["../obs.csv", "/obs.csv", "data/../../obs.csv", "file:obs.csv"]
    )
    def test_nothing_outside_the_package_is_opened(self, package, save, path):
        save("obs.csv", OBSERVATIONS)
        text = Path("dp/datapackage.json").read_text().replace("data/obs.csv.gz", path)
        save("dp/datapackage.json", text)
        with pytest.raises(scrgroup.InputError, match=r"outside the package|has no \.\./obs"):
            scrgroup.read_survey("dp")

    @pytest.mark.parametrize(
        ("name", "content", "message"),
        [
            ("a.zip", "words", "cannot be unpacked"),
            ("a.json", "[1]", "does not give a path"),
            ("dp/data/obs.csv.gz", "words", "cannot be unpacked"),
        ],
    )
    def test_damage_is_named(self, package, save, name, content, message):
        with pytest.raises(scrgroup.InputError, match=message):
            scrgroup.read_survey(save(name, content).partition("/")[0])
