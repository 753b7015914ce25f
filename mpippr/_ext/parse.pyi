from numpy import ndarray

from mpippr.read.text.edge_list import Layout

MAX_LINE: int
MAX_LABEL: int
MAX_WIDTH: int

class Parser:
    count: int
    dropped: int
    fault: str | None
    culprit: bytes
    oddities: dict[str, int]
    def __init__(
        self, layout: Layout, kind: int, multiline: bool, drop_negative: bool, capacity: int
    ) -> None: ...
    def column(self, side: int) -> tuple[ndarray, ndarray | None]: ...
    def edges(self) -> tuple[ndarray | float, ndarray | bool]: ...
    def parse(self, text: bytes | memoryview, start: int) -> int: ...

def split(
    text: bytes, start: int, delimiter: int, attributes: bool
) -> tuple[list[bytes] | None, int]: ...
def whole_records(text: bytes, delimiter: int, comments: bytes) -> int: ...
def label_kind(text: bytes) -> tuple[int, int]: ...
def weight(text: bytes, decimal: int) -> float | None: ...
