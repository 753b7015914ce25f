"""The earlier release that speed-ups are measured against, built from this repository's history."""

import subprocess
import sys
import tempfile
from pathlib import Path

COMMIT = "e95564becba5530610a15fbee0e2ec5ff95bac49"
NAME = f"release {COMMIT[:7]}"
_GIT = ["git", "-C", Path(__file__).parents[3]]


def install(folder):
    """The Python of a virtual environment with the release, or None if git does not have it."""
    python, installed = folder / "bin/python", folder / "installed"
    if installed.exists():
        return python
    try:
        archive = subprocess.check_output([*_GIT, "archive", COMMIT], stderr=subprocess.DEVNULL)
    except (FileNotFoundError, subprocess.CalledProcessError):
        return None
    print(f"installing {NAME} into {folder}", flush=True)
    with tempfile.TemporaryDirectory() as source:
        subprocess.run(["tar", "-x", "-C", source], input=archive, check=True)
        subprocess.run([sys.executable, "-m", "venv", "--clear", folder], check=True)
        pip = [python, "-I", "-m", "pip", "--quiet", "--disable-pip-version-check"]
        subprocess.run([*pip, "install", ".[mpich]"], cwd=source, check=True)
    installed.touch()
    return python
