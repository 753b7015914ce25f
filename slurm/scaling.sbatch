#!/bin/bash
#SBATCH --job-name=mpippr-scaling
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=8
#SBATCH --cpus-per-task=4
#SBATCH --threads-per-core=1
#SBATCH --mem=0
#SBATCH --time=02:00:00

# This is the layout for both engines on nodes of 32 cores: a rank for every 4 cores.

GRAPH=${GRAPH:-graph.tsv}
OUT=${OUT:-scaling}      # gets times.tsv, and one result that each run replaces
ESTIMATOR=${ESTIMATOR:-merge} # or visits, for the walks
FLAGS=${FLAGS:-}         # more flags of `mpippr run`; --sources FILE keeps runs of walks short
RANKS=${RANKS:-1 2 4 8 16 32}
VENV=${VENV:-$HOME/mpippr-env}
MPI=${MPI:-pmix}         # pmix for Open MPI, pmi2 for MPICH; see `srun --mpi=list`
# module load openmpi

# Edit only above this line.
#
# The same job on each number of ranks, packed onto as few nodes as hold them.

set -euo pipefail
per_node=${SLURM_NTASKS_PER_NODE:-$SLURM_CPUS_ON_NODE}
# In some versions of Slurm, srun does not inherit --cpus-per-task from sbatch.
placement=(--cpus-per-task="${SLURM_CPUS_PER_TASK:-1}" --cpu-bind=threads)
mkdir -p "$OUT"
printf 'ranks\tthreads\tload\tcheck\ttables\twalk\twrite\ttotal\timbalance\n' >"$OUT/times.tsv"
for ranks in $RANKS; do
  # shellcheck disable=SC2086
  srun --mpi="$MPI" --kill-on-bad-exit "${placement[@]}" \
    --ntasks="$ranks" --nodes=$(((ranks - 1) / per_node + 1)) \
    "$VENV/bin/mpippr" run "$GRAPH" -o "$OUT/result.ppr" --estimator "$ESTIMATOR" --overwrite $FLAGS
  "$VENV/bin/python" -c '
import sys, mpippr
info = mpippr.open(sys.argv[1]).info
times = [info["seconds"][stage] for stage in ("load", "check", "tables", "walk", "write", "total")]
print(info["ranks"], info["threads"], *times, info["imbalance"], sep="\t")
' "$OUT/result.ppr" >>"$OUT/times.tsv"
done
cat "$OUT/times.tsv"
