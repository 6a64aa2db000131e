"""What the page sends stays in its folder, and within the limits."""

import base64
import gzip
import io
import zipfile

import pytest

from scrgroup import InputError
from scrgroup.app import _uploads
from scrgroup.app._file_roles import assigned, recognise
from scrgroup.app._forms import forms
from scrgroup.app._uploads import safe_name, store
from scrgroup.app._work import _for_windows

CAPTURES = b"animal,occasion,detector\nA,1,D1\n"
DETECTORS = b"detector,x,y\nD1,0,0\nD2,100,0\n"


def sent(name, content, **more):
    return {
        "name": name,
        "size": len(content),
        "content": base64.b64encode(content).decode(),
    } | more


def archive(members):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as made:
        for name, member in members.items():
            made.writestr(name, member)
    return content.getvalue()


@pytest.mark.parametrize(
    ("name", "kept"),
    [
        ("../../up.csv", "up.csv"),
        ("/home/me/data.CSV", "data.csv"),
        (r"C:\field\data.csv", "data.csv"),
        ("--out.csv", "_-out.csv"),
        ("book#2.xlsx", "book_2.xlsx"),
        ("CON.csv", "_CON.csv"),
        ("Löwen 2021 (ライオン).csv", "Löwen 2021 (ライオン).csv"),
        ("é" * 300 + ".csv", "é" * 100 + ".csv"),
    ],
)
def test_a_name_is_only_a_name(name, kept):
    assert safe_name(name) == kept


def test_an_archive_is_unpacked_into_the_folder_alone(tmp_path):
    (inbox := tmp_path / "inbox").mkdir()
    members = {"../a.csv": CAPTURES, "deep/b.csv": DETECTORS, "photo.jpg": "", "__MACOSX/a.csv": ""}
    paths, left_out = store([sent("all.zip", archive(members)), sent("plan.toml", b"x")], inbox)
    assert paths == sorted(p for p in tmp_path.rglob("*") if p.is_file())
    assert [(p.parent, p.read_bytes()) for p in paths] == [(inbox, CAPTURES), (inbox, DETECTORS)]
    assert left_out == ["photo.jpg", "plan.toml"]


NAMES_ANOTHER = b"<OGRVRTDataSource><SrcDataSource>other.csv</SrcDataSource></OGRVRTDataSource>"


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ([sent("a.csv", b"x" * 3000), sent("b.csv", b"x" * 3000)], "at once"),
        ([sent("a.csv", b"x" * 6000, size=1)], "at once"),
        ([sent("a.csv", b"", size=6000)], "at once"),
        ([sent("a.zip", archive({"a.csv": "0" * 6000, "b.csv": "0" * 6000}))], "a.zip unpacks"),
        ([sent("a.xlsx", archive({"sheet.xml": "0" * 20_000}))], "a.xlsx unpacks"),
        ([sent("a.zip", archive({"a.rds": gzip.compress(b"0" * 20_000)}))], "a.rds unpacks"),
        ([sent("a.zip", archive({f"{n}.csv": "" for n in range(11)}))], "up to 10 files"),
        ([sent("a.zip", archive({"1/a.csv": "1", "2/A.csv": "2"}))], "two of these files"),
        ([sent("a.zip", b"not a zip")], "a.zip cannot be unpacked"),
        ([sent("a.shp", NAMES_ANOTHER)], "not a .shp file"),
        ([sent("a.kml", b"<kml>" + NAMES_ANOTHER)], "not a .kml file"),
    ],
)
def test_refusals(files, message, tmp_path, monkeypatch):
    for name, limit in {"MOST_BYTES": 5000, "MOST_UNPACKED": 10_000, "MOST_FILES": 10}.items():
        monkeypatch.setattr(_uploads, name, limit)
    with pytest.raises(InputError, match=message):
        store(files, tmp_path)


def test_files_are_known_by_their_contents_before_their_names(tmp_path):
    files = {
        "cameras.csv": CAPTURES,
        "sheet2.csv": DETECTORS,
        "cells.csv": b"x,y\n0,0\n0,10\n",
        "usage.txt": b"D1 1 1\nD2 1 0\n",
        "park.wkt": b"POLYGON ((0 0, 0 900, 900 900, 0 0))",
        "notes.txt": b"It rained.\n",
    }
    paths, _ = store([sent(*file) for file in files.items()], tmp_path)
    uses = assigned(forms()["scr"].files, recognise(*paths), {})
    assert [*map(uses.get, files)] == ["captures", "detectors", "mask", "effort", "habitat", ""]


@pytest.mark.parametrize(("others", "role"), [({"a.csv": CAPTURES}, "effort"), ({}, "")])
def test_a_matrix_without_a_header_is_not_taken_for_captures(others, role, tmp_path):
    files = {"A.txt": b"1 1 0 1 1\n1 0.5 1 1 0\n0 0 1 1 1\n", **others}
    paths, _ = store([sent(*file) for file in files.items()], tmp_path)
    assert recognise(*paths)["A.txt"].guess == role


def test_text_in_a_command_for_windows_stays_within_quotes():
    words = ["--unit", "a&b", "x|y", "g0 ~ b", 'a" & "$(b)', "1,4", "reserve.shp"]
    shown = '--unit "a&b" "x|y" "g0 ~ b" "a? & ??(b)" "1,4" reserve.shp'
    assert " ".join(map(_for_windows, words)) == shown
