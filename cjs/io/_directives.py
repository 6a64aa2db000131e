"""Comments such as ``scrgroup intervals: 1, 2``, in which a file states how it is to be read."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any
from urllib.parse import quote, unquote

from cjs._data import KINDS
from cjs.io._reading import Names, Reading, as_names
from scrgroup.core._errors import InputError, choose_from
from scrgroup.io.tables._csv import as_text

_DIRECTIVE = re.compile(
    r"scrgroup (kind|form|strata|levels of [^:]+|covariates|occasions|intervals|names):(.*)"
)
# These would end a comment, a record or a name.
_RESERVED = re.compile(r'[%,;:*"\x00-\x1f]')


def write_directives(settings: Mapping[str, Iterable[object]]) -> list[str]:
    return [
        f"scrgroup {_escape(key)}: {', '.join(map(_escape, values))}".rstrip()
        for key, values in settings.items()
    ]


def _escape(value: object) -> str:
    return _RESERVED.sub(lambda match: quote(match[0]), as_text(value))


def with_directives(reading: Reading, comments: Iterable[str], source: str) -> Reading:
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
        names = ", ".join(name.replace("no_animal", "names") for name in unset if name != "ldld")
        reading.report.note(f"{source}: its own comments gave the {names or 'kind'}.")
    return replace(reading, **unset, from_m_array="m-array" in stated.get("form", ()))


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
    if stated.get("names") == ("all real",):
        options["no_animal"] = ("",)
    if "intervals" in stated:
        options["intervals"] = [float(text) for text in stated["intervals"]]
    return options
