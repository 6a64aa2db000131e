"""Print the path of a Python of the given version that runs, or exit with 1."""

import os
import shutil
import subprocess
import sys

version = sys.argv[1]
# Only a pyenv shim reads this. It runs the newest such release, and fails if there is none.
environment = {**os.environ, "PYENV_VERSION": version}
for folder in os.get_exec_path():
    if command := shutil.which(f"python{version}", path=folder):
        ask = [command, "-c", "import sys; print(sys.executable)"]
        if subprocess.run(ask, env=environment, stderr=subprocess.DEVNULL).returncode == 0:
            sys.exit(0)
sys.exit(1)
