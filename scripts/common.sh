# shellcheck shell=bash
# Sourced by the other scripts: moves to the repository's root, and installs what is missing.

cd "$(dirname "${BASH_SOURCE[0]}")/.." || exit
target=$(realpath -m "${CARGO_TARGET_DIR:-target}")
mkdir -p "$target"

# Cargo's arguments for the build that the Rust tests and the Python tests share. Any other set of
# features would compile our crates and many dependencies again.
# shellcheck disable=SC2034
test_build=(--locked --workspace --features "mpi,failpoints,extension")
# The extension gets Python's symbols from the interpreter that loads it, and does not link libpython.
export PYO3_BUILD_EXTENSION_MODULE=1

# Prints a command with the time so far, and runs it.
step() {
  echo "== [${SECONDS}s] $*" >&2
  "$@"
}

have() { command -v "$1" >/dev/null; }

apt_install() {
  (($#)) || return 0
  if ! have apt-get; then
    echo "$0: install your system's equivalents of these Debian packages: $*" >&2
    exit 1
  fi
  local as_root=(env DEBIAN_FRONTEND=noninteractive)
  ((EUID == 0)) || as_root=(sudo "${as_root[@]}")
  # One unreachable source fails the update, though the others may have all that we need.
  step "${as_root[@]}" apt-get update -qq || true
  step "${as_root[@]}" apt-get install -qq -y --no-install-recommends "$@"
}

have_libclang() {
  [[ -n ${LIBCLANG_PATH:-} ]] || compgen -G '/usr/lib/llvm-*/lib/libclang.so' >/dev/null ||
    compgen -G '/usr/lib*/libclang.so' >/dev/null
}

# Debian's plain `mpicc` and `mpirun` may belong to different implementations, so this gives the
# name of Open MPI's. On other systems it gives the plain name.
open_mpi() {
  if have apt-get; then echo "$1.openmpi"; else echo "$1"; fi
}

have_mpi() {
  have "$SUFFLUX_MPIRUN" && "$MPICC" -E -x c - <<<'#include <mpi.h>' &>/dev/null
}

# Provides what the feature `mpi` needs to build and run.
need_mpi() {
  export MPICC=${MPICC:-$(open_mpi mpicc)} SUFFLUX_MPIRUN=${SUFFLUX_MPIRUN:-$(open_mpi mpirun)}
  local missing=()
  have_mpi || missing+=(libopenmpi-dev openmpi-bin)
  have_libclang || missing+=(libclang-dev)
  apt_install "${missing[@]}"
}

# Provides the programs that the tests compare with or measure with.
need_test_tools() {
  local tool missing=()
  [[ -x /usr/bin/time ]] || missing+=(time)
  for tool in seqkit bedtools; do
    have "$tool" || missing+=("$tool")
  done
  apt_install "${missing[@]}"
}

aarch64='aarch64-unknown-linux-gnu'

# Provides what it takes to compile for aarch64.
need_aarch64() {
  [[ $(uname -m) != aarch64 ]] || return 0
  have aarch64-linux-gnu-gcc || apt_install gcc-aarch64-linux-gnu libc6-dev-arm64-cross
  [[ -d $(rustc --print target-libdir --target "$aarch64") ]] || step rustup target add "$aarch64"
}

# Provides a virtual environment in the folder $1, with exactly the packages that follow.
need_python() {
  local venv=$1
  shift
  [[ $(cat "$venv/installed" 2>/dev/null) != "$*" ]] || return 0
  python3 -c 'import ensurepip' 2>/dev/null || apt_install python3-venv
  step python3 -m venv --clear "$venv"
  step "$venv/bin/pip" install --quiet --disable-pip-version-check "$@"
  echo "$*" >"$venv/installed"
}

# Provides the tests' virtual environment, with other tools' readers and what builds our package.
need_test_python() {
  need_python "$target/test-venv" numpy pydivsufsort==0.0.23 infini-gram==2.6.0 \
    pyarrow==27.0.0 tokenizers==0.23.3 maturin==1.17.3 pytest==9.2.0 mypy==2.5.0
}

# Runs a command that builds the Python extension. Cargo gives the library the same file name in every
# build, so two builds take turns, and each removes the file that the other might take for its own.
building_extension() (
  flock 9
  rm -f "$target/debug/deps/lib_native.so"
  step "$@"
) 9>"$target/extension.lock"
