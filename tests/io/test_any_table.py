"""One small survey, saved in each of the ways that people and programs save tables."""

import datetime
import subprocess
import sys
import unicodedata

import openpyxl
import pytest

from scrgroup.core._errors import InputError
from scrgroup.io.survey._read import read_survey
from scrgroup.io.tables._table import read_table

CAPTURES = """\
animal,detector,occasion,weight
Zoë,A,1,120.5
Zoë,B,2,120.5
Max,B,2,98.25
"""
DETECTORS = """\
detector,x,y
A,439083.5,6936577.25
B,439178.75,6936179
"""
EXPECTED = {
    "name": "1",
    "animals": ("Max", "Zoë"),
    "detections": [[0, 1, 1], [1, 0, 0], [1, 1, 1]],
    "groups": (),
    "deaths": {},
    "covariates": {"weight": [98.25, 120.5]},
    "detectors": ("A", "B"),
    "xy": [[439083.5, 6936577.25], [439178.75, 6936179]],
    "effort": [[1, 1], [1, 1]],
    "detector covariates": {},
}


def each_cell(text, change, separator=","):
    return "".join(separator.join(change(x.split(","))) + "\n" for x in text.splitlines())


SAVED = {
    "clean": lambda t: t,
    "byte-order mark": lambda t: t.encode("utf-8-sig"),
    "UTF-16": lambda t: t.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": lambda t: t.encode("utf-16-be"),
    "Windows code page": lambda t: t.encode("cp1252"),
    "one stray byte": lambda t: (
        "# Ünïcödé\n".encode() + t.encode("cp1252").replace(b"\xeb,B", b"\xc3\xab,B")
    ),
    "decomposed accents": lambda t: unicodedata.normalize("NFD", t),
    "Windows line ends": lambda t: t.replace("\n", "\r\n"),
    "old Mac line ends": lambda t: t.replace("\n", "\r"),
    "no last line end": lambda t: t.rstrip(),
    "semicolons": lambda t: t.replace(",", ";"),
    "semicolons and decimal commas": lambda t: t.replace(",", ";").replace(".", ","),
    "tabs and decimal commas": lambda t: t.replace(",", "\t").replace(".", ","),
    "spaces": lambda t: t.replace(",", "   "),
    "spaces and decimal commas": lambda t: t.replace(",", " ").replace(".", ","),
    "tabs mixed with spaces": lambda t: t.replace(",", "\t", 4).replace(",", " "),
    "quoted decimal commas": lambda t: each_cell(
        t, lambda r: (f'"{c}"'.replace(".", ",") for c in r)
    ),
    "space after the separator": lambda t: t.replace(",", ", "),
    "separator line": lambda t: "sep=;\n" + t.replace(",", ";"),
    "title rows": lambda t: "Lion survey, 2021\nSite: North\n\n" + t,
    "title above spaces": lambda t: "Lions of 2021\n" + t.replace(",", " "),
    "comment lines": lambda t: "# it's a \"draft\n" + t + "# checked\n",
    "blank rows": lambda t: t.replace("\n", "\n\n,,\n  \n"),
    "trailing empty columns": lambda t: t.replace("\n", ",,\n"),
    "leading empty column": lambda t: each_cell(t, lambda r: ["", *r]),
    "columns reversed": lambda t: each_cell(t, reversed),
    "header repeated": lambda t: t + t.splitlines()[0],
    "row of totals": lambda t: t + "Total,3,5\n",
    "synonyms": lambda t: t.replace("animal", "Animal_ID").replace(
        "detector,x,y", "STATION,UTM_x,Northing (m)"
    ),
}


@pytest.mark.parametrize("way", SAVED)
def test_the_same_data_however_they_were_saved(way, survey, contents):
    assert contents(survey(SAVED[way](CAPTURES), SAVED[way](DETECTORS))) == [EXPECTED]


def test_a_clean_file_raises_no_doubt(survey):
    data = survey(CAPTURES, DETECTORS)
    assert data.warnings == ()
    assert data.notes == (
        "No effort was given, so every detector is taken as on for every occasion.",
    )


