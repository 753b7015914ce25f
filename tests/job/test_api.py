import ast
import inspect
import os
import re
import signal
import tempfile
from pathlib import Path

import faults
import networkx
import numpy as np
import pandas
import pytest
from oracle import assert_close, contents, random_graph, write_edges

import mpippr
from mpippr.cli.flags import build_parser
from mpippr.support.keywords import as_keywords


def test_scores_are_those_of_networkx():
    graph, walks = networkx.les_miserables_graph(), 300_000
    result = mpippr.compute(graph, damping=0.7, walks=walks, sources=["Cosette"])
    exact = networkx.pagerank(graph, 0.7, {"Cosette": 1}, tol=1e-10)
    assert_close([result.score("Cosette", v) for v in exact], list(exact.values()), walks)


def test_ranks_give_the_scores_of_one_process():
    matrix, names = random_graph(), pandas.DataFrame({"from": list("abca"), "to": list("bcad")})
    for graph in (matrix, names, write_edges("g.tsv", matrix)):
        assert contents(mpippr.compute(graph, ranks=3)) == contents(mpippr.compute(graph))
    assert mpippr.compute(matrix, "out", ranks=2).info["ranks"] == 2


def test_ranks_raise_in_the_caller():
    with pytest.raises(mpippr.InputError, match=r"row 4: .*negative"):
        mpippr.compute(([1, 2, 3, 4], [2, 3, 4, 1], [1, 1, 1, -1]), ranks=2)


def test_the_time_limit_holds_while_a_pipe_is_copied_for_the_ranks():
    os.mkfifo("silent")
    with pytest.raises(mpippr.Stopped, match="time limit while reading silent"):
        mpippr.compute("silent", "out", ranks=2, time_limit=0.01)
    assert os.listdir() == ["silent"]


def test_compute_leaves_nothing_behind(capfd, monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    handler = signal.getsignal(signal.SIGINT)
    result = mpippr.compute((["a"], ["b"]))
    assert (os.listdir(), tuple(capfd.readouterr())) == ([], ("", ""))
    assert signal.getsignal(signal.SIGINT) is handler
    assert result.top("b") == [("b", 1.0)]


def test_numpy_scalars_are_taken_as_keywords():
    ends = np.array([0, 3])
    result = mpippr.compute(
        (ends, ends[::-1]),
        vertices=ends.max() + 1,
        undirected=ends.any(),
        walks=ends[1],
        alpha=np.float32(0.5),
    )
    assert result.to_scipy().shape == (4, 4)


def test_a_high_alpha_warns():
    with pytest.warns(UserWarning, match="pass damping=0.85"):
        mpippr.compute(([1], [2]), alpha=0.85)


def test_a_stopped_result_without_out_names_no_folder():
    for limit, fatal in ((1e-9, 0), (None, 1)):
        with faults.Faults(fatal, faults.FAILURES["SIGINT"]), pytest.raises(mpippr.Stopped) as stop:
            mpippr.compute(random_graph(), walks=10**6, time_limit=limit)
        assert re.fullmatch(r"stopped by [\w ]+\. Nothing is kept\. [^/]*", str(stop.value))


def test_a_handler_that_python_does_not_see_stays(python):
    code = """if True:
        import faulthandler, signal, mpippr
        faulthandler.register(signal.SIGUSR1)
        mpippr.compute(([1], [2]))
        signal.raise_signal(signal.SIGUSR1)"""
    assert "most recent call first" in python("-c", code).stderr


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: mpippr.compute(([1], [2]), top_k=0), "^top_k"),
        (lambda: mpippr.compute(([1], [2]), time_limit="soon"), "^time_limit='soon' is"),
        (lambda: mpippr.compute(([1], [2], [-1])), "negative='drop' .* unweighted=True"),
        (lambda: mpippr.compute(([1], [2]), "out", seed=3), "seed.? was 0.*overwrite=True"),
        (lambda: mpippr.compute(([1], [2]), sources=["--top-k"]), "'--top-k' is not"),
        (lambda: mpippr.compute("--top-k 5"), "^--top-k 5: "),
        (lambda: mpippr.open("--no-header"), "^--no-header: "),
        (lambda: mpippr.compute("g.gr"), r"`undirected` .*: sed -n '.*\| mpippr run -"),
    ],
)
def test_errors_name_keywords_but_leave_the_users_words(call, words):
    mpippr.compute(([1], [2]), "out")
    Path("g.gr").write_text("c DIMACS\np sp 2 1\na 1 2 5\n")
    with pytest.raises(mpippr.Error, match=words):
        call()


def test_every_flag_in_a_message_becomes_a_keyword():
    functions = mpippr.compute, mpippr.open, mpippr.Result.top
    keywords = {name for function in functions for name in inspect.signature(function).parameters}
    package, named = Path(mpippr.__file__).parent, set()
    for path in package.glob("*/**/*.py"):
        if path.parent.name == "cli" or path.stem in ("generate", "launch", "mpiexec"):
            continue  # these speak of other commands, and of srun
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Constant) and isinstance(node.value, str):
                text = re.sub(r"`[^`]*`|\| mpippr run.*", "", node.value)  # commands stay
                named.update(re.findall(r"(?<!\S)--(?:no-)?([a-z][a-z-]*)", text))
                assert not re.search(r"(?<!\S)--[a-z]", as_keywords(text)), (path, text)
    assert {"overwrite", "top-k"} < named
    assert {name.replace("-", "_") for name in named} <= keywords


def test_keywords_are_the_flags_of_run():
    flags = set(vars(build_parser().parse_args(["run", "g"]))) - {"command", "dry_run"}
    assert set(inspect.signature(mpippr.compute).parameters) - {"comm"} == flags
