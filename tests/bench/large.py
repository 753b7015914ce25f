"""Graphs of 210 million to 2.6 billion arcs on one machine, from text files as a user has them.

Each run is made once, whatever --repeats says, and gives all the figures that it can.
"""

import os
import re
import shutil
import signal
import subprocess
import time
from contextlib import contextmanager, suppress

from harness import Missing
from harness.graphs import write_streamed

import mpippr
from mpippr.cluster.budget import parse_size
from mpippr.job.report import describe_check

PAPER = {"preset": "paper", "top_k": 10}
# The same scores and guarantee, for a merge.
PAPER_MERGE = {"top_k": 10, "alpha": 0.5, "min_steps": 1, "epsilon": 0.5, "delta": 0.5}
TWITTER, FRIENDSTER = "Twitter-sized", "Friendster-sized"
MEMORY_TARGETS = {TWITTER: 12e9, FRIENDSTER: 22e9}
# A result has a label, a degree, a row and ten scores for each vertex.
RESULT_VERTEX_BYTES = 8 + 8 + 16 + 10 * 8
# A merge's checkpoint has its working rows, and the old one stays until the new one is whole.
CHECKPOINT_ENTRY_BYTES = 2 * 8
# Zstandard leaves less than this share of the text.
COMPRESSED_SHARE = 0.3


def large(bench):
    """Memory, loading, the check, the dry run and the whole run, on 210 million arcs."""
    path, (vertices, _) = bench.graph("large"), bench.graphs.size("large")
    # The dry run comes first, so that all the others find the file in the page cache.
    foreseen = _dry_run_peak(bench, path)
    began, info = time.monotonic(), bench.run(path, ranks=1, **PAPER)
    ours, seconds = time.monotonic() - began, info["seconds"]
    arcs, passes = bench.two_passes(path, vertices, info["threads"])
    assert arcs == info["arcs"]
    figures = [
        ("peak, bytes an arc", _peak(info) / arcs, "10"),
        ("loading / two bare passes", seconds["load"] / passes, "2.5"),
        ("the check's share", seconds["check"] / seconds["total"], "0.15"),
        ("peak by --dry-run / true peak", foreseen / _peak(info), "0.85 to 1.15"),
    ]
    runs = [_stages("large", info), {"run": "two bare passes", "load": passes}]
    if bench.has_release():
        began, theirs = time.monotonic(), bench.run(path, ranks=1, release=True, **PAPER)
        figures.append(("speed-up over the release", (time.monotonic() - began) / ours, "2"))
        runs.append(_stages("large, the release", theirs))
    with _file_of(bench, "large", weighted=True) as weighted:
        info = bench.run(weighted, ranks=1, **PAPER)
    figures.append(("peak with weights, bytes an arc", _peak(info) / arcs, "18"))
    runs.append(_stages("large with weights", info))
    heads = "figure", "measured", "target"
    bench.table(f"large: {arcs:,} arcs", [dict(zip(heads, row, strict=True)) for row in figures])
    bench.table("Seconds by stage", runs)


def large_ranks(bench):
    """The same run on two ranks."""
    info = bench.run("large", ranks=2, **PAPER)
    share = {"the check's share": info["seconds"]["check"] / info["seconds"]["total"]}
    bench.table("Seconds by stage", [_stages("large, 2 ranks", info) | share])


def twitter(bench):
    """A run that is killed and resumed. With --width, a merge of the same file follows."""
    with _file_of(bench, TWITTER, width=bench.width or 0) as path:
        killed = _run_until_killed(bench, path)
        subprocess.run(bench.command(path, 1, PAPER), check=True)
        info = mpippr.open(bench.out).info
        assert (info["jobs"], info["sources_done"]) == (2, info["vertices"])
        done = killed["sources_done"] / killed["sources"]
        # What one job would have taken: the first until its last save, and the rows of the second.
        walking = {stage: info["seconds"][stage] for stage in ("walk", "write")}
        later = sum(seconds - killed["seconds"][stage] for stage, seconds in walking.items())
        whole = killed["seconds"] | walking | {"total": killed["seconds"]["total"] + later}
        peak = {"all_ranks": max(_peak(killed), _peak(info))}
        runs = [
            _stages(f"until the kill, at {done:.0%} of the rows", killed),
            _stages("both jobs", info),
            _stages("without the second start", info | {"seconds": whole, "peak_memory": peak}),
        ]
        _report(bench, TWITTER, info, runs)
        if bench.width:
            _merge(bench, path)


