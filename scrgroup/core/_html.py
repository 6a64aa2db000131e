"""A result's text as HTML, so that a notebook and a report show what the terminal does."""

import re
from collections.abc import Iterator
from functools import cache
from typing import Any

_RULE = re.compile(r"-+(  -+)*")
_NUMBER = re.compile(r"|[-+]?[\d.,]+(e[-+]\d+)?%?( \(.*\))?|-|inf")


class Displayed:
    """For a result with a ``summary``."""

    def summary(self, *, warnings: bool = True) -> str:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return render("blocks.html", blocks=list(blocks_of(self.summary())))


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(**values)


@cache
def _environment() -> Any:
    import jinja2

    loader = jinja2.PackageLoader("scrgroup", "templates")
    return jinja2.Environment(
        loader=loader, autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined
    )


def blocks_of(text: str) -> Iterator[dict[str, Any]]:
    """The paragraphs and tables that ``paragraphs`` and ``text_table`` made."""
    for block in text.split("\n\n"):
        lines = block.strip("\n").split("\n")
        rule = next((i for i, line in enumerate(lines) if i and _RULE.fullmatch(line)), None)
        prose = re.sub(r"\n  +", " ", "\n".join(lines[: None if rule is None else rule - 1]))
        texts = list(filter(None, prose.split("\n")))
        caption = texts.pop() if rule is not None and texts else ""
        yield from ({"text": text} for text in texts)
        if rule is not None:
            yield {"caption": caption, **_table(lines[rule - 1], lines[rule], lines[rule + 1 :])}


def _table(header: str, rule: str, lines: list[str]) -> dict[str, Any]:
    starts = [match.start() for match in re.finditer("-+", rule)]
    spans = list(zip(starts, [*starts[1:], None], strict=True))
    names, *rows = ([line[a:b].strip() for a, b in spans] for line in (header, *lines))
    numeric = [all(_NUMBER.fullmatch(row[i]) for row in rows) for i in range(len(spans))]
    return {"header": names, "rows": rows, "numeric": numeric}
