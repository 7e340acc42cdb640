"""One run of one tool on one text, in a folder that is deleted afterwards."""

import hashlib
import json
import os
import shlex
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from . import BenchError, cgroup
from .tools import ENTRY_BYTES, OPEN_MPI_SETTINGS, Tool, Workspace
from .watch import Usage, allocated, unnamed, watch

GNU_TIME = Path("/usr/bin/time")


@dataclass(frozen=True)
class Setup:
    folder: Path
    limits: cgroup.Limits


@dataclass(frozen=True)
class Run:
    text: str
    n: int
    kind: str
    tool: str
    seconds: float
    cpu_seconds: float
    peak_rss_bytes: int
    io_bytes: int
    disk_bytes: int
    peak_scratch_bytes: int
    left_in_scratch: list[str]
    sha256: str
    stats: dict[str, Any]


def settle(text: Path, cached: bool) -> None:
    """Gives every run the same start: no dirty pages, and the text wholly cached or not at all."""
    os.sync()
    with text.open("rb", buffering=0) as file:
        if cached:
            while file.read(1 << 20):
                pass
        else:
            # Pages that are cached already would not count against the tool's cgroup.
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def _digest(result: Path, entry_bytes: int) -> str:
    """Hashes an array. Wider entries are cut to the usual width, so equal arrays hash alike."""
    digest = hashlib.sha256()
    with result.open("rb") as file:
        while block := bytearray(file.read(entry_bytes << 20)):
            for width in range(entry_bytes, ENTRY_BYTES, -1):
                del block[width - 1 :: width]
            digest.update(block)
    return digest.hexdigest()


def _measure(tool: Tool, command: list[str], space: Workspace, setup: Setup) -> tuple[Usage, int]:
    """Returns what the command took, and the peak bytes of its largest rank."""
    out, log, peaks = tool.output(space), space.root / "log", space.root / "peaks"
    peaks.unlink(missing_ok=True)
    # Around each rank, so that neither the launcher's memory counts nor, as it would in a
    # direct child, this interpreter's.
    command = [*tool.launcher(), str(GNU_TIME), "-a", "-o", str(peaks), "-f", "%M", *command]
    scratch = str(space.scratch.resolve())
    with cgroup.limited(setup.limits, setup.folder) as enter:
        usage = watch(
            enter + command,
            OPEN_MPI_SETTINGS | dict(os.environ) | tool.variables(space),
            log,
            lambda pid: allocated(scratch, but=str(out)) + unnamed(scratch, pid),
        )
    if usage.status != 0 or not (out.is_file() or tool.kind == "peer"):
        said = log.read_text(errors="replace")[-2000:]
        raise BenchError(f"no array, status {usage.status}: {shlex.join(command)}\n{said}")
    return usage, 1024 * max(map(int, peaks.read_text().split()))


def run(tool: Tool, text: Path, setup: Setup) -> list[Run]:
    """The build, and then `verify` if the tool asks for that."""
    with tempfile.TemporaryDirectory(prefix="bench-", dir=setup.folder) as root:
        space = Workspace(Path(root))
        space.scratch.mkdir()
        array = tool.output(space)

        def step(kind: str, label: str, command: list[str], result: Path | None) -> Run:
            settle(text, cached=setup.limits.memory is None)
            usage, peak = _measure(tool, command, space, setup)
            stats = json.loads(space.stats.read_text()) if tool.is_ours else {}
            return Run(
                text=str(text),
                n=stats["n"] if stats else text.stat().st_size,
                kind=kind,
                tool=label,
                seconds=usage.seconds,
                cpu_seconds=usage.cpu_seconds,
                peak_rss_bytes=peak,
                io_bytes=usage.io_bytes,
                disk_bytes=usage.disk_bytes,
                peak_scratch_bytes=usage.peak_scratch_bytes,
                left_in_scratch=sorted(p.name for p in space.scratch.iterdir() if p != array),
                sha256=_digest(result, tool.entry_bytes) if result and result.is_file() else "",
                stats=stats,
            )

        runs = [step(tool.kind, tool.label, tool.command(text, space), array)]
        if tool.verify:
            command = tool.verify_command(text, space)
            runs.append(step("verify", f"{tool.label}, then verify", command, None))
        return runs
