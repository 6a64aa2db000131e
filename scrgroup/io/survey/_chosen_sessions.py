"""Reading only some of a survey's sessions."""

from collections.abc import Iterable, Sequence

from scrgroup.core._errors import choose_from
from scrgroup.core._text import natural_key
from scrgroup.io._report import Report, counted, listing


def choose_sessions(
    wanted: Sequence[str], found: Iterable[str], source: str, report: Report
) -> set[str]:
    """The sessions to keep: all, if none are named. One entry may list several, with commas."""
    known = sorted(set(found), key=natural_key)
    if not wanted:
        return set(known)
    names = [
        name.strip() for text in wanted for name in ([text] if text in known else text.split(","))
    ]
    report.each(
        (name for name in names if name not in known),
        lambda name: (
            f"--only-sessions: {source} has no session {name!r}; {choose_from(name, known)}"
        ),
    )
    report.check()
    if others := [name for name in known if name not in names]:
        report.note(
            f"{source}: {counted(len(others), 'session')} left out by --only-sessions: "
            f"{listing(others)}."
        )
    return set(names)
