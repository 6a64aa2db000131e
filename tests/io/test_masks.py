"""Masks, whose spacing scales the density and is not stored."""

import numpy as np
import pytest

from scrgroup.core._errors import InputError
from scrgroup.io.geo._masks import read_mask
from scrgroup.io.survey._writers import write_mask
from scrgroup.scr.habitat._mask import Mask


def lattice(dx, dy=None, side=20):
    i, j = np.divmod(np.arange(side**2), side)
    return np.column_stack([424780.046 + dx * i, 6912264.573 + (dy or dx) * j])


@pytest.fixture
def saved(save):
    def saved(xy, digits=6):
        return save(
            "mask.csv", "x,y\n" + "".join(f"{x:.{digits}f},{y:.{digits}f}\n" for x, y in xy)
        )

    return saved


def test_the_spacing_is_inferred_and_stated(saved):
    mask = read_mask(saved(lattice(500)))
    assert (mask.spacing, mask.area) == (500, 400 * 500**2)
    assert mask.notes == ("mask.csv: the spacing of its 400 cells was inferred to be 500.",)


@pytest.mark.parametrize("spacing", [333.3333, 7.5, 62.71])
def test_rounded_coordinates(spacing, saved):
    path = saved(lattice(spacing, side=60), digits=0)
    assert read_mask(path).spacing == pytest.approx(spacing, rel=1e-3)
    assert read_mask(path, spacing=spacing).spacing == spacing


def test_holes_and_distant_patches(saved):
    xy = lattice(100)[np.random.default_rng(1).random(400) < 0.6]
    assert read_mask(saved(np.vstack([xy, xy + 70_000]))).spacing == 100


def test_a_spacing_that_contradicts_the_lattice(saved):
    with pytest.raises(InputError, match=r"--spacing is 250, but .* 500 apart.* factor of 4"):
        read_mask(saved(lattice(500)), spacing=250)


@pytest.mark.parametrize(
    "xy",
    [
        np.random.default_rng(1).uniform(0, 5000, (300, 2)),
        lattice(100, 200),
        lattice(100, 115),
        lattice(100) @ np.array([[0.8, 0.6], [-0.6, 0.8]]),
        lattice(100)[np.add(*np.divmod(np.arange(400), 20)) % 2 == 0],
    ],
    ids=["random", "oblong", "slightly oblong", "turned", "chequered"],
)
def test_points_on_no_lattice_need_a_spacing(xy, saved):
    with pytest.raises(InputError, match=r"not on a square lattice.*--spacing"):
        read_mask(saved(xy))
    assert "side 140, as stated" in read_mask(saved(xy), spacing=140).notes[0]


def test_duplicated_cells(saved):
    xy = lattice(100, side=3)
    with pytest.raises(InputError, match="lines 3, 11: one cell is listed twice"):
        read_mask(saved([*xy, xy[1]]))
    with pytest.raises(InputError, match="lines 3, 11: one cell is listed twice"):
        read_mask(saved([*xy, xy[1] + 0.001]))
    with pytest.raises(InputError, match="lines 2, 11: one cell is listed twice"):
        read_mask(saved([*xy, *(xy + 0.001)]))


def test_a_spreadsheet_error_is_not_a_comment(save):
    with pytest.raises(InputError, match="line 3: x is '#DIV/0!'"):
        read_mask(save("m.csv", "x,y\n0,0\n#DIV/0!,10\n10,0\n"))


@pytest.mark.parametrize(
    ("top", "name"), [("x y cover\n", "cover"), ("# x y cover\n", "cover"), ("", "V1")]
)
def test_covariates(top, name, save):
    mask = read_mask(save("m.txt", f"{top}0 0 wood\n10 0 NA\n"))
    assert (mask.spacing, mask.covariates[name].tolist()) == (10, ["wood", None])


def test_degrees_need_the_surveys_projection(save):
    path = save("m.csv", "lon,lat\n33,-27.8\n33.01,-27.8\n33,-27.79\n33.01,-27.79\n")
    with pytest.raises(InputError, match=r"in degrees.*--crs"):
        read_mask(path)
    mask = read_mask(path, crs="EPSG:32736", spacing=1045)
    assert mask.xy[0, 0] == pytest.approx(500_000)


@pytest.mark.parametrize("xy", [lattice(1 / 3, side=4), [[5, 5]], [[5, 5], [15, 5]]])
def test_a_written_mask_reads_back(xy, tmp_path):
    share, height = np.linspace(0.25, 1, len(xy)), np.arange(len(xy)) / 7
    mask = Mask(xy=xy, spacing=1 / 3, share=share, covariates={"height": height})
    back = read_mask(write_mask(mask, tmp_path / "new" / "mask.csv"))
    assert back.spacing == pytest.approx(1 / 3, rel=1e-8)
    assert back.xy.tolist() == mask.xy.tolist()
    assert (back.share.tolist(), back.covariates["height"].tolist()) == (
        share.tolist(),
        height.tolist(),
    )
