"""Each job is done in the browser, and gives the numbers of the command line."""

import json
import math
import re
import shlex
import zipfile
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import shapely
from pyproj import Transformer
from shared_files import DATA, needs_shared

import scrgroup
from scrgroup.app._uploads import MOST_BYTES

LIONS = DATA / "lions"
SHAPEFILE = [LIONS / f"reserve.{suffix}" for suffix in ("shp", "shx", "dbf", "prj")]
MARKUP = "<img src=x onerror=alert(1)>"


def repeated(visitor, cli, folder, link="Download everything"):
    """Run the command that the page shows, on the files that it gives. Also what the page got."""
    program, *words = shlex.split(visitor.here.locator(".command").inner_text())
    with zipfile.ZipFile(visitor.download(link, folder)) as archive:
        assert shlex.split(archive.read("command.txt").decode()) == [program, *words]
        words, out = (words[:-2], f"{words[-1]}/") if "--out" in words else (words, "none/")
        archive.extractall(members=[n for n in archive.namelist() if not n.startswith(out)])
        stored = [n for n in archive.namelist() if n in (f"{out}fit.json", f"{out}study.json")]
        return cli(*words, "--json").json, stored and json.loads(archive.read(stored[0]))


def assert_same(one, other, rows="estimates", keys=("estimate", "lower", "upper")):
    first, second = ([row[key] for row in doc[rows] for key in keys] for doc in (one, other))
    assert first
    np.testing.assert_allclose(np.array(first, float), np.array(second, float), rtol=1e-6)


def assert_reported(visitor, *values):
    """The report in the page opens with these, to its three figures."""
    lead = visitor.here.frame_locator(".report").locator(".lead").inner_text()
    shown = [float(n.replace(",", "")) for n in re.findall(r"\d[\d,]*(?:\.\d+)?", lead)]
    for value in values:
        assert pytest.approx(value, rel=0.006) in shown, lead


def assert_forecast(visitor, cli, folder):
    visitor.settle()
    facts = repeated(visitor, cli, folder, "Download its files")[0]["diagnostics"]
    errors = re.findall(r"error of ([\d.]+)%", visitor.here.locator(".answer").inner_text())
    assert errors == [f"{100 * facts[key]:.1f}" for key in ("rse_present", "rse_expected")]
    return facts


def waypoints(visitor, folder):
    visitor.settle()
    points = ElementTree.parse(visitor.download("Download GPX", folder)).findall("{*}wpt")
    return {p.findtext("{*}name"): (float(p.get("lon")), float(p.get("lat"))) for p in points}


def test_design(visitor, cli, tmp_path):
    visitor.see("If it is 12 per 100 km²")
    visitor.control("Cameras: slider").fill("24")
    visitor.control("Cohesion: slider").fill("0.5")
    visitor.enter("Days", 90)
    visitor.see(re.compile("--detectors 24 --occasions 90 .* --cohesion 0.5$"))
    grid = assert_forecast(visitor, cli, tmp_path)
    own = scrgroup.design_scenario(
        scenario=scrgroup.load_scenario("reserve").replace(
            {"cases": {}, "detection": {"g0": 0.1, "sigma": 1}}
        ),
        **{"detectors": 24, "occasions": 90, "home_range": 60, "trap_rate": 0.05, "cohesion": 0.5},
    )
    expected = scrgroup.evaluate_design(own).diagnostics["rse_expected"]
    assert grid["rse_expected"] == pytest.approx(expected)

    before, mouse = waypoints(visitor, tmp_path), visitor.page.mouse
    visitor.here.get_by_label("Camera D5", exact=True).locator(".dot").hover()
    dot = visitor.here.get_by_label("Camera D5", exact=True).locator(".dot").bounding_box()
    x, y = dot["x"] + dot["width"] / 2, dot["y"] + dot["height"] / 2
    mouse.down()
    mouse.move(x + 30, y - 30, steps=3)
    mouse.up()
    visitor.see("24 cameras, placed by hand")
    visitor.press("Add")
    mouse.click(x, y)
    visitor.see("25 cameras, placed by hand")
    visitor.press("Remove")
    visitor.here.get_by_label("Camera D9", exact=True).locator(".dot").click()
    visitor.see("24 cameras, placed by hand")
    after = waypoints(visitor, tmp_path)
    assert (before.keys() - after.keys(), after.keys() - before.keys()) == ({"D9"}, {"D25"})
    assert after["D25"] == pytest.approx(before["D5"], abs=0.003)  # two pixels
    east, north = (new - old for new, old in zip(after["D5"], before["D5"], strict=True))
    assert north > 0.02
    assert east * math.cos(math.radians(after["D5"][1])) == pytest.approx(north, rel=0.1)
    assert after["D1"] == before["D1"]
    edited = assert_forecast(visitor, cli, tmp_path)
    visitor.see("Red marks 1 camera outside")  # the one that was moved, which still counts
    assert edited["detectors"] == 24

    visitor.enter("Detections per camera-day", 50)
    visitor.see("Divide a rate per 100 camera-days", within=".problem")
    visitor.enter("Detections per camera-day", 0.05)
    visitor.see("Download GPX")
    assert waypoints(visitor, tmp_path) == after

    visitor.press("Optimise")
    visitor.see("24 cameras for 90 days, optimised for the number present", within=".rows")
    visitor.see("24 cameras for 90 days, placed by hand", within=".rows")
    best = assert_forecast(visitor, cli, tmp_path)
    assert best["rse_present"] < edited["rse_present"]
    search = shlex.split(visitor.here.locator("pre").last.inner_text())[1:]
    found = cli(*search, "--json").json["diagnostics"]["sites"]
    downloaded = scrgroup.read_detectors(visitor.download("Download CSV", tmp_path))
    np.testing.assert_allclose(downloaded.xy, [[s["x"], s["y"]] for s in found], rtol=0, atol=0.01)
    visitor.press("Undo")
    visitor.see("24 cameras, placed by hand")
    assert waypoints(visitor, tmp_path) == after
    assert "A survey design" in visitor.download("Download a report", tmp_path).read_text("utf-8")


