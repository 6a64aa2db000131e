"""The options of one reading: the user's, and those that a file's own comments state.

Such a comment is ``scrgroup intervals: 1, 2``.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias
from urllib.parse import quote, unquote

import numpy as np

from cjs._data import KINDS, Kind
from scrgroup import InputError
from scrgroup.engine import choose_from
from scrgroup.tables import Reader, as_text

Names: TypeAlias = tuple[str, ...]
# Each factor's name with its levels, which are empty where the user gave none.
Factors: TypeAlias = Mapping[str, Names]
StrataOption: TypeAlias = str | int | Sequence[str] | Mapping[str, Sequence[str]]
OccasionsOption: TypeAlias = str | int | Iterable[str | int]

MOST_OCCASIONS = 10_000
UNUSED = "unused"
_RANGE = re.compile(r"((?:[^,:]*[^\d,:])?)(\d{1,9}) *(?::|\.\.) *\1(\d{1,9})")
_DIRECTIVE = re.compile(
    r"scrgroup (kind|form|strata|levels of [^:]+|covariates|occasions|intervals):(.*)"
)
# These would end a comment, a record or a name.
_RESERVED = re.compile(r'[%,;:*"\x00-\x1f]')


@dataclass(frozen=True, kw_only=True)
class Reading(Reader):
    """An option is None where the user left it to the file.

    ``live_digits`` takes the live recaptures out of LDLD histories.
    """

    kind: Kind | None = None
    ldld: bool | None = None
    strata: Factors | None = None
    covariates: Names | None = None
    intervals: Sequence[float] | None = None
    occasions: int | Names | None = None
    occasion_length: str | None = None
    pad: bool = False
    any_state: bool = False
    live_digits: bool = False
    from_m_array: bool = False

    @property
    def occasion_count(self) -> int | None:
        return len(self.occasions) if isinstance(self.occasions, tuple) else self.occasions

    @property
    def occasion_names(self) -> Names:
        return self.occasions if isinstance(self.occasions, tuple) else ()

    @property
    def paired(self) -> bool:
        """Whether a history has two digits, L and D, for each occasion."""
        fates = self.kind == "known-fate" and bool(self.ldld)
        return self.kind == "recovery" or fates or self.live_digits


def as_names(value: str | Iterable[object], option: str) -> Names:
    """Names from a list, or from text with commas."""
    parts = (value.split(",") if value.strip() else []) if isinstance(value, str) else value
    names = tuple(str(part).strip() for part in parts)
    if "" in names or len(set(names)) < len(names):
        raise InputError(
            f"{option} needs different names with commas between them, not {','.join(names)!r}"
        )
    return names


def as_factors(value: StrataOption) -> Factors:
    """From ``sex,site``, ``sex=male,female;age=young,old``, a list or a mapping."""
    if isinstance(value, Mapping):
        return {name: as_names(levels, "--strata") for name, levels in value.items()}
    if isinstance(value, int) or (isinstance(value, str) and "=" not in value):
        return dict.fromkeys(as_names(str(value), "--strata"), ())
    parts = value.split(";") if isinstance(value, str) else value
    pairs = [part.partition("=") for part in parts if part.strip()]
    if any("=" in levels or (equals and not levels.strip()) for _, equals, levels in pairs):
        raise InputError(
            f"--strata takes NAME=LEVEL,LEVEL, with ; between crossed factors, not {value!r}"
        )
    names = as_names([name for name, _, _ in pairs], "--strata")
    return as_factors(dict(zip(names, (levels for _, _, levels in pairs), strict=True)))


def as_occasions(value: OccasionsOption) -> int | Names:
    """Their number, or their names from a list or a range such as ``2003:2012`` or ``y1:y7``."""
    if isinstance(value, str) and (span := _RANGE.fullmatch(value.strip())):
        stem, first, last = span.groups()
        if not 0 < int(last) - int(first) < MOST_OCCASIONS:
            raise InputError(f"--occasions {value} must run upwards, as 2003:2012 does")
        return tuple(f"{stem}{n:0{len(first)}}" for n in range(int(first), int(last) + 1))
    if isinstance(value, str) and re.fullmatch(r" *-?\d+ *", value):
        value = int(value)
    if isinstance(value, int | float | np.number):
        if not (isinstance(value, int | np.integer) and 1 <= value <= MOST_OCCASIONS):
            limits = f"a whole number from 1 to {MOST_OCCASIONS:,}"
            raise InputError(f"--occasions must be {limits}, not {value!r}")
        return int(value)
    return as_names(value, "--occasions")


def write_directives(settings: Mapping[str, Iterable[object]]) -> list[str]:
    return [
        f"scrgroup {_escape(key)}: {', '.join(map(_escape, values))}".rstrip()
        for key, values in settings.items()
    ]


def _escape(value: object) -> str:
    return _RESERVED.sub(lambda match: quote(match[0]), as_text(value))


def with_directives(reading: Reading, comments: Sequence[str], source: str) -> Reading:
    """The options, with the file's own in place of those that the user left out."""
    matches = filter(None, map(_DIRECTIVE.fullmatch, comments))
    stated = {
        unquote(match[1]): tuple(
            map(unquote, filter(None, re.split(r"\s*[,;\t]\s*", match[2].strip())))
        )
        for match in matches
    }
    try:
        options = _as_options(stated)
    except ValueError as error:
        raise InputError(
            f"{source}: a comment that starts with scrgroup is faulty: {error}"
        ) from None
    if "kind" in options and reading.kind not in (None, options["kind"]):
        raise InputError(f"{source} says that it holds {options['kind']} data, not {reading.kind}")
    own_factors = options.get("strata", {})
    if reading.strata and not any(reading.strata.values()) and [*reading.strata] == [*own_factors]:
        reading = replace(reading, strata=own_factors)
    unset = {name: value for name, value in options.items() if getattr(reading, name) is None}
    if unset:
        names = ", ".join(name for name in unset if name != "ldld")
        reading.report.note(f"{source}: its own comments gave the {names or 'kind'}.")
    return replace(
        reading.heeding(comments), **unset, from_m_array="m-array" in stated.get("form", ())
    )


def _as_options(stated: Mapping[str, Names]) -> dict[str, Any]:
    options: dict[str, Any] = {
        name: as_names(stated[name], name) for name in ("covariates", "occasions") if name in stated
    }
    if "kind" in stated:
        if (kind := ", ".join(stated["kind"])) not in KINDS:
            raise InputError(f"unknown kind {kind!r}; {choose_from(kind, KINDS)}")
        options |= {"kind": kind, "ldld": kind != "live"}
    if "strata" in stated:
        options["strata"] = {name: stated.get(f"levels of {name}", ()) for name in stated["strata"]}
    if "intervals" in stated:
        options["intervals"] = [float(text) for text in stated["intervals"]]
    return options
