"""Habitat covariates from rasters and polygons."""

import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyogrio
import pyproj
import pytest
import rasterio
import shapely
from surveys import grid_mask, survey, with_session

import scrgroup
from scrgroup import InputError
from scrgroup.io.geo._projection import Projection
from scrgroup.scr._options import FitOptions

UTM, CORNER = "EPSG:32736", np.array([400_000.0, 7_200_000])
MASK = scrgroup.Mask(xy=grid_mask(100).xy + CORNER, spacing=100)
CRS = Projection(UTM)
CRS.centre, CRS.stated = tuple(CORNER + 600), None


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def raster(surface, pixel=20, low=-1000, high=2200, *, origin=CORNER, file="map.tif", **profile):
    """``surface`` takes offsets from the origin."""
    along = np.arange(low + pixel / 2, high, pixel)
    pixels = np.asarray(surface(*np.meshgrid(along, along[::-1])), dtype=float)
    place = rasterio.Affine(pixel, 0, origin[0] + low, 0, -pixel, origin[1] + high)
    size = {"width": len(along), "height": len(along), "count": 1, "dtype": "float64"}
    with rasterio.open(file, "w", transform=place, **size, **{"crs": UTM, **profile}) as out:
        out.write(pixels, 1)
    return file


def sampled(*files, text="v", mask=MASK, name="v", crs=CRS):
    layers = tuple(scrgroup.read_layer(file, name=name, crs=crs) for file in files)
    return FitOptions(model=f"D ~ {text}", layers=layers).with_covariates(mask)


def halves(file, *, gap=0, degrees=False, split=600):
    boxes = [shapely.box(-900, -900, split - gap, 2100), shapely.box(split, -900, 2100, 2100)]
    shapes = shapely.transform(boxes, lambda xy: xy + CORNER)
    if degrees:
        move = pyproj.Transformer.from_crs(UTM, "EPSG:4326", always_xy=True).transform
        shapes = shapely.transform(shapes, lambda xy: np.column_stack(move(*xy.T)))
    fields = [
        np.array(["wood", "open"], object),
        np.array([1.234, 5]),
        np.array([None, "x"], object),
    ]
    pyogrio.raw.write(
        file,
        shapely.to_wkb(shapes),
        fields,
        ["cover", "prey", "memo"],
        geometry_type="Polygon",
        crs="EPSG:4326" if degrees else UTM,
    )
    return file


X, Y = (MASK.xy - CORNER).T


