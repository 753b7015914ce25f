"""Evidence that a file is no part of the edge list that another one begins."""

import os
import re

from mpippr.read import columns
from mpippr.read.doubts.rows import Found
from mpippr.read.parts import Part
from mpippr.read.spool import Inner

_ABOUT_VERTICES = {"node", "nodes", "nodelist", "vertex", "vertices", "labels", "features", "names"}
_ABOUT_VERTICES |= {"meta", "metadata", "attributes"}
#: What differs between the names of parts: Hive's values, ids, numbers, and the letters of `split`.
_NUMBERING = re.compile(r"=[^/]*|[0-9a-f-]{8,}|\d+|(?:(?<=[/_.-])|(?<=/x))[a-z]{1,2}(?=\.|$)")


def other_table(part: Part, first: Part) -> Found:
    """Both have headers, and only one of them names the ends of an edge."""
    if part.names and first.names and _names_ends(part) != _names_ends(first):
        edges, other = (part, first) if _names_ends(part) else (first, part)
        return _headers(edges, other)
    return None


def other_header(part: Part, first: Part) -> Found:
    """The ends have other names, and not just other words for source and target."""
    if not (part.names and first.names) or _ends(part) == _ends(first):
        return None
    if all(columns.are_plain_ends(*_ends(either)) for either in (part, first)):
        return None
    return _headers(first, part)


def about_vertices(part: Part, first: Part) -> Found:
    """The name of one of the two says that it is about vertices."""
    marked = [either for either in (part, first) if _is_about_vertices(either)]
    return {"file": marked[0].name} if len(marked) == 1 else None


def unlike_names(part: Part, first: Part) -> Found:
    """Two files of an archive are not named as the parts of one file are."""
    if not isinstance(part.name, Inner) or not part.name.others:
        return None
    if _NUMBERING.sub("", part.name) == _NUMBERING.sub("", first.name):
        return None
    return {"file": part.name.outer, "others": part.name.others}


def _is_about_vertices(part: Part) -> bool:
    words = set(re.findall("[a-z]+", os.path.basename(part.name).lower()))
    return bool(words & _ABOUT_VERTICES) and not any("edge" in word for word in words)


def _ends(part: Part) -> list[str]:
    return [part.columns.get(role, "").lower() for role in ("source", "target")]


def _names_ends(part: Part) -> bool:
    ends = [part.columns.get(role, "") for role in ("source", "target")]
    return bool(columns.named_pairs(ends) or columns.twins(ends))


def _headers(edges: Part, other: Part) -> Found:
    return {
        "edges": edges.name,
        "file": other.name,
        "ours": columns.listed(edges.names or ()),
        "theirs": columns.listed(other.names or ()),
    }
