"""Columns are read by what they hold, placeholders are not values, and doubts are warnings."""

import numpy as np
import openpyxl
import pytest

import scrgroup
from scrgroup.io.tables._placeholders import is_unknown, likely_codes

HEADER = "animal,occasion,detector"
DATED = "animal,date,detector\na,2021-03-14,A\na,2021-03-16,B\n"


def roles(data, file):
    return {use.column: use.role for use in data.columns if use.file == file}


def only(messages):
    (message,) = messages
    return message


def two_detectors(header, first, second):
    return f"detector,x,y,{header}\nA,0,0,{first}\nB,100,0,{second}\n"


def test_every_column_is_accounted_for_and_warnings_reach_python_and_the_fit(survey):
    captures = f"{HEADER},side,mass,ok\na,1,A,L,5,1\na,2,B,R,5,0\nb,1,B,L,6,1\nb,2,C,L,6,1\n"
    with pytest.warns(scrgroup.ScrgroupWarning, match="--column seen=ok"):
        data = survey(captures)
    assert roles(data, "captures.csv") == {
        **{role: role for role in HEADER.split(",")},
        **{"side": "unused", "mass": "covariate", "ok": "unused"},
    }
    assert only(data.warnings) in scrgroup.fit(data, buffer=500, corrections=[]).warnings
    assert survey(captures, columns={"unused": "ok"}).warnings == ()
    assert survey(captures, columns={"seen": "ok"}).describe()["detections"] == 3


@pytest.mark.parametrize(
    ("usual", "last"), [("lebend", "Totfund"), ("A", "D"), ("elossa", "kuollut")]
)
def test_a_word_on_last_rows_only_is_doubted_in_any_language(survey, usual, last):
    rows = f"{HEADER},tila\na,1,A,{usual}\nb,1,B,{usual}\nb,3,C,{usual}\na,2,B,{last}\n"
    assert f"has {last!r} only on animals' last rows" in only(survey(rows).warnings)
    assert survey(rows, columns={"unused": "tila"}).warnings == ()
    assert survey(f"{rows}a,3,A,{usual}\n").warnings == ()


def test_rows_that_are_ticked_are_doubted(survey):
    rows = f"{HEADER},exclude\na,1,A,\na,2,B,x\nb,1,B,\n"
    assert "'exclude' holds yes or no" in only(survey(rows).warnings)
    assert survey(f"{HEADER},collar\na,1,A,x\na,2,B,\nb,1,B,\n").warnings == ()


def test_animals_known_from_one_flank_each_may_be_one(survey):
    rows = f"{HEADER},side\na,1,A,Left\na,2,B,left\nb,1,B,R\nc,2,C,both\n"
    assert "up to 1 may be counted twice" in " ".join(survey(rows).notes)
    assert "counted twice" not in " ".join(survey(f"{rows}b,3,A,L\n").notes)


class TestDatesOfEffort:
    @pytest.mark.parametrize(
        "names", ["Date_set,Date_removed", "DateInstalled,DatePulled", "first day,last day"]
    )
    def test_are_known_by_their_words(self, survey, names):
        data = survey(DATED, two_detectors(names, "2021-03-14,2021-03-17", "2021-03-16,2021-03-20"))
        assert data.sessions[0].detectors.effort.sum(axis=1).tolist() == [4, 5]
        assert data.warnings == ()

    def test_or_by_their_order_with_a_warning(self, survey):
        table = two_detectors("Abbau,Aufbau", "17.3.2021,14.3.2021", "20.3.2021,16.3.2021")
        data = survey(DATED, table)
        assert data.sessions[0].detectors.effort.sum(axis=1).tolist() == [4, 5]
        assert "--column start=Aufbau --column end=Abbau" in only(data.warnings)
        assert survey(DATED, table, columns={"start": "Aufbau", "end": "Abbau"}).warnings == ()

    def test_a_spreadsheets_day_numbers_are_named_as_the_cause(self, refusal):
        table = two_detectors("date set,date pulled", "44269,44272.5", "44271,44275")
        assert "a spreadsheet's day number" in refusal(DATED, table)

    def test_a_further_column_of_dates_is_a_doubt(self, survey):
        rows = ("2021-03-14,2021-03-17,", "2021-03-16,2021-03-20,2021-03-18")
        data = survey(DATED, two_detectors("start,end,battery died", *rows))
        assert '--column end="battery died"' in only(data.warnings)


