"""Print the packages of an extra of the installed mpippr, and of the extras that it names."""

import re
import sys
from importlib.metadata import requires


def packages(extra):
    for line in requires("mpippr"):
        package, _, marker = line.replace(" ", "").partition(";")
        if re.search(f"extra==.{extra}.", marker):
            if nested := re.fullmatch(r"mpippr\[(.*)\]", package):
                for name in nested[1].split(","):
                    yield from packages(name)
            else:
                yield package


print(*packages(sys.argv[1]))
