#!/bin/bash
#SBATCH --job-name=mpippr
#SBATCH --nodes=8
#SBATCH --ntasks-per-node=8
#SBATCH --cpus-per-task=4
#SBATCH --threads-per-core=1
#SBATCH --mem=0
#SBATCH --time=04:00:00
#SBATCH --signal=USR2@300
#SBATCH --requeue
#SBATCH --open-mode=append

# This is the layout for both engines on nodes of 32 cores: a rank for every 4 cores.

GRAPH=${GRAPH:-graph.tsv}
OUT=${OUT:-graph.ppr}    # on a file system that all nodes share
ESTIMATOR=${ESTIMATOR:-merge} # or visits, for the walks
FLAGS=${FLAGS:-}         # more flags of `mpippr run`
VENV=${VENV:-$HOME/mpippr-env}
MPI=${MPI:-pmix}         # pmix for Open MPI, pmi2 for MPICH; see `srun --mpi=list`
# module load openmpi

# Edit only above this line.
#
# Five minutes before the time limit Slurm signals the ranks. They save their work and exit, and
# this script requeues itself, until the result is complete. Slurm runs a requeued script from the
# top, and the same command goes on where it stopped.

# In some versions of Slurm, srun does not inherit --cpus-per-task from sbatch.
placement=(--cpus-per-task="${SLURM_CPUS_PER_TASK:-1}" --cpu-bind=threads)

# Counts the finished rows, and the steps of merging that come before any row. It reads
# the manifests, since `mpippr info` describes the old result for as long as --overwrite is at work.
saved_work() {
  cat "$OUT"/manifest*.json 2>/dev/null |
    grep -oE '"rows":\{"count":[0-9]+|"classes_merged": [0-9]+' |
    awk -F: '{ sum += $NF } END { printf "%.0f", sum }'
}

before=$(saved_work)
# shellcheck disable=SC2086
srun --mpi="$MPI" --kill-on-bad-exit "${placement[@]}" \
  "$VENV/bin/mpippr" run "$GRAPH" -o "$OUT" --estimator "$ESTIMATOR" $FLAGS && exit
status=$?

# Progress decides, and not the status 75: Slurm may kill the last ranks as they exit.
if [ "$(saved_work)" -eq "$before" ]; then
  echo "No work was saved, so the job is not requeued. Mend the error, or raise --time." >&2
  exit "$status"
fi
scontrol requeue "$SLURM_JOB_ID"
