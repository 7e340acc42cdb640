"""Runs one command and takes its time, I/O and scratch from outside."""

import os
import signal
import subprocess
import threading
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Usage:
    status: int
    seconds: float
    cpu_seconds: float
    io_bytes: int
    disk_bytes: int
    peak_scratch_bytes: int


def allocated(folder: str, but: str) -> int:
    """The bytes on disk below `folder`, whose files may vanish while they are counted."""
    total = 0
    with suppress(FileNotFoundError), os.scandir(folder) as entries:
        for entry in entries:
            if entry.is_dir(follow_symlinks=False):
                total += allocated(entry.path, but)
            elif entry.path != but:
                with suppress(FileNotFoundError):
                    total += 512 * entry.stat(follow_symlinks=False).st_blocks
    return total


def _family(root: int) -> set[int]:
    """A process and its descendants."""
    parents = {}
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            parents[int(stat.parent.name)] = int(stat.read_text().rpartition(")")[2].split()[1])
    family = {root}
    while more := {pid for pid, parent in parents.items() if parent in family} - family:
        family |= more
    return family


def resident(root: int) -> int:
    """The bytes of memory that `root`'s family holds, with shared pages counted once."""
    total = 0
    for pid in _family(root):
        with suppress(OSError):
            lines = Path(f"/proc/{pid}/smaps_rollup").read_text().splitlines()
            total += sum(1024 * int(line.split()[1]) for line in lines if line.startswith("Pss:"))
    return total


def unnamed(folder: str, root: int) -> int:
    """The bytes on disk of files below `folder` with no name, held by `root`'s family."""
    files = {}
    for pid in _family(root):
        with suppress(OSError):
            for link in list(Path(f"/proc/{pid}/fd").iterdir()):
                with suppress(OSError):
                    stat = link.stat()
                    if stat.st_nlink == 0 and link.readlink().is_relative_to(folder):
                        files[stat.st_ino] = 512 * stat.st_blocks
    return sum(files.values())


def _peak(sample: Callable[[], int], done: threading.Event) -> int:
    """Samples up to 20 times a second, but spends at most 1% of a core on it."""
    peak, pause = 0, 0.0
    while not done.wait(pause):
        start = time.thread_time()
        peak = max(peak, sample())
        pause = max(0.05, 100 * (time.thread_time() - start))
    return peak


def _own_io() -> Counter[str]:
    lines = Path("/proc/self/io").read_text().splitlines()
    return Counter({name: int(count) for name, count in (line.split(": ") for line in lines)})


def _io_bytes(io: Counter[str]) -> int:
    """The counts of system calls miss asynchronous and mapped I/O, and the disk's miss what the
    cache serves. Each direction takes the greater."""
    return max(io["rchar"], io["read_bytes"]) + max(io["wchar"], io["write_bytes"])


def _disk_bytes(io: Counter[str]) -> int:
    """The disk's traffic, less cached writes whose file was deleted before write-back."""
    return io["read_bytes"] + io["write_bytes"] - io["cancelled_write_bytes"]


def _stop(child: subprocess.Popen[bytes]) -> None:
    """Ends the child's process group, asking first so that a launcher can end its ranks."""
    for request in (signal.SIGTERM, signal.SIGKILL):
        with suppress(ProcessLookupError):
            os.killpg(child.pid, request)
            time.sleep(2)
    child.wait()


def watch(
    command: list[str], env: dict[str, str], log: Path, scratch: Callable[[int], int]
) -> Usage:
    done = threading.Event()
    with log.open("wb") as sink, ThreadPoolExecutor(1) as pool:
        start = time.perf_counter()
        child = subprocess.Popen(
            command, env=env, stdin=subprocess.DEVNULL, stdout=sink, stderr=sink, process_group=0
        )
        try:
            peak = pool.submit(_peak, lambda: scratch(child.pid), done)
            os.waitid(os.P_PID, child.pid, os.WEXITED | os.WNOWAIT)
            seconds = time.perf_counter() - start
        except BaseException:
            _stop(child)
            raise
        finally:
            done.set()
    # Only root may read a zombie's /proc/PID/io. Reaping adds those very counters, which cover
    # all its descendants, to ours.
    before = _own_io()
    _, status, usage = os.wait4(child.pid, 0)
    io = _own_io() - before
    child.returncode = os.waitstatus_to_exitcode(status)
    return Usage(
        status=child.returncode,
        seconds=seconds,
        cpu_seconds=usage.ru_utime + usage.ru_stime,
        io_bytes=_io_bytes(io),
        disk_bytes=_disk_bytes(io),
        peak_scratch_bytes=peak.result(),
    )