def test_analyse_mends_a_column_and_keeps_text_as_text(visitor, cli, tmp_path):
    cli("examples", "plain")
    captures = Path("plain/captures.csv").read_text().replace("animal,", f"{MARKUP},", 1)
    Path(name := "my <b>wolves.csv").write_text(captures.replace("A1,", f"{MARKUP},"))
    visitor.open("Analyse")
    visitor.see("Nothing in the files is in doubt")
    visitor.drop(name, "plain/detectors.csv")
    visitor.see("no column for the animal", within=".problem")
    visitor.choose(f"Role of {MARKUP} in my _b_wolves.csv", "Animal")
    visitor.see("Nothing in the files is in doubt")

    with Path("huge.csv").open("wb") as huge:
        huge.truncate(MOST_BYTES + 1)
    visitor.drop("huge.csv")
    visitor.see("the app takes 100 MB at once", within=".problem")
    visitor.control("Whether it was detected before").check()
    visitor.here.get_by_text("More choices").click()
    visitor.choose("Allow for groups by", "Your group labels (cluster)")
    visitor.see("--correct cluster --model 'g0 ~ b'")
    visitor.press("Fit the model")
    visitor.see("Download the report")
    again, stored = repeated(visitor, cli, tmp_path)
    files = "plain/captures.csv", "plain/detectors.csv"
    plain = cli(
        "fit", *files, "--model", "g0 ~ b", "--per", "100km2", "--correct", "none", "--json"
    )
    assert_same(again, stored)
    row = next(row for row in again["estimates"] if row["correction"] == "cluster")
    assert row["estimate"] == pytest.approx(plain.row("D")["estimate"], rel=1e-4)
    assert_reported(visitor, row["estimate"], row["lower"], row["upper"])
    visitor.control("Whether it was detected before").uncheck()
    visitor.see("for earlier files or settings")
    assert visitor.page.locator("img[src=x]").count() == 0


def test_analyse_takes_capture_histories(visitor, cli, tmp_path):
    cli("examples", "plain")
    visitor.open("Analyse")
    visitor.drop("plain/birds.inp")
    visitor.here.get_by_role("group", name="Survival differs by").get_by_label("Sex").check()
    visitor.see("--model 'phi ~ sex'")
    visitor.press("Fit the model")
    visitor.see("Download the report")
    again, stored = repeated(visitor, cli, tmp_path)
    plain = cli("cjs", "fit", "plain/birds.inp", "--model", "phi ~ sex; p ~ 1", "--json").json
    assert_same(plain, stored)
    assert_same(again, stored)
    assert_reported(visitor, plain["estimates"][0]["estimate"])


def test_sensitivity(visitor, cli, tmp_path):
    visitor.open("Sensitivity")
    visitor.press("Fit the survey on the Analyse page")
    visitor.see("The fit of the example captures.csv")
    visitor.set_range("sensitivity-sizes", 3, 4)
    visitor.set_range("sensitivity-cohesions", 0.5, 0.5)
    visitor.enter("Simulated surveys of each", 5000)
    visitor.see("--group-size 3,4 --cohesion 0.5 --replicates 5000")
    visitor.press("Run the study")
    visitor.see(re.compile(r"^[\d,]+ of 10,000 surveys$"))
    visitor.open("Correct")  # the other pages go on working
    visitor.see("Download the report")
    visitor.open("Sensitivity")
    visitor.press("Cancel")
    visitor.see("of 10,000 surveys are kept")

    visitor.enter("Simulated surveys of each", 4)
    visitor.see("--replicates 4 ")
    visitor.press("Run the study")
    visitor.see("Download the report")
    again, stored = repeated(visitor, cli, tmp_path)
    assert_same(again, stored, "metrics", ["value"])
    assert {row["correction"] for row in stored["metrics"]} >= {"none", "pairwise"}

    visitor.open("Design")
    visitor.control("From a pilot").check()
    visitor.see("--pilot results")
    facts = assert_forecast(visitor, cli, tmp_path)
    pilot = scrgroup.load("results").estimate("D").estimate
    area = scrgroup.load_scenario("reserve").shape.area / 1e8
    assert facts["animals_present"] == pytest.approx(pilot * area)