@pytest.mark.parametrize(
    ("way", "note"),
    [
        ("title rows", "captures.csv, lines 1, 2: left out as above the table."),
        ("row of totals", "captures.csv, line 5: left out as a row of totals."),
        ("header repeated", "captures.csv, line 5: left out as a repeat of the header."),
        ("Windows code page", "read as cp1252; if 'Zoë' is misspelt"),
    ],
)
def test_what_is_left_out_or_guessed_is_noted(way, note, survey):
    assert note in " ".join(survey(SAVED[way](CAPTURES), DETECTORS).notes)


def test_an_unclear_code_page_is_asked_for(survey, refusal):
    captures = CAPTURES.replace("Zoë", "赶磁酚村").encode("gbk")
    message = refusal(captures, DETECTORS)
    assert "captures.csv, line 2" in message
    assert "'赶磁酚村' in gbk" in message
    assert "--encoding" in message
    assert survey(captures, DETECTORS, encoding="gbk").sessions[0].animals == ("Max", "赶磁酚村")


def test_a_stated_code_page_leaves_a_utf8_file_alone(survey):
    captures = CAPTURES.replace(",A,", ",Юг,").replace("Zoë", "Лев").encode("cp1251")
    data = survey(captures, DETECTORS.replace("A", "Юг"), encoding="cp1251")
    assert data.sessions[0].detectors.names == ("B", "Юг")


def test_an_unknown_encoding(refusal):
    assert "unknown --encoding 'latin-99'" in refusal(CAPTURES, DETECTORS, encoding="latin-99")


@pytest.mark.parametrize(
    ("x", "y", "expected"),
    [
        ("1,500", "2,25", [1.5, 2.25]),
        ("1.500", "6.936.179", [1500, 6936179]),
        ("1,500", "6,936,179.5", [1500, 6936179.5]),
        ("1 500,5", "6\u00a0936\u00a0179", [1500.5, 6936179]),
        ("\u22121500", "1.5e3", [-1500, 1500]),
        ("1.234", "5.678", [1.234, 5.678]),
    ],
)
def test_the_decimal_mark_is_settled_from_the_whole_file(x, y, expected, survey):
    data = survey(CAPTURES, f"detector\tx\ty\nA\t{x}\t{y}\nB\t0\t0\n")
    assert data.sessions[0].detectors.xy[0].tolist() == expected


@pytest.mark.parametrize("x", ["1,500", "1.500"])
def test_a_mark_that_could_separate_thousands_is_refused(x, refusal):
    message = refusal(CAPTURES, f"detector\tx\ty\nA\t{x}\t0\nB\t750\t0\n")
    assert f"detectors.csv, line 2: x is '{x}', in which the mark could be decimal" in message


def test_points_between_semicolons_are_never_silently_decimal(survey, refusal):
    message = refusal(CAPTURES, "detector;x;y\nA;3.500;0\nB;0;0\n")
    assert "line 2: x is '3.500', in which the mark could be decimal" in message
    doubt = "the point in numbers such as 3.500 was taken as decimal"
    for y, is_doubtful in (("2", True), ("2.25", False)):
        data = survey(CAPTURES, f"detector;x;y\nA;3.500;{y}\nB;7.125;0\n")
        assert data.sessions[0].detectors.xy[:, 0].tolist() == [3.5, 7.125]
        assert any(doubt in warning for warning in data.warnings) == is_doubtful


def test_faults_of_both_files_come_together_and_long_lists_are_cut(refusal):
    captures = "animal,detector,occasion\n" + "a,A,soon\n" * 30 + ",A,1\n"
    message = refusal(captures, "detector,x,y\nA,#REF!,inf\n", no_animal="")
    assert "captures.csv, line 2: occasion is 'soon', which is not a number" in message
    assert "(and 22 more like this)" in message
    assert "captures.csv, line 32: the animal is missing" in message
    assert "detectors.csv, line 2: x is '#REF!'" in message
    assert "detectors.csv, line 2: y is 'inf'" in message


def test_lines_are_counted_past_comments_blanks_and_quoted_line_breaks(save):
    table = read_table(save("t.csv", '# note\nname,remark\n\na,"two\nlines"\nb,5" tall\n'))
    assert table.names == ("name", "remark")
    assert table.columns == (("a", "b"), ("two\nlines", '5" tall'))
    assert table.where(1) == "t.csv, line 6"


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("Max,B,2,98,25", "line 5: 5 fields where the table has 4"),
        ('"Max,B,2,98', 'line 5: a quotation mark (") is opened and not closed'),
    ],
)
def test_a_broken_row_is_named(row, cause, refusal):
    assert cause in refusal(CAPTURES + row, DETECTORS)


