"""Areas and numbers on coarse masks, and many regions in one fit."""

import json

import numpy as np
import pytest
import shapely
from shapely.geometry import mapping, shape
from shared_files import DATA, SHARED, needs_shared
from surveys import grid_mask, sessions_of, survey, with_session

import scrgroup
from scrgroup.scr._surveyed_area import SurveyedArea
from scrgroup.scr.habitat._cell_shares import shares_in

HALVES = {"west": shapely.box(0, 0, 530, 1200), "east": shapely.box(530, 0, 1200, 1200)}
SEXES = {"classes": {"sex": {"F": {"share": 0.6}, "M": {"sigma": 100}}}}


def write_features(path, features):
    rows = [
        {"type": "Feature", "properties": properties, "geometry": mapping(geometry)}
        for properties, geometry in features
    ]
    crs = {"type": "name", "properties": {"name": "EPSG:32633"}}
    path.write_text(json.dumps({"type": "FeatureCollection", "crs": crs, "features": rows}))
    return path


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("spacing", [30, 150, 400])
def test_the_surveyed_area_is_that_of_its_discs_on_any_mask(seed, spacing):
    rng = np.random.default_rng(seed)
    xy, radius = rng.uniform(200, 1000, (40, 2)), rng.uniform(30, 120)
    names = tuple(map(str, range(len(xy))))
    detectors = scrgroup.Detectors(names=names, xy=xy, effort=np.ones((len(xy), 1)))
    shares = SurveyedArea([detectors], radius).shares_of(grid_mask(spacing))
    discs = shapely.union_all(shapely.buffer(shapely.points(xy), radius, quad_segs=64))
    assert shares.sum() * spacing**2 == pytest.approx(discs.area, rel=0.01)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("spacing", [30, 150, 400])
def test_polygons_keep_their_areas_on_any_mask(seed, spacing):
    points = np.random.default_rng(seed).uniform(0, 1200, (7, 2))
    polygon = shapely.MultiPoint(points).convex_hull
    parts = [polygon & half for half in HALVES.values()]
    found = shares_in(grid_mask(spacing, 3600, -1200), polygon, parts)
    assert [own.sum() * spacing**2 for own in found] == pytest.approx(
        [part.area for part in (polygon, *parts)]
    )


def test_a_mask_cut_from_the_region_is_all_in_it():
    region, grid = shapely.Point(600, 600).buffer(560), grid_mask(100)
    mask = grid.subset(shapely.contains_xy(region, *grid.xy.T))
    plain, within = (
        scrgroup.fit(survey(), mask=mask, region=own, corrections=()).estimate("N_realised")
        for own in (None, region)
    )
    assert (within.estimate, within.lower) == pytest.approx((plain.estimate, plain.lower))


def test_coarse_cells_with_detectors_all_through_them_are_counted_whole():
    layout = {"detectors.rows": 30, "detectors.columns": 30, "detectors.spacing": 40}
    data = survey({**layout, "detection": {"g0": 0.3, "sigma": 45}, "detectors.occasions": 2})
    coarse, fine = (
        scrgroup.fit(data, mask=grid_mask(spacing), corrections=()) for spacing in (100, 25)
    )
    assert coarse.diagnostics["surveyed"]["area"] == pytest.approx([144], rel=0.005)
    number = coarse.estimate("N_surveyed")
    assert number.estimate == pytest.approx(fine.estimate("N_surveyed").estimate, rel=0.03)
    assert number.lower > len(data.sessions[0].animals) - 0.5


@pytest.mark.parametrize("correction", ["none", {"kind": "c-hat", "value": 400}])
def test_no_limit_is_under_the_animals_known_to_live_in_a_place(correction):
    data, region = (
        survey({"detection.g0": 0.6, "population.size": 200}),
        shapely.box(250, 250, 950, 950),
    )
    mask = grid_mask(25)
    fit = scrgroup.fit(data, mask=mask, region=region, corrections=[correction])
    chances = scrgroup.fitted_model(fit).posterior() @ shapely.contains_xy(region, *mask.xy.T)
    known = (chances > 0.995).sum()
    assert 10 < known < len(chances) - 3
    rows = [row for row in fit.estimates if row.parameter == "N_realised"]
    assert min(row.lower for row in rows) >= known