def twitter_merge(bench):
    """The merge alone."""
    if not bench.width:
        raise Missing("give the width of the rows with --width")
    with _file_of(bench, TWITTER, width=bench.width) as path:
        _merge(bench, path)


def friendster(bench):
    with _file_of(bench, FRIENDSTER) as path:
        info = bench.run(path, ranks=1, **PAPER)
    _report(bench, FRIENDSTER, info, [_stages("one job", info)])


def _merge(bench, path):
    info = bench.run(path, ranks=1, estimator="merge", width=bench.width, **PAPER_MERGE)
    bench.table(f"{TWITTER}: merging", [_stages(f"width {bench.width}", info)])


def _report(bench, name, info, runs):
    size = f"{info['vertices']:,} vertices, {info['arcs']:,} arcs"
    bench.table(f"{name}: {size}; to finish in {MEMORY_TARGETS[name] / 1e9:.0f} GB", runs)


def _stages(name, info):
    checked = describe_check(info["checked"]) if info.get("checked") else "none"
    return {"run": name, **info["seconds"], "peak GB": _peak(info) / 1e9, "checked": checked}


def _peak(info):
    return info["peak_memory"]["all_ranks"]


def _dry_run_peak(bench, path):
    said = subprocess.check_output(bench.command(path, 1, PAPER | {"dry_run": True}), text=True)
    return parse_size(re.search(r"^memory\D*([\d.]+ \w+)", said, re.MULTILINE)[1])


def _run_until_killed(bench, path):
    """Kill a run once it has saved some rows. Returns the `info` of what it left."""
    flags = PAPER | ({"checkpoint_seconds": 0} if bench.quick else {})
    job = subprocess.Popen(bench.command(path, 1, flags), start_new_session=True)
    try:
        while job.poll() is None and not _has_rows(bench.out):
            time.sleep(0.01 if bench.quick else 1)
    finally:
        with suppress(ProcessLookupError):
            os.killpg(job.pid, signal.SIGKILL)
    if job.wait() != -signal.SIGKILL:
        raise RuntimeError(f"the run ended with status {job.returncode} before it could be killed")
    return mpippr.open(bench.out, partial=True).info


def _has_rows(folder):
    try:
        return mpippr.open(folder, partial=True).info["sources_done"] > 0
    except mpippr.Error:
        return False


@contextmanager
def _file_of(bench, name, weighted=False, width=0):
    """A generated graph, compressed if the disk is short. It goes afterwards, with the result."""
    (vertices, arcs), memory = bench.graphs.size(name), MEMORY_TARGETS.get(name, 0)
    if not bench.quick and os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") < memory:
        raise Missing(f"{name} needs {memory / 1e9:.0f} GB of memory")
    shutil.rmtree(bench.out, ignore_errors=True)
    text = arcs * (2 * len(str(vertices)) + 2 + 3 * weighted)
    result = vertices * (RESULT_VERTEX_BYTES + CHECKPOINT_ENTRY_BYTES * width)
    free, path = shutil.disk_usage(bench.scratch).free, bench.scratch / f"{name}.tsv"
    if free < COMPRESSED_SHARE * text + result:
        need = (COMPRESSED_SHARE * text + result) / 1e9
        raise Missing(f"{name} needs {need:.0f} GB of disk, and {free / 1e9:.0f} are free")
    if free < text + result:
        bench.say(f"Only {free / 1e9:.0f} GB of disk are free, so {name} is compressed.")
        path = path.with_suffix(".tsv.zst")
    try:
        began = time.monotonic()
        write_streamed(path, vertices, arcs, weighted)
        took = time.monotonic() - began
        bench.say(f"Generated {path.name}, {path.stat().st_size / 1e9:.3g} GB, in {took:.0f} s.")
        yield path
    finally:
        path.unlink(missing_ok=True)
        shutil.rmtree(bench.out, ignore_errors=True)
