"""Install the committed tree as a stranger would, and time the whole process of two commands.

python benchmarks/release.py

It installs from a built wheel and from a git URL, each outside the checkout, and runs the
quickstart: the first time with the installed files read-only. That needs an ordinary user, so as
root it runs as nobody.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import machine

ROOT = machine.ROOT
STOATS = [machine.DATA / "stoats" / name for name in ("stoatcapt.txt", "stoattrap.txt")]


def call(*words: object, **options: object) -> str:
    done = subprocess.run(
        list(map(str, words)), capture_output=True, text=True, check=False, **options
    )
    if done.returncode:
        raise SystemExit(f"failed: {' '.join(map(str, words))}\n{done.stderr}")
    return done.stdout


def quickstart(command: Path, folder: Path, **options: object) -> str:
    start, printed = time.perf_counter(), call(command, "run", "quickstart", cwd=folder, **options)
    if "coverage: fletcher" not in printed or not list(folder.glob("quickstart-figures/*.png")):
        raise SystemExit(f"the quickstart gave no table or no figures:\n{printed}")
    return f"{time.perf_counter() - start:.0f} s"


def read_only(environment: Path, home: Path) -> str:
    home.mkdir()
    home.chmod(0o777)
    call("chmod", "-R", "a+rX,a-w", environment)
    user = {"user": "nobody"} if os.geteuid() == 0 else {}
    try:
        return quickstart(environment / "bin" / "scrgroup", home, env={"HOME": str(home)}, **user)
    finally:
        call("chmod", "-R", "u+w", environment)


def main(scratch: Path) -> None:
    scratch.chmod(0o755)
    environment, url = scratch / "venv", f"git+{ROOT.as_uri()}"
    pip, command = (environment / "bin" / name for name in ("pip", "scrgroup"))
    call(sys.executable, "-m", "venv", environment)
    call(pip, "wheel", "--no-deps", "--wheel-dir", scratch, url)
    call(pip, "install", *scratch.glob("scrgroup-*.whl"))
    print(
        "from a wheel, read-only: quickstart in",
        read_only(environment, scratch / "home"),
        flush=True,
    )
    call(pip, "install", "--force-reinstall", "--no-deps", url)
    print("from a git URL: quickstart in", quickstart(command, scratch), flush=True)
    for words in (["--help"], ["cjs", "--help"], ["fit", *STOATS]):
        seconds = machine.warm_seconds(lambda words=words: call(command, *words, cwd=scratch), 8)
        print(f"scrgroup {words[0]}: {statistics.median(seconds):.2f} s")


if __name__ == "__main__":
    print(machine.describe(), flush=True)
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