@pytest.mark.parametrize("options", [{"mask": grid_mask(100)}, {"buffer": 350}], ids=["mask", "no"])
def test_regions_and_their_classes_add_up_to_the_total(options):
    data = sessions_of(survey(SEXES), survey(SEXES, seed=2))
    fit = scrgroup.fit(data, region=HALVES, model="sigma ~ sex", **options)
    table = fit.numbers().fillna({"region": "all", "sex": "all"})
    number = table.set_index(["session", "region", "sex"])["number"].sort_index()
    assert len(number) == 2 * 3 * 3
    for session in ("2020", "2021"):
        own = number[session].unstack()
        assert own.loc["all"].tolist() == pytest.approx(own.drop("all").sum().tolist(), rel=0.01)
        assert own["all"].tolist() == pytest.approx((own["F"] + own["M"]).tolist(), rel=0.01)
    later = table[table.session == "2021"].set_index(["region", "sex"]).sort_index()
    assert later["ratio"].tolist() == pytest.approx(
        (number["2021"] / number["2020"]).tolist(), rel=0.01
    )
    assert (later["ratio_lower"] < later["ratio"]).all()
    assert fit.estimate("N_realised", "pairwise", session="2021", region="west").lower > 0


def test_a_region_that_empties_is_not_lent_the_trend_of_the_rest():
    first = survey({"population.size": 400, "detection.g0": 0.1})
    session = first.sessions[0]
    x = session.detectors.xy[session.detections[:, 2], 0]
    gone = np.unique(session.detections[x < 530, 0])
    kept = np.setdiff1d(np.arange(len(session.animals)), gone)
    rows = session.detections[np.isin(session.detections[:, 0], kept)].copy()
    rows[:, 0] = np.searchsorted(kept, rows[:, 0])
    names = tuple(session.animals[index] for index in kept)
    second = with_session(first, animals=names, groups=(), detections=rows)
    fit = scrgroup.fit(
        sessions_of(first, second),
        mask=grid_mask(),
        region=HALVES,
        model="D ~ session",
        corrections=(),
    )
    ratios = {r.at.get("region"): r for r in fit.estimates if r.parameter == "N_ratio"}
    assert ratios["west"].upper < ratios[None].lower
    assert ratios["east"].lower < 1 < ratios["east"].upper


def test_regions_that_overlap_or_were_not_sampled_are_warned_of():
    regions = {
        **HALVES,
        "corner": shapely.box(0, 0, 200, 200),
        "sea": shapely.box(-900, 0, -500, 9),
    }
    fit = scrgroup.fit(survey(), mask=grid_mask(), region=regions, corrections=())
    warned = " ".join(fit.warnings)
    assert "regions overlap" in warned
    assert "so have no number: sea." in warned
    assert "corner." in warned.partition("rest on the model of density")[2]


def test_a_region_far_larger_than_the_survey_is_fitted():
    fit = scrgroup.fit(survey(), region=shapely.box(-4e5, -4e5, 4e5, 4e5), corrections=())
    assert fit.estimate("N_expected").estimate == pytest.approx(fit.estimate("D").estimate * 6.4e7)
    assert fit.narrative().trust.startswith("Treat this as a rough guide")