@pytest.mark.parametrize(
    ("column", "cells", "said"),
    [
        ("trapnights", ("30", "12"), "--column effort=trapnights"),
        ("working", ("1", "0"), "which detectors worked"),
        ("remarks", ("", "stolen in May"), "looks like a status"),
        ("Jahr", ("2020", "2021"), "--column session=Jahr"),
        ("days_lost", ("0", "3"), "looks like lost effort"),
        ("camera_functioning", ("Functioning", "Theft"), "which detectors worked"),
        ("EPSG", ("3857", "3857"), "--crs"),
        ("on trail", ("1", "0"), None),
        ("baitUse", ("true", "false"), None),
        ("altitude", ("1200", "2010"), None),
    ],
)
def test_columns_of_detectors_that_bear_on_effort(survey, column, cells, said):
    warnings = survey(f"{HEADER}\na,1,A\n", two_detectors(column, *cells)).warnings
    assert said in only(warnings) if said else warnings == ()


class TestASecondScaleOfTime:
    ROWS = "{0},a,1,A\n{0},a,3,B\n{1},a,1,A\n{1},b,2,B\n{1},b,3,B\n"

    @pytest.mark.parametrize(
        "years", [("2021", "2022"), ("2020/21", "2021/22"), ("S2019", "S2020")]
    )
    def test_years_in_which_occasions_restart_are_sessions(self, survey, years):
        captures = f"Ano,{HEADER}\n" + self.ROWS.format(*years)
        data = survey(captures)
        assert tuple(session.name for session in data.sessions) == years
        assert "--column session=Ano" in only(data.warnings)
        pooled = survey(captures, columns={"unused": "Ano"})
        assert (len(pooled.sessions), pooled.warnings) == (1, ())

    @pytest.mark.parametrize(("name", "values"), [("when", ("wet", "dry")), ("trip", ("1", "2"))])
    def test_other_periods_are_a_doubt(self, survey, name, values):
        data = survey(f"{name},{HEADER}\n" + self.ROWS.format(*values))
        assert f"--column session={name}" in only(data.warnings)

    def test_so_are_years_that_share_no_animal(self, survey):
        rows = "2021,a,1,A\n2021,a,3,B\n2022,b,1,A\n2022,b,3,B\n"
        assert "--column session=year" in only(survey(f"year,{HEADER}\n{rows}").warnings)
        assert survey(f"birth year,{HEADER}\n{rows}").warnings == ()

    def test_a_survey_over_new_year_is_one_session(self, survey):
        data = survey(f"year,{HEADER}\n2021,a,1,A\n2021,a,2,B\n2022,a,3,A\n2022,b,4,B\n")
        assert (len(data.sessions), data.warnings) == (1, ())

    def test_dates_that_contradict_the_occasions(self, survey):
        rows = "a,1,A,2021-03-01\na,2,B,2021-03-02\nb,1,A,{0}-03-01\nb,2,A,{0}-03-02\n"
        assert survey(f"{HEADER},date\n{rows.format(2021)}").warnings == ()
        assert "do not follow" in survey(f"{HEADER},date\n{rows.format(2022)}").warnings[0]

    @pytest.mark.parametrize(
        ("name", "first", "last"), [("Year", 2019, 2021), ("date", "2019-03-01", "2021-03-01")]
    )
    def test_occasions_that_run_on_over_years(self, survey, name, first, last):
        data = survey(f"{HEADER},{name}\na,1,A,{first}\na,2,B,{last}\n")
        assert "--column session=" in only(data.warnings)

    def test_blocks_under_any_name(self, survey):
        rows = "".join(f"{block},a,{n},A\n" for block in ("uno", "dos") for n in range(1, 6))
        assert "--column session=Temporada" in only(survey(f"Temporada,{HEADER}\n{rows}").warnings)

    @pytest.mark.parametrize(("second", "said"), [("dry", "look alike"), ("NA", "of its own")])
    def test_sessions_that_may_be_none(self, survey, second, said):
        assert said in only(survey(f"session,{HEADER}\nDry,a,1,A\n{second},a,1,A\n").warnings)

    def test_a_stray_occasion_would_invent_effort(self, survey):
        rows = "".join(f"a,{n},A\n" for n in (*range(1, 11), 77))
        assert "line 12: occasion 77 follows 66" in only(survey(f"{HEADER}\n{rows}").warnings)
        assert survey(f"{HEADER}\n{rows}", occasions=77).warnings == ()

    def test_year_month_and_day_are_a_date(self, survey):
        data = survey("animal,detector,year,month,day\na,A,2021,12,31\na,B,2022,Jan,1\n")
        assert (data.sessions[0].dates, len(data.warnings)) == (("2021-12-31", "2022-01-01"), 1)

    def test_effort_in_two_years_is_a_doubt_that_the_detectors_sessions_settle(self, survey):
        detectors = (
            "detector,x,y,start,end,block\nA,0,0,2021-03-01,2021-03-05,one\n"
            "A,0,0,2022-03-01,2022-03-09,two\n"
        )
        captures = "animal,date,detector\na,2021-03-02,A\na,2022-03-02,A\nb,2022-03-09,A\n"
        assert "no detector was on between" in only(survey(captures, detectors).warnings)
        data = survey(captures, detectors, columns={"session": "block"})
        assert [(s.name, s.animals, s.detectors.occasions) for s in data.sessions] == [
            ("one", ("a",), 5),
            ("two", ("a", "b"), 9),
        ]


