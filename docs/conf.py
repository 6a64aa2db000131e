"""Sphinx's settings for `make docs`.

The source folder is the repository's root, so that a link to README.md or to a source file is the
same in the site as in the plain Markdown. Nothing is fetched, in the build or by the pages.
"""

import sys
from pathlib import Path

from pygments.lexers.special import TextLexer
from sphinx.highlighting import lexers

import scrgroup

sys.path.insert(0, str(Path(__file__).parent / "_site"))

project = "scrgroup"
release = scrgroup.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "navigation",
    "api_reference",
    "command_reference",
]

root_doc = "docs/index"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/**"]
exclude_patterns = [".*", "build", "docs/_site", "docs/example-plugin"]

myst_heading_anchors = 4
smartquotes = False  # it would turn an option's two hyphens into a dash
highlight_language = "text"
lexers["csv"] = TextLexer()

napoleon_use_ivar = True
napoleon_use_rtype = False
autodoc_member_order = "groupwise"
python_maximum_signature_line_length = 100
toc_object_entries_show_parents = "hide"

html_theme = "pydata_sphinx_theme"
html_title = "scrgroup manual"
templates_path = ["_site/templates"]
html_static_path = ["_site/static"]
html_css_files = ["manual.css"]
html_sidebars = {"**": ["contents.html"]}
html_additional_pages = {"index": "to-front-page.html"}
html_copy_source = False
html_domain_indices = False
html_theme_options = {
    "navbar_center": [],
    "navbar_end": ["theme-switcher"],
    "primary_sidebar_end": [],
    # A study's table needs the whole width.
    "secondary_sidebar_items": {"**": ["page-toc"], "docs/tutorials/sensitivity": []},
    "footer_start": ["version.html"],
    "footer_end": [],
}
