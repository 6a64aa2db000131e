"""Prints the figures in docs/jeyam2018.md and docs/goodness-of-fit.md.

python tests/cjs/gof/measure.py paper DIR    after `scrgroup run jeyam2018 --out DIR`
python tests/cjs/gof/measure.py differences | readings | sizes
"""

import sys
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import cjs
import scrgroup
from cjs.gof._estimator import GofTests
from scrgroup.core._figures import GREY, panels, shared_legend, style

HERE = Path(__file__).parent
SCENARIO = scrgroup.load_scenario("jeyam2018")
CASES = {cell.settings["case"]: cell.scenario for cell in SCENARIO.cells()}
PUBLISHED = pd.read_csv(HERE / "jeyam2018_published.csv")
RIGHT_READINGS = {
    **{case: ("heterogeneity",) for case in CASES if case.startswith("HC")},
    **dict.fromkeys(("C1", "C2"), ("no sign of trouble",)),
    **dict.fromkeys(("HS", "TR"), ("transience",)),
    **dict.fromkeys(("TS", "TH"), ("trap response",)),
    **dict.fromkeys(("TSTR", "THTR"), ("transience", "trap response")),
    "pairs": ("overdispersion",),
}


def show(header, rows):
    for row in (header, ["---", *["--:"] * (len(header) - 1)], *rows):
        print(f"| {' | '.join(map(str, row))} |")
    print()


def rejections(draw, replicates, rng, **settings):
    """The percentage for each test, of the replicates in which it applied."""
    tests = GofTests(**settings)
    rows = [(t.test, t.p_value) for _ in range(replicates) for t in tests.fit(draw(rng), rng).tests]
    frame = pd.DataFrame(rows, columns=["test", "p"])
    return 100 * (frame.p <= 0.05).groupby(frame.test, sort=False).mean()


def drawing(scenario):
    return lambda rng: scenario.draw(rng).data


def paper(folder):
    tests = pd.read_csv(Path(folder) / "replicates.csv", low_memory=False).dropna(subset="p_value")
    counts = (tests.p_value <= 0.05).groupby([tests.case, tests.parameter]).agg(["sum", "count"])
    both = PUBLISHED.join(counts, on=["case", "test"])
    both["ours"] = 100 * both["sum"] / both["count"]
    theirs = (both.percent * both.replicates / 100).round()
    cells = zip(theirs, both.replicates, both["sum"], both["count"], strict=True)
    both["agree"] = [stats.fisher_exact([[a, n - a], [b, m - b]])[1] > 0.05 for a, n, b, m in cells]
    both["text"] = [
        f"{row.percent:.1f} / {row.ours:.1f}".join(["" if row.agree else "**"] * 2)
        for row in both.itertuples()
    ]
    for number, table in both.groupby("table"):
        print(f"Table {number}: {table.agree.sum()} of {len(table)} agree\n")
        by_case = table.groupby("case", sort=False).text
        show(["Case", *table.test.unique()], [[case, *texts] for case, texts in by_case])
    figure, (panel,) = panels(1, 1, size=(6.0, 5.2), title="Significant results, %")
    panel.plot([0, 100], [0, 100], color=GREY, lw=1)
    for order, (number, table) in enumerate(both.groupby("table")):
        panel.plot(table.percent, table.ours, ls="", ms=4, label=f"Table {number}", **style(order))
    panel.set(xlabel="Jeyam et al. (250 replicates)", ylabel="scrgroup (1,000 replicates)")
    shared_legend(figure)
    figure.savefig(HERE.parents[2] / "docs" / "figures" / "jeyam-tables.png", dpi=110)


def differences():
    rng = np.random.default_rng(2)
    for case in ("HCc2", "HCc3", "HS", "TH", "TR", "THTR"):
        print(case, rejections(drawing(CASES[case]), 3000, rng, tests=["all"]).round(1).to_dict())
    for case in ("HC1t", "HC2t"):
        rates = []
        for _ in range(40):  # one draw of the time terms serves 100 replicates
            classes = (np.array([[0.35], [0.82]]) + rng.uniform(-0.2, 0.17, 9)).tolist()
            p = {"classes": classes, "shares": CASES[case].recapture.p.shares}
            fixed = CASES[case].replace({"recapture": {"p": p}})
            wanted = ["association by occasion", "leslie by occasion"]
            rates.append(rejections(drawing(fixed), 100, rng, tests=wanted))
        print(case, pd.DataFrame(rates).quantile([0, 0.1, 0.5, 0.9, 1]).T, sep="\n")


def readings(replicates=400):
    bond = {"kind": "pair", "correlation": 1.0}
    pairs = {"aggregation": "pairs", "survival.cohesion": bond, "recapture.cohesion": bond}
    rng, rows = np.random.default_rng(3), []
    for case, scenario in {**CASES, "pairs": CASES["C1"].replace(pairs)}.items():
        rows.append([case, " and ".join(RIGHT_READINGS[case])])
        for size in (2000, 500):
            draw = drawing(scenario.replace({"population.size": size}))
            fits = (cjs.goodness_of_fit(draw(rng), permutations=1) for _ in range(replicates))
            found = Counter(fit.reading.findings for fit in fits)
            rows[-1].append(f"{100 * found.pop(RIGHT_READINGS[case], 0) / replicates:.0f}")
        usual = [f"{' and '.join(f)} ({100 * n / replicates:.0f})" for f, n in found.most_common(1)]
        rows[-1] += usual or [""]
    show(["Case", "Right reading", "2,000", "500", "Usual error with 500"], rows)


def sizes(replicates=2000):
    rng = np.random.default_rng(4)
    for size, count in ((2000, 2), (2000, 4), (200, 2)):
        draw = drawing(CASES["C1"].replace({"population.size": size}))

        def in_strata(rng, draw=draw, count=count, size=size):
            site = rng.integers(count, size=size).astype(str)
            return replace(draw(rng), covariates={"site": site}, strata=("site",))

        print(size, count, rejections(in_strata, replicates, rng, tests=["TEST 1"]).to_dict())
    few = drawing(CASES["C1"].replace({"population.size": 120}))
    print(120, rejections(few, replicates, rng, tests=["association"], permutations=199).to_dict())
    for name, chances in (("alike", lambda: 0.2), ("beta(2, 8)", lambda: rng.beta(2, 8, (200, 1)))):

        def closed(rng, chances=chances):
            seen = rng.random((200, 8)) < chances()
            return cjs.Histories(seen=seen[seen.any(axis=1)])

        wanted = ["association", "leslie", "carothers"]
        print(name, rejections(closed, replicates, rng, tests=wanted, closed=True).to_dict())
    every, data = GofTests(tests=["all"]), [CASES["HC1"].draw(rng).data for _ in range(200)]
    start = time.process_time()
    for one in data:
        every.fit(one, rng)
    print(f"{1000 * (time.process_time() - start) / len(data):.1f} ms for all the tests")


if __name__ == "__main__":
    command, *arguments = sys.argv[1:]
    {f.__name__: f for f in (paper, differences, readings, sizes)}[command](*arguments)
