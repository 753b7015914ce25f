#!/bin/bash
#SBATCH --job-name=mpippr
#SBATCH --nodes=1
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=32
#SBATCH --threads-per-core=1
#SBATCH --mem=32G
#SBATCH --time=02:00:00
#SBATCH --signal=USR2@120

# This is the layout for both engines on one node of 32 cores: one rank, with a thread a core.

GRAPH=${GRAPH:-graph.tsv}
OUT=${OUT:-graph.ppr}
ESTIMATOR=${ESTIMATOR:-merge} # or visits, for the walks
FLAGS=${FLAGS:-}         # more flags of `mpippr run`
VENV=${VENV:-$HOME/mpippr-env}
MPI=${MPI:-pmix}         # pmix for Open MPI, pmi2 for MPICH; see `srun --mpi=list`
# module load openmpi

# Edit only above this line.
#
# One node. Two minutes before the time limit the run saves its work and exits with 75.
# Submit the script again to go on.

# In some versions of Slurm, srun does not inherit --cpus-per-task from sbatch.
placement=(--cpus-per-task="${SLURM_CPUS_PER_TASK:-1}" --cpu-bind=threads)

# shellcheck disable=SC2086
exec srun --mpi="$MPI" --kill-on-bad-exit "${placement[@]}" \
  "$VENV/bin/mpippr" run "$GRAPH" -o "$OUT" --estimator "$ESTIMATOR" $FLAGS
