"""The example files that ship with the package. All were simulated by scrgroup."""

import shutil
from pathlib import Path

from scrgroup.io._files import FilePath
from scrgroup.io.scenarios._loading import built_in_folder
from scrgroup.report._staging import publish


def copy_examples(folder: FilePath) -> list[Path]:
    """Copy the manual's example data and scenarios into a folder, and return their paths.

    All the data are simulated. It replaces no file that was changed.
    """
    sources = sorted((built_in_folder() / "examples").glob("*.*"))
    return publish(
        Path(folder),
        "examples",
        lambda stage: [Path(shutil.copyfile(s, stage / s.name)) for s in sources],
    )
