"""The site's navigation is read from the front page, which so stays plain Markdown.

Each of its sections is a part of the sidebar, with the pages whose links begin its list items.
"""

import re

from sphinx.application import Sphinx


def sections(front_page: str) -> dict[str, list[tuple[str, str]]]:
    """For each heading, the title and path of each page that is listed under it."""
    _, *parts = re.split(r"^## (.*)\n", front_page, flags=re.MULTILINE)
    listed = {
        heading: re.findall(r"^- \[(.*?)\]\(([^)#]*)\.md\)", text, flags=re.MULTILINE)
        for heading, text in zip(parts[::2], parts[1::2], strict=True)
    }
    return {heading: pages for heading, pages in listed.items() if pages}


def _add_navigation(app: Sphinx, name: str, source: list[str]) -> None:
    if name == app.config.root_doc:
        for heading, pages in sections(source[0]).items():
            entries = "".join(f"{title} <{path}>\n" for title, path in pages)
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {heading}\n\n{entries}```\n"


def setup(app: Sphinx) -> None:
    app.connect("source-read", _add_navigation)
