"""One park, in whatever system and format it was saved."""

import json
import pickle

import numpy as np
import pyogrio.raw
import pyproj
import pytest
import shapely

import scrgroup
from scrgroup import InputError, ScrgroupWarning, read_habitat, read_mask

UTM, FEET, MERCATOR, DEGREES = "EPSG:32610", "EPSG:2227", "EPSG:3857", "EPSG:4326"
SYSTEMS = pytest.mark.parametrize("system", [UTM, FEET, MERCATOR, DEGREES])
PARK = shapely.box(600_000, 4_150_000, 610_000, 4_160_000)
SITES = np.array([[604e3, 4154e3], [605e3, 4154e3], [604e3, 4155e3]])
CAPTURES = "animal,occasion,detector\na,1,D0\na,2,D1\n"


def moved(xy, system):
    return np.column_stack(
        pyproj.Transformer.from_crs(UTM, system, always_xy=True).transform(*xy.T)
    )


def park(system):
    return shapely.transform(PARK, lambda xy: moved(xy, system))


def rows(xy, start=""):
    return "".join(f"{start.format(n)}{x!r},{y!r}\n" for n, (x, y) in enumerate(xy.tolist()))


def shapefile(shape, system, name="park.shp"):
    wkb = np.array([shape.wkb], dtype=object)
    pyogrio.raw.write(name, wkb, [], [], crs=system, geometry_type="Polygon")
    return name


@pytest.fixture
def crs_of(survey):
    def crs_of(system):
        detectors = "detector,x,y\n" + rows(moved(SITES, system), "D{},")
        return survey(CAPTURES, detectors, crs=system).crs

    return crs_of


def assert_is_park(shape):
    assert shape.symmetric_difference(PARK).area < 1e-3 * PARK.area


@SYSTEMS
def test_a_polygon_is_placed_beside_detectors_in_any_system(system, crs_of, save):
    crs = pickle.loads(pickle.dumps(crs_of(system)))
    for own in (UTM, FEET, MERCATOR, DEGREES):
        assert_is_park(read_habitat(shapefile(park(own), own), crs=crs))
    for own in (system, UTM):
        assert_is_park(read_habitat(save("park.wkt", park(own).wkt), crs=crs))
    assert_is_park(read_habitat(save("park.wkt", park(system).wkt), crs=system))


@pytest.mark.parametrize("system", [FEET, MERCATOR])
def test_a_polygon_that_is_not_in_metres_needs_the_detectors_system(system, save):
    with pytest.raises(InputError, match=r"does not measure metres.*--crs"):
        read_habitat(shapefile(park(system), system))


@pytest.mark.parametrize(("system", "side"), [(FEET, 1000), (MERCATOR, 400), (UTM, 300)])
def test_a_mask_has_its_area_on_the_ground(system, side, crs_of, save):
    xy = moved(SITES, system)[0] + side * np.indices((10, 10)).reshape(2, -1).T
    mask = read_mask(save("mask.csv", "x,y\n" + rows(xy)), crs=crs_of(system))
    outline = shapely.box(*(xy.min(axis=0) - side / 2), *(xy.max(axis=0) + side / 2))
    to_degrees = pyproj.Transformer.from_crs(system, DEGREES, always_xy=True)
    corners = to_degrees.transform(*outline.exterior.xy)
    area = abs(pyproj.Geod(ellps="WGS84").polygon_area_perimeter(*corners)[0])
    assert mask.area == pytest.approx(area, rel=2e-3)
    assert mask.xy[0] == pytest.approx(SITES[0], abs=0.1)


@pytest.mark.parametrize(
    ("shape", "declared", "warning"),
    [
        (PARK, DEGREES, "says that it is in degrees"),
        (park(DEGREES), UTM, "coordinates are those of degrees"),
        (PARK, "EPSG:32611", "its stated projection ignored"),
        (shapely.transform(PARK, np.fliplr), UTM, "x and y swapped"),
        (shapely.transform(park(DEGREES), np.fliplr), DEGREES, "x and y swapped"),
    ],
)
def test_coordinates_beat_a_stated_projection(shape, declared, warning, crs_of):
    with pytest.warns(ScrgroupWarning) as caught:
        assert_is_park(read_habitat(shapefile(shape, declared), crs=crs_of(UTM)))
    assert any(warning in str(each.message) for each in caught)


def test_detectors_that_cannot_be_in_their_system_are_refused(refusal):
    swapped = "detector,x,y\n" + rows(SITES[:, ::-1], "D{},")
    assert "would fit with x and y swapped" in refusal(CAPTURES, swapped, crs=UTM)
    degrees = "detector,lon,lat\n" + rows(moved(SITES, DEGREES) * [-1, 1], "D{},")
    assert "far outside the area" in refusal(CAPTURES, degrees, crs=UTM)


