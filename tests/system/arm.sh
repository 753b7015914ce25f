#!/usr/bin/env bash
# arm.sh VENV: both engines, built for aarch64 and run under QEMU, must give the bits of x86-64.
# VENV has mpippr, the mpich wheel, Cython and setuptools. Needs Debian on x86-64, with
# gcc-aarch64-linux-gnu, libc6-dev-arm64-cross and qemu-user-static.
# All that is fetched or built stays in build/arm, so a later run compiles only what has changed.
set -euo pipefail
bin=$1/bin
root=$(cd "$(dirname "$0")/../.." && pwd)
arm=$root/build/arm
system=$arm/system
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

fetch_python() { # with a package database of its own, so that this machine's is left alone
  mkdir -p "$work"/apt/{lists,archives}/partial "$system"
  touch "$work/apt/status"
  local apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64
    -o Dir::State="$work/apt" -o Dir::State::status="$work/apt/status" -o Dir::Cache="$work/apt"
    -o Debug::NoLocking=true -o APT::Sandbox::User="$(id -un)")
  "${apt[@]}" update
  "${apt[@]}" install --download-only --no-install-recommends python3 libpython3-dev libstdc++6
  for package in "$work"/apt/archives/*.deb; do
    dpkg-deb --extract "$package" "$system"
  done
  [ -e "$system/lib" ] || ln -s usr/lib "$system/lib"
  touch "$arm/has-python"
}

fetch_wheels() { # the versions that VENV has
  "$bin/python" -m pip list --format=freeze --disable-pip-version-check |
    grep -iE '^(numpy|scipy|mpi4py|mpich|zlib.ng|backports.zstd)==' >"$work/wheels.txt"
  cmp --quiet "$work/wheels.txt" "$arm/wheels.txt" && return
  rm -rf "$arm/wheels"
  "$bin/python" -m pip --quiet --disable-pip-version-check download --dest "$work/wheels" \
    --platform manylinux_2_28_aarch64 --platform manylinux2014_aarch64 \
    --python-version "$version" --only-binary :all: --no-deps -r "$work/wheels.txt"
  for wheel in "$work"/wheels/*.whl; do # pip install --target would leave out MPICH's library
    "$bin/python" -m zipfile --extract "$wheel" "$arm/wheels"
  done
  cp "$work/wheels.txt" "$arm"
}

build() { # by setup.py, so with the flags that users get
  local compiler=aarch64-linux-gnu-gcc headers=$system/usr/include
  CC=$compiler LDSHARED="$compiler -shared" SETUPTOOLS_EXT_SUFFIX=.so \
    CPPFLAGS="-I$headers/python$version -idirafter $headers" \
    "$bin/python" setup.py --quiet build_ext --build-lib "$arm/site" --build-temp "$arm/objects"
  find "$arm/site" -name '*.py' -delete
  find mpippr -name '*.py' -exec cp --parents --preserve=timestamps -t "$arm/site" {} +
}

cd "$root"
[ -e "$arm/has-python" ] || fetch_python
version=$(readlink "$system/usr/bin/python3" | sed 's/^python//')
fetch_wheels
build

cd "$work"
export OPENBLAS_NUM_THREADS=1
export MPIR_CVAR_CH4_CMA_ENABLE=0 # with cross-memory attach, long messages go wrong under QEMU
bits=$root/tests/system/bits.py
emulated=(env -u PYTHONDONTWRITEBYTECODE PYTHONPATH="$arm/site:$arm/wheels:$root/tests"
  MPI4PY_LIBMPI="$(find "$arm/wheels" -name libmpi.so.12)"
  qemu-aarch64-static -L "$system" "$system/usr/bin/python3" -s)
PYTHONPATH=$root:$root/tests "$bin/python" "$bits" x86_64 | tee x86.txt
timeout 1200 "${emulated[@]}" "$bits" aarch64 | diff x86.txt -
echo "One rank agrees."
timeout 1200 "$bin/mpiexec" -n 2 "${emulated[@]}" "$bits" aarch64 | diff x86.txt -
echo "PASSED: $(wc -l <x86.txt) results have the same bits on aarch64, with 1 and 2 ranks"
