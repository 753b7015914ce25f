#!/usr/bin/env bash
# netns.sh VENV: two ranks in two network namespaces, over TCP, must give the scores of a local run.
# Needs root, iproute2, and the mpich wheel in VENV.
set -euo pipefail
bin=$1/bin
two_nodes=$(cd "$(dirname "$0")" && pwd)/two_nodes.sh
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

"$bin/mpippr" generate graph.tsv --vertices 5000
# With copies of the tables, no walk would cross the wire.
for flag in --copy-memory=0 --estimator=merge; do
  "$bin/mpippr" run graph.tsv -o local.ppr --overwrite --quiet $flag
  timeout 300 "$two_nodes" "$bin/mpiexec" \
    "$bin/mpippr" run graph.tsv -o remote.ppr --overwrite $flag 2>&1 | tee log
  cmp <("$bin/mpippr" export local.ppr -) <("$bin/mpippr" export remote.ppr -)
  sent=$("$bin/mpippr" info remote.ppr --json | grep '"message_bytes"' | tr -dc 0-9)
  carried=$(grep 'the wire carried' log | tr -dc 0-9)
  echo "the ranks sent $sent bytes"
  ((carried >= sent && sent > 0))
done
echo "PASSED: the same scores over TCP"
