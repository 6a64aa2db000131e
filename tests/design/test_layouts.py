"""Layouts as settings of a scenario, and their files."""

import json

import numpy as np
import pytest
import shapely
from scipy.spatial import KDTree

import scrgroup
from scrgroup import InputError

EAST, NORTH = 500_000, 7_000_000
OUTLINE = shapely.Polygon(
    np.array([(0, 0), (3000, 0), (3000, 1000), (1500, 1200), (1500, 2500), (0, 2000)])
    + np.array([EAST, NORTH]),
    [shapely.box(EAST + 400, NORTH + 400, EAST + 900, NORTH + 900).exterior.coords],
)
NO_GO = shapely.box(EAST + 1800, NORTH - 50, EAST + 2300, NORTH + 600)
ALLOWED = OUTLINE - NO_GO
SITES = np.random.default_rng(1).uniform((EAST, NORTH), (EAST + 3000, NORTH + 2500), (1500, 2))
KINDS = {
    "grid": {},
    "hexagonal": {"angle": 20},
    "clusters": {"rows": 2, "columns": 3, "spacing": 120},
    "lines": {"spacing": 150, "angle": 90},
    "random": {},
    "balanced": {},
}


def scenario(habitat=None, **detectors):
    return scrgroup.load_scenario(
        {
            "engine": "scr",
            "population": {"density": 0.3, "per": "ha"},
            "habitat": habitat or {"polygon": OUTLINE, "crs": "EPSG:32736"},
            "detectors": {"occasions": 3, **detectors},
            "detection": {"g0": 0.3, "sigma": 150},
        }
    )


def gaps(xy):
    return KDTree(xy).query(xy, k=2)[0][:, 1]


