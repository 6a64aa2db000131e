"""The default analysis of two national surveys of wolves, beside their authors' totals.

python benchmarks/wolves.py

It takes about ten minutes. Scandinavia is fitted again with each habitat cell split in four.
"""

import warnings

import machine
import numpy as np
import pandas as pd

import scrgroup

SCANDINAVIA, FRANCE = machine.DATA / "scandinavia", machine.DATA / "france"
BY_YEAR = "D ~ session + dens; lambda0 ~ tracks + county + session"
CURVE = "hazard-halfnormal"


def split_in_four(mask: scrgroup.Mask) -> scrgroup.Mask:
    corners = (np.indices((2, 2)).reshape(2, -1).T - 0.5) * mask.spacing / 2
    return scrgroup.Mask(
        xy=(mask.xy[:, None] + corners).reshape(-1, 2),
        spacing=mask.spacing / 2,
        covariates={name: values.repeat(4) for name, values in mask.covariates.items()},
    )


def by_year(fit: scrgroup.SpatialFit) -> pd.DataFrame:
    rows = [row for row in fit.estimates if row.correction == "pairwise"]
    table = fit.numbers().set_index("session")[["number", "lower", "upper"]]
    for name in ("N_surveyed", "N_realised"):
        table[name] = {row.at["session"]: row.estimate for row in rows if row.parameter == name}
    return table


def scandinavia() -> None:
    files = SCANDINAVIA / "captures.csv", SCANDINAVIA / "detectors.csv"
    data = scrgroup.read_survey(*files, occasions=1, detector="count")
    mask = scrgroup.read_mask(SCANDINAVIA / "mask.csv")
    fit, finer = (
        scrgroup.fit(data, mask=cells, model=BY_YEAR, detection_function=CURVE)
        for cells in (mask, split_in_four(mask))
    )
    published = pd.read_csv(SCANDINAVIA / "published.csv", dtype={"session": str})
    table = by_year(fit).assign(seen=[len(session.animals) for session in data.sessions])
    print(table.join(published.set_index("session").add_prefix("published_")).round().to_string())
    print("\nThe greatest change in any year when the cells are split:")
    print((by_year(finer) / by_year(fit) - 1).abs().max().map("{:.1%}".format).to_string())
    print("", *fit.narrative().finding, sep="\n", flush=True)


def france() -> None:
    files = FRANCE / "captures.csv", FRANCE / "detectors.csv"
    data = scrgroup.read_survey(*files, detector="count", crs="EPSG:2154")
    fit = scrgroup.fit(
        data,
        mask=scrgroup.read_mask(FRANCE / "mask.csv"),
        region=scrgroup.read_regions(FRANCE / "regions.gpkg", crs=data.crs),
        model="D ~ wolf + forest + grass",
        detection_function=CURVE,
    )
    print(fit.numbers().round(1).to_string())
    print(fit.estimate("N_realised", "pairwise").interval_text, "without the checks\n", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", scrgroup.ScrgroupWarning)
    france()
    scandinavia()
