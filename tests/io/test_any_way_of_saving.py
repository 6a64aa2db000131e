"""One survey, saved in any supported way, gives the same data or a message."""

import datetime
import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import scrgroup

FIRST_DAY = datetime.datetime(2022, 12, 20)
DAYS = 16


def random_survey(rng):
    """Sessions, each of detectors (x, y, first day, last day) and (animal, day, detector) rows."""
    sessions = {}
    for name in ["S2", "S10", "S1"][: rng.integers(1, 4)]:
        spacing = 100 * rng.integers(1, 9)
        detectors = {
            f"T{n}": (
                spacing * (n // 3),
                spacing * (n % 3),
                rng.integers(3) * (n > 0),
                DAYS - 1 - rng.integers(3) * (n > 0),
            )
            for n in range(9)
        }
        rows = {
            (f"L{rng.integers(6)}", rng.integers(2, DAYS - 2), f"T{rng.integers(9)}")
            for _ in range(30)
        }
        sessions[name] = detectors, sorted(rows)
    return sessions


def expected(sessions):
    return {
        name: (
            {(a, int(day), d, "FM"[int(a[1]) % 2] if a != "L5" else None) for a, day, d in rows},
            {d: (x, y, [*range(first, last + 1)]) for d, (x, y, first, last) in detectors.items()},
        )
        for name, (detectors, rows) in sessions.items()
    }


def found(data):
    return {
        s.name: (
            {
                (s.animals[a], k, s.detectors.names[d], s.covariates["sex"][a])
                for a, k, d in s.detections.tolist()
            },
            {
                name: (*xy, np.flatnonzero(on == 1).tolist())
                for name, xy, on in zip(
                    s.detectors.names, s.detectors.xy.tolist(), s.detectors.effort, strict=True
                )
            },
        )
        for s in data.sessions
    }


class Saver:
    def __init__(self, rng):
        self.rng = rng
        self.dated = rng.random() < 0.6
        self.date_form = self.pick("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d %b %Y")
        self.unknown = self.pick("NA", "", "U", "unknown")

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def date(self, day):
        return (FIRST_DAY + datetime.timedelta(int(day))).strftime(self.date_form)

    def table(self, stem, header, rows):
        rows = [rows[at] for at in self.rng.permutation(len(rows))]
        if self.rng.random() < 0.5 and "detector" in header:
            order = [0, *(1 + self.rng.permutation(len(header) - 1))]
            header, *rows = ([row[at] for at in order] for row in (header, *rows))
        if self.rng.random() < 0.15:
            book = openpyxl.Workbook()
            for row in (header, *rows):
                book.active.append([*map(str, row)])
            book.save(f"{stem}.xlsx")
            return f"{stem}.xlsx"
        separator, end = self.pick(",", ";", "\t"), self.pick("\n", "\r\n")
        text = end.join(separator.join(map(str, row)) for row in (header, *rows))
        Path(f"{stem}.csv").write_bytes(text.encode(self.pick("utf-8", "utf-8-sig", "utf-16")))
        return f"{stem}.csv"

    def captures(self, sessions):
        when = self.pick("date", "Fecha") if self.dated else self.pick("occasion", "Occ")
        header = [
            "session",
            self.pick("animal", "Individual"),
            when,
            self.pick("detector", "Station", "Ort"),
            "Sex",
        ]
        clock = self.pick("", " 07:15", " 11:40 PM")
        rows = [
            [
                name,
                a,
                self.date(day) + clock if self.dated else day + 1,
                d,
                "FM"[int(a[1]) % 2] if a != "L5" else self.unknown,
            ]
            for name, (_, own) in sessions.items()
            for a, day, d in own
        ]
        rows += rows[: self.pick(0, 3)]
        rows += [
            [row[0], self.pick("NA", "unidentified", "?"), *row[2:]]
            for row in rows[: self.pick(0, 4)]
        ]
        return self.table("captures", header, rows)

    def detectors(self, sessions):
        spells = self.dated and self.rng.random() < 0.6
        labels = [self.date(day) if self.dated else f"effort_{day + 1}" for day in range(DAYS)]
        header = [self.pick("detector", "trapID"), *self.pick("xy", ("easting", "northing"))]
        header += (
            self.pick(("start", "end"), ("Date set", "Date pulled"), ("von", "bis"))
            if spells
            else labels
        )
        tables = {
            name: [
                [
                    d,
                    x,
                    y,
                    *(
                        (self.date(a), self.date(b))
                        if spells
                        else (int(a <= k <= b) for k in range(DAYS))
                    ),
                ]
                for d, (x, y, a, b) in detectors.items()
            ]
            for name, (detectors, _) in sessions.items()
        }
        if self.rng.random() < 0.4:
            rows = [[name, *row] for name, own in tables.items() for row in own]
            return [self.table("detectors", ["session", *header], rows)]
        stem = self.pick("trap_{name}", "{name} cameras", "file{letter}")
        files = [
            self.table(stem.format(name=name, letter=letter), header, rows)
            for letter, (name, rows) in zip("abc", tables.items(), strict=False)
        ]
        return [*self.rng.permutation(files)]


@pytest.mark.parametrize("seed", range(6))
def test_the_same_data_or_a_message(seed, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(seed)
    for _ in range(25):
        sessions, saver = random_survey(rng), Saver(rng)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", scrgroup.ScrgroupWarning)
            data = scrgroup.read_survey(saver.captures(sessions), saver.detectors(sessions))
        # Only files whose names and contents say nothing of their session may go astray.
        guessed = any("Nothing but their order" in text for text in data.warnings)
        assert found(data) == expected(sessions) or guessed
        assert all(use.role != "unused" for use in data.columns)
