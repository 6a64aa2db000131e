"""Dead is not alive: columns of fates, carcasses, and collars with entry and exit dates."""

import datetime
import itertools
from pathlib import Path

import numpy as np
import pytest

import cjs

KNOWN = {"kind": "known-fate"}
# A survives three intervals, B is censored after one, and C dies in its second.
CHECKS = [("A", 1, 0), ("A", 2, 0), ("A", 3, 0), ("A", 4, 0), ("B", 1, 0), ("B", 2, 0)]
CHECKS += [("C", 1, 0), ("C", 2, 0), ("C", 3, 1)]
TRACKED = ["101010", "100000", "101100"]


def checks(name, alive, dead):
    rows = (f"{animal},{month},{dead if died else alive}\n" for animal, month, died in CHECKS)
    return f"id,month,{name}\n{''.join(rows)}"


@pytest.mark.parametrize(
    ("name", "alive", "dead", "doubted"),
    [
        ("status", "Alive", "DEAD", False),
        ("condition", "ok", "killed by wolves", False),
        ("outcome", "", "mortality", False),
        ("alive", "yes", "no", False),
        ("fate", "A", "D", False),
        ("status", "L", "D", True),
        ("Zustand", "alive", "found dead", True),
        ("is_alive", "TRUE", "FALSE", True),
        ("mort", "0", "1", True),
        ("survived", "1", "0", True),
        ("vivo", "sí", "no", True),
    ],
)
def test_fates_are_found_by_their_values(read, texts, name, alive, dead, doubted):
    data = read(checks(name, alive, dead), **KNOWN)
    assert texts(data) == TRACKED
    assert bool(data.warnings) == doubted
    assert data.columns[2].role in ("fate", "dead", "alive")


def test_a_status_in_codes_has_to_be_explained(read, refusal, texts):
    text = checks("status", "0", "1")
    assert "--column dead=status if 1 means dead" in refusal(text, **KNOWN)
    assert texts(read(text, columns={"dead": "status"}, **KNOWN)) == TRACKED
    assert "--column dead=status" in read(text).warnings[0]
    for option in ({"covariates": "status"}, {"columns": {"unused": "status"}}):
        assert not read(text, **option).warnings
    warnings = read(checks("elossa", "1", "0"), **KNOWN).warnings
    assert any("--column alive=elossa" in warning for warning in warnings)
    assert any("2 animals whose rows end early" in warning for warning in warnings)


def test_a_remark_is_doubted_but_not_believed(read, texts):
    data = read("id,year,remarks\nA,2001,\nA,2002,chick died\nA,2003,\nB,2002,\n")
    assert texts(data) == ["111", "010"]
    assert "--column fate=remarks" in data.warnings[0]
    causes = "id,month,fate,cause\nA,1,alive,\nA,2,dead,shot\nB,1,alive,\nB,2,alive,\n"
    assert not read(causes, **KNOWN).warnings


@pytest.mark.parametrize("word", ["found dead", "dead", "Road-kill", "recovered", "shot"])
def test_a_carcass_is_no_recapture_and_makes_no_occasion(read, texts, word):
    living = "id,year,fate\nA,2001,new\nA,2002,recapture\nB,2001,new\nC,2003,new\n"
    data = read(f"{living}B,2003,{word}\nA,2030,{word}\n")
    assert (texts(data), data.lost.any()) == (["110", "100", "001"], False)
    assert "lines 6, 7: 2 rows left out" in data.warnings[0]


def test_a_wide_table_tells_carcasses_from_deaths_in_the_trap(read):
    data = read("id,ch,fate\nA,110,found dead\nB,110,died in net\nC,110,dead\nD,110,missing\n")
    assert data.lost.tolist() == [False, True, False, False]
    assert "lines 2, 4: the dead count as released" in data.warnings[0]
    for text in ("ch,fate\n110,dead\n110,released\n", "ch,dead\n110,1\n110,0\n"):
        assert read(text).lost.tolist() == [True, False]
        assert "deaths at the last capture" in read(text).warnings[0]
    assert not read("id,year,status\nA,1,new\nA,2,recapture\n").warnings


