#!/usr/bin/env bash
# two_nodes.sh MPIEXEC COMMAND...: run two ranks in two network namespaces, with TCP between them.
# Needs root, iproute2 and MPICH's mpiexec. Says on standard error how much the wire carried.
set -euo pipefail
work=$(mktemp -d)
a=mpippr-$$-a b=mpippr-$$-b
trap 'ip netns delete $a; ip netns delete $b; rm -rf "$work"' EXIT
ip netns add $a
ip netns add $b
ip link add wire netns $a type veth peer name wire netns $b
ip -n $a address add 10.77.0.1/24 dev wire
ip -n $b address add 10.77.0.2/24 dev wire
for space in $a $b; do
  ip -n $space link set lo up
  ip -n $space link set wire up
done
for space in $a $b; do # MPI passes over a link that is not yet running
  until ip -n $space link show wire | grep -q 'state UP'; do sleep 0.1; done
done

# mpiexec calls this in place of ssh: [OPTION...] HOST COMMAND...
cat >"$work/enter" <<EOF
#!/bin/bash
while [[ \$1 == -* ]]; do shift; done
space=\$([ "\$1" = 10.77.0.1 ] && echo $a || echo $b)
shift
exec ip netns exec \$space unshare --uts sh -c "hostname \$space; \$*"
EOF
chmod +x "$work/enter"

UCX_TLS=tcp,self FI_PROVIDER=tcp ip netns exec $a "$1" -iface wire \
  -launcher ssh -launcher-exec "$work/enter" -hosts 10.77.0.1,10.77.0.2 -n 2 "${@:2}"
ip netns exec $a awk '/wire:/ { printf "the wire carried %.0f bytes\n", $2 + $10 }' /proc/net/dev >&2
