"""Files by their names, since a page is passed on and the folders are the author's own affair."""

import re
from typing import Any

_ENDING = (
    r"\.(?:csv|tsv|txt|dat|inp|xls[xmb]?|ods|rds|rdata|rda|shp|gpkg|gpx|km[lz]|zip|asc|tiff?|toml"
    r"|(?:geo)?json|wkt|prj)(?!\w)"
)
_NAME = r"[^\s/\\'\"(),;]+"
# Only where a path's start is plain to see can a space in it be told from the end of a word.
_SPACED = rf"(?=\S)(?:(?!{_ENDING}|[.,;:] )[^/\\\n\"])+"
_PATH = re.compile(
    rf"(?<![^\s'\"(=])(?:(?:[A-Za-z]:|~|\.\.?)?[/\\]+(?:\.\.[/\\]|{_SPACED}[/\\]+)*{_SPACED}"
    rf"|(?:{_NAME}[/\\]+)+{_NAME}?){_ENDING}",
    re.IGNORECASE,
)


def without_folders(value: Any) -> Any:
    """The same lists and dicts of text. Files of one name keep the folders that tell them apart."""
    paths: set[str] = set()
    _mapped(value, lambda match: paths.add(match[0]) or "")  # type: ignore[func-returns-value]
    parts = {path: tuple(re.split(r"[/\\]+", path)) for path in paths}

    def shortest(match: re.Match[str]) -> str:
        own, count = parts[match[0]], 1
        while count < len(own) and any(
            other != own and other[-count:] == own[-count:] for other in parts.values()
        ):
            count += 1
        return "/".join(own[-count:])

    return _mapped(value, shortest)


def _mapped(value: Any, change: Any) -> Any:
    if isinstance(value, dict):
        return {key: _mapped(item, change) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_mapped(item, change) for item in value]
    return _PATH.sub(change, value) if isinstance(value, str) else value
