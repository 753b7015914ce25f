"""The graphs by name: public ones from a data folder, and generated ones in the work folder."""

import gzip
import os
import shutil
import subprocess
import sys

import numpy as np
import pyarrow as pa
import pyarrow.csv

from harness import generate

REAL = {
    "GrQc": "CA-GrQc.txt",
    "CondMat": "CA-CondMat.txt",
    "Enron": "email-Enron.txt.gz",
    "NotreDame": "web-NotreDame.txt.gz",
}
ORIGINS = {
    "GrQc": "https://snap.stanford.edu/data/ca-GrQc.html (unpacked)",
    "CondMat": "https://snap.stanford.edu/data/ca-CondMat.html (unpacked)",
    "Enron": "https://snap.stanford.edu/data/email-Enron.html",
    "NotreDame": "https://snap.stanford.edu/data/web-NotreDame.html",
    "Gowalla": "Data/gowalla of https://github.com/kuandeng/LightGCN",
}
GOWALLA_USERS = 29_858
# The generator, its arguments, and those of quick mode.
GENERATED = {
    "small": (generate.social, (100_000, 2_000_000), (20_000, 400_000)),
    "medium": (generate.social, (1_000_000, 20_000_000), (50_000, 1_000_000)),
    "dense": (generate.social, (20_000, 1_760_000), (4_000, 350_000)),
    "road": (generate.road, (1000,), (200,)),
    "web": (generate.web, (200_000,), (20_000,)),
    "followers": (generate.followers, (80_000, 2_400_000), (10_000, 300_000)),
    "hub": (generate.hub, (250_000, 5_000_000), (20_000, 400_000)),
    "tastes": (generate.tastes, (6000, 3000), (2000, 1000)),
    "skewed": (generate.skewed, (600, 10_000), (300, 5000)),
}
# By `mpippr generate`, without weights: the vertices and arcs, and those of quick mode.
STREAMED = {
    "large": ((5_700_000, 210_000_000), (57_000, 2_100_000)),
    "Twitter-sized": ((41_652_230, 1_470_000_000), (200_000, 7_000_000)),
    "Friendster-sized": ((68_349_466, 2_600_000_000), (100_000, 3_800_000)),
}
NAMES = [*ORIGINS, *GENERATED, "large"]


class Graphs:
    def __init__(self, data, work, quick):
        self.data, self.work, self.quick = data, work, quick

    def absent(self, name):
        """The files that a public graph needs and that are not there."""
        if name == "Gowalla":
            needed = [self._check_ins_file(part) for part in ("train", "test")]
        else:
            needed = [self.path(name)] if name in REAL else []
        return [path for path in needed if not path.exists()]

    def path(self, name):
        """An edge list with integer labels, made on first use."""
        if name in REAL:
            return self.data / "graphs" / REAL[name]
        path = self.work / f"{name}.tsv"
        if not path.exists():
            print(f"making {path}", flush=True)
            if name in STREAMED:
                write_streamed(path, *self.size(name))
            else:
                write_edges(path, *self._make(name))
        return path

    def size(self, name):
        """The vertices and arcs that a streamed graph is asked for."""
        full, quick = STREAMED[name]
        return quick if self.quick else full

    def check_ins(self, part):
        """Gowalla's users and places in "train" or "test". Places are numbered after the users."""
        path = self._check_ins_file(part)
        with (gzip.open if path.suffix == ".gz" else open)(path, "rt") as file:
            lines = [line.split() for line in file if line[0].isdigit()]
        users, places = np.array([(user, p) for user, *places in lines for p in places], int).T
        return users, places + GOWALLA_USERS

    def _check_ins_file(self, part):
        """Each line has a user and one place or more."""
        pairs = self.data / f"gowalla/{part}.tsv.gz"
        return pairs if pairs.exists() else self.data / f"gowalla/{part}.txt"

    def _make(self, name):
        if name == "Gowalla":
            users, places = self.check_ins("train")
            return np.append(users, places), np.append(places, users)
        make, full, quick = GENERATED[name]
        return make(*(quick if self.quick else full))


def write_streamed(path, vertices, arcs, weighted=False):
    """A graph by `mpippr generate`, compressed if the name ends in .zst."""
    words = [sys.executable, "-m", "mpippr", "generate", "--model", "social", "--seed", "1"]
    words += ["--vertices", str(vertices), "--edges", str(arcs)]
    words += [] if weighted else ["--unweighted"]
    if path.suffix != ".zst":
        subprocess.run([*words, path], check=True)
        return
    with (
        subprocess.Popen(words, stdout=subprocess.PIPE) as generator,
        pa.CompressedOutputStream(str(path), "zstd") as file,
    ):
        shutil.copyfileobj(generator.stdout, file, 1 << 22)
    assert generator.returncode == 0


def write_edges(path, *columns):
    draft = path.with_suffix(f".{os.getpid()}.draft")
    options = pyarrow.csv.WriteOptions(include_header=False, delimiter="\t")
    pyarrow.csv.write_csv(pa.table(columns, names=list("stw")[: len(columns)]), draft, options)
    draft.rename(path)
