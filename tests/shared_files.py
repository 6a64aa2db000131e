"""The real data sets and reference answers, which are kept beside the checkout."""

import json
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"
DATA = SHARED / "data"

needs_shared = pytest.mark.skipif(
    not DATA.is_dir(), reason="the reference data are not in ../shared"
)


def reference(name, file="scr"):
    return json.loads((SHARED / "reference" / f"{file}.json").read_text(encoding="utf-8"))[name]
