"""The labels of an update's edges, as a run on the whole new graph would read them."""

import numpy as np

from mpippr.graph.model import Graph
from mpippr.read.text.sample import kind_of
from mpippr.results.reader import Reader
from mpippr.results.vertices import Vertices, is_bipartite
from mpippr.support.errors import InputError, warn
from mpippr.support.labels import WORD, Labels, as_integers, encoded

_LABEL_BLOCK = 4096  # labels that are spelled out at a time; the first block mostly has a word


def as_the_run_would(reader: Reader, vertices: Vertices, labels: Labels) -> Labels:
    """Among words, a new `7.0` or `12e4` stays as it is. Among numerals, it is an integer."""
    if not vertices.is_text or not labels.is_text:
        return labels
    (unknown,) = (vertices.search(labels) < 0).nonzero()
    prefixes, ids = _split(reader, labels.take(unknown))
    integers, is_integer = as_integers(encoded(ids))
    plain = [str(number) for number in integers.tolist()]
    odd = [i for i in is_integer.nonzero()[0].tolist() if plain[i] != ids[i]]
    if not odd or WORD in map(kind_of, ids) or _has_words(reader, vertices):
        return labels
    spelled = labels.tolist()
    for i in odd:
        spelled[unknown[i]] = prefixes[i] + plain[i]
    return Labels.of_bytes(encoded(spelled))


def _has_words(reader: Reader, vertices: Vertices) -> bool:
    """Whether some label shows that the run left all as they were spelled."""
    for end in range(len(vertices), 0, -_LABEL_BLOCK):  # letters sort after digits
        ids = _split(reader, vertices.take(np.arange(max(0, end - _LABEL_BLOCK), end)))[1]
        if WORD in map(kind_of, ids):
            return True
    return False


def _split(reader: Reader, labels: Labels) -> tuple[list[str], list[str]]:
    """The prefix of each text label's side, if it has one, and the user's own id."""
    if not is_bipartite(reader):
        return [""] * len(labels), labels.tolist()
    parts = [label.partition(":") for label in labels.tolist()]
    return [f"{side}:" for side, _, _ in parts], [own for _, _, own in parts]


def new_labels(vertices: Vertices, labels: Labels, name: str) -> tuple[Labels, np.ndarray]:
    """The distinct labels as text, and the place of each given one among them."""
    if not labels.is_text:
        return labels.as_text(), np.arange(len(labels))
    texts = labels.tolist()
    if not vertices.is_text:
        integers, is_integer = as_integers(encoded(texts))
        if is_integer.all():
            distinct, places = np.unique(integers, return_inverse=True)
            return Labels(distinct).as_text(), places
        warn(
            f"{name}: the new label {texts[is_integer.argmin()][:80]!r} is not an integer, as all "
            "others are. So from now on every label is text, as it would be in a run on this graph."
        )
    place_of = {text: place for place, text in enumerate(dict.fromkeys(texts))}
    places = np.array([place_of[text] for text in texts], np.int64)
    return Labels.of_bytes(encoded(list(place_of))), places


def refuse_prefixed_ids(edges: Graph) -> None:
    """These would become new vertices, which could never be taken back."""
    first, last = edges.labels.take(np.array([0, edges.vertices - 1])).tolist()
    if first.startswith(("left:left:", "left:right:")) and last.startswith(
        ("right:left:", "right:right:")
    ):
        raise InputError(
            f"{edges.summary['name']}: {first.removeprefix('left:')[:80]!r} is a label of the "
            "result. Give the edges as the run had them: the left id and then the right, with no "
            "`left:` or `right:`."
        )
