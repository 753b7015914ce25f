"""Kill a rank, or all, at random moments, and go on on another number of ranks. Linux only.

Every result that gets finished must equal that of an unbroken run, and no job may hang. A refresh
or an overwrite must leave the old result whole until then, and an update must be whole or absent.
"""

import os
import random
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import suppress
from pathlib import Path

import mpippr
from mpippr.cluster.mpiexec import find_launcher

KILLS, PATIENCE = 50, 60  # kills for each engine
OFTEN = ["--checkpoint-seconds", "0.05", "--quiet"]
RUN = ["run", "graph.tsv", "-o", "out", *OFTEN]


def descendants(process):
    with suppress(OSError):
        for child in Path(f"/proc/{process}/task/{process}/children").read_text().split():
            yield int(child)
            yield from descendants(child)


def is_rank(process):
    with suppress(OSError):
        return Path(f"/proc/{process}/comm").read_text().startswith("python")


def exported():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that the rows are stale
        mpippr.open("out").export("scores.tsv")
    return Path("scores.tsv").read_bytes()


def timed(words):
    began = time.monotonic()
    subprocess.run([*find_launcher(2).command, "-m", "mpippr", *words], check=True)
    return time.monotonic() - began


def was_killed(words, ranks, seconds, rng):
    """Run a command, and kill one of its ranks or all if it takes longer than so many seconds."""
    command = [*find_launcher(ranks).command, "-m", "mpippr", *words]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as job:
        with suppress(subprocess.TimeoutExpired):
            job.wait(seconds)
        victims = list(filter(is_rank, descendants(job.pid)))
        for victim in rng.sample(victims, rng.choice([min(1, len(victims)), len(victims)])):
            with suppress(ProcessLookupError):
                os.kill(victim, signal.SIGKILL)
        said = job.communicate(timeout=PATIENCE)[1]
    assert b"mpippr: error" not in said and (victims or job.returncode == 0), said
    return job.returncode != 0


def start_again(start):
    """Begin with no result, or with a copy of the one in `start`. Returns its scores."""
    shutil.rmtree("out", ignore_errors=True)
    if start is None:
        return None
    shutil.copytree(start, "out")
    return exported()


def kill_jobs(words, start=None, count=KILLS):
    old = start_again(start)
    longest, expected = timed(words), exported()
    assert start_again(start) != expected
    rng, kills, finished, resumed, is_begun = random.Random(0), 0, 0, 0, False
    while kills < count or is_begun:
        ranks, is_begun = rng.randint(1, 4), True
        seconds = rng.uniform(0.15, 0.5 + ranks / 8) * longest if kills < count else PATIENCE
        kills += was_killed(words, ranks, seconds, rng)
        if start is None and not Path("out/manifest.json").exists():
            continue
        info = mpippr.open("out", partial=start is None).info
        if info["complete"] and exported() != old:
            assert exported() == expected, "a wrong result"
            finished, resumed, is_begun = finished + 1, resumed + (info["jobs"] > 1), False
            start_again(start)
    assert resumed
    print(f"PASSED: {words[0]}, {kills} kills; {finished} results, {resumed} resumed, all right")


def kill_updates(words, start, count):
    start_again(start)
    old, longest, new = mpippr.open("out").top(0), timed(words), mpippr.open("out").top(0)
    assert old != new
    rng, kills = random.Random(0), 0
    while kills < count:
        start_again(start)
        killed = was_killed(words, 1, rng.uniform(0.5, 1) * longest, rng)
        assert mpippr.open("out").top(0) in ([old, new] if killed else [new]), "half an update"
        kills += killed
    print(f"PASSED: update, {kills} kills")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        generate = ["-m", "mpippr", "generate", "graph.tsv", "--vertices", "4000"]
        subprocess.run([sys.executable, *generate], check=True)
        kill_jobs(RUN)
        kill_jobs([*RUN, "--estimator", "merge", "--delta", "0.01"])  # some rows need walks
        Path("more.tsv").write_text("".join(f"0\t{vertex}\t2\n" for vertex in range(3990, 4010)))
        mpippr.compute("graph.tsv", "start", keep_graph=True).update(add="more.tsv")
        kill_updates(["update", "out", "--add", "more.tsv", "--quiet"], "start", KILLS // 2)
        kill_jobs(["refresh", "out", *OFTEN], "start", KILLS // 2)
        kill_jobs([*RUN, "--overwrite", "--seed", "1"], "start", KILLS // 2)
