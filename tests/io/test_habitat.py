"""Habitat polygons in each format."""

import json
import sys

import numpy as np
import pyogrio.raw
import pytest
import shapely

from scrgroup.core._errors import InputError, ScrgroupWarning
from scrgroup.io.geo._habitat import read_habitat

UTM = "EPSG:32736"
WITH_LAKE = shapely.box(500_000, 7e6, 501_000, 7_001_000) - shapely.box(
    500_100, 7_000_100, 500_200, 7_000_200
)
ISLAND = shapely.box(502_000, 7e6, 502_100, 7_000_100)
BOTH = shapely.MultiPolygon([WITH_LAKE, ISLAND])
IN_DEGREES = shapely.box(33, -27.81, 33.01, -27.8)


def geojson(*shapes, **members):
    features = [{"type": "Feature", "geometry": shapely.geometry.mapping(s)} for s in shapes]
    return json.dumps({"type": "FeatureCollection", "features": features, **members})


def write_gis(path, shapes, crs, layer=None):
    geometry = np.array(shapely.to_wkb(shapes), dtype=object)
    kind = "Polygon Z" if shapes[0].has_z else "Polygon"
    pyogrio.raw.write(path, geometry, [], [], crs=crs, geometry_type=kind, layer=layer)
    return path


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "text",
    [
        geojson(shapely.force_3d(WITH_LAKE, 120), ISLAND),
        shapely.to_geojson(BOTH),
        shapely.force_3d(BOTH, 5).wkt,
        f'WKT,name\n"{WITH_LAKE.wkt}",Лес\n"{ISLAND.wkt}",b\n'.encode("cp1251"),
        shapely.GeometryCollection([WITH_LAKE, ISLAND, ISLAND]).wkt.encode("utf-16"),
    ],
    ids=["features", "geometry", "wkt", "wkt in a table", "overlap"],
)
def test_text_formats_need_no_extra(text, save, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyproj", None)
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    habitat = read_habitat(save("habitat.txt", text))
    assert habitat.equals(BOTH)
    assert not habitat.has_z


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["park.shp", "park.gpkg"])
@pytest.mark.parametrize("crs", [None, UTM])
def test_gis_formats(name, crs, tmp_path):
    path = write_gis(tmp_path / name, [shapely.force_3d(s, 9) for s in BOTH.geoms], UTM)
    assert read_habitat(path, crs=crs).equals(BOTH)


def test_one_of_several_layers_is_named(tmp_path):
    write_gis(tmp_path / "park.gpkg", [WITH_LAKE], UTM, "main")
    path = write_gis(tmp_path / "park.gpkg", [ISLAND], UTM, "island")
    with pytest.raises(InputError, match="layers 'main', 'island'; name one"):
        read_habitat(path)
    assert read_habitat(f"{path}#island").equals(ISLAND)


def test_a_shapefile_without_its_index(tmp_path):
    path = write_gis(tmp_path / "park.shp", [ISLAND], UTM)
    path.with_suffix(".shx").unlink()
    with pytest.raises(InputError, match=r"needs its \.shp, \.shx and \.dbf"):
        read_habitat(path)


@pytest.mark.parametrize("form", ["geojson", "shapefile"])
def test_degrees_are_projected_or_refused(form, save):
    if form == "geojson":
        path = save("park.geojson", geojson(IN_DEGREES))
    else:
        path = write_gis("park.shp", [IN_DEGREES], "EPSG:4326")
    with pytest.raises(InputError, match=r"is in degrees.*--crs"):
        read_habitat(path)
    with pytest.warns(ScrgroupWarning, match="projected from WGS 84 to WGS 84 / UTM zone 36S"):
        habitat = read_habitat(path, crs=UTM)
    assert habitat.bounds[0] == pytest.approx(500_000)
    assert habitat.area == pytest.approx(985 * 1108, rel=2e-3)


def test_another_projection_is_changed_to_the_surveys(save):
    path = save("p.json", geojson(ISLAND, crs={"properties": {"name": "EPSG:32636"}}))
    with pytest.warns(ScrgroupWarning, match="projected"):
        # The northern and southern zones differ only by a false northing.
        assert read_habitat(path, crs=UTM).bounds[1] == pytest.approx(17e6)


def test_a_small_local_polygon_is_not_degrees(save):
    assert read_habitat(save("p.geojson", geojson(shapely.box(0, 0, 20, 20)))).area == 400


@pytest.mark.parametrize(
    ("text", "warning", "area"),
    [
        ("POLYGON ((0 0, 200 200, 200 0, 0 200, 0 0))", "repaired", 20_000),
        (geojson(ISLAND, shapely.Point(0, 0)), "1 shape left out", 10_000),
        (geojson(shapely.LineString(ISLAND.exterior)), "the area that they enclose", 10_000),
        (shapely.LineString(ISLAND.exterior).wkt, "the area that they enclose", 10_000),
    ],
)
def test_repairs_are_announced(text, warning, area, save):
    with pytest.warns(ScrgroupWarning, match=warning):
        habitat = read_habitat(save("p.txt", text))
    assert (habitat.is_valid, habitat.area) == (True, area)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x,y\n1,2\n", "goes with --mask"),
        ('{"type": "Polygon",\n', "line 2: not valid JSON"),
        ('{"type": "Polygon", "coordinates": 3}', "not valid GeoJSON"),
        ("\nPOLYGON ((0 0, 1 1", "line 2: not valid WKT"),
        (geojson(shapely.Point(0, 0)), "holds no polygon"),
        ("POLYGON EMPTY", "holds no polygon"),
        ("POLYGON ((0 0, 300 300, 600 600, 0 0))", "has no area"),
    ],
)
def test_files_without_habitat(text, cause, save):
    with pytest.raises(InputError, match=cause):
        read_habitat(save("p.txt", text))
