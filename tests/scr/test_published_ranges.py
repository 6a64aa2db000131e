"""The range of a design effect for a published estimate, without the survey."""

import itertools

import numpy as np
import pytest

import scrgroup

ENDS = ("assumed-least", "assumed")


def ends(fit, parameter, **at):
    return [fit.estimate(parameter, name, **at).extra["design_effect"] for name in ENDS]


@pytest.mark.parametrize(("g0", "spacing", "near"), [(0.03, 150, 0), (0.5, 200, 1)])
def test_sparse_and_dense_layouts_lie_within_and_near_the_ends(g0, spacing, near):
    values = {"D": 1.0, "g0": g0, "sigma": 100.0}
    rows = [scrgroup.published(v, se=v / 10, parameter=n).estimates[0] for n, v in values.items()]
    fit = scrgroup.Fit(estimator="published", estimates=tuple(rows))
    xy = spacing * np.array(list(itertools.product(range(5), repeat=2)))
    layout = scrgroup.Detectors(names=tuple(map(str, range(25))), xy=xy, effort=np.ones((25, 6)))
    grouping = {"group_size": 5, "cohesion": 0.5}
    bounded, known = (scrgroup.correct(fit, **grouping, detectors=d) for d in (None, layout))
    effects = {name: known.estimate(name, "assumed").extra["design_effect"] for name in values}
    for name, effect in effects.items():
        least, most = ends(bounded, name)
        assert least < effect < most
    least, most = ends(bounded, "D")
    assert (effects["D"] - least) / (most - least) == pytest.approx(near, abs=0.2)


def test_the_wide_end_is_quoted():
    fit = scrgroup.correct(scrgroup.published(2.4, se=0.5), group_size=6, cohesion=0.5)
    groupmates = 5 + 5 / 6
    assert ends(fit, "D") == pytest.approx([1 + groupmates / 16, 1 + groupmates])
    assert fit.estimate("D", "assumed").interval_text in fit.narrative().finding[0]
    assert "assumed *" in fit.summary()


def test_survival_takes_the_greater_correlation(cli):
    line = "correct --estimate 0.8 --se 0.03 --parameter phi --group-size 5 --sizes fixed --json"
    for more, most, warned in (("", 2.2, True), ("--recapture-correlation 0.5", 3, False)):
        document = cli(*f"{line} --correlation 0.3 {more}".split()).json
        effects = [row["design_effect"] for row in document["estimates"][1:]]
        assert effects == pytest.approx([1, most])
        assert any("up to 5" in text for text in document["warnings"]) == warned


def test_lists_give_a_row_for_each_end():
    fit = scrgroup.correct(
        scrgroup.published(2.4, se=0.5), group_size=[2, 4], cohesion=[0, 1], sizes="fixed"
    )
    assert ends(fit, "D", group_size=4, cohesion=0) == [1, 4]
    assert ends(fit, "D", group_size=2, cohesion=1) == [2, 2]
    assert list(fit.figures()) == ["sensitivity"]


@pytest.mark.parametrize(
    ("parameter", "stated", "message"),
    [
        ("phi", {"cohesion": 0.5}, "--correlation for survival"),
        ("D", {"correlation": 0.5}, "--cohesion is for a density"),
        ("phi", {"correlation": 0.5, "cohesion": 0.5}, "takes --cohesion instead"),
        ("phi", {"correlation": 1.5}, "correlation"),
        ("phi", {"recapture_correlation": 0.5}, "correlation: must be given"),
        ("D", {}, "cohesion: must be given"),
    ],
)
def test_refusals(parameter, stated, message):
    fit = scrgroup.published(0.6, se=0.05, parameter=parameter)
    with pytest.raises(scrgroup.InputError, match=message):
        scrgroup.correct(fit, group_size=4, **stated)
