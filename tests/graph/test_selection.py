import gzip
import warnings
from pathlib import Path

import numpy as np
import pytest

import mpippr
from mpippr.graph.label_lists import read_labels, read_seeds
from mpippr.support.display import nearest

GRAPH = (["a", "b c", "#d", "é"], ["b c", "#d", "é", "a"])


@pytest.mark.parametrize(
    ("data", "sources"),
    [
        (b"a\nb c\n", ["a", "b c"]),
        (b'\xef\xbb\xbf# chosen\r\n"b c"\r\n\r\n a \r\na', ["a", "b c"]),
        (b"source\na;;\n;;\n", ["a"]),
        (b"#d\r", ["#d"]),
        ("é\n".encode("utf-16"), ["é"]),
        (gzip.compress(b"a\n", mtime=0), ["a"]),
    ],
)
def test_files(data, sources):
    Path("s.txt").write_bytes(data)
    assert mpippr.compute(GRAPH, sources="s.txt").sources.tolist() == sources


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"a\n\nzed\n", "s.txt:3: 'zed' is not a vertex"),
        (b"a\nsource\n", "s.txt:2: 'source'"),
        (b"a\n\xe9\n", "s.txt:2: .*encoding"),
        (b"# none\n", "no labels"),
        (b"PK\5\6" + bytes(18), "Save the list as CSV"),
    ],
)
def test_refusals(data, words):
    Path("s.txt").write_bytes(data)
    with pytest.raises(mpippr.InputError, match=words):
        mpippr.compute(GRAPH, sources="s.txt")


def test_numbers_match_by_value_but_not_with_leading_zeros():
    graph = ([7, 8], [8, 7])
    assert mpippr.compute(graph, sources=["7.0"]).sources.tolist() == [7]
    with pytest.raises(mpippr.InputError, match="'007'"):
        mpippr.compute(graph, sources=["007"])


def test_sides():
    result = mpippr.compute(([1, 1, 2], [1, 2, 2]), bipartite=True, sources="left", targets="right")
    assert result.sources.tolist() == ["left:1", "left:2"]
    assert set(result.to_pandas().target) == {"right:1", "right:2"}
    with pytest.raises(mpippr.InputError, match="bipartite=True"):
        mpippr.compute(GRAPH, sources="left")


NAMES = ["SFO", "JFK", "New York", "a,b", "#1", "Gate 7", "Gate", "gene"]


class Naming:
    def __init__(self, labels):
        self.labels, self.is_text = list(map(str, labels)), isinstance(labels[0], str)

    def find(self, names):
        return np.array([self.labels.index(n) if n in self.labels else -1 for n in names], int)

    def nearest(self, name):
        return nearest(name, self.labels)

    def unknown(self, name):
        return f"{name!r} is not a vertex"


def seeds_in(text, labels=NAMES, read=read_seeds):
    """What is read, by label, and the warnings."""
    Path("s.txt").write_text(text, "utf-8")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = read("s.txt", Naming(labels))
    said = " ".join(str(warning.message) for warning in caught)
    if read is read_labels:
        return [labels[vertex] for vertex in found], said
    return {labels[vertex]: weight for vertex, weight in found.items()}, said


@pytest.mark.parametrize(
    "text",
    [
        *[f"SFO{mark}0,5\nNew York{mark}2\n" for mark in ";\t |"],
        'SFO,"0,5"\nNew York,2\n',
        "gene;weight\nSFO;0,5\nNew York;2,0\n",
        "gene,weight\nSFO,0,5\nNew York,2\n",
        "My seeds of 2024\n\ncode,weight\nSFO,0.5\nNew York,2\n",
        "Seeds;;\nmade by Al, in May;;\nairport;score;note\nSFO;0,5;x\nNew York;2;\n",
        "Monthly report\nSFO\t0.5\nNew York\t2\n",
        "Chosen airports\nairport weight\nSFO 0.5\nNew York 2\n",
        *[f"weight{m}airport\n0.5{m}SFO\n2{m}New York\n" for m in ",;\t "],
        "Weight\tcity\tcode\n0.5\tx\tSFO\n2\ty\tNew York\n",
        ",node,weight\n0,SFO,0.5\n1,New York,2\n",
        "\tnode\tweight\n0\tSFO\t0.5\n1\tNew York\t2\n",
        '"node" "weight"\n"1" "SFO" 0.5\n"2" "New York" 2\n',
        '"weight" "p"\n"SFO" 0.5 0.1\n"New York" 2 0.1\n',
    ],
)
def test_lists_with_weights(text):
    assert seeds_in(text) == ({"SFO": 0.5, "New York": 2}, "")
    assert seeds_in(text, read=read_labels) == (["SFO", "New York"], "")


@pytest.mark.parametrize(
    "text", ["weight,node\n1,5\n2,7\n", ",id,score\n0,5,1\n1,7,2\n", "count user\n1 5\n2 7\n"]
)
def test_weights_that_could_be_integer_labels(text):
    assert seeds_in(text, range(9)) == ({5: 1, 7: 2}, "")


@pytest.mark.parametrize(
    ("text", "seeds", "words"),
    [
        ("node,weight\nSFO,2\nJFK,\n", {"SFO": 2, "JFK": 1}, "s.txt:3: 'JFK,' has no weight"),
        ("gene,pvalue\nSFO,0.01\n", {"SFO": 0.01}, "s.txt:1: the column 'pvalue' is used"),
        ("p;gene\n0,01;SFO\n", {"SFO": 0.01}, "the column 'p' is used"),
        ("SFO;1.425\nJFK;900\n", {"SFO": 1.425, "JFK": 900}, "s.txt:1: the point"),
        ("code,city,size\nSFO,x,3\n", {"SFO": 1}, "weigh the same"),
        ("Airports\nSFO\n", {"SFO": 1}, "taken for a header"),
    ],
)
def test_warnings_about_seeds(text, seeds, words):
    found, said = seeds_in(text)
    assert found == seeds and words in said


def test_a_list_of_edges_is_no_list_of_labels():
    labels, said = seeds_in("1 2\n3 4\n", range(9), read_labels)
    assert labels == [1, 3] and "s.txt:1: only the first label" in said


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("SFO\n#N/A\n", "s.txt:2: '#N/A' is not"),
        ("SFO;1,234\n", "s.txt:1: .*decimals or thousands"),
        ("SFO;0.5\nJFK;0,5\n", "s.txt:2: .*decimal mark"),
        ("New Yrok\nJKF\nSFO\n", "s.txt:1: 'New Yrok'"),
        ("weight,code\n2,SFO\n3,LAX\n", "s.txt:3: 'LAX'"),
    ],
)
def test_bad_lists(text, words):
    with pytest.raises(mpippr.InputError, match=words):
        seeds_in(text)


def test_sources_take_a_table():
    Path("s.txt").write_text("Chosen\nscore;node\n0,5;b c\n2;a\n")
    assert mpippr.compute(GRAPH, sources="s.txt").sources.tolist() == ["a", "b c"]
