"""A scenario's settings as a TOML file."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

_LONG_LINE = 100


def toml_text(settings: Mapping[str, Any]) -> str:
    """A file that is named as text gets its full path, and one that is a Path stays as it is."""
    tables = {name: value for name, value in settings.items() if isinstance(value, Mapping)}
    blocks = [_lines({name: value for name, value in settings.items() if name not in tables})]
    blocks += [f"[{_key(name)}]\n{_lines(table)}" for name, table in tables.items() if table]
    return "\n".join(blocks)


def _lines(table: Mapping[str, Any]) -> str:
    lines = []
    for name, value in table.items():
        if value is None:
            continue
        text = _value(value, name)
        if len(text) > _LONG_LINE and isinstance(value, list | tuple):
            text = "".join(["[\n", *(f"  {_value(item, name)},\n" for item in value), "]"])
        lines.append(f"{_key(name)} = {text}\n")
    return "".join(lines)


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name, ensure_ascii=False)


def _value(value: Any, key: str) -> str:
    if isinstance(value, Mapping):
        pairs = (f"{_key(k)} = {_value(item, k)}" for k, item in value.items() if item is not None)
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(_value(item, key) for item in value)}]"
    if isinstance(value, str) and key == "file":
        value = Path(value).absolute()
    if isinstance(value, str) and "\n" in value and re.fullmatch(r"[\w\n (),.-]+", value):
        return f'"""\n{value}"""'
    return json.dumps(str(value) if isinstance(value, Path) else value, ensure_ascii=False)