def test_correct(visitor, cli, tmp_path):
    visitor.open("Correct")
    visitor.enter("Estimate", 2.4)
    visitor.enter("Standard error", 0.5)
    visitor.enter("Unit", MARKUP)
    visitor.control("A variance inflation factor (c-hat)").check()
    visitor.see(re.compile("--estimate 2.4 --se 0.5 .*alert.* --chat 2 "))
    visitor.settle()
    again, stored = repeated(visitor, cli, tmp_path)
    row = cli("correct", "--estimate", 2.4, "--se", 0.5, "--chat", 2, "--json").row("D", "c-hat")
    assert_same(again, stored)
    assert_reported(visitor, row["lower"], row["upper"])
    assert MARKUP in visitor.here.frame_locator(".report").locator(".lead").inner_text()

    Path("counts.csv").write_text("count\n12\n30\n7\n19\n")
    visitor.control("The animals seen on each array").check()
    visitor.enter("Different animals on each array", tmp_path / "counts.csv")
    visitor.control("Several, pasted as a table").check()
    visitor.enter("Paste from a spreadsheet", table := "site\testimate\tse\nA\t3.1\t0.4\nB\t7\t1.5")
    visitor.see("the counts as whole numbers", within=".problem")
    assert visitor.control("Paste from a spreadsheet").input_value() == table
    visitor.enter("Different animals on each array", "12 30\n7, 19")
    visitor.see(re.compile("correct estimates.csv .* 12,30,7,19 "))
    visitor.settle()
    again, stored = repeated(visitor, cli, tmp_path)
    assert Path("estimates.csv").read_text() == table
    assert_same(again, stored)
    assert [row["estimate"] for row in stored["estimates"]] == [3.1, 7] * 2


@needs_shared
def test_the_lions_go_from_their_files_to_a_report(visitor, cli, tmp_path):
    visitor.open("Analyse")
    visitor.drop(*(files := (LIONS / "detections.csv", LIONS / "cameras.csv")), *SHAPEFILE)
    visitor.see("month-first")
    visitor.press("Fit the model")
    visitor.see("Download the report")
    with zipfile.ZipFile(visitor.download("Download everything", tmp_path)) as archive:
        number, row = json.loads(archive.read("results/fit.json"))["answers"]
    options = "--habitat", SHAPEFILE[0], "--per", "100km2", "--json"
    assert [number, row] == cli("fit", *files, *options).json["answers"]
    assert (round(number["estimate"]), round(number["lower"])) == (21, 21)
    assert_reported(visitor, row["estimate"], row["lower"], row["upper"])
    report = visitor.download("Download the report", tmp_path).read_text(encoding="utf-8")
    assert f"{row['estimate']:.3g} per 100 km²" in report


@needs_shared
def test_the_lions_reserve_becomes_a_gpx_file(visitor, tmp_path):
    with zipfile.ZipFile(tmp_path / "reserve.zip", "w") as archive:
        for file in SHAPEFILE:
            archive.write(file, f"gis/{file.name}")
    visitor.drop(tmp_path / "reserve.zip")
    visitor.enter("Cameras", 30)
    visitor.see("--habitat reserve.shp --detectors 30 ")
    to_utm = Transformer.from_crs(4326, 32736, always_xy=True).transform
    cameras = [shapely.Point(to_utm(*place)) for place in waypoints(visitor, tmp_path).values()]
    assert scrgroup.read_habitat(SHAPEFILE[0]).contains(cameras).sum() == 30

    visitor.enter("Days", 10)  # a hundred cameras for longer take seconds to forecast
    visitor.press("Remove all, and show the example")
    visitor.see("This example is invented")
    visitor.drop(*SHAPEFILE, LIONS / "cameras.csv")
    visitor.see("100 cameras, from cameras.csv")
    first = to_utm(*waypoints(visitor, tmp_path)["MYW01"])
    assert first == pytest.approx((439083.9761, 6936577.096), abs=0.01)


def test_no_page_is_wider_than_a_phone(visitor):
    visitor.page.set_viewport_size({"width": 360, "height": 700})
    for page, text in (
        ("Design", "Download GPX"),
        ("Analyse", "is read as"),
        ("Sensitivity", "It tries"),
        ("Correct", "Download the report"),
    ):
        visitor.open(page)
        visitor.see(text)
        assert visitor.page.evaluate("document.documentElement.scrollWidth") <= 360, page
