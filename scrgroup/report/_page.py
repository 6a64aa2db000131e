"""The report: one HTML page that needs no other file."""

import base64
import json
import struct
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from scrgroup.core._display import Display
from scrgroup.core._errors import InputError
from scrgroup.core._html import blocks_of, render
from scrgroup.core._narrative import Narrative
from scrgroup.core._trust import UNUSABLE
from scrgroup.io._files import read_bytes, write_text
from scrgroup.report._paths import without_folders
from scrgroup.report._tables import for_reader, texts_of
from scrgroup.report._terms import Glossary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PAGE = "report.html"
_DOTS_PER_INCH = 130
_SCREEN_DOTS_PER_INCH = 100
_SVG_WIDTH = 760


def page_contents(
    narrative: Narrative,
    text: str,
    figures: Mapping[str, "Figure"],
    versions: Sequence[Mapping[str, str]],
    display: Display,
) -> dict[str, Any]:
    """As plain data, which is stored so that the page can be made again."""
    titles = {n: f.get_suptitle() or n.replace("-", " ") for n, f in figures.items()}
    shown = {"figures": titles, "versions": versions, "display": display._asdict()}
    return {**narrative._asdict(), "text": text, **shown}


def write_page(folder: Path, document: Mapping[str, Any], figures_in: Path) -> Path:
    contents = document["report"]
    words = without_folders(_words(document))
    names = sorted(contents["figures"], key=lambda name: name != contents["figure"])
    found = {name: _embedded(figures_in, name, contents["figures"][name]) for name in names}
    figures = list(filter(None, found.values()))
    used = (", ".join(map(" ".join, versions.items())) for versions in contents["versions"])
    html = render(
        "report.html",
        **words,
        terms=_explain(words, figures),
        unusable=words["trust"].startswith(UNUSABLE),
        figures=figures,
        lost=[f"{name}.png" for name in names if not found[name]],
        settings=words["scenario"] and json.dumps(words["scenario"], indent=1, ensure_ascii=False),
        versions=f"Made with {'; and '.join(used)}.",
    )
    return write_text(folder / PAGE, html)


def _words(document: Mapping[str, Any]) -> dict[str, Any]:
    """The page's text, in its parts. What the finding says is not repeated among the notes."""
    contents = document["report"]
    blocks, display = list(blocks_of(contents["text"])), Display(**contents["display"])
    said = {contents["title"], contents["trust"], *contents["finding"], *contents["methods"]}
    texts = [block["text"] for block in blocks if "text" in block]
    # A line that ends in a colon leads into what follows it on a terminal.
    texts = [text for text in texts if text not in said and not text.endswith(":")]
    caption = "Estimates of the chosen model" if "chosen" in document else "Estimates"
    return {
        **{name: contents[name] for name in Narrative._fields},
        "finding": [text for text in contents["finding"] if text not in contents["folded"]],
        "folded": [text for text in contents["finding"] if text in contents["folded"]],
        "warnings": document["warnings"],
        "tables": [for_reader(block, display, caption) for block in blocks if "header" in block],
        "footnotes": [text for text in texts if text.startswith("* ")],
        "notes": [text for text in texts if not text.startswith("* ")],
        "scenario": document.get("scenario"),
    }


def _explain(words: Mapping[str, Any], figures: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """The terms of each part, in the page's order. Tables and figures are given their own."""
    new_in = Glossary().new_in
    answers = (text for answer in words["answers"] for text in answer)
    lead = [words["title"], *answers, words["trust"], *words["finding"], *words["warnings"]]
    terms = {"lead": new_in(lead)}
    for figure in figures[:1]:
        figure["terms"] = new_in([figure["title"]])
    terms["folded"] = new_in(words["folded"])
    for table in words["tables"]:
        table["terms"] = new_in(texts_of(table))
    for figure in figures[1:]:
        figure["terms"] = new_in([figure["title"]])
    return terms | {part: new_in(words[part]) for part in ("notes", "methods")}


def _embedded(folder: Path, name: str, title: str) -> dict[str, Any] | None:
    """From its PNG file, or else its SVG. None if both are gone."""
    if Path(name).name != name:
        raise InputError(f"the figure {name!r} is not a file in {folder}")
    for ending, kind, start in (("png", "png", b"\x89PNG"), ("svg", "svg+xml", b"<?xml")):
        file = folder / f"{name}.{ending}"
        if (
            file.is_file()
            and file.stat().st_size > 24
            and (data := read_bytes(file)).startswith(start)
        ):
            pixels = struct.unpack(">I", data[16:20])[0]
            width = (
                pixels * _SCREEN_DOTS_PER_INCH // _DOTS_PER_INCH if kind == "png" else _SVG_WIDTH
            )
            source = f"data:image/{kind};base64,{base64.b64encode(data).decode()}"
            return {"title": title, "width": width, "source": source}
    return None


def write_figures(figures: Mapping[str, "Figure"], folder: Path, *, svg: bool) -> Iterator[Path]:
    import matplotlib

    for name, figure in figures.items():
        figure.savefig(path := folder / f"{name}.png", dpi=_DOTS_PER_INCH)
        yield path
        if svg:
            figure.set_layout_engine("none")  # it has just been laid out, which is the slow part
            # Text stays text, and the same figure gives the same file.
            with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "scrgroup"}):
                figure.savefig(
                    path := folder / f"{name}.svg", metadata={"Date": None, "Creator": None}
                )
            yield path
