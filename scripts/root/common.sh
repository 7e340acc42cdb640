# shellcheck shell=bash
# Sourced by the tests that need root. They test the binary in SUFFLUX, which must be built against
# Open MPI, or else build one. Their files lie in TMPDIR, or else /var/tmp, which must be on a disk.

self=$(realpath "$0")
[[ -z ${SUFFLUX:-} ]] || SUFFLUX=$(realpath -e "$SUFFLUX")
source "$(dirname "${BASH_SOURCE[0]}")/../common.sh"

# No job and no wait takes longer than this, in seconds.
patience=240

fail() {
  echo "FAILED: $*" >&2
  [[ ! -s log ]] || sed 's/^/  | /' log >&2
  exit 1
}

passed() { echo "ok [${SECONDS}s] $*"; }

# isolate PACKAGE...: installs the packages, and starts the script again in an empty folder and in
# namespaces of its own. So it reaches no network, and no mount, link or process outlives it.
isolate() {
  if [[ -n ${SUFFLUX_TEST_FOLDER:-} ]]; then
    cd "$SUFFLUX_TEST_FOLDER" || exit
    # The first process of a namespace gets only the signals that it handles.
    trap 'exit 130' INT TERM
    ip link set lo up
    return
  fi
  if ((EUID != 0)); then
    echo "$0: run this as root" >&2
    exit 1
  fi
  local package missing=()
  for package in iproute2 python3 "$@"; do
    [[ $(dpkg-query -Wf '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
      missing+=("$package")
  done
  apt_install "${missing[@]}"
  need_mpi
  if [[ -z ${SUFFLUX:-} ]]; then
    step cargo build --locked --release --features mpi
    SUFFLUX=$target/release/sufflux
  fi
  SUFFLUX_TEST_FOLDER=$(mktemp -d "${TMPDIR:-/var/tmp}/sufflux-test.XXXXXX")
  trap 'rm -rf "$SUFFLUX_TEST_FOLDER"' EXIT
  export SUFFLUX SUFFLUX_TEST_FOLDER
  unshare --mount --net --uts --ipc --pid --kill-child --mount-proc "$self"
  exit
}

# name_hosts NAME...: gives them the addresses 10.77.0.1 and up. This is the first, on a bridge.
name_hosts() {
  local name number=0
  echo "127.0.0.1 localhost" >hosts
  for name; do echo "10.77.0.$((++number)) $name"; done >>hosts
  mount --bind hosts /etc/hosts
  hostname "$1"
  ip link add switch type bridge
  ip address add 10.77.0.1/24 dev switch
  ip link set switch up
}

# add_hosts NAME...: makes each a network namespace on a bridge, which sees `shared`, and only its own
# disk as `local`.
add_hosts() {
  local host
  name_hosts login "$@"
  # `ip netns` keeps its names here.
  mount -t tmpfs none /run
  mkdir shared local
  for host; do
    mkdir -p "disks/$host/"{scratch,tmp}
    ip netns add "$host"
    ip link add "to-$host" type veth peer name eth0 netns "$host"
    ip link set "to-$host" master switch up
    ip -n "$host" address add "$(awk -v host="$host" '$2 == host { print $1 }' hosts)/24" dev eth0
    ip -n "$host" link set eth0 up
    ip -n "$host" link set lo up
  done
  # Stands in for ssh.
  cat >agent <<'AGENT'
#!/bin/sh
cd "$SUFFLUX_TEST_FOLDER" && exec ip netns exec "$1" unshare --mount --uts --ipc sh -ec '
  hostname "$0"
  mount --bind "disks/$0" local
  mount -t tmpfs none disks
  exec sh -c "$*"' "$@"
AGENT
  chmod +x agent
}

# on_hosts HOST,HOST... COMMAND...: starts a rank on each, as `start` does.
on_hosts() {
  start "$SUFFLUX_MPIRUN" --allow-run-as-root --bind-to none --host "$1" \
    --mca plm_rsh_agent "$PWD/agent" --mca plm_rsh_no_tree_spawn 1 \
    --mca orte_tmpdir_base "$PWD/local/tmp" --mca mpi_yield_when_idle 1 \
    --mca pml ob1 --mca btl tcp,self \
    --mca btl_tcp_if_include 10.77.0.0/24 --mca oob_tcp_if_include 10.77.0.0/24 "${@:2}"
}

# make_text MIB: writes `text`, with repeats that make a build recurse, and its array `expected`.
make_text() {
  python3 - "$1" >text <<'PYTHON'
import random, sys

random.seed(1)
letters = b"abcdefghijklmnopqrstuvwxyz"
words = [bytes(random.choices(letters, k=random.randint(2, 9))) for _ in range(20_000)]
lines = [b" ".join(random.choices(words, k=random.randint(2, 30))) for _ in range(200_000)]
for _ in range(int(sys.argv[1])):
    sys.stdout.buffer.write(b"\n".join(random.choices(lines, k=12_000))[: 1 << 20])
PYTHON
  "$SUFFLUX" build text -o expected --memory 1GiB --quiet
}

# start COMMAND...: runs it in the background as `job`, with its messages in `log`.
start() {
  : >log
  "$@" </dev/null &>log &
  job=$!
}

ended() { ! kill -0 "$job" 2>/dev/null; }

# await COMMAND...: waits until it succeeds.
await() {
  local deadline=$((SECONDS + patience))
  until "$@"; do
    ((SECONDS < deadline)) || fail "waited $patience s for: $*"
    sleep 0.02
  done
}

# running_until COMMAND...: for `await`, where the job must not end first.
running_until() {
  ! ended || fail "the job ended before: $*"
  "$@"
}

# ends_with STATUS: waits for the job.
ends_with() {
  local status=0
  await ended
  wait "$job" || status=$?
  ((status == $1)) || fail "exit status $status instead of $1"
}

# has_written FOLDER PERCENT: whether PERCENT of the array is in the folder. Its partial file
# is the largest, since a joined text has one too.
has_written() {
  local blocks
  blocks=$(stat -c %b "$1"/*.partial 2>/dev/null | sort -n | tail -n 1) &&
    ((blocks * 512 * 100 >= $(stat -c %s expected) * $2))
}

logged() { grep -qE -- "$1" log; }

# says PATTERN: shows the log's one line that matches.
says() {
  [[ $(grep -cE -- "$1" log) == 1 ]] || fail "not exactly one line matches '$1'"
  grep -E -- "$1" log | sed 's/^/  | /'
}

# finished ARRAY FOLDER...: the array is right, and the job left nothing of its own in the folders.
finished() {
  local left
  cmp "$1" expected || fail "the array is wrong"
  left=$(find "${@:2}" -mindepth 1 -name 'sufflux-*')
  [[ -z $left ]] || fail "the job left $left"
  rm -f "$1" "$1".{json,text}
}
