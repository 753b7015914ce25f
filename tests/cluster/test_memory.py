import re
from pathlib import Path

import numpy as np
import pandas
import pytest
import scipy.sparse

import mpippr
from mpippr.cluster.budget import MIB, parse_size
from mpippr.cluster.memory import node_limits
from mpippr.cluster.stopping import parse_duration


@pytest.mark.parametrize(
    ("environment", "files", "least"),
    [
        ({}, {}, (8000, "free memory")),
        ({"SLURM_MEM_PER_NODE": "500"}, {}, (500, "the Slurm allocation")),
        ({"SLURM_MEM_PER_NODE": "0"}, {}, (8000, "free memory")),
        (
            {"SLURM_MEM_PER_CPU": "100", "SLURM_CPUS_ON_NODE": "6"},
            {},
            (600, "the Slurm allocation"),
        ),
        (
            {},
            {"job/memory.max": 700 * MIB, "job/step/memory.max": "max"},
            (700, "the cgroup limit"),
        ),
        ({}, {"memory/old/memory.limit_in_bytes": 900 * MIB}, (900, "the cgroup limit")),
    ],
)
def test_the_least_limit(tmp_path, environment, files, least):
    tree = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    tree["proc/meminfo"] = f"MemTotal: 99999999 kB\nMemAvailable: {8000 << 10} kB\n"
    tree["proc/self/cgroup"] = "5:cpu:/other\n4:memory:/old\n0::/job/step\n"
    for name, text in tree.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(str(text))
    assert min(node_limits(environment, tmp_path)) == (least[0] * MIB, least[1])


def test_sizes_and_durations():
    assert [parse_size(size) for size in ("512M", "1.5GiB", "2 gb", 77)] == [
        2**29,
        3 << 29,
        2**31,
        77,
    ]
    durations = [parse_duration(text) for text in (90, "1.5m", "2h", "1:30", "1-00:00:01")]
    assert durations == [90, 90, 7200, 90, 86401]


def run_in_least_memory(cli, run):
    """Follow the refusals to a budget that is accepted, and check that the run keeps to it."""
    budget = 100
    for _ in range(4):
        done = cli(*run, "--memory", f"{budget}M", ranks=2, check=False)
        if done.returncode == 0:
            break
        assert "ranks" in done.stderr
        budget = int(re.search(r"--memory (\d+)M", done.stderr)[1])
    result = mpippr.open("out")
    assert 100 < budget < 400
    assert result.info["peak_memory"]["rank"] <= budget * MIB
    return result


def test_parquet_stays_within_the_budget(cli):
    ends = np.random.default_rng(0).integers(50_000, size=(2, 500_000)).astype(str)
    pandas.DataFrame({"src": ends[0], "dst": ends[1]}).radd("x" * 80).to_parquet("g.parquet")
    run_in_least_memory(cli, ["run", "g.parquet", "-o", "out", "--walks", 50])


@pytest.mark.parametrize("estimator", ["visits", "endpoints"])
def test_a_hub_of_a_million_edges_stays_within_the_budget_that_is_asked_for(cli, estimator):
    """Every walk heads for the hub. Its neighbours are small, so they get big moves."""
    leaves = np.arange(1, 1_000_001)
    star = scipy.sparse.coo_matrix((leaves * 1.0, (leaves * 0, leaves)), (len(leaves) + 1,) * 2)
    scipy.sparse.save_npz("g.npz", star, compressed=False)
    Path("s.txt").write_text("\n".join(map(str, range(0, 1_000_001, 2000))))
    run = ["run", "g.npz", "-o", "out", "--undirected", "--sources", "s.txt", "--walks", 4000]
    run += ["--estimator", estimator, "--big-move-size", 16]
    result = run_in_least_memory(cli, run)
    assert result.score(2000, 0) == pytest.approx(0.85 / 1.85, abs=6 / 4000**0.5)


def test_a_declared_size_that_cannot_fit_is_refused_at_once():
    Path("g.mtx").write_text(
        f"%%MatrixMarket matrix coordinate pattern general\n{2 * 10**9} {2 * 10**9} 0\n"
    )
    with pytest.raises(mpippr.ResourceError, match=r"declared 2,000,000,000 .*ranks"):
        mpippr.compute("g.mtx", memory="1G")
