#!/usr/bin/env bash
# install.sh PYTHON: the sdist, a wheel and the git URL of HEAD each install and run elsewhere.
set -euo pipefail
root=$(cd "$(dirname "$0")/../.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
git clone --quiet "$root" source
"$1" -m venv tools
tools/bin/pip install --quiet build
tools/bin/python -m build --outdir dist source >/dev/null
printf 'a b\n' >graph.txt

try() { # try PYTHON REQUIREMENT RANKS
  rm -rf env out
  "$1" -m venv env
  env/bin/pip install --quiet "$2"
  env/bin/mpippr run graph.txt -o out -n "$3" --quiet
  env/bin/mpippr query out a | grep -P '^a\ta\t0\.5'
  echo "PASSED: $2"
}
try "$1" "$(echo dist/*.whl)[mpich]" 2
try "$1" "$(echo dist/*.tar.gz)" 1
try "$1" "git+file://$work/source" 1