@pytest.mark.parametrize("listed", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_every_layout_has_its_count_where_detectors_may_go(kind, listed):
    candidates = {"candidates": {"points": SITES.tolist()}} if listed else {}
    made = scenario(layout=kind, count=40, exclude={"polygon": NO_GO}, **KINDS[kind], **candidates)
    xy = made.layout.xy
    assert len(np.unique(xy, axis=0)) == 40
    assert shapely.intersects_xy(ALLOWED, *xy.T).all()
    assert made.shape.area == OUTLINE.area  # animals still live in the no-go area
    assert scrgroup.load_scenario(made.to_dict()) == made
    if listed:
        np.testing.assert_array_equal(xy, SITES[[int(n[1:]) - 1 for n in made.layout.names]])
        assert "candidates were left out" in made.notes[-1]


@pytest.mark.parametrize(("kind", "neighbours"), [("grid", 4), ("hexagonal", 6)])
def test_a_lattice_fills_the_habitat(kind, neighbours):
    xy = scenario(layout=kind, spacing=50, angle=31).layout.xy
    np.testing.assert_allclose(gaps(xy), 50)
    assert KDTree(xy).query_ball_point(xy, 51, return_length=True).max() == neighbours + 1
    area_each = 50**2 * (1 if kind == "grid" else 3**0.5 / 2)
    assert len(xy) == pytest.approx(OUTLINE.area / area_each, rel=0.02)


def test_a_count_alone_takes_the_widest_spacing():
    spacing = gaps(scenario(layout="grid", count=40).layout.xy).min()
    assert len(scenario(layout="grid", spacing=spacing * 1.02).layout.xy) < 40


def test_clusters_and_lines_name_their_arrays():
    open_country = {"buffer": 600}
    for settings, size in [
        ({"layout": "clusters", "rows": 2, "columns": 3}, 6),
        ({"layout": "lines", "columns": 4}, 4),
    ]:
        layout = scenario(open_country, **settings, spacing=100, separation=900, count=24).layout
        arrays = layout.covariates["array"]
        centres = np.array([layout.xy[arrays == a].mean(axis=0) for a in set(arrays)])
        assert len(centres) == 24 / size
        np.testing.assert_allclose(gaps(centres), 900)
        np.testing.assert_allclose(gaps(layout.xy), 100)


def test_a_stated_layout_stays_whole_unless_it_has_a_region():
    block = {"layout": "grid", "rows": 6, "columns": 6, "spacing": 400}
    whole, clipped = scenario(**block).layout.xy, scenario(**block, region="habitat")
    inside = shapely.intersects_xy(OUTLINE, *whole.T)
    assert len(whole) == 36 > inside.sum()
    np.testing.assert_allclose(clipped.layout.xy, whole[inside])
    assert f"{36 - inside.sum()} of the layout's 36 places" in clipped.notes[-1]
    effort = np.arange(1.0, 37)[:, None].repeat(3, axis=1)
    given = scenario(layout="given", points=whole.tolist(), effort=effort, region="habitat")
    np.testing.assert_array_equal(given.layout.effort, effort[inside])


@pytest.mark.parametrize("listed", [False, True])
def test_balanced_samples_are_even_and_unbiased(listed):
    sites = SITES[:150][shapely.intersects_xy(OUTLINE, *SITES[:150].T)]
    candidates = {"candidates": {"points": sites.tolist()}} if listed else {}
    target = sites.mean(axis=0) if listed else np.array(OUTLINE.centroid.coords[0])
    means = {
        kind: np.array(
            [
                scenario(layout=kind, count=20, seed=seed, **candidates).layout.xy.mean(axis=0)
                for seed in range(40)
            ]
        )
        for kind in ("balanced", "random")
    }
    spread = means["balanced"].std(axis=0)
    assert (spread < 0.7 * means["random"].std(axis=0)).all()
    assert (np.abs(means["balanced"].mean(axis=0) - target) < 4 * spread / 40**0.5).all()


@pytest.mark.parametrize("suffix", ["csv", "geojson", "gpx"])
def test_exports_feed_back_into_a_scenario(suffix, tmp_path):
    xy = scenario(layout="balanced", count=4).layout.xy
    names = ("=1+1", "A & <B>", "D10", "Ngoró")
    layout = scrgroup.Detectors(names=names, xy=xy, effort=np.ones((4, 3)))
    path = scrgroup.write_layout(layout, tmp_path / f"sites.{suffix}", crs="EPSG:32736")
    for habitat in [None, *([] if suffix == "csv" else [{"buffer": 600}])]:
        again = scenario(habitat, layout="file", file=path)
        assert (again.layout.names, again.layout.occasions) == (names, 3)
        assert again.crs == "EPSG:32736"
        np.testing.assert_allclose(again.layout.xy, xy, rtol=0, atol=0.002)


def test_gis_software_reads_the_exports_in_degrees(tmp_path):
    import pyogrio

    # On the zone's central meridian, at the equator.
    xy = [[500_000, 10_000_000], [500_000, 9_889_470]]
    layout = scrgroup.Detectors(names=("a", "b"), xy=xy, effort=np.ones((2, 1)))
    for name in ("sites.geojson", "sites.gpx"):
        path = scrgroup.write_layout(layout, tmp_path / name, crs="EPSG:32736")
        points = shapely.from_wkb(pyogrio.raw.read(path, layer=0)[2])
        np.testing.assert_allclose(shapely.get_coordinates(points), [[33, 0], [33, -1]], atol=1e-5)
        with pytest.raises(InputError, match=r"habitat\.crs"):
            scrgroup.write_layout(layout, path)
        with pytest.raises(InputError, match=r"is in degrees.*habitat\.crs"):
            scenario({"polygon": OUTLINE}, layout="file", file=path)


def test_files_in_degrees_share_one_projection(tmp_path):
    for name, box in [("park", (33, -27, 33.04, -26.97)), ("swamp", (33, -27, 33.02, -26.97))]:
        (tmp_path / f"{name}.geojson").write_text(json.dumps(shapely.box(*box).__geo_interface__))
    habitat, exclude = ({"file": tmp_path / f"{name}.geojson"} for name in ("park", "swamp"))
    made = scenario(habitat, layout="grid", count=20, exclude=exclude)
    assert made.crs == "EPSG:32736"
    assert made.shape.area == pytest.approx(3969 * 3324, rel=0.005)
    assert made.layout.xy[:, 0].min() > 500_000 + 1980


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"layout": "grid"}, "needs count, spacing"),
        ({"layout": "grid", "rows": 3, "spacing": 9}, "columns: must be given"),
        ({"layout": "grid", "count": 400, "spacing": 300}, "of the 400 detectors have room"),
        ({"layout": "grid", "spacing": 0.3}, "in the unit of the coordinates"),
        ({"layout": "lines", "spacing": 100, "columns": 5, "separation": 300}, "at least 500"),
        ({"layout": "random", "count": 9, "angle": 3}, "belongs to the grid layout"),
        ({"layout": "random", "count": 9, "exclude": {"polygon": OUTLINE}}, "leaves no room"),
        ({"layout": "random", "count": 9, "region": "park.shp"}, "a table with polygon or file"),
        ({"layout": "random", "count": 9, "exclude": {"file": "no.shp"}}, "does not exist"),
        (
            {"layout": "random", "count": 9, "candidates": {"points": [[0, 0], [1, 1]]}},
            "same coord",
        ),
        ({"layout": "grid", "count": 9, "habitat": {"buffer": 500}}, "give a `spacing`"),
        ({"layout": "grid", "count": 9, "habitat": {"buffer": 5, "crs": "EPSG:4326"}}, "metres"),
    ],
)
def test_faults_name_their_cause(settings, message):
    with pytest.raises(InputError, match=message):
        scenario(**settings)
