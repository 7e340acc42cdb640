"""Cgroups below the current ones, which limit a tool's memory with its page cache, and its disk."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from . import BenchError

MOUNT = Path("/sys/fs/cgroup")


@dataclass(frozen=True)
class Limits:
    memory: int | None = None
    # Bytes in a second, each way.
    disk_rate: int | None = None


class _Groups:
    """A tool's cgroups: one for each controller in version 1, and one for all in version 2."""

    def __init__(self, undo: ExitStack) -> None:
        self.undo = undo
        self.by_parent: dict[Path, Path] = {}
        self.driver: Path | None = None
        lines = Path("/proc/self/cgroup").read_text().splitlines()
        entries = (line.split(":", 2) for line in lines)
        # Version 2 is the entry that names no controller.
        self.ours = {
            name: MOUNT / names / path.lstrip("/")
            for _, names, path in entries
            for name in names.split(",")
        }

    def is_version_1(self, controller: str) -> bool:
        return controller in self.ours

    def of(self, controller: str) -> Path:
        parent = self.ours.get(controller) or self._delegating(controller)
        if parent not in self.by_parent:
            self.by_parent[parent] = self._child(parent, "bench")
        return self.by_parent[parent]

    def _child(self, parent: Path, name: str) -> Path:
        child = parent / f"{name}-{os.getpid()}"
        child.mkdir()
        self.undo.callback(child.rmdir)
        return child

    def _delegating(self, controller: str) -> Path:
        """Version 2 gives controllers only to the children of a cgroup that holds no process."""
        parent = self.ours[""]
        control = parent / "cgroup.subtree_control"
        if controller in control.read_text().split():
            return parent
        if self.driver is None:
            self.driver = self._child(parent, "bench-driver")
            (self.driver / "cgroup.procs").write_text(str(os.getpid()))
            self.undo.callback((parent / "cgroup.procs").write_text, str(os.getpid()))
        control.write_text(f"+{controller}")
        self.undo.callback(control.write_text, f"-{controller}")
        return parent


def _limit_memory(groups: _Groups, limit: int) -> None:
    group, is_old = groups.of("memory"), groups.is_version_1("memory")
    (group / ("memory.limit_in_bytes" if is_old else "memory.max")).write_text(str(limit))
    swap = group / ("memory.swappiness" if is_old else "memory.swap.max")
    if swap.exists():
        swap.write_text("0")


def disk_of(folder: Path) -> str:
    """The device number of the whole disk, since a partition cannot be limited."""
    number = folder.stat().st_dev
    device = Path(f"/sys/dev/block/{os.major(number)}:{os.minor(number)}").resolve()
    whole = device.parent if (device / "partition").exists() else device
    return (whole / "dev").read_text().strip()


def _limit_disk(groups: _Groups, rate: int, folder: Path) -> None:
    disk = disk_of(folder)
    if groups.is_version_1("blkio"):
        for way in ("read", "write"):
            (groups.of("blkio") / f"blkio.throttle.{way}_bps_device").write_text(f"{disk} {rate}")
    else:
        (groups.of("io") / "io.max").write_text(f"{disk} rbps={rate} wbps={rate}")


@contextmanager
def limited(limits: Limits, folder: Path) -> Iterator[list[str]]:
    """Yields the words to put before a command so that it runs within the limits. The disk is that
    of `folder`."""
    with ExitStack() as undo:
        groups = _Groups(undo)
        try:
            if limits.memory:
                _limit_memory(groups, limits.memory)
            if limits.disk_rate:
                _limit_disk(groups, limits.disk_rate, folder)
        except OSError as error:
            raise BenchError(
                f"cannot set up a cgroup: {error}; run in a cgroup of your own, "
                "as under `systemd-run --user --scope -p Delegate=yes`"
            ) from error
        enter = ["sh", "-c", 'echo $$ > "$0" && exec "$@"']
        procs = (str(group / "cgroup.procs") for group in groups.by_parent.values())
        yield [word for file in procs for word in (*enter, file)]
