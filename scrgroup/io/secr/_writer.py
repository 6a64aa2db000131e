"""Writing the text files that secr's read.capthist reads."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from scrgroup.io._files import write_text
from scrgroup.io._report import Report
from scrgroup.io.survey._rows import (
    capture_comments,
    capture_fields,
    capture_rows,
    covariate_values,
    share_detectors,
)
from scrgroup.io.tables._csv import as_text
from scrgroup.scr._data import Detectors, Session

_CANNOT_HOLD = re.compile(r"""[\s#"',;|]""")


def write_secr(sessions: Sequence[Session], folder: Path, detector: str) -> tuple[Path, ...]:
    report = Report()
    fields = capture_fields(sessions)
    title = f"Captures, for read.capthist with detector = {detector}"
    title = "\n# ".join([*capture_comments(sessions), title])
    files = {"capt.txt": _text(title, fields, capture_rows(sessions), report)}
    plain = share_detectors(sessions, with_effort=False) and all(map(_needs_no_usage, sessions))
    if plain or share_detectors(sessions):
        files["trap.txt"] = _traps("Detectors", sessions[0].detectors, not plain, report)
    else:
        for number, session in enumerate(sessions, start=1):
            name = f"trap-{number:0{len(str(len(sessions)))}}.txt"
            files[name] = _traps(f"Session {session.name}", session.detectors, True, report)
    report.check()
    return tuple(write_text(folder / name, text) for name, text in files.items())


def _needs_no_usage(session: Session) -> bool:
    """Whether the captures alone give the effort: all ones, up to their last occasion."""
    last = session.detectors.occasions - 1
    ends_there = session.detections[:, 1].max() == last if session.animals else True
    return bool(ends_there and (session.detectors.effort == 1).all())


def _traps(title: str, detectors: Detectors, with_usage: bool, report: Report) -> str:
    binary = bool(((detectors.effort == 0) | (detectors.effort == 1)).all())
    names = list(detectors.covariates)
    divider = ["/"] if names else []
    rows = []
    for index, name in enumerate(detectors.names):
        usage = _usage(detectors.effort[index].tolist(), binary) if with_usage else []
        values = covariate_values(detectors, names, index)
        if slashed := [value for value in values if "/" in str(value)]:
            report.problem(f"secr text cannot hold the / in {slashed[0]!r}; write CSV instead")
        rows.append([name, *detectors.xy[index].tolist(), *usage, *divider, *values])
    fields = ["detector", "x", "y", *(["usage"] if with_usage else []), *divider, *names]
    return _text(title + ("" if binary else ", with binary.usage = FALSE"), fields, rows, report)


def _usage(effort: list[float], binary: bool) -> list[str]:
    # The decimal point keeps an effort of 10 from being read as two packed occasions.
    return ["".join(str(int(on)) for on in effort)] if binary else [repr(e) for e in effort]


def _text(title: str, fields: list[str], rows: Iterable[list[object]], report: Report) -> str:
    lines = [fields, *([as_text(value) or "NA" for value in row] for row in rows)]
    report.each(
        filter(_CANNOT_HOLD.search, dict.fromkeys(word for line in lines for word in line)),
        lambda word: (
            f"secr text cannot hold {word!r}, which has a space, #, quotation mark or separator "
            "in it; rename it, or write CSV instead"
        ),
    )
    return f"# {title}\n# " + "".join(" ".join(line) + "\n" for line in lines)
