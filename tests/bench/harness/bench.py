"""Timed runs and their tables."""

import json
import os
import platform
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

import numpy as np

import mpippr
from harness import release as earlier
from harness.graphs import ORIGINS, Graphs
from harness.truth import Truth, load

HERE = Path(__file__).parent


class Missing(Exception):
    """An experiment needs something that is not here."""


class Bench:
    def __init__(
        self, data, work, quick, repeats, peer_python, release_python, only=None, width=None
    ):
        self.quick, self.repeats, self.only, self.width = quick, repeats, only, width
        self.peer_python, self.release_python = peer_python, release_python
        self.release_folder = work / f"release-{earlier.COMMIT[:7]}"
        self.work = work / "quick" if quick else work
        self.work.mkdir(parents=True, exist_ok=True)
        self.graphs = Graphs(data, self.work, quick)
        self._scratch = tempfile.TemporaryDirectory(prefix="scratch-", dir=self.work)
        self.scratch = Path(self._scratch.name)  # this process's own; removed when it ends
        self.out = self.scratch / "result.ppr"

    def hardware(self):
        cpus = Path("/proc/cpuinfo")
        text = cpus.read_text() if cpus.exists() else ""
        model = re.search(r"model name\s*: (.*)", text)
        name = model[1] if model else platform.machine()
        vectors = [flag for flag in ("avx2", "avx512f") if flag in text.split()]
        python = f"Python {platform.python_version()}"
        return ", ".join([f"{os.cpu_count()} x {name}", *vectors, python])

    def begin(self, experiment):
        self.report = self.work / f"{experiment}.md"
        self.report.write_text("")

    def say(self, text):
        """Print a paragraph, and keep it with the experiment's tables."""
        print(f"\n{text}", flush=True)
        with self.report.open("a") as file:
            file.write(f"\n{text}\n")

    def table(self, title, rows):
        """Print rows of {heading: value} as Markdown. A row may lack some headings."""
        if rows:
            heads = list(dict.fromkeys(head for row in rows for head in row))
            cells = ([_cell(row.get(head, "")) for head in heads] for row in rows)
            lines = [heads, ["---"] * len(heads), *cells]
            self.say(f"### {title}\n\n" + "\n".join(f"| {' | '.join(line)} |" for line in lines))

    def graph(self, name):
        if absent := self.graphs.absent(name):
            files = " and ".join(map(str, absent))
            raise Missing(f"{name} needs {files}, from {ORIGINS[name]}")
        return self.graphs.path(name)

    def present(self, *names):
        """Those of the graphs that --graphs allows. Any that cannot be had are skipped aloud."""
        found = []
        for name in names:
            if self.only and name not in self.only:
                continue
            try:
                self.graph(name)
                found.append(name)
            except Missing as missing:
                self.say(f"Skipped: {missing}")
        return found

    def release(self):
        """The Python that has the earlier release, which is installed on first use."""
        self.release_python = self.release_python or earlier.install(self.release_folder)
        if not self.release_python:
            raise Missing(
                f"{earlier.NAME} is not in this folder's git history. "
                "Fetch the whole history, or name an installation with --release-python."
            )
        return self.release_python

    def has_release(self):
        """Whether the earlier release can be run. If not, it is skipped aloud."""
        try:
            return bool(self.release())
        except Missing as missing:
            self.say(f"Skipped: {missing}")
            return False

    def labels(self, name):
        """The sorted labels, kept on disk because a large graph is slow to load."""
        path = self.work / f"{name}.labels.npy"
        if not path.exists():
            np.save(self.scratch / path.name, load(self.graph(name)).labels.values)
            (self.scratch / path.name).rename(path)
        return np.load(path)

    def spread(self, name, count):
        """About `count` labels, evenly spread over all ids; a tenth of that in quick mode."""
        labels = self.labels(name)
        count = min(max(1, count // 10) if self.quick else count, len(labels))
        return labels[np.linspace(0, len(labels) - 1, count).astype(int)]

    def truth(self, name, count, alpha=0.15, min_steps=0, unweighted=False):
        """Exact scores of `count` sources, or a fifth of that in quick mode, for any min-steps."""
        count = count // 5 if self.quick else count
        suffix = "-unweighted" if unweighted else ""
        folder = self.work / "exact" / f"{name}-{count}-{alpha}{suffix}"
        return Truth(self.graph(name), self.labels(name), folder, count, alpha, unweighted)

    def command(self, graph, ranks, flags, release=False):
        # -I keeps PYTHONPATH and the working directory, and so this tree, out of the release.
        python = [self.release(), "-I"] if release else [sys.executable]
        words = [*python, "-m", "mpippr", "run", graph, "-o", self.out, "-n", ranks, "-q"]
        for name, value in flags.items():
            if name in ("sources", "targets") and not isinstance(value, str):
                np.savetxt(self.scratch / f"{name}.txt", value, "%s")
                value = self.scratch / f"{name}.txt"
            words.append(f"--{name.replace('_', '-')}")
            if value is not True:
                words.append(value)
        return [*map(str, words), "--overwrite"]

    def run(self, graph, ranks=None, env=None, release=False, **flags):
        """The `info` of a run in new processes. Its result stays in `self.out` until the next.

        By default it uses 2 cores: as threads if it can, and else as ranks.
        """
        if ranks is None:
            has_threads = not release or flags.get("estimator") == "merge"
            ranks = 1 if has_threads else 2
            if has_threads and os.cpu_count() != 2:
                flags = {"threads": 2} | flags
        path = self.graph(graph) if isinstance(graph, str) else graph
        env = os.environ | (env or {})
        if release:
            env.pop("PYTHONPATH", None)
        shutil.rmtree(self.out, ignore_errors=True)  # the release may not know its format
        subprocess.run(self.command(path, ranks, flags, release), check=True, env=env)
        return mpippr.open(self.out).info

    def medians(self, measure):
        """The median of each figure over the repeats. A ratio must be taken inside `measure`."""
        trials = [measure() for _ in range(self.repeats)]
        return {key: median(trial[key] for trial in trials) for key in trials[0]}

    def yardstick(self):
        """Random reads a second on two cores."""
        return float(subprocess.check_output([self._compiled("yardstick"), "2"]))

    def two_passes(self, path, vertices, threads):
        """The arcs of a clean edge list, and the seconds that the barest loader takes for them."""
        words = [self._compiled("two_passes"), path, str(vertices), str(threads)]
        arcs, seconds = subprocess.check_output(words).split()
        return int(arcs), float(seconds)

    def _compiled(self, name):
        program = self.scratch / name
        if not program.exists():
            subprocess.run(["cc", "-O2", "-pthread", HERE / f"{name}.c", "-o", program], check=True)
        return program

    def peer(self, script, *arguments):
        """The list that a script of peers/ prints as JSON. An empty one is explained aloud."""
        words = [self.peer_python, HERE.parent / "peers" / script, *map(str, arguments)]
        done = subprocess.run(words, capture_output=True, text=True)
        if "ModuleNotFoundError" in done.stderr:
            self.say(f"Skipped: {script} needs the packages that `make bench-peers` installs")
            return []
        assert done.returncode == 0, done.stderr
        if not (answer := json.loads(done.stdout.splitlines()[-1])):
            self.say(f"Skipped: {script} ran into its time limit")
        return answer


def after_loading(info):
    """Seconds for all sources. Only walking and writing are scaled up from a sample."""
    seconds, others = info["seconds"], info["vertices"] / info["sources"] - 1
    if others and info["parameters"]["estimator"] == "merge":
        raise ValueError("merging works on all vertices, so a sample's time cannot be scaled up")
    scaled = (seconds["walk"] + seconds["write"]) * others if others else 0
    return seconds["total"] - seconds["load"] + scaled


def step_rate(info):
    return (
        info["sources"]
        * info["walks_per_source"]
        / info["parameters"]["alpha"]
        / info["seconds"]["walk"]
    )


def _cell(value):
    if value != value:
        return "not reached"
    if isinstance(value, float):
        return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
    return f"{value:,}" if isinstance(value, int) else str(value)
