import random
import shutil
from pathlib import Path

import faults
import pytest
from oracle import contents, random_graph, write_edges

import mpippr
from mpippr.cluster.stopping import Stop

GRAPH = random_graph(160, 1000)
OPTIONS = {"estimator": "merge", "width": 12, "delta": 0.06, "vertices": 160}
RUN = ["run", "g.tsv", "-o", "out", "--checkpoint-seconds", 0]
RUN += [word for name, value in OPTIONS.items() for word in (f"--{name}", value)]


def everything(result):
    info = result.info
    bounds = result._reader.array("bounds").tobytes()
    figures = [info[name] for name in ("largest_bound", "rows_walked", "rounds", "checked")]
    return contents(result), bounds, figures, info["parameters"]


@pytest.fixture
def expected():
    result = mpippr.compute(write_edges("g.tsv", GRAPH), **OPTIONS)
    assert 0 < result.info["rows_walked"] < 160
    return everything(result)


def resumed(**more):
    result = mpippr.compute("g.tsv", "out", **OPTIONS, **more)
    assert not list(Path("out").glob("state-*"))
    return everything(result)


def stop_after(monkeypatch, merged_classes):
    """Run until so many classes are saved."""

    def reason(_):
        there = Path("out/manifest.json").exists()
        saved = there and mpippr.open("out", partial=True).info["classes_merged"] >= merged_classes
        return "a test" if saved else ""

    with monkeypatch.context() as patch, pytest.raises(mpippr.Stopped, match=r"up to round \d"):
        patch.setattr(Stop, "reason", property(reason))
        resumed(checkpoint_seconds=0)


def test_saved_rounds_are_not_merged_again(monkeypatch, expected):
    unbroken = mpippr.compute("g.tsv", **OPTIONS).info["merged_entries"]
    for merged_classes in (3, 20, 45):
        stop_after(monkeypatch, merged_classes)
    assert resumed() == expected
    assert mpippr.open("out").info["merged_entries"] < 1.1 * unbroken


def test_every_job_saves_something_new_however_short_its_time(expected):
    saved = []
    for _ in range(300):
        try:
            assert resumed(time_limit=1e-9, checkpoint_seconds=0) == expected
            break
        except mpippr.Stopped:
            info = mpippr.open("out", partial=True).info
            saved.append((info["classes_merged"], info["sources_done"]))
            if len(saved) == 3:  # on to the last rounds
                stop_after(pytest.MonkeyPatch(), 8 * (expected[2][2] - 2))
    assert mpippr.open("out").info["complete"]
    assert len(saved) > 4
    assert [(0, 0), *saved] == sorted({(0, 0), *saved})


def test_a_damaged_state_is_dropped(monkeypatch, expected):
    stop_after(monkeypatch, 20)
    (state,) = Path("out").glob("state-*")
    state.write_bytes(state.read_bytes()[:-50] + b"\x7f" * 50)
    assert resumed() == expected


@pytest.mark.parametrize("pattern", ["bounds.npy", "*.scores.npy", "labels.npy"])
def test_lost_files_are_made_again_even_if_that_is_stopped(monkeypatch, expected, pattern):
    resumed()
    next(Path("out").glob(pattern)).unlink()
    with faults.Faults(24, faults.full), pytest.raises(mpippr.ResourceError):
        resumed(checkpoint_seconds=0)
    assert resumed() == expected


def test_writes_fail_in_turn(expected):
    """Every one of a run without checkpoints, and then some of the checkpoints'."""
    expected, cases = everything(mpippr.compute("g.tsv", damping=0.2, **OPTIONS)), []
    for seconds in (60, 0):
        with faults.Faults(0, None) as clean:
            resumed(damping=0.2, checkpoint_seconds=seconds)
        shutil.rmtree("out")
        count = len(clean.seen)
        cases += [(n, seconds) for n in (range(1, count + 1) if seconds else range(150, 162))]
    for fatal, seconds in cases:
        with faults.Faults(fatal, faults.full), pytest.raises(mpippr.ResourceError, match="space"):
            resumed(damping=0.2, checkpoint_seconds=seconds)
        assert resumed(damping=0.2) == expected
        shutil.rmtree("out")


def test_a_rank_is_killed_and_other_ranks_go_on(python, cli, expected):
    rng = random.Random(0)
    for ranks in (2, 3):
        fault = rng.randrange(ranks), rng.randint(60, 90), "kill"
        assert python(faults.__file__, *fault, *RUN, ranks=ranks, check=False).returncode != 0
        assert mpippr.open("out", partial=True).info["classes_merged"] > 0
    assert resumed() == expected


def test_a_signal_to_one_rank_saves_the_rounds(python, expected):
    done = python(faults.__file__, 1, 20, "SIGTERM", *RUN, ranks=2, check=False)
    assert done.returncode == 75
    assert "stopped by SIGTERM" in done.stderr
    assert len(list(Path("out").glob("state-*"))) == 2
    assert resumed() == expected
