"""The benchmark suite: `python tests/bench [--quick] [EXPERIMENT...]`. Run nothing else meanwhile.

Tables go to standard output and, with the plots, to the work folder.
"""

import argparse
import ast
import sys
import time
from pathlib import Path
from pkgutil import resolve_name

from harness import Bench, Missing
from harness.graphs import NAMES

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]


def find_experiments():
    """Each public function of this folder's modules that takes just `bench`, by its name.

    The modules are read, not imported, so that one's needs do not hold up another.
    """
    found = {}
    for path in sorted(HERE.glob("[!_]*.py")):
        for node in ast.parse(path.read_text()).body:
            is_public = isinstance(node, ast.FunctionDef) and not node.name.startswith("_")
            if is_public and ast.unparse(node.args) == "bench":
                name, place = node.name.replace("_", "-"), f"{path.stem}:{node.name}"
                if found.setdefault(name, place) != place:
                    sys.exit(f"{found[name]} and {place} have the same name. Rename one.")
    return found


experiments = find_experiments()
parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("experiments", nargs="*", help=", ".join(experiments))
parser.add_argument("--quick", action="store_true", help="small graphs and samples")
parser.add_argument("--repeats", type=int, help="of each timing; 3, or 1 with --quick")
parser.add_argument("--graphs", help=f"where there are several, only some of {','.join(NAMES)}")
parser.add_argument("--width", type=int, help="of the rows when the Twitter-sized graph is merged")
parser.add_argument("--data", type=Path, default=ROOT.parent / "shared/data", help="public graphs")
parser.add_argument("--work", type=Path, default=ROOT / "build/bench", help="for graphs and output")
parser.add_argument("--peer-python", default=sys.executable, help="has the [peers] extra")
parser.add_argument("--release-python", help="has the earlier release; else it is built from git")
flags = parser.parse_args()
only = flags.graphs.split(",") if flags.graphs else []
for kind, asked, known in ("experiment", flags.experiments, experiments), ("graph", only, NAMES):
    if unknown := set(asked) - set(known):
        parser.error(f"no such {kind}: {', '.join(unknown)}. There are {', '.join(known)}.")
if flags.repeats is not None and flags.repeats < 1:
    parser.error("--repeats must be at least 1")

repeats = flags.repeats or (1 if flags.quick else 3)
pythons = flags.peer_python, flags.release_python
bench = Bench(flags.data, flags.work.resolve(), flags.quick, repeats, *pythons, only, flags.width)
print(bench.hardware(), flush=True)
for name in flags.experiments or experiments:
    start = time.monotonic()
    bench.begin(name)
    try:
        resolve_name(experiments[name])(bench)
    except Missing as missing:
        bench.say(f"Skipped the rest of {name}: {missing}")
    print(f"\n({name} took {time.monotonic() - start:.0f} s)", flush=True)
