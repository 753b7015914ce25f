import io
import json
from pathlib import Path

import pytest

import mpippr

NAMES = ["SFO", "JFK", "New York", "a,b", "#1", "Gate 7", "Gate"]

pytestmark = pytest.mark.filterwarnings("ignore:the seeds' stored rows")


@pytest.fixture
def result():
    return mpippr.compute(
        (NAMES * 2, NAMES[1:] + NAMES[:1] + NAMES[3:] + NAMES[:3]), "out", top_k=4
    )


def table(output):
    return [line.split("\t") for line in output.out.splitlines()]


def test_sources_and_seeds(command, result):
    head, *lines = table(command("query", "out", "SFO", "JFK", "-k", 3))
    assert head == ["source", "target", "score"]
    expected = [[s, t, f"{p:.6g}"] for s in ("SFO", "JFK") for t, p in result.top(s, 3)]
    assert lines == expected
    (answer,) = json.loads(command("query", "out", "SFO", "JFK", "--seeds", "--json").out)
    assert answer["seeds"] == ["SFO", "JFK"]
    found = {entry["target"]: entry["score"] for entry in answer["targets"]}
    assert found == pytest.approx(dict(result.personalize(["SFO", "JFK"])))


@pytest.mark.parametrize(
    ("data", "seeds"),
    [
        (b"SFO\nJFK\nSFO", {"SFO": 1, "JFK": 1}),
        (b"SFO 2\nJFK\t0.5\nNew York,1e1\nSFO;1\n", {"SFO": 3, "JFK": 0.5, "New York": 10}),
        (b"\xef\xbb\xbfnode,weight\r\n\r\nSFO,2,,\r\n# so\r\nJFK,\r\n", {"SFO": 2, "JFK": 1}),
        ('"a,b",2\n"SFO"\n#1 3\n'.encode("utf-16"), {"a,b": 2, "SFO": 1, "#1": 3}),
        (b"SFO,2,note\nJFK\t3\t1\n", {"SFO": 2, "JFK": 3}),
        (b"gene\nSFO\nNew York\n", {"SFO": 1, "New York": 1}),
        (b"airport code\nSFO\nGate 7\n", {"SFO": 1, "Gate 7": 1}),
        (b"gene logFC\nSFO 2\nNew York 3\n", {"SFO": 2, "New York": 3}),
        (b"sep=;\ngene;logFC\nSFO;2\n", {"SFO": 2}),
        (b"gene logFC p\nSFO 2 0.1\n", {"SFO": 2}),
        (b'"","logFC","p"\n"a,b",2,0.1\nGate,7,1\n', {"a,b": 2, "Gate": 7}),
        (b"code\tcity\tweight\nSFO\tSan Francisco, CA\t4\n", {"SFO": 4}),
        (b"code,city\nSFO,San Francisco\n", {"SFO": 1}),
        (b"seed,weight,\nSFO,2,\n", {"SFO": 2}),
        (b"Gate 7\nGate\t7\nGate 7 2\nSFO 0\n", {"Gate 7": 3, "Gate": 7, "SFO": 0}),
    ],
)
def test_seeds_from_a_file(command, result, monkeypatch, data, seeds):
    Path("s.txt").write_bytes(data)
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(data)))
    for name in ("s.txt", "-"):
        (answer,) = json.loads(command("query", "out", "--seeds-from", name, "--json").out)
        assert dict(zip(answer["seeds"], answer["weights"], strict=True)) == seeds
        found = {entry["target"]: entry["score"] for entry in answer["targets"]}
        assert found == pytest.approx(dict(result.personalize(seeds)))


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"SFO\nsfo 2\n", "s.txt:2: 'sfo' is not a vertex of the graph. Did you mean 'SFO'?"),
        (b"SFO\n\nNew Yrok\n", "s.txt:3: 'New Yrok' is not a vertex"),
        (b"SFO -1\n", "s.txt:1: the weight '-1'"),
        (b"SFO nan\n", "the weight 'nan'"),
        (b"SFO JFK\n", "the weight 'JFK'"),
        (b"SFO 1 2\n", "s.txt:1: 'SFO 1'"),
        (b"SFO\nnode\n", "s.txt:2: 'node'"),
        (b"SFP\nNew Yrok\n", "s.txt:2: 'New Yrok'"),
        (b"New Yrok\nSFO\n", "s.txt:1: 'New Yrok'"),
        (b"SFP,2\nSFO,1\n", "s.txt:1: 'SFP'"),
        (b"gene,logFC\nSFO,-1.5\n", "s.txt:2: the weight '-1.5' is negative"),
        (b"SFO 0\n", "no seeds"),
        (b"", "no seeds"),
    ],
)
def test_bad_seeds(command, result, data, words):
    Path("s.txt").write_bytes(data)
    said = command("query", "out", "--seeds-from", "s.txt", status=1)
    assert (said.out, words in said.err) == ("", True), said.err


def test_the_source_or_the_seeds_are_left_out_of_table_and_plot(command, result):
    lines = table(command("query", "out", "SFO", "--exclude-self", "-k", 2, "--plot", "p.svg"))
    assert [target for _, target, _ in lines[1:]] == [t for t, _ in result.top("SFO", 3)[1:]]
    assert "<!-- SFO -->" not in Path("p.svg").read_text()
    assert f"<!-- {lines[1][1]} -->" in Path("p.svg").read_text()
    lines = table(command("query", "out", "SFO", "JFK", "--seeds", "--exclude-seeds"))
    expected = {target for target, _ in result.personalize(["SFO", "JFK"])} - {"SFO", "JFK"}
    assert {target for target, _ in lines[1:]} == expected


@pytest.mark.parametrize(
    ("flags", "warns"),
    [
        ([], False),
        (["-k", "all"], False),
        (["-k", 4], False),
        (["-k", 3, "--exclude-self"], False),
        (["-k", 4, "--exclude-self"], True),
        (["--top-k", 5], True),
        (["JFK", "--seeds", "-k", 5], True),
    ],
)
def test_asking_for_more_than_was_stored(command, result, flags, warns):
    assert ("with a larger --top-k" in command("query", "out", "SFO", *flags).err) == warns


@pytest.mark.parametrize(
    ("labels", "typed", "meant"),
    [
        (NAMES, "sfo", "SFO"),
        (NAMES, "new yrok", "New York"),
        (NAMES, "'JFK' ", "JFK"),
        (NAMES, "zzz", None),
        (["left:1", "right:2"], "2", "right:2"),
        ([7, 80], "007", "7"),
        ([7, 80], "8", None),
    ],
)
def test_the_nearest_label_is_suggested(command, labels, typed, meant):
    mpippr.compute((labels, labels[::-1]), "out")
    said = command("query", "out", labels[0], typed, status=1)
    assert said.out == ""
    assert (f"Did you mean {meant!r}?" if meant else "such as") in said.err
