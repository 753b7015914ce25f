"""The benchmark suite: `python tests/bench [--quick] [EXPERIMENT...]`. Run nothing else meanwhile.

Tables go to standard output and, with the plots, to the work folder.
"""

import argparse
import sys
from pathlib import Path

import baselines
import paper
import push
import scale
import speed
from harness import Bench

ROOT = Path(__file__).resolve().parents[2]
EXPERIMENTS = {
    "rate": speed.rate,
    "loading": speed.loading,
    "memory": scale.memory,
    "ranks": scale.ranks,
    "techniques": paper.techniques,
    "sweeps": paper.sweeps,
    "graphs": paper.graphs,
    "push": push.push,
    "baselines": baselines.baselines,
    "whole": speed.whole,
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("experiments", nargs="*", help=", ".join(EXPERIMENTS))
parser.add_argument("--quick", action="store_true", help="small graphs and one repeat")
parser.add_argument("--shared", type=Path, default=ROOT.parent / "shared", help="graphs, generator")
parser.add_argument("--work", type=Path, default=ROOT / "build/bench", help="for graphs and output")
parser.add_argument("--peer-python", default=sys.executable, help="has the [peers] extra")
flags = parser.parse_args()
if unknown := set(flags.experiments) - set(EXPERIMENTS):
    parser.error(f"no such experiment: {', '.join(unknown)}")
if not (flags.shared / "tools/make_graph.py").exists():
    parser.error(f"{flags.shared} has no tools/make_graph.py. Give its folder with --shared.")

bench = Bench(flags.shared, flags.work, flags.quick, flags.peer_python)
print(bench.hardware(), flush=True)
for name in flags.experiments or EXPERIMENTS:
    bench.begin(name)
    EXPERIMENTS[name](bench)