def test_features_are_named_and_those_of_one_name_are_one_region(tmp_path):
    boxes = [shapely.box(500_000 + 10 * i, 5e6, 500_010 + 10 * i, 5e6 + 10) for i in range(3)]
    rows = [{"code": i, "Name": name} for i, name in enumerate(["Ås", "=B", "Ås"])]
    path = write_features(tmp_path / "zones.geojson", zip(rows, boxes, strict=True))
    regions = scrgroup.read_regions(path, crs="EPSG:32633")
    assert {name: own.area for name, own in regions.items()} == {"Ås": 200, "=B": 100}
    assert list(scrgroup.read_regions(path, crs="EPSG:32633", name="code")) == ["0", "1", "2"]
    with pytest.raises(scrgroup.InputError, match="no attribute 'cod'"):
        scrgroup.read_regions(path, name="cod")


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.csv", "region,x,y\nfar west,0,0\nfar west,2,0\nfar west,2,2\ne,5,0\ne,9,0\ne,9,4\n"),
        ("a.csv", 'WKT;name\n"{}";far\u00a0west\n"{}";e\n'),
        ("a.geojson", "// exported\n{json}"),
    ],
    ids=["corners", "a table of WKT", "a comment"],
)
def test_regions_keep_their_names_in_any_form(name, text, tmp_path):
    shapes = shapely.polygons([[(0, 0), (2, 0), (2, 2)], [(5, 0), (9, 0), (9, 4)]])
    features = [
        {"properties": {"name": own}, "geometry": mapping(shape)}
        for own, shape in zip(["far\twest\x00", "e"], shapes, strict=True)
    ]
    text = text.format(*shapes, json=json.dumps({"features": features}))
    (tmp_path / name).write_text(text, encoding="utf-8")
    regions = scrgroup.read_regions(tmp_path / name)
    assert {name: own.area for name, own in regions.items()} == {"far west": 2, "e": 8}


def test_the_maps_of_a_fit_hold_its_numbers(cli, tmp_path):
    import rasterio

    corner = np.array([500_000, 5e6])
    data = survey()
    detectors = data.sessions[0].detectors
    moved = scrgroup.Detectors(
        names=detectors.names, xy=detectors.xy + corner, effort=detectors.effort
    )
    files = scrgroup.write_survey(with_session(data, detectors=moved), tmp_path)
    mask = scrgroup.Mask(xy=grid_mask().xy + corner, spacing=50)
    halves = [
        ({"name": n}, shapely.transform(s, lambda xy: xy + corner)) for n, s in HALVES.items()
    ]
    write_features(tmp_path / "zones.geojson", halves)
    scrgroup.write_mask(mask, tmp_path / "mask.csv")
    options = "--mask mask.csv --region zones.geojson --crs EPSG:32633 --out out --json"
    numbers = json.loads(cli("fit", *files, *options.split()).out)["numbers"]
    numbers = {row.get("region"): row["number"] for row in numbers}
    with rasterio.open("out/centres.tif") as raster:
        assert (raster.crs.to_epsg(), raster.bounds[:2]) == (32633, pytest.approx(corner))
        animals = raster.read(1) * np.prod(raster.res) / 1e6
    stored = scrgroup.load("out")
    assert np.nansum(animals) == pytest.approx(stored.estimate("N_realised").estimate, rel=1e-3)
    features = json.loads((tmp_path / "out" / "regions.geojson").read_text())["features"]
    assert {f["properties"]["name"]: f["properties"]["number"] for f in features} == {
        name: pytest.approx(numbers[name]) for name in HALVES
    }
    west, east = (shape(feature["geometry"]).centroid for feature in features)
    assert (west.x, west.y) == pytest.approx((15.003, 45.159), abs=0.002)
    assert west.x < east.x


@needs_shared
def test_the_regions_of_france_add_up_and_hold_the_wolves_seen():
    folder = DATA / "france"
    data = scrgroup.read_survey(
        folder / "captures.csv", folder / "detectors.csv", detector="count", crs="EPSG:2154"
    )
    fit = scrgroup.fit(
        data,
        mask=scrgroup.read_mask(folder / "mask.csv"),
        region=scrgroup.read_regions(folder / "regions.gpkg", crs=data.crs),
        detection_function="hazard-halfnormal",
        model="D ~ wolf + forest + grass",
        corrections=(),
    )
    total, *parts = fit.numbers()["number"]
    assert (len(parts), sum(parts)) == (2, pytest.approx(total, rel=1e-3))
    assert 576 < fit.estimate("N_surveyed").lower < total < 1125


@needs_shared
def test_a_region_of_the_size_of_a_country_blames_no_spacing(cli):
    folder = SHARED / "cases" / "huge-region"
    files = [folder / name for name in ("captures.csv", "detectors.csv")]
    done = cli("fit", *files, "--occasions", 15, "--region", folder / "huge.wkt")
    assert done.code == 0
    assert "was not sampled" in done.out + done.err