def test_a_flag_for_bad_rows_leaves_those_out(survey):
    captures = f"{HEADER},DeleteFlag\na,1,A,false\na,2,A,false\na,3,B,true\n"
    assert survey(captures, columns={"seen": "DeleteFlag"}).describe()["detections"] == 2


def test_counts_and_species_under_other_names(survey, refusal):
    options = {"detector": "count", "occasions": 1}
    totals = "animal,detector,veces\na,A,1\na,B,7\n"
    assert "--column count=veces" in only(survey(totals, **options).warnings)
    assert survey(totals, columns={"count": "veces"}, **options).describe()["detections"] == 8
    mixed = f"{HEADER},species_code\na,1,A,PAPA\nb,1,A,CRCR\na,2,A,PAPPA\n"
    assert "several species" in refusal(mixed)
    assert "left out as 'PAPPA'" in only(survey(mixed, species="PAPA").warnings)


def test_roles_follow_from_values_where_names_say_nothing(survey):
    data = survey("animal,Lugar,Fecha\na,A,2021-03-14\na,B,2021-03-16\n")
    assert data.sessions[0].detections.tolist() == [[0, 0, 0], [0, 2, 1]]


def test_captures_may_name_the_camera_where_detectors_name_the_station(survey):
    detectors = "station,x,y,unit\nA,0,0,K7\nB,100,0,K2\n"
    data = survey("animal,occasion,camera\na,1,K2\na,2,K7\n", detectors)
    assert data.sessions[0].detections[:, 2].tolist() == [1, 0]
    assert roles(data, "detectors.csv")["unit"] == "link"


@pytest.mark.parametrize(
    "effort",
    [
        "trap,km\n2.00,7\n1.00,5\n3.00,9\n4.00,8\n",
        "km,Falle\n7,02\n5,01\n9,03\n8,04\n",
        "1.0 5\n2.0 7\n3.0 9\n4.0 8\n",
        "detector,x,y,hours\n1,0,0,5\n2,90,0,7\n3,0,90,9\n4,90,90,8\n",
    ],
)
def test_identifiers_and_coordinates_are_not_effort(survey, effort):
    detectors = "detector,x,y\n1,0,0\n2,90,0\n3,0,90\n4,90,90\n"
    data = survey(f"{HEADER}\na,1,1\n", detectors, effort, detector="count")
    assert data.sessions[0].detectors.effort.tolist() == [[5], [7], [9], [8]]


