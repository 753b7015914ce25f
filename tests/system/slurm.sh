#!/usr/bin/env bash
# slurm.sh VENV [PLUGIN]: run the batch scripts under a one-node Slurm of its own, on loopback.
# Needs root and Debian's slurmctld, slurmd, slurm-client, munge and iproute2.
set -euo pipefail
if [ -z "${IN_NAMESPACE:-}" ]; then
  # With a network of its own, the daemons meet no real cluster and nothing can reach them.
  IN_NAMESPACE=1 exec unshare --net --mount "$0" "$@"
fi
# Job numbers start at 1 each time, and MPICH would take up what a killed job 1 left in /dev/shm.
mount -t tmpfs tmpfs /dev/shm
ip link set lo up
ip address add 127.0.0.2/8 dev lo # without a second address, glibc resolves no IPv4 name
export VENV=$1 MPI=${2:-pmi2}
scripts=$(cd "$(dirname "$0")/../../slurm" && pwd)
work=$(mktemp -d)
daemons=()
trap 'scancel --me 2>/dev/null; kill "${daemons[@]}"; wait; rm -rf "$work"' EXIT
chmod 755 "$work"
cd "$work"
mkdir state spool
export SLURM_CONF=$work/slurm.conf
cat >slurm.conf <<END
ClusterName=test
SlurmctldHost=$(hostname -s)(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$work/munge.socket,cred_expire=10
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=$MPI
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SlurmdParameters=config_overrides
SchedulerParameters=sched_interval=2,batch_sched_delay=0
NodeName=$(hostname -s) NodeAddr=127.0.0.1 CPUs=2 RealMemory=2000
PartitionName=test Nodes=ALL Default=YES State=UP
END

await() { # await SECONDS COMMAND...
  local deadline=$((SECONDS + $1))
  shift
  until "$@" >/dev/null 2>&1; do
    if ((SECONDS > deadline)); then
      echo "FAILED: timed out on: $*" >&2
      tail -n 20 ./*.log >&2
      exit 1
    fi
    sleep 0.5
  done
}
idle() { sinfo --noheader --format=%T | grep -x idle; }
ended() { [ -z "$(squeue --noheader)" ]; }
submit() { sbatch --parsable --nodes=1 --output="$1.log" "${@:2}" "$scripts/$1.sbatch"; }
same() { "$VENV/bin/mpippr" export "$1" - | cmp - expected.tsv; }

mungekey --create --keyfile=munge.key
munged --foreground --force --key-file="$work/munge.key" --socket="$work/munge.socket" \
  --pid-file="$work/munge.pid" --seed-file="$work/munge.seed" >munge.log 2>&1 &
daemons+=($!)
await 20 test -S munge.socket
slurmctld -D >slurmctld.log 2>&1 &
daemons+=($!)
slurmd -D >slurmd.log 2>&1 &
daemons+=($!)
await 60 idle

"$VENV/bin/mpippr" generate graph.tsv --vertices 20000
"$VENV/bin/mpippr" run graph.tsv -o local.ppr -n 2 --quiet
"$VENV/bin/mpippr" export local.ppr expected.tsv

ESTIMATOR=visits OUT=one.ppr submit one-node --ntasks=2 --cpus-per-task=1 --mem=1G
await 300 ended
cat one-node.log
grep -q '2 ranks.*the Slurm allocation' one-node.log
same one.ppr

OUT=threads.ppr submit one-node --ntasks=1 --cpus-per-task=2 --mem=1G
await 300 ended
cat one-node.log
grep -q '1 rank, width [0-9]*, 2 threads a rank' one-node.log
"$VENV/bin/mpippr" verify threads.ppr

ESTIMATOR=visits OUT=walks.ppr submit one-node --ntasks=1 --cpus-per-task=2 --mem=1G
await 300 ended
"$VENV/bin/mpippr" info walks.ppr --json | grep '"threads": 2'
same walks.ppr

cat >own.sbatch <<'END'
#!/bin/bash -e
PATH=$VENV/bin:$PATH
mpiexec -n 2 mpippr run graph.tsv -o mpiexec.ppr --walks 10
srun python -c 'from mpi4py import MPI; import subprocess
subprocess.check_call(f"mpippr run graph.tsv --walks 10 -o child{MPI.COMM_WORLD.rank}.ppr".split())'
END
sbatch --output=own.log --ntasks=2 --cpus-per-task=1 own.sbatch
await 300 ended
cat own.log
grep -q '2 ranks,' own.log
[ "$(grep -c '1 rank,' own.log)" = 2 ]

requeued() { # requeued OUT ESTIMATOR FLAGS: signal a job that has saved some work, and let it go on
  rm -f many-nodes.log
  job=$(OUT=$1 ESTIMATOR=$2 FLAGS="--checkpoint-seconds 0.1 ${3:-}" \
    submit many-nodes --ntasks-per-node=2 --cpus-per-task=1)
  await 60 grep -E '"rows":|"classes_merged": [1-9]' "$1/manifest.json"
  scancel --signal=USR2 "$job"
  await 400 ended
  cat many-nodes.log
  grep -q 'stopped by SIGUSR2' many-nodes.log
  grep -q '^resuming' many-nodes.log
}
requeued many.ppr visits
same many.ppr
requeued merged.ppr merge "--width 1024" # wide enough to outlast the wait for the signal
grep -q 'with 0 of .* sources and the work' many-nodes.log
"$VENV/bin/mpippr" verify merged.ppr

ESTIMATOR=visits FLAGS="--walks 200" RANKS="1 2" \
  submit scaling --ntasks-per-node=2 --cpus-per-task=1
await 300 ended
cat scaling/times.tsv
[ "$(cut -f1 scaling/times.tsv | xargs)" = "ranks 1 2" ]
[ "$(awk '{ print NF }' scaling/times.tsv | sort -u | wc -l)" = 1 ] # each column has a heading

cat >typed.sh <<'END'
set -e
[ "$SLURM_PROCID" = 0 ] || exit 0 # the other shells have no terminal
run="$VENV/bin/mpippr run graph.tsv --walks 10"
$run -o alone.ppr 2>alone.log
$run -o here.ppr -n 2 2>here.log
srun --overlap --ntasks=1 printenv SLURM_STEP_ID >step.log
if srun --overlap --mpi=none --ntasks=2 $run -o never.ppr 2>nested.log; then exit 1; fi
srun --overlap --mpi="$MPI" --ntasks=2 $run -o step.ppr 2>ranks.log
END
for flag in --mpi=none ""; do # MpiDefault gives the shell the variables of a rank
  rm -rf alone.ppr here.ppr step.ppr
  timeout 120 script --quiet --return \
    --command "srun --pty $flag --ntasks=2 bash typed.sh" /dev/null
  grep -q '1 rank,' alone.log
  grep -q '2 ranks,' here.log
  grep -qx 1 step.log # the shell is step 0, so -n took none
  grep -- "srun --mpi=$MPI" nested.log
  grep -q '2 ranks,' ranks.log
done

if srun --mpi=none --ntasks=2 "$VENV/bin/mpippr" run graph.tsv -o never.ppr 2>mismatch.log; then
  exit 1
fi
grep -- "srun --mpi=$MPI" mismatch.log
echo "PASSED: one node, threads, mpiexec, a rank's own job, signal and requeue, scaling sweep,"
echo "interactive shell, wrong launcher"