def test_a_fate_on_all_of_an_animals_rows_says_how_it_ended(read, texts):
    text = "id,month,fate\nA,1,dead\nA,2,dead\nB,1,alive\nB,2,alive\nB,3,alive\n"
    data = read(text, **KNOWN)
    assert texts(data) == ["1011", "1010"]
    assert "on all their rows" in data.warnings[0]
    assert texts(read(text)) == ["110", "111"]


def test_a_death_counts_once(read, texts):
    text = "id,year,fate\nA,1,alive\nA,2,dead\nA,3,dead\nB,1,alive\n"
    assert texts(read(text, kind="recovery"))[0] == "100100"
    assert texts(read(f"{text}B,2,alive\nB,3,alive\n", **KNOWN)) == ["1100", "1010"]


def test_a_lost_signal_is_neither_a_sighting_nor_a_death(read, texts):
    text = checks("fate", "alive", "dead") + "B,3,collar dead\nB,4,not heard\n"
    assert texts(read(text, **KNOWN)) == TRACKED


def test_deaths_within_the_last_occasion_count(read, refusal, texts):
    alive = "".join(f"{x},2021-0{month}-03,alive\n" for x in "ABC" for month in (5, 6))
    text, monthly = f"id,date,fate\n{alive}A,2021-06-25,dead\n", {"occasion_length": "month"}
    data = read(text, **monthly, **KNOWN)
    assert (texts(data), data.occasions) == (["1011", "1010", "1010"], ("2021-05", "2021-06"))
    assert "the 2 others alive in it" in data.warnings[0]
    assert "needs one more" in refusal(text, occasions=2, **monthly, **KNOWN)
    assert texts(read(text, occasions=3, **monthly, **KNOWN)) == texts(data)
    assert "after the last check of the living" in read(text, **KNOWN).warnings[0]


def test_a_death_in_a_gap_goes_in_its_middle(read, texts):
    data = read("id,week,fate\nA,1,alive\nA,6,dead\nB,1,alive\nB,6,alive\n", **KNOWN)
    assert texts(data) == ["1010110000", "1010101010"]
    assert "line 3: 1 animal found dead after a gap of up to 5" in data.warnings[0]


SPANS = [
    "id,start,end,fate\nA,2020-01-02,2020-04-01,alive\nB,2020-01-30,2020-03-05,censored\n"
    "C,2020-01-05,2020-02-20,dead\n",
    "Wolf ID;Born;Collared;Last fix;Status\nA;1/5/2016;2/1/2020;1/4/2020;end of study\n"
    "B;1/5/2017;30/1/2020;5/3/2020;collar failed\nC;1/5/2018;5/1/2020;20/2/2020;poached\n",
    "id,bis,von,dead\nA,2020-04-01,2020-01-02,0\nB,2020-03-05,2020-01-30,0\n"
    "C,2020-02-20,2020-01-05,1\n",
    "id,capture_date,censor_date,mortality_date\nA,2020-01-02,2020-04-01,\n"
    "B,2020-01-30,2020-03-05,NA\nC,2020-01-05,,2020-02-20\n",
    "id,start,end,censored\nA,2020-01-02,2020-02-01,1\nA,2020-02-01,2020-04-01,1\n"
    "B,2020-01-30,2020-03-05,1\nC,2020-01-05,2020-02-20,0\n",
]


@pytest.mark.parametrize("text", SPANS)
def test_entry_and_exit_dates(read, texts, text):
    data = read(text, occasion_length="month", **KNOWN)
    assert texts(data) == ["101010", "001000", "101100"]
    assert (data.occasions, data.warnings) == (("2020-01", "2020-02", "2020-03"), ())


def test_entry_and_exit_need_no_options_and_may_be_numbers(read, texts):
    assert read(SPANS[0]).kind == "known-fate"
    numbered = "id,entry,exit,dead\nA,1,4,0\nB,1,2,0\nC,1,3,1\n"
    assert texts(read(numbered, **KNOWN)) == TRACKED
    rings = "ring,ringed,recovered\nA,2001-06-01,2002-11-03\nB,2002-06-01,\n"
    assert texts(read(rings, kind="recovery")) == ["1001", "0010"]