def test_nor_are_the_numbers_of_rows(survey, refusal):
    effort, detectors = "row,hours\n0,5\n1,7\n2,9\n3,8\n", "{} 0 0\n{} 90 0\n{} 0 90\n{} 90 90\n"
    data = survey(f"{HEADER}\na,1,A\n", detectors.format(*"ABCD"), effort, detector="count")
    assert data.sessions[0].detectors.effort.tolist() == [[5], [7], [9], [8]]
    assert "detector '0' is not in" in refusal(
        f"{HEADER}\na,1,1\n", detectors.format(*"1234"), effort
    )


@pytest.mark.parametrize(
    ("comment", "tail", "effort", "doubts"),
    [
        ("Trap\tx\ty\tUsage\t\t\tRoad\tCover", "1 1 0 /{} wood", 2, 0),
        ("trap ID x y occ1 occ2 occ3 Road Cover", "1 1 0 / {} wood", 2, 0),
        ("Detector x y Road Cover", "/{} wood", 1, 0),
        ("Detector x y Road Cover", "{} wood", 1, 1),
        ("Detector x y usage Road Cover", "110 {} wood", 2, 1),
    ],
)
def test_secr_covariates_take_their_names_from_the_header(survey, comment, tail, effort, doubts):
    data = survey("1 a 1 A\n", f"#{comment}\nA 0 0 {tail.format(1)}\nB 9 0 {tail.format(0.5)}\n")
    detectors = data.sessions[0].detectors
    assert list(detectors.covariates) == ["Road", "Cover"]
    assert detectors.covariates["Road"].tolist() == [1, 0.5]
    assert (detectors.effort[0].sum(), len(data.warnings)) == (effort, doubts)


class TestMergedCells:
    ROWS = (("P1", "a", 1, "A"), (None, None, 2, "B"), (None, "b", 1, "A"))
    MORE = (("P2", "c", 1, "C"), (None, "d", 2, "C"), (None, None, 3, "C"))

    def test_fill_their_rows(self, save):
        book = openpyxl.Workbook()
        for row in (("Lions, 2021",), ("group", *HEADER.split(",")), *self.ROWS, *self.MORE):
            book.active.append(row)
        for cells in ("A1:D1", "A3:A5", "B3:B4", "A6:A8", "B7:B8"):
            book.active.merge_cells(cells)
        book.save("book.xlsx")
        detectors = save("detectors.csv", "detector,x,y\nA,0,0\nB,100,0\nC,0,100\n")
        (session,) = scrgroup.read_survey("book.xlsx", detectors).sessions
        assert (session.groups, len(session.detections)) == (("P1", "P1", "P2", "P2"), 6)

    def test_saved_as_text_get_a_message(self, survey, refusal):
        rows = "P1,a,1,A\n,{},2,B\n,b,1,A\nP2,c,1,C\n,d,2,C\n,{},3,C\n"
        assert "each name stands only once" in refusal(f"group,{HEADER}\n" + rows.format("", ""))
        data = survey(f"group,{HEADER}\n" + rows.format("a", "d"))
        assert "each group is named on one row only" in only(data.warnings)


