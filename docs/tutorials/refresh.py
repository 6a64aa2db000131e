"""Run the tutorials' commands, and put what they print and draw into the pages.

    python docs/tutorials/refresh.py [NAME]...

Each page runs its ``sh`` blocks in an empty folder. A ``text`` block that follows the comment
``<!-- printed: With 40 | Ways to -->`` gets the paragraphs of the last block's output that begin
with those words, less any lines that match ``; without: PATTERN``. A link to
``figures/FOLDER/NAME.png`` gets that file of the folder. Numbers that the prose quotes from the
output are in bold, and the tests fail on one that is not there.
"""

import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

HERE = Path(__file__).resolve().parent
_BLOCK = re.compile(
    r"```sh\n(?P<commands>.*?)```"
    r"|(?P<comment><!-- printed: (?P<starts>[^\n]*?)(?:; without: (?P<dropped>[^\n]*))? -->)"
    r"\n```text\n.*?```",
    flags=re.DOTALL,
)


def commands(block: str) -> Iterator[list[str]]:
    """The arguments of each `scrgroup` command."""
    for line in block.replace("\\\n", "").splitlines():
        program, *arguments = shlex.split(line, comments=True)
        if program != "scrgroup":
            raise ValueError(f"not a command of scrgroup's: {line}")
        yield arguments


def excerpt(output: str, starts: str, dropped: str | None) -> str:
    chosen = []
    for start in starts.split(" | "):
        found = [part for part in output.strip().split("\n\n") if part.startswith(start)]
        if not found:
            raise ValueError(f"no paragraph begins with {start!r} in:\n{output}")
        lines = found[0].splitlines()
        chosen.append("\n".join(x for x in lines if not (dropped and re.search(dropped, x))))
    return "\n\n".join(chosen)


def with_output(page: str, run: Callable[[list[str]], str]) -> str:
    """The page with fresh output, from a function that runs a command and gives what it printed."""
    output = ""

    def visit(block: re.Match[str]) -> str:
        nonlocal output
        if block["commands"]:
            output = "\n".join(map(run, commands(block["commands"])))
            return block[0]
        text = excerpt(output, block["starts"], block["dropped"])
        return f"{block['comment']}\n```text\n{text}\n```"

    return _BLOCK.sub(visit, page)


def figures(page: str) -> list[str]:
    """Their paths within the folder in which the commands ran."""
    return re.findall(r"\]\(figures/(.*?)\)", page)


def refresh(path: Path, folder: Path) -> None:
    def run(arguments: list[str]) -> str:
        command = [sys.executable, "-X", "utf8", "-m", "scrgroup", *arguments]
        return subprocess.check_output(command, cwd=folder, encoding="utf-8")

    page = with_output(path.read_text(encoding="utf-8"), run)
    for name in figures(page):
        (target := HERE / "figures" / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(folder / name, target)
    path.write_text(page, encoding="utf-8")


if __name__ == "__main__":
    for tutorial in [HERE / f"{name}.md" for name in sys.argv[1:]] or sorted(HERE.glob("*.md")):
        with tempfile.TemporaryDirectory() as scratch:
            refresh(tutorial, Path(scratch))
