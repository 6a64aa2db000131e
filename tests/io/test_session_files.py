"""Files go with the sessions that they name or hold, whatever their order."""

import itertools
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import scrgroup


def captures_for(*sessions, prefixes="TTT"):
    rows = (
        f"{name},a,1,{p}1\n{name},a,2,{p}2\n" for name, p in zip(sessions, prefixes, strict=False)
    )
    return "session,animal,occasion,detector\n" + "".join(rows)


def traps(spacing, prefix="T"):
    return f"{prefix}1 0 0\n{prefix}2 {spacing} 0\n"


def spacings(data):
    return {session.name: session.detectors.xy[1, 0] for session in data.sessions}


@pytest.mark.parametrize(
    ("sessions", "files"),
    [
        (("Grid1", "Grid2", "Grid10"), ("trap_Grid1.txt", "trap_Grid2.txt", "trap_Grid10.txt")),
        (("North", "North East", "uMzi"), ("tnorth.txt", "tNorth-East.txt", "tuMzi.txt")),
        (("1", "2", "11"), ("s_2021_01.txt", "s_2021_02.txt", "s_2021_11.txt")),
        (("2019", "2020", "2021"), ("2019/traps.txt", "2020/traps.txt", "2021/traps.txt")),
        (("A", "B", "C"), ("trapA.txt", "trapB.txt", "other.txt")),
    ],
)
def test_by_their_names(save, sessions, files):
    captures = save("captures.csv", captures_for(*sessions))
    for spacing, file in enumerate(files, start=1):
        Path(file).parent.mkdir(exist_ok=True)
        save(file, traps(100 * spacing))
    for order in itertools.permutations(files):
        data = scrgroup.read_survey(captures, order)
        assert spacings(data) == dict(zip(sessions, (100, 200, 300), strict=True))
        assert bool(data.warnings) == (order != files)


def test_by_the_detectors_that_they_hold_even_against_their_names(save):
    captures = save("captures.csv", captures_for("A", "B", prefixes="PQ"))
    data = scrgroup.read_survey(captures, [save("x", traps(200, "Q")), save("y", traps(100, "P"))])
    assert (spacings(data), data.warnings) == ({"A": 100, "B": 200}, ())
    assert "not in the order given" in data.notes[0]
    files = [save("t_A.txt", traps(200, "Q")), save("t_B.txt", traps(100, "P"))]
    data = scrgroup.read_survey(captures, files)
    assert spacings(data) == {"A": 100, "B": 200}
    assert "named for one session but suit another" in data.warnings[0]


def test_by_their_dates(save):
    captures = save(
        "c.csv", "session,animal,date,detector\nwet,a,2021-01-02,T\ndry,a,2021-07-02,T\n"
    )
    table = "detector,x,y,start,end\nT,0,0,2021-0{0}-01,2021-0{0}-09\n"
    data = scrgroup.read_survey(captures, [save("x", table.format(1)), save("y", table.format(7))])
    assert [(s.name, s.dates[0]) for s in data.sessions] == [
        ("dry", "2021-07-01"),
        ("wet", "2021-01-01"),
    ]


def test_a_title_outweighs_a_name(save):
    files = [
        save("t1.txt", "# Session 2\n" + traps(200)),
        save("t2.txt", "# Session 1\n" + traps(100)),
    ]
    data = scrgroup.read_survey(save("c.csv", captures_for("1", "2")), files)
    assert spacings(data) == {"1": 100, "2": 200}


def test_order_alone_is_a_guess_unless_the_files_are_alike(save):
    captures = save("captures.csv", captures_for("A", "B"))
    data = scrgroup.read_survey(captures, [save("x", traps(200)), save("y", traps(100))])
    assert spacings(data) == {"A": 200, "B": 100}
    assert "Nothing but their order" in data.warnings[0]
    assert scrgroup.read_survey(captures, [save("x", traps(100)), "y"]).warnings == ()


def test_effort_and_occasions_stay_with_their_sessions(save):
    captures = save("captures.csv", captures_for("S2", "S10"))
    files = [save("t_S10.txt", traps(100)), save("t_S2.txt", traps(200))]
    long, short = "1,1,1,1\n1,1,1,1\n", "1,1\n1,1\n"
    for detectors, options in (
        (files, {"effort": [save("first", long), save("second", short)]}),
        (files[::-1], {"effort": [save("e_S10", long), save("e_S2", short)]}),
        (files[0], {"effort": ["e_S10", "e_S2"]}),
        (files, {"occasions": [4, 2]}),
    ):
        data = scrgroup.read_survey(captures, detectors, **options)
        assert {s.name: s.detectors.occasions for s in data.sessions} == {"S2": 2, "S10": 4}


def test_sites_that_share_one_list_of_detectors_are_a_doubt(survey):
    detectors = "detector,x,y,area\n" + "".join(f"D{n},{n}00,0,{'EW'[n // 6]}\n" for n in range(12))
    captures = "session,animal,occasion,detector\n" + "".join(
        f"{'EW'[n // 6]},a,1,D{n}\n" for n in range(12)
    )
    assert "--column session=NAME" in survey(captures, detectors).warnings[0]
    data = survey(captures, detectors, columns={"session": ["session", "area"]})
    assert ([len(s.detectors.names) for s in data.sessions], data.warnings) == ([6, 6], ())


def test_masks_in_either_order_give_one_fit(cli):
    (first,), (second,) = (
        scrgroup.load_scenario("quickstart").simulate(seed=seed).sessions for seed in (1, 2)
    )
    moved = replace(
        second, name="2", detectors=replace(second.detectors, xy=second.detectors.xy + 50)
    )
    files = scrgroup.write_survey(scrgroup.SpatialData(sessions=(first, moved)), ".")
    cells = np.array(list(itertools.product(np.arange(0.5, 20), repeat=2)))
    for name, shift in (("near.csv", 0), ("far.csv", 50)):
        scrgroup.write_mask(scrgroup.Mask(xy=cells + shift, spacing=1), name)
    fit = ("fit", *files, "--per", "unit2", "--correct", "none", "--json")
    right = cli(*fit, "--mask", "near.csv", "--mask", "far.csv")
    swapped = cli(*fit, "--mask", "far.csv", "--mask", "near.csv")
    assert swapped.row("D") == right.row("D")
    assert "not in the order given" in swapped.err
    assert "not in the order given" not in right.err