class TestPlaceholders:
    @pytest.mark.parametrize(
        "name",
        [
            "NA",
            "",
            "?",
            "--",
            "Unknown",
            "UNID",
            "unk_male",
            "not identified",
            "no tag",
            "Male unknown",
        ],
    )
    def test_are_no_animals(self, survey, name):
        data = survey(f"{HEADER}\nLeo,1,A\nLeo,2,B\n{name},1,B\n{name},4,C\n")
        (session,) = data.sessions
        assert (session.animals, session.detectors.occasions) == (("Leo",), 4)
        assert "lines 4, 5: 2 rows left out" in only(data.warnings)

    @pytest.mark.parametrize(
        "name", ["Nala", "Una", "Nova", "Notch", "Nile", "Unka", "Nomad", "N1"]
    )
    def test_are_not_names_that_begin_alike(self, name):
        assert not is_unknown(name)

    @pytest.mark.parametrize(
        ("cells", "codes"),
        [
            ("F1 F2 M1 9999", "9999"),
            ("1 2 3 -1 999", "-1 999"),
            ("F1 F2 0 U", "0 U"),
            ("0 1 2 3", ""),
            ("97 98 99 100", ""),
            ("S T U V", ""),
            ("2101 2102 0", "0"),
        ],
    )
    def test_codes_stand_apart_from_their_column(self, cells, codes):
        assert likely_codes(cells.split()) == codes.split()

    @pytest.mark.parametrize("name", ["Sin identificar", "NI", "L1?", "L1 or L2", "L1|L2"])
    def test_names_unlike_the_rest_are_a_doubt(self, survey, name):
        rows = "".join(f"{animal},1,A\n" for animal in ("L1", "L2", "L3", "L4", name))
        assert repr(name) in only(survey(f"{HEADER}\n{rows}").warnings)

    def test_a_code_is_a_doubt_until_the_option_settles_it(self, survey):
        captures = f"session,{HEADER}\n1,Leo,1,A\n1,Leo,2,B\n2,9999,3,A\n"
        assert "--no-animal 9999" in only(survey(captures).warnings)
        empty, kept = (survey(captures, no_animal=name) for name in (9999, ""))
        assert (empty.sessions[1].animals, empty.sessions[1].detectors.occasions) == ((), 3)
        assert (kept.sessions[1].animals, empty.warnings, kept.warnings) == (("9999",), (), ())
        assert "no animal called '999'" in survey(captures, no_animal="999").warnings[0]

    @pytest.mark.parametrize("mark", ["U", "unk", "Unknown", "?", "M?", "indet.", "cub", "-99"])
    def test_are_no_sex(self, survey, mark):
        data = survey(f"{HEADER},sex\na,1,A,F\nb,1,A,M\nc,1,A,{mark}\na,2,A,{mark}\n")
        assert data.sessions[0].covariates["sex"].tolist() == ["F", "M", None]

    def test_numbered_sexes(self, survey):
        captures = f"{HEADER},sex\na,1,A,1\nb,1,A,2\nc,1,A,{{}}\n"
        sexes = survey(captures.format(9)).sessions[0].covariates["sex"]
        np.testing.assert_array_equal(sexes, [1, 2, np.nan])
        assert "there are 3 sexes" in only(survey(captures.format(0)).warnings)

    @pytest.mark.parametrize(
        "mark", ["unknown", "none", "Solitary male", "not in pack", "lone", "no pack", "0", "-99"]
    )
    def test_are_no_group(self, survey, mark):
        data = survey(f"{HEADER},pack\na,1,A,East\nb,1,A,East\nc,1,A,{mark}\nd,1,A,{mark}\n")
        assert data.sessions[0].groups == ("East", "East", None, None)

    def test_are_no_measurement(self, survey):
        data = survey(f"{HEADER},mass\na,1,A,52\nb,1,A,61\nc,1,A,-9999\n")
        np.testing.assert_array_equal(data.sessions[0].covariates["mass"], [52, 61, np.nan])
        assert "taken as missing" in only(data.warnings)