def test_survival_from_dates_agrees_with_the_exponential_rate(read):
    random, start = np.random.default_rng(4), datetime.date(2019, 1, 1)
    entry, life = random.integers(300, size=600), random.exponential(500, 600).astype(int)
    end = np.minimum(entry + life, entry + random.integers(60, 700, 600))
    dead = end == entry + life
    rows = (
        f"{n},{start + datetime.timedelta(a)},{start + datetime.timedelta(b)},{int(d)}\n"
        for n, (a, b, d) in enumerate(zip(entry.tolist(), end.tolist(), dead, strict=True), 1)
    )
    data = read(f"id,start,end,dead\n{''.join(rows)}", occasion_length="month", **KNOWN)
    hazard = -np.log(cjs.fit(data).estimate("S").estimate) / (365.25 / 12)
    # Rounding 1,200 dates by up to half a month moves the total time by about 0.2%.
    assert hazard == pytest.approx(dead.sum() / (end - entry).sum(), rel=0.01)


def test_intervals_too_long_for_the_collars_are_doubted(read):
    data = read(SPANS[0].replace("04-01", "08-01"), occasion_length="year", **KNOWN)
    assert "Give a shorter --occasion-length" in data.warnings[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("id,year,fate,dead\nA,1,alive,0\nA,2,alive,1\n", "line 3: by 'fate' and 'dead'"),
        ("id,date,fate\nA,2020-01-05,dead\nA,2020-01-20,alive\n", "line 3: A is seen after"),
        ("id,time,status\nA,5,dead\nB,9,alive\n", "the times of both entry and exit"),
        ("id,start,end\nA,2020-01-01,2020-05-01\n", "no column says which animals died"),
        ("id,start,end,fate\nA,2020-06-01,2020-05-01,dead\n", "line 2: the record ends before"),
        ("id,start,end,fate\nA,2020-06-01,,dead\nB,2020-06-01,2020-07-01,\n", "does not say when"),
        (SPANS[0] + "C,2020-03-01,2020-04-01,alive\n", "line 5: C is followed after its death"),
    ],
)
def test_conflicting_fates_are_refused(refusal, text, expected):
    assert expected in refusal(text, **KNOWN)


def test_a_fate_must_agree_with_an_ldld_history(refusal):
    assert "line 3: 'fate' and the history" in refusal(
        "ch,fate\n1011,dead\n1010,dead\n", ldld=True, **KNOWN
    )


def test_a_value_that_only_ends_records_is_doubted(read):
    def study(last, animals):
        lives = "".join(f"a{n},{t},viu\n" for n in range(animals) for t in (1, 2, 3, 4))
        return f"id,year,estat\n{lives}" + "".join(f"a{n},5,{last}\n" for n in range(animals))

    for text in (study("trobat", 5), study("trobat", 1), study("D", 1), study("recovery", 1)):
        assert "only on animals' last rows" in read(text).warnings[0]
    assert not read(study("trobat", 5) + "a0,6,viu\n").warnings


@pytest.mark.parametrize(
    ("name", "living", "ends", "doubted"),
    [
        ("tila", ["elossa"], ["kuollut", "kuollut"], True),
        ("code", ["N", "R"], ["X", "X"], True),
        ("condition", ["8"], ["2", "3"], True),
        ("remarks", [""], ["taken by cat", "hit a window"], True),
        ("remarks", [""], ["limping", ""], False),
        ("age", ["1", "2"], ["3", "3"], False),
    ],
)
def test_a_few_last_rows_in_unknown_words_are_doubted(read, name, living, ends, doubted):
    rows = [f"{x},{2000 + t},{living[t % len(living)]}\n" for x in "ABC" for t in (1, 2)]
    rows += [f"{x},2003,{end}\n" for x, end in zip("AB", ends, strict=True)]
    warnings = read(f"id,year,{name}\n{''.join(rows)}").warnings
    assert ["only on animals' last rows" in warning for warning in warnings] == [True] * doubted


def collars(*fates, name="fate"):
    rows = (f'W{n},2020-01-01,2020-07-22,"{fate}"\n' for n, fate in enumerate(fates, 1))
    return f"id,start,end,{name}\n{''.join(rows)}"


