"""The shell sessions of the README and the tutorial run as they stand, and print what they show."""

import ast
import re
import shlex
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
OF_THE_MACHINE = ("plan", "done")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def without_progress(lines):
    return [line for line in lines if not line.startswith("progress")]


def assert_alike(printed, shown):
    """Runs repeat bit for bit, so every word must be the same, but for those of the machine."""
    words, shown_words = printed.split(), shown.split()
    count = 1 if words[0] in OF_THE_MACHINE else None
    assert words[:count] == shown_words[:count]


def follow(page, command):
    """Type each command of a page. Where it shows `...`, only the lines that it shows count."""
    for step in re.split(r"^\$ ", "".join(blocks(page, "console")), flags=re.MULTILINE)[1:]:
        typed, *shown = step.splitlines()
        program, *arguments = shlex.split(typed)
        if program == "mpippr":
            output = command(*arguments)
            text = output.err + output.out
        else:
            text = subprocess.check_output(typed, shell=True, text=True)
        assert "warning" not in text
        printed, shown = without_progress(text.splitlines()), without_progress(shown)
        if "..." in shown:
            shown = [line for line in shown if line != "..."]
            headings = {line.split()[0] for line in shown}
            printed = [line for line in printed if line.split()[0] in headings]
        for pair in zip(printed, shown, strict=True):
            assert_alike(*pair)


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_first_example_of_the_readme(command, capfd):
    follow("README.md", command)
    (code,) = blocks("README.md", "python")
    exec(code, {})
    assert [target for target, _ in ast.literal_eval(capfd.readouterr().out)] == [1284, 0, 1110]


def test_the_tutorial(command):
    follow("docs/tutorial.md", command)
    assert Path("best.png").read_bytes().startswith(b"\x89PNG")
    assert "\n2000,42," in Path("scores.csv").read_text()
