"""Print a pin for each lower bound in pyproject.toml."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))[
    "project"
]
# The quick tests leave out the app, whose libraries need a newer pydantic than the rest does.
extras = (group for name, group in project["optional-dependencies"].items() if name != "app")
for group in (project["dependencies"], *extras):
    for requirement in group:
        if bound := re.match(r"([\w.-]+)(?:\[.*\])?>=([\w.]+)", requirement):
            print(f"{bound[1]}=={bound[2]}")