class TestDeadAnimals:
    ROWS = f"{HEADER},{{}}\na,1,A,alive\na,2,{{}}\nb,1,A,alive\nb,3,B,alive\n"

    def test_a_carcass_is_no_detection(self, survey):
        data = survey(self.ROWS.format("fate", ",found dead"))
        assert (len(data.sessions[0].detections), data.sessions[0].deaths) == (3, {0: 1})
        assert "not a detection" in only(data.warnings)

    @pytest.mark.parametrize(("fate", "kind"), [("dead", "multi"), ("died in net", "proximity")])
    def test_a_death_in_a_trap_is_one(self, survey, fate, kind):
        (session,) = survey(self.ROWS.format("fate", f"B,{fate}"), detector=kind).sessions
        assert (len(session.detections), session.deaths) == (4, {0: 1})

    def test_a_fate_that_is_not_understood_is_a_doubt(self, survey):
        assert survey(self.ROWS.format("fate", "B,D")).sessions[0].deaths == {0: 1}
        assert "'überfahren' was taken as alive" in only(
            survey(self.ROWS.format("fate", "B,überfahren")).warnings
        )

    def test_cannot_return(self, refusal):
        message = refusal(self.ROWS.format("fate", "B,dead") + "a,3,A,alive\n")
        assert "line 6: animal 'a' was detected on occasion 3, after its death" in message

    def test_in_a_column_of_another_name_are_a_doubt(self, survey):
        captures = self.ROWS.format("condition", "B,roadkill")
        assert "--column fate=condition" in only(survey(captures).warnings)
        assert survey(captures, columns={"fate": "condition"}).sessions[0].deaths == {0: 1}

    @pytest.mark.parametrize(("name", "no", "yes"), [("dead", 0, 1), ("alive", 1, 0)])
    def test_as_yes_and_no(self, survey, refusal, name, no, yes):
        captures = f"{HEADER},{{}}\na,1,A,{no}\na,2,B,{yes}\nb,3,A,{no}\n"
        data = survey(captures.format(name), columns={"fate": name}, detector="multi")
        assert data.sessions[0].deaths == {0: 1}
        assert "does not say which is dead" in refusal(captures.format("fate"))


class TestPlaces:
    @staticmethod
    def grid(*moved):
        places = [(500_000 + 900 * (n // 5), 7_200_000 + 900 * (n % 5)) for n in range(25)]
        rows = enumerate([*moved, *places[len(moved) :]])
        return "detector,x,y\n" + "".join(f"D{n},{x},{y}\n" for n, (x, y) in rows)

    def test_a_far_detector_is_named_with_its_line(self, survey, refusal):
        moves = f"{HEADER}\na,1,D0\na,2,D5\n"
        assert survey(moves, self.grid()).warnings == ()
        warning = only(survey(moves, self.grid((520_000, 7_200_000))).warnings)
        assert warning.startswith("detectors.csv, line 2: detector 'D0'")
        assert "line 2: detector 'D0'" in refusal(moves, self.grid((500_000, 720_000)))

    def test_so_are_two_that_were_mistyped_alike(self, survey):
        swapped = self.grid((7_200_000, 500_000), (7_200_900, 500_000))
        assert len(survey(f"{HEADER}\na,1,D9\n", swapped).warnings) == 2

    def test_and_many(self, survey, refusal):
        swapped = self.grid(*((7_200_000 + 900 * n, 500_000) for n in range(6)))
        assert len(survey(f"{HEADER}\na,1,D9\n", swapped).warnings) == 6
        assert "detector 'D0'" in refusal(f"{HEADER}\na,1,D9\na,2,D0\n", swapped)

    def test_one_with_the_effort_of_many_is_named(self, survey):
        effort = "1\n" * 24 + "9999\n"
        warning = only(survey(f"{HEADER}\na,1,D9\n", self.grid(), effort).warnings)
        assert "'D24' has an effort of 9,999" in warning

    def test_x_and_y_that_the_degrees_beside_them_deny(self, survey):
        table = "detector,x,y,lon,lat\nA,0,0,31,-25\nB,0,{},31,-24.99\n"
        assert survey(f"{HEADER}\na,1,A\n", table.format(1108)).warnings == ()
        assert "3.27 times" in only(survey(f"{HEADER}\na,1,A\n", table.format(3635)).warnings)

    def test_separate_arrays_are_no_fault(self, survey):
        second = [(600_000 + 900 * (n // 2), 7_200_000 + 900 * (n % 2)) for n in range(6)]
        assert survey(f"{HEADER}\na,1,D9\n", self.grid(*second)).warnings == ()


def test_totals_that_no_probability_can_give_are_a_warning():
    scenario = scrgroup.load_scenario("quickstart").replace(
        {
            "detectors.type": "count",
            "detection": {"function": "hazard-halfnormal", "lambda0": 12, "sigma": 0.8},
        }
    )
    data = scenario.simulate(seed=1)
    assert "hazard-halfnormal" in scrgroup.fit(data, corrections=[]).warnings[0]
    right = scrgroup.fit(data, corrections=[], detection_function="hazard-halfnormal")
    assert not any("too high" in text for text in right.warnings)