@pytest.mark.parametrize("file", ["map.tif", "map.asc"])
def test_a_fine_raster_gives_the_mean_and_classes_the_centre(file):
    raster(lambda x, y: (x // 20) ** 2 + 7 * (y // 20), file=file)
    centre = (X // 20) ** 2 + 7 * (Y // 20)
    assert sampled(file).covariates["v"] == pytest.approx(centre + 2)  # the mean of (-2..2)²
    assert sampled(file, text="C(v)").covariates["v"] == pytest.approx(centre)


def test_a_coarse_raster_gives_the_pixel_at_the_centre():
    mask = sampled(raster(lambda x, y: x + y / 7, pixel=400, low=-400, high=1600))
    assert mask.covariates["v"] == pytest.approx(X // 400 * 400 + 200 + (Y // 400 * 400 + 200) / 7)


def test_a_raster_in_degrees_is_projected():
    lonlat = pyproj.Transformer.from_crs(UTM, "EPSG:4326", always_xy=True).transform(*MASK.xy.T)
    start = np.min(lonlat, axis=1)
    raster(lambda x, y: x + 2 * y, 1e-4, -0.01, 0.02, origin=start, crs="EPSG:4326")
    expected = lonlat[0] - start[0] + 2 * (lonlat[1] - start[1])
    assert sampled("map.tif").covariates["v"] == pytest.approx(expected, abs=1.5e-4)  # half a pixel
    with pytest.raises(InputError, match="--crs"):
        sampled("map.tif", crs=None)


def test_only_a_window_of_a_world_map_is_read():
    size = {"width": 360_000, "height": 180_000, "count": 1, "dtype": "float32", "nodata": -1}
    place = rasterio.Affine(0.001, 0, -180, 0, -0.001, 90)
    sparse = {"tiled": True, "sparse_ok": True, "blockxsize": 1024, "blockysize": 1024}
    with rasterio.open("w.tif", "w", crs="EPSG:4326", transform=place, **size, **sparse) as out:
        out.write(np.full((500, 500), 2.5), 1, window=((115_000, 115_500), (211_800, 212_300)))
    assert set(sampled("w.tif").covariates["v"]) == {2.5}


@pytest.mark.parametrize("profile", [{"nodata": -5}, {}])
def test_no_data_stays_out_of_a_mean(profile):
    gap = profile.get("nodata", -9999)
    raster(lambda x, y: np.where(x % 100 < 20, gap, 3.5), **profile)
    assert set(sampled("map.tif").covariates["v"]) == {3.5}


def test_a_few_cells_borrow_and_many_are_refused():
    mask = sampled(raster(lambda x, y: np.where((x < 100) & (y < 100), np.nan, 3.5)))
    assert set(mask.covariates["v"]) == {3.5}
    assert "1 of 144 cells at its edges" in mask.notes[-1]
    with pytest.raises(InputError, match=r"36 of 144 cells \(25.0% of the area\).*--habitat"):
        sampled(raster(lambda x, y: x, low=-900, high=2100, origin=CORNER + np.array([1200, 0])))
    with pytest.raises(InputError, match=r"no v anywhere.*right file"):
        sampled(raster(lambda x, y: x, origin=CORNER + 30_000))


def test_codes_taken_as_numbers_are_doubted():
    raster(lambda x, y: x // 400 % 3)
    assert "write C(v)" in sampled("map.tif").warnings[0]
    assert not sampled("map.tif", text="C(v)").warnings


@pytest.mark.parametrize("degrees", [False, True])
@pytest.mark.parametrize("file", ["zones.shp", "zones.gpkg", "zones.geojson"])
def test_each_attribute_of_polygons_is_a_covariate(file, degrees):
    found = sampled(halves(file, degrees=degrees), text="cover + Prey", name=None).covariates
    assert found["cover"].tolist() == np.where(X < 600, "wood", "open").tolist()
    assert found["prey"] == pytest.approx(np.where(X < 600, 1.234, 5))


def test_faults():
    assert (
        len(set(sampled(halves("edge.gpkg", split=650), text="prey", name=None).covariates["prey"]))
        == 2
    )
    Path("cut.tif").write_bytes(Path(raster(lambda x, y: x)).read_bytes()[:9000])
    Path("table.csv").write_text("x,y,v\n1,2,3\n")
    with_v = replace(MASK, covariates={"v": X})
    for files, options, message in (
        ([halves("gap.gpkg", gap=400)], {"name": "prey", "text": "prey"}, "48 of 144 cells"),
        ([halves("both.gpkg", gap=-300)], {"name": "prey", "text": "prey"}, "overlap and differ"),
        (["gap.gpkg"], {}, "has no covariate 'v'"),
        (["map.tif", "map.tif"], {}, "is in both"),
        (["map.tif"], {"mask": with_v}, "both the mask and map.tif"),
        (["map.tif"], {"name": "x"}, "cannot be called 'x'"),
        (["cut.tif"], {}, "cannot be read"),
        (["table.csv"], {}, "goes with --mask"),
        (["mop.tif"], {}, "did you mean map.tif"),
    ):
        with pytest.raises(InputError, match=message):
            sampled(*files, **options)


def test_the_missing_extra_is_named(monkeypatch):
    raster(lambda x, y: x)
    monkeypatch.setitem(sys.modules, "rasterio", None)
    with pytest.raises(InputError, match=r"pip install.*geo"):
        scrgroup.read_layer("map.tif")


@pytest.fixture(scope="module")
def data():
    simulated = survey()
    detectors = simulated.sessions[0].detectors
    return with_session(simulated, detectors=replace(detectors, xy=detectors.xy + CORNER))


def square(low, high):
    return shapely.box(*(CORNER + low), *(CORNER + high))


def assert_as_the_coordinate(data, **options):
    """A raster of x itself must give the fit of D ~ x, on whatever masks are made."""
    layer = scrgroup.read_layer(
        raster(lambda x, y: x + 0.5, pixel=2.5, low=-400, high=1600), name="v"
    )
    options = {"corrections": (), **options}
    ours = scrgroup.fit(data, model="D ~ v", covariates=layer, **options)
    theirs = scrgroup.fit(data, model="D ~ x", **options)
    assert ours.warnings == theirs.warnings
    for one, other in zip(ours.estimates, theirs.estimates, strict=True):
        assert (one.estimate, one.se) == pytest.approx((other.estimate, other.se), rel=2e-3)
    return ours


@pytest.mark.parametrize(
    "options",
    [{}, {"habitat": square(0, 1200)}, {"mask": MASK, "region": square(200, 700)}],
    ids=["automatic", "habitat", "mask and region"],
)
def test_every_mask_of_a_fit_is_sampled(data, options):
    assert_as_the_coordinate(data, **options)


@pytest.mark.parametrize(
    ("buffer", "spacing", "fault"),
    [(100, 25, "too small"), (100, 10, "too small"), (400, 200, "coarse")],
)
def test_the_checks_of_a_mask_see_the_layer_beyond_it(data, buffer, spacing, fault):
    assert fault in " ".join(
        assert_as_the_coordinate(data, buffer=buffer, spacing=spacing).warnings
    )


def test_a_region_beyond_the_buffer_is_sampled(data):
    assert_as_the_coordinate(data, region=square(-300, 700))


def test_the_bootstrap_refits_with_a_layer(data):
    grouping = {"aggregation": "solitary", "cohesion": "independent"}
    bootstrap = {"kind": "bootstrap", "simulations": 40, **grouping}
    fit = assert_as_the_coordinate(data, mask=MASK, corrections=[bootstrap])
    assert fit.diagnostics["bootstrap"]["fitted"] >= 39


def test_the_commands(data, cli):
    files = [*map(str, scrgroup.write_survey(data, "out"))]
    flags = [
        "--crs",
        UTM,
        "--correct",
        "none",
        "--covariate",
        halves("zones.geojson", degrees=True),
    ]
    flags += ["--covariate", "height=" + raster(lambda x, y: y + 0.5)]
    models = ["--model", "D ~ 1", "--model", "D ~ cover + s(height, k=3)"]
    outcome = cli("fit", *files, *flags, *models, "--json")
    assert outcome.code == 0, outcome.err
    assert {row["n_parameters"] for row in json.loads(outcome.out)["models"]} == {3, 6}
    assert "did you mean 'height'" in cli("fit", *files, *flags, "--model", "D ~ hieght").err
    published = [
        "--estimate",
        "0.5",
        "--se",
        "0.1",
        "--captures",
        files[0],
        "--detectors",
        files[1],
    ]
    flags[3] = "fletcher-model"
    outcome = cli("correct", *published, *flags, "--model", "D ~ cover")
    assert outcome.code == 0, outcome.err
