#!/bin/bash
#SBATCH --job-name=mpippr
#SBATCH --nodes=1
#SBATCH --ntasks=16
#SBATCH --mem=32G
#SBATCH --time=02:00:00
#SBATCH --signal=USR2@120

GRAPH=${GRAPH:-graph.tsv}
OUT=${OUT:-graph.ppr}
FLAGS=${FLAGS:-}         # more flags of `mpippr run`
VENV=${VENV:-$HOME/mpippr-env}
MPI=${MPI:-pmix}         # pmix for Open MPI, pmi2 for MPICH; see `srun --mpi=list`
# module load openmpi

# Edit only above this line.
#
# One node. Two minutes before the time limit the run saves its work and exits with 75.
# Submit the script again to go on.

# shellcheck disable=SC2086
exec srun --mpi="$MPI" --kill-on-bad-exit "$VENV/bin/mpippr" run "$GRAPH" -o "$OUT" $FLAGS
