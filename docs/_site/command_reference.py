"""Adds every command's help to docs/commands.md, from the commands themselves."""

import re
from collections.abc import Iterator
from typing import Any

import typer
from sphinx.application import Sphinx

from scrgroup.cli._app import build_app

PAGE = "docs/commands"
_VERBATIM = "\b\n"  # the mark by which a command's help keeps a paragraph's lines


def _as_text(help_text: str) -> str:
    """Markdown that shows the text as it stands, but for its `code` and any --option."""
    parts = re.split(r"(`.*?`|(?<![\w-])--\w[\w-]*)", " ".join(help_text.split()))
    parts[::2] = [re.sub(r"([^\w\s]|_)", r"\\\1", part) for part in parts[::2]]
    parts[1::2] = [f"`{part.strip('`')}`" for part in parts[1::2]]
    return "".join(parts)


def _table(heading: str, records: list[tuple[str, str]]) -> str:
    rows = [
        "| `{}` | {} |".format(usage.replace("|", r"\|"), _as_text(text)) for usage, text in records
    ]
    return "\n".join([f"| {heading} | Meaning |", "|---|---|", *rows]) if rows else ""


def _blocks(command: Any, name: str, parent: Any = None, depth: int = 1) -> Iterator[str]:
    context = command.context_class(command, info_name=name, parent=parent)
    if parent:
        yield f"{'#' * depth} {context.command_path}"
        for paragraph in command.help.split("\n\n"):
            examples = paragraph.removeprefix(_VERBATIM)
            yield _as_text(paragraph) if examples == paragraph else f"```text\n{examples}\n```"
    inner = getattr(command, "commands", {})
    if not inner:
        arguments = [p for p in command.params if p.param_type_name == "argument"]
        options = [p for p in command.params if p not in arguments and not p.hidden]
        names = [_argument(p) for p in arguments]
        yield f"Usage: `{' '.join([context.command_path, *names, '[OPTIONS]'])}`"
        yield _table("Argument", [(_argument(p), p.help or "") for p in arguments])
        yield _table("Option", [p.get_help_record(context) for p in options])
    for word, other in inner.items():
        yield from _blocks(other, word, context, depth + 1)


def _argument(parameter: Any) -> str:
    name = (parameter.metavar or parameter.name.upper()).strip("[].")
    return (name if parameter.required else f"[{name}]") + "..." * (parameter.nargs == -1)


def reference() -> str:
    return "\n\n".join(filter(None, _blocks(typer.main.get_command(build_app()), "scrgroup")))


def _add_commands(app: Sphinx, name: str, source: list[str]) -> None:
    if name == PAGE:
        source[0] += f"\n{reference()}\n"


def setup(app: Sphinx) -> None:
    app.connect("source-read", _add_commands)
