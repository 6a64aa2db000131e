"""The report: one HTML page that needs no other file."""

import base64
import json
import struct
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from scrgroup.core._errors import InputError
from scrgroup.core._html import blocks_of, render
from scrgroup.core._narrative import Narrative
from scrgroup.io._files import read_bytes, write_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PAGE = "report.html"
_DOTS_PER_INCH = 130
_SCREEN_DOTS_PER_INCH = 90


def page_contents(
    narrative: Narrative,
    text: str,
    figures: Mapping[str, "Figure"],
    versions: Sequence[Mapping[str, str]],
) -> dict[str, Any]:
    """As plain data, which is stored so that the page can be made again."""
    titles = {n: f.get_suptitle() or n.replace("-", " ") for n, f in figures.items()}
    return {**narrative._asdict(), "text": text, "figures": titles, "versions": versions}


def write_page(folder: Path, document: Mapping[str, Any], figures_in: Path) -> Path:
    contents = document["report"]
    used = (", ".join(map(" ".join, versions.items())) for versions in contents["versions"])
    html = render(
        "report.html",
        **{name: contents[name] for name in Narrative._fields},
        warnings=document["warnings"],
        blocks=list(blocks_of(contents["text"])),
        figures=[_embedded(figures_in, *figure) for figure in contents["figures"].items()],
        settings=json.dumps(document["scenario"], indent=1) if "scenario" in document else "",
        versions=f"Made with {'; and '.join(used)}.",
    )
    return write_text(folder / PAGE, html)


def _embedded(folder: Path, name: str, title: str) -> dict[str, Any]:
    if Path(name).name != name or not (png := read_bytes(folder / f"{name}.png")).startswith(
        b"\x89PNG"
    ):
        raise InputError(f"the figure {name!r} is not a PNG file in {folder}")
    width = struct.unpack(">I", png[16:20])[0] * _SCREEN_DOTS_PER_INCH // _DOTS_PER_INCH
    return {"name": name, "title": title, "width": width, "png": base64.b64encode(png).decode()}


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
