"""A memory cgroup below the current one, which also limits a tool's page cache."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from . import BenchError

MOUNT = Path("/sys/fs/cgroup")


def _current() -> tuple[Path, bool]:
    """Our memory cgroup, and whether it is of version 2."""
    entries = [line.split(":", 2) for line in Path("/proc/self/cgroup").read_text().splitlines()]
    for _, controllers, path in entries:
        if "memory" in controllers.split(","):
            return MOUNT / "memory" / path.lstrip("/"), False
    return MOUNT / entries[-1][2].lstrip("/"), True


def _child(parent: Path, name: str, undo: ExitStack) -> Path:
    child = parent / f"{name}-{os.getpid()}"
    child.mkdir()
    undo.callback(child.rmdir)
    return child


def _delegate_memory(parent: Path, undo: ExitStack) -> None:
    """Version 2 gives controllers only to the children of a cgroup that holds no process."""
    control = parent / "cgroup.subtree_control"
    if "memory" in control.read_text().split():
        return
    (_child(parent, "bench-driver", undo) / "cgroup.procs").write_text(str(os.getpid()))
    undo.callback((parent / "cgroup.procs").write_text, str(os.getpid()))
    control.write_text("+memory")
    undo.callback(control.write_text, "-memory")


@contextmanager
def limited(limit: int | None) -> Iterator[list[str]]:
    """Yields the words to put before a command so that it runs within `limit` bytes."""
    if limit is None:
        yield []
        return
    parent, unified = _current()
    with ExitStack() as undo:
        try:
            if unified:
                _delegate_memory(parent, undo)
            group = _child(parent, "bench", undo)
            (group / ("memory.max" if unified else "memory.limit_in_bytes")).write_text(str(limit))
            swap = group / ("memory.swap.max" if unified else "memory.swappiness")
            if swap.exists():
                swap.write_text("0")
        except OSError as error:
            raise BenchError(
                f"cannot make a memory cgroup in {parent}: {error}; run in a cgroup of your own, "
                "as under `systemd-run --user --scope -p Delegate=yes`"
            ) from error
        yield ["sh", "-c", 'echo $$ > "$0" && exec "$@"', str(group / "cgroup.procs")]
