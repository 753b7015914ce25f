from pathlib import Path

import pytest

NO_MPI = {"MPI4PY_LIBMPI": "absent.so"}


@pytest.fixture(autouse=True)
def graph(in_scratch_folder):
    Path("g.txt").write_text("a b\n")


def test_a_launcher_that_does_not_match_is_refused(cli):
    done = cli("run", "g.txt", "-o", "out", env={"SLURM_STEP_NUM_TASKS": "2"}, check=False)
    assert done.returncode == 1
    assert "srun --mpi=" in done.stderr
    assert not Path("out").exists()


@pytest.mark.parametrize(
    "env", [{"SLURM_NTASKS": "8"}, {"SLURM_STEP_NUM_TASKS": "8", "SLURM_PTY_PORT": "1"}]
)
def test_a_shell_under_slurm_is_no_launcher(cli, env):
    assert "1 rank," in cli("run", "g.txt", "-o", "out", env=env).stderr


def test_one_process_needs_no_mpi(cli):
    assert "1 rank," in cli("run", "g.txt", "-o", "out", env=NO_MPI).stderr
    for flags, env in ((["-n", 2], NO_MPI), ([], NO_MPI | {"PMI_SIZE": "2"})):
        done = cli("run", "g.txt", "-o", "more", *flags, env=env, check=False)
        assert (done.returncode, "pip install mpich" in done.stderr) == (1, True)


def test_n_starts_ranks(cli):
    assert cli("run", "g.txt", "-o", "out", "-n", 3).stderr.count("3 ranks, gamma") == 1
    assert "on 2 ranks" in cli("run", "g.txt", "--dry-run", "-n", 2).stdout


def test_a_usage_error_is_said_once(cli):
    done = cli("run", "g.txt", "--nonsense", ranks=3, check=False)
    assert (done.returncode, done.stderr.count("--nonsense")) == (2, 1)
