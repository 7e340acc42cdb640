"""The sorters under test, and the command that starts each."""

import os
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

ENTRY_BYTES = 5

# As variables rather than flags, so that other launchers ignore them.
OPEN_MPI_SETTINGS = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


@dataclass(frozen=True)
class Workspace:
    """The files of one run."""

    root: Path

    @property
    def array(self) -> Path:
        return self.root / "array"

    @property
    def scratch(self) -> Path:
        return self.root / "scratch"

    @property
    def stats(self) -> Path:
        return self.root / "stats.json"


@dataclass(frozen=True)
class Tool:
    # A "baseline" is another build of sufflux. A "peer" takes a text alone, and writes nothing.
    kind: Literal["sufflux", "baseline", "fSAIS", "libsais", "caps-sa", "peer"]
    program: Path
    runs: int
    threads: int = 1
    ranks: int = 1
    flags: tuple[str, ...] = ()
    verify: bool = False
    # The memory of each rank. Without it, sufflux chooses.
    memory: int | None = None

    @property
    def is_ours(self) -> bool:
        return self.kind in ("sufflux", "baseline")

    @property
    def entry_bytes(self) -> int:
        return 8 if self.kind == "caps-sa" else ENTRY_BYTES

    @property
    def label(self) -> str:
        if self.is_ours:
            return " ".join([f"{self.kind} {self.threads}x{self.ranks}", *self.flags])
        return f"libsais {self.threads}t" if self.kind == "libsais" else self.kind

    def launcher(self) -> list[str]:
        if self.ranks == 1:
            return []
        mpirun = os.environ.get("SUFFLUX_MPIRUN") or shutil.which("mpirun.openmpi") or "mpirun"
        return [mpirun, "-n", str(self.ranks)]

    def output(self, space: Workspace) -> Path:
        # fSAIS has no scratch flag: its temporary files go beside its output.
        return space.scratch / "array" if self.kind == "fSAIS" else space.array

    def _resources(self, space: Workspace) -> list[object]:
        memory = ["-m", self.memory] if self.memory else []
        return ["-q", *memory, "-t", self.threads, "--scratch", space.scratch]

    def variables(self, space: Workspace) -> dict[str, str]:
        return {"TMPDIR": str(space.scratch)} if self.kind == "caps-sa" else {}

    def command(self, text: Path, space: Workspace) -> list[str]:
        out = self.output(space)
        args: list[object]
        if self.kind == "peer":
            args = [text]
        elif self.kind == "libsais":
            args = [text, out, self.threads]
        elif self.kind == "fSAIS":
            args = ["-m", self.memory, "-o", out, text]
        elif self.kind == "caps-sa":
            args = [text, out, "--ext-mem", "--threads", self.threads]
        else:
            args = ["build", text, "-o", out, "--stats", space.stats, *self._resources(space)]
            args += [flag.replace("{dir}", str(space.root)) for flag in self.flags]
        return [str(word) for word in (self.program, *args)]

    def verify_command(self, text: Path, space: Workspace) -> list[str]:
        args = ["verify", text, space.array, *self.flags, *self._resources(space)]
        return [str(word) for word in (self.program, *args)]
