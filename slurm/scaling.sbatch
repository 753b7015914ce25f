#!/bin/bash
#SBATCH --job-name=mpippr-scaling
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=32
#SBATCH --mem=0
#SBATCH --time=02:00:00

GRAPH=${GRAPH:-graph.tsv}
OUT=${OUT:-scaling}      # gets times.tsv, and one result that each run replaces
FLAGS=${FLAGS:-}         # more flags of `mpippr run`; --sources FILE keeps the runs short
RANKS=${RANKS:-16 32 64 128}
VENV=${VENV:-$HOME/mpippr-env}
MPI=${MPI:-pmix}         # pmix for Open MPI, pmi2 for MPICH; see `srun --mpi=list`
# module load openmpi

# Edit only above this line.
#
# The same job on each number of ranks, packed onto as few nodes as hold them.

set -euo pipefail
per_node=${SLURM_NTASKS_PER_NODE:-$SLURM_CPUS_ON_NODE}
mkdir -p "$OUT"
printf 'ranks\tload\ttables\twalk\twrite\ttotal\timbalance\n' >"$OUT/times.tsv"
for ranks in $RANKS; do
  # shellcheck disable=SC2086
  srun --mpi="$MPI" --kill-on-bad-exit --ntasks="$ranks" --nodes=$(((ranks - 1) / per_node + 1)) \
    "$VENV/bin/mpippr" run "$GRAPH" -o "$OUT/result.ppr" --overwrite $FLAGS
  "$VENV/bin/python" -c '
import sys, mpippr
info = mpippr.open(sys.argv[1]).info
print(info["ranks"], *info["seconds"].values(), info["imbalance"], sep="\t")
' "$OUT/result.ppr" >>"$OUT/times.tsv"
done
cat "$OUT/times.tsv"