@pytest.mark.parametrize(
    ("entry", "died", "doubted"),
    [
        ("shot, collar lost", True, True),
        ("poached (collar dropped)", True, True),
        ("dispersed and shot", True, True),
        ("emigrated, harvested", True, True),
        ("no signal found dead", True, True),
        ("dead collar lost", True, True),
        ("presumed dead", True, True),
        ("mortality signal", True, True),
        ("recovered collar", False, True),
        ("collar found", False, True),
        ("false mortality signal", False, True),
        ("collar lost, hit by a bus", False, True),
        ("other", False, True),
        ("dead, cause unknown", True, False),
        ("vehicle collision", True, False),
        ("killed by mate", True, False),
        ("collar fell off", False, False),
        ("battery died", False, False),
        ("censored (left the park)", False, False),
        ("not dead", False, False),
    ],
)
def test_words_that_point_both_ways_get_a_warning(read, entry, died, doubted):
    data = read(collars("dead", "alive", entry), **KNOWN)
    assert data.dead.any(axis=1).tolist() == [True, False, died]
    assert [f"line 4: fate is {entry!r}" in text for text in data.warnings] == [True] * doubted


@pytest.mark.parametrize(
    "entry", ["dead/fall-off", "shot, survived", "censored (capture mortality)", "mate died"]
)
def test_words_that_leave_a_death_open_are_refused(refusal, entry):
    assert "leaves open whether this animal died" in refusal(collars("dead", entry), **KNOWN)


def test_no_death_beside_a_lost_collar_is_censored_or_silent(read):
    deaths, losses = ["shot", "found dead", "predated"], ["tag lost", "emigrated", "dropped collar"]
    for pair in itertools.product(deaths, losses):
        for (one, other), joint in itertools.product((pair, pair[::-1]), (", ", " - ", " and ")):
            data = read(collars("alive", f"{one}{joint}{other}"), **KNOWN)
            assert (data.dead.sum(), len(data.warnings)) == (1, 1)


def test_movebanks_reasons_for_the_end_of_a_deployment(read):
    ends = ["dead", "removal", "fall-off", "equipment-failure", "transmission-end", "unknown"]
    text = collars(*ends, name="deployment-end-type")
    data = read(text.replace("id,start,end", "animal-id,deploy-on-date,deploy-off-date"))
    assert (data.dead.any(axis=1).tolist(), data.warnings) == ([True] + [False] * 5, ())
    assert read(collars("dead", "collar failed", name="why")).dead.sum() == 1


@pytest.mark.parametrize("header", ["id,start,end,fate", "id,collared,last fix,fate"])
@pytest.mark.parametrize("options", [KNOWN, {}])
def test_a_repeated_collar_counts_once(read, refusal, texts, header, options):
    rows = SPANS[0].partition("\n")[2]
    once = texts(read(f"{header}\n{rows}", **options))
    for extra in (rows.splitlines()[2], rows):
        data = read(f"{header}\n{rows}{extra}", **options)
        assert texts(data) == once
        assert "a repeat of an earlier row" in " ".join(data.notes)
    clash = f"{header}\n{rows}C,2020-01-05,2020-02-20,alive\n"
    assert "lines 4, 5: C has the same entry" in refusal(clash, **options)


def test_a_carcass_found_long_after_the_last_fix(read, texts):
    text = "id,collared,last_alive,found_dead\nA,2020-01-02,2020-02-10,2020-06-10\n"
    data = read(f"{text}B,2020-01-02,2020-06-01,\n", occasion_length="month", **KNOWN)
    assert texts(data)[0] == "1010101100"
    assert "halfway" in data.warnings[0]


def test_the_group_model_of_known_fates_reads_a_column_of_fates(cli):
    rows = [
        f"g{n % 6}a{n},g{n % 6},{t},{'dead' if t == 2 + n % 4 and n % 3 == 0 else 'alive'}\n"
        for n in range(24)
        for t in range(1, 3 + n % 4)
    ]
    Path("a.csv").write_text(f"id,pack,month,status\n{''.join(rows)}")
    options = ("--model", "known-fate", "--method", "likelihood", "--time-effects", "none")
    facts = cli("cjs", "groups", "a.csv", *options, "--json").json["diagnostics"]["data"]
    assert (facts["animals"], facts["deaths"]) == (24, 8)