def test_a_row_that_looks_like_a_comment_is_noted_and_can_be_quoted(survey):
    assert "line 5: left out as a comment" in survey(CAPTURES + "#7,A,1,5", DETECTORS).warnings[0]
    assert "#7" in survey(CAPTURES + '"#7",A,1,5', DETECTORS).sessions[0].animals


def test_row_names_from_r_have_no_header(survey):
    data = survey(CAPTURES, '"x" "y"\n"A" 0 0\n"B" 10 0\n')
    assert data.sessions[0].detectors.names == ("A", "B")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "captures.csv is empty"),
        (b"# only this\n", "captures.csv is empty, but for comments"),
        (bytes(range(256)) * 4, "captures.csv is not a text file"),
        (b"PK\x03\x04 broken", "captures.csv cannot be opened as a workbook"),
        ("animal,detector,occasion\n", "captures.csv has a header but no captures"),
    ],
)
def test_a_file_without_a_table(content, cause, refusal):
    assert cause in refusal(content)


def test_a_missing_file_and_a_folder(save):
    save("captures.csv", CAPTURES)
    with pytest.raises(InputError, match=r"capture\.csv does not exist; did you mean captures"):
        read_survey("capture.csv", "detectors.csv")
    with pytest.raises(InputError, match="is a folder"):
        read_survey("captures.csv", ".")
    with pytest.raises(InputError, match="needs a second file"):
        read_survey("captures.csv")


@pytest.mark.parametrize(
    "files", [(DETECTORS, CAPTURES), ("A 0 0\nB 9 0\n", "s 1 1 A\ns 1 2 B\n")], ids=["csv", "secr"]
)
def test_swapped_files(files, refusal):
    assert "swapped" in refusal(*files)


def workbook(name, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, text in sheets.items():
        sheet = book.create_sheet(title)
        for line in text.splitlines():
            sheet.append([_typed(cell) for cell in line.split(",")])
    book.save(name)
    return name


def _typed(cell):
    for convert in (float, datetime.datetime.fromisoformat, str):
        try:
            return convert(cell)
        except ValueError:
            continue
    return None


@pytest.mark.usefixtures("save")
class TestWorkbooks:
    def test_sheets_are_found_by_their_columns(self, contents):
        book = workbook("b.xlsx", notes="Read me", sites="Title\n\n" + DETECTORS, seen=CAPTURES)
        data = read_survey(book)
        assert contents(data) == contents(read_survey(book, book)) == [EXPECTED]
        assert "Sheet 'seen' of b.xlsx was read" in data.notes[0]

    def test_two_sheets_that_fit_need_a_name(self, contents):
        book = workbook("b.xlsx", old=CAPTURES + "Old,A,1,2", new=CAPTURES, sites=DETECTORS)
        with pytest.raises(InputError, match=r"each of the sheets 'old', 'new' .* b\.xlsx#SHEET"):
            read_survey(book)
        with pytest.raises(InputError, match="no sheet 'neww'; did you mean 'new'"):
            read_survey("b.xlsx#neww")
        assert contents(read_survey("b.xlsx#new")) == [EXPECTED]

    def test_numbers_and_dates_in_cells(self):
        seen = "animal,detector,date\n7,1,2021-03-04T23:10\n7,2,2021-03-05"
        (session,) = read_survey(workbook("b.xlsx", a=seen, b="trap,x,y\n1,0,0\n2,9,0")).sessions
        assert (session.animals, session.detectors.names) == (("7",), ("1", "2"))
        assert session.dates == ("2021-03-04", "2021-03-05")


def test_a_text_survey_imports_no_heavy_library(save):
    paths = save("c.csv", CAPTURES), save("d.csv", DETECTORS)
    heavy = {"pandas", "scipy", "shapely", "pyproj", "rdata", "charset_normalizer", "numba"}
    script = (
        f"import sys; from scrgroup.io.survey._read import read_survey; read_survey(*{paths});"
        f"print(sorted({heavy} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"
