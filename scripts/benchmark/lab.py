"""What the experiments share: their texts, a way to run sufflux, and the page of figures."""

import json
import os
import re
import subprocess
import tempfile
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

from . import BenchError
from .cgroup import Limits
from .run import Run, Setup, run
from .sizes import MIB
from .svg import Bar, draw
from .table import grid
from .tools import OPEN_MPI_SETTINGS, Tool

DOCS = Path(__file__).resolve().parents[2] / "docs"
TURNS = 3
TEXTS = ("english", "reads", "genomes", "pangenome", "code")
Report = dict[str, Any]


@dataclass(frozen=True)
class Lab:
    sufflux: Path
    texts: Path
    folder: Path
    peers: dict[str, Path]

    def tool(
        self, flags: str = "", threads: int = 2, ranks: int = 1, memory: int | None = 64 * MIB
    ) -> Tool:
        return Tool("sufflux", self.sufflux, 1, threads, ranks, (*flags.split(),), memory=memory)

    def run(self, tool: Tool, text: Path) -> list[Run]:
        return run(tool, text, Setup(self.folder, Limits()))

    def build(self, tool: Tool, text: Path, **variables: str) -> Run:
        with mock.patch.dict(os.environ, variables):
            return self.run(tool, text)[0]

    def in_turn(self, tools: dict[str, Tool], text: Path) -> dict[str, Run]:
        """Builds with each tool in turn, several times, and returns the runs of median time."""
        builds = {name: partial(self.build, tool, text) for name, tool in tools.items()}
        runs = take_turns(builds, text)
        return {
            name: sorted(group, key=lambda each: each.seconds)[TURNS // 2]
            for name, group in runs.items()
        }

    def plan(self, flags: str, ranks: int = 1) -> Report | str:
        """The forecast, or why the job is refused."""
        launcher = replace(self.tool(), ranks=ranks).launcher()
        command = [*launcher, str(self.sufflux), "plan", "--json", *flags.split()]
        command += ["--scratch", str(self.folder)]
        env = OPEN_MPI_SETTINGS | dict(os.environ)
        done = subprocess.run(command, env=env, capture_output=True, text=True)
        return dict(json.loads(done.stdout)) if done.returncode == 0 else done.stderr.strip()

    def forecast(self, flags: str, ranks: int = 1) -> Report:
        if isinstance(plan := self.plan(flags, ranks), str):
            raise BenchError(plan)
        return plan

    def text(self, name: str, blocks: Iterable[bytes]) -> Path:
        """A text that lasts as long as the lab's folder."""
        path = Path(tempfile.mkdtemp(dir=self.folder)) / name
        with path.open("wb") as file:
            file.writelines(blocks)
        return path

    def start_of(self, name: str, length: int) -> Path:
        with (self.texts / name).open("rb") as file:
            return self.text(name, [file.read(length)])

    def lines_of(self, name: str, length: int) -> Path:
        """The first `length` bytes of a text, and the rest of their last line."""
        with (self.texts / name).open("rb") as file:
            return self.text(name, [file.read(length), file.readline()])


def take_turns(builds: Mapping[str, Callable[[], Run]], text: Path) -> dict[str, list[Run]]:
    """Runs each build of a text in turn, several times, and checks that all make one array."""
    runs: dict[str, list[Run]] = {name: [] for name in builds}
    for name, build in TURNS * list(builds.items()):
        runs[name].append(build())
    if len({each.sha256 for group in runs.values() for each in group}) > 1:
        raise BenchError(f"the arrays of {text.name} differ")
    return runs


def io_bytes(report: Report) -> int:
    return int(report["io_read_bytes"] + report["io_written_bytes"])


def publish(name: str, rows: list[dict[str, str]]) -> None:
    """Prints a table, and puts it after its mark in the page of figures."""
    page, mark, table = DOCS / "performance.md", f"<!-- experiment: {name} -->\n", grid(rows) + "\n"
    print(table, flush=True)
    page.write_text(
        re.sub(re.escape(mark) + r"(\|.*\n)*", lambda _: mark + table, page.read_text())
    )


def plot(name: str, title: str, bars: list[Bar], *, one_scale: bool = True) -> None:
    (DOCS / f"{name}.svg").write_text(draw(title, bars, one_scale=one_scale) + "\n")