@pytest.mark.parametrize(
    ("west", "east", "south", "north", "crs"),
    [(179.7, -179.9, -17, -16.5, "EPSG:32760"), (6, 18, 58, 68, "EPSG:32633")],
)
def test_geojson_is_in_degrees_however_wide(west, east, south, north, crs, save):
    ring = [[west, south], [east, south], [east, north], [west, north], [west, south]]
    path = save("p.geojson", json.dumps({"type": "Polygon", "coordinates": [ring]}))
    with pytest.raises(InputError, match="is in degrees"):
        read_habitat(path)
    whole = shapely.segmentize(shapely.box(west, south, west + (east - west) % 360, north), 0.05)
    area = abs(pyproj.Geod(ellps="WGS84").geometry_area_perimeter(whole)[0])
    assert read_habitat(path, crs=crs).area == pytest.approx(area, rel=3e-3)


def scenario(habitat, **detectors):
    return scrgroup.load_scenario(
        {
            "engine": "scr",
            "population": {"density": 50, "per": "100km2", "distribution": "poisson"},
            "detection": {"g0": 0.05, "sigma": 900},
            "habitat": habitat,
            "detectors": {"layout": "grid", "count": 16, "occasions": 20, **detectors},
        }
    )


@SYSTEMS
def test_a_scenario_is_worked_in_metres(system, save):
    for habitat in (
        {"file": shapefile(park(system), system)},
        {"file": shapefile(PARK, UTM, "utm.shp"), "crs": system},
        {"file": save("park.txt", rows(shapely.get_coordinates(park(system)))), "crs": system},
        {"polygon": park(system).wkt, "crs": system},
    ):
        made = scenario(habitat)
        assert_is_park(made.shape)
        assert made.crs == UTM
    points = moved(SITES, system).tolist()
    made = scenario({"buffer": 3000, "crs": system}, layout="given", count=None, points=points)
    assert made.layout.xy == pytest.approx(SITES, abs=0.1)


@pytest.mark.parametrize("system", [FEET, MERCATOR])
def test_a_layout_that_is_written_reads_back_in_its_place(system, save):
    from scrgroup.design._planned_survey import own_values
    from scrgroup.design._result import scenario_text

    habitat, region = {"polygon": park(system).wkt, "crs": system}, park(system).buffer(-1000).wkt
    made = scenario(habitat, region={"polygon": region})
    for name in ("sites.csv", "sites.gpx"):
        scrgroup.write_layout(made.layout, name, crs=made.crs)
        handed = save("next.toml", scenario_text(own_values(made)[0], name))
        for again in (
            scenario(habitat, layout="file", count=None, file=name),
            scrgroup.load_scenario(handed),
        ):
            assert_is_park(again.shape)
            assert sorted(again.layout.xy.round().tolist()) == sorted(
                made.layout.xy.round().tolist()
            )


SQUARE = [(200, 300), (600, 300), (600, 700), (200, 700)]
APART = [(x + 1000, y) for x, y in SQUARE]
LAKE = [(300, 400), (400, 400), (400, 500), (300, 500)]


@pytest.mark.parametrize("closed", [False, True])
@pytest.mark.parametrize(
    ("header", "line", "rings", "area"),
    [
        ("x y\n", "{x} {y}", [SQUARE], 16),
        ("", "{x}\t{y}", [SQUARE], 16),
        ("", "{n},{x},{y}", [SQUARE], 16),
        ("Northing;Easting\n", "{y};{x}", [SQUARE], 16),
        ("# polyID x y\n", "{ring} {x} {y}", [SQUARE, APART], 32),
        ("", "{x} {y} part{ring}", [SQUARE, APART], 32),
        ("polygon,x,y\n", "{ring},{x},{y}", [SQUARE, LAKE, APART], 31),
    ],
)
def test_a_table_of_corners_is_a_polygon(header, line, rings, area, closed, save):
    lines = (
        line.format(ring=ring + 1, n=n + 1, x=x, y=y)
        for ring, corners in enumerate(rings)
        for n, (x, y) in enumerate(corners + corners[:closed])
    )
    habitat = read_habitat(save("fence.txt", header + "\n".join(lines)))
    assert (habitat.area, habitat.bounds[:2]) == (area * 1e4, (200, 300))


def test_a_table_of_cells_is_no_polygon(save):
    cells = "x,y\n" + rows(300.0 * np.indices((4, 4)).reshape(2, -1).T)
    with pytest.raises(InputError, match=r"do not go once round.*--mask"):
        read_habitat(save("cells.csv", cells))


def test_a_mask_says_when_a_column_may_mark_its_habitat(save):
    cells = "x,y,habitat\n0,0,1\n500,0,1\n0,500,0\n500,500,1\n"
    with pytest.warns(ScrgroupWarning, match="may mark which cells are habitat"):
        mask = read_mask(save("mask.csv", cells))
    assert [use.role for use in mask.columns] == ["x", "y", "covariate"]
    assert len(mask.warnings) == 1
    assert read_mask(save("mask.csv", cells.replace("habitat", "habitat_share"))).area == 75e4
