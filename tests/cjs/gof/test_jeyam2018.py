from pathlib import Path

import pandas as pd
from scipy import stats

import scrgroup

PUBLISHED = pd.read_csv(Path(__file__).with_name("jeyam2018_published.csv"))


def test_a_short_run_agrees_with_the_published_tables():
    scenario = scrgroup.load_scenario("jeyam2018")
    assert list(scenario.cases) == PUBLISHED.case.unique().tolist()
    rows = scrgroup.run(scenario, replicates=30, jobs=1).estimates().dropna(subset="p_value")
    ours = (rows.p_value <= 0.05).groupby([rows.case, rows.parameter]).agg(["sum", "count"])
    assert ours.loc["THTR", "leslie from 1"]["count"] < 20  # it applies a quarter of the time
    for row in PUBLISHED.itertuples():
        theirs = round(row.percent * row.replicates / 100)
        rejected, applied = ours.loc[row.case, row.test]
        table = [[theirs, row.replicates - theirs], [rejected, applied - rejected]]
        assert stats.fisher_exact(table).pvalue > 0.01 / len(PUBLISHED), row
