"""Experiments on threads and ranks: what they gain, what they send, and how evenly they work."""

import os
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import median

from . import BenchError
from .lab import TEXTS, Lab, publish, take_turns
from .run import Run
from .sizes import MIB
from .tools import Tool

JSON_LINES_BYTES = 100_000_000
POLL_SECONDS = 0.02


def _two_at_once(lab: Lab, tool: Tool, text: Path) -> Run:
    """The slower of two builds that share nothing, with half its time."""
    with ThreadPoolExecutor(2) as pool:
        both = [runs[0] for runs in pool.map(lab.run, [tool] * 2, [text] * 2)]
    slower = max(both, key=lambda each: each.seconds)
    return replace(slower, seconds=slower.seconds / 2)


def ranks(lab: Lab) -> None:
    """Two threads and two ranks beside one thread, and what the second core is worth."""
    one = lab.tool(threads=1)
    rows = []
    for name in TEXTS:
        text = lab.texts / name
        builds = {
            "one": partial(lab.build, one, text),
            "two threads": partial(lab.build, lab.tool(threads=2), text),
            "two ranks": partial(lab.build, lab.tool(threads=1, ranks=2), text),
            "two builds at once": partial(_two_at_once, lab, one, text),
        }
        runs = take_turns(builds, text)
        seconds = {label: median(each.seconds for each in group) for label, group in runs.items()}
        alone = seconds.pop("one")
        row = {"text": f"`{name}`", "one thread, seconds": f"{alone:.1f}"}
        rows.append(row | {label: f"{alone / each:.2f}" for label, each in seconds.items()})
    publish("ranks", rows)


def network(lab: Lab) -> None:
    """What 8 ranks send, with no flags and with little memory."""
    rows = []
    for label, memory in (("no flags", None), ("`--memory 64MiB`", 64 * MIB)):
        row = {"on 8 ranks": label}
        for name in TEXTS:
            run = lab.build(lab.tool(threads=1, ranks=8, memory=memory), lab.texts / name)
            row[f"`{name}`"] = f"{run.stats['network_bytes'] / run.n:.1f}"
        rows.append(row)
    publish("network", rows)


def _busiest_share(command: list[str], folder: Path) -> float:
    """Runs a command, and returns the most CPU time of any thread over that of all."""
    child = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL)
    most_nanos = 0
    while not (ended := os.wait4(child.pid, os.WNOHANG))[0]:
        with suppress(OSError):
            for thread in Path(f"/proc/{child.pid}/task").iterdir():
                most_nanos = max(most_nanos, int((thread / "schedstat").read_text().split()[0]))
        time.sleep(POLL_SECONDS)
    _, child.returncode, usage = ended
    if child.returncode != 0:
        raise BenchError(f"failed: {' '.join(command)}")
    return most_nanos / 1e9 / (usage.ru_utime + usage.ru_stime)


def threads(lab: Lab) -> None:
    """The busiest of 32 threads, on one file of JSON Lines."""
    text = lab.lines_of("code.jsonl", JSON_LINES_BYTES)
    rows = []
    for command in (
        "build code.jsonl -o array",
        "dups code.jsonl -l 100 --write clean.jsonl",
        "dups code.jsonl -l 100 --write clean.jsonl.gz",
    ):
        words = [str(lab.sufflux), *f"{command} -t 32 -m 1GiB -q".split()]
        share = _busiest_share(words, text.parent)
        rows.append({"command": f"`{command}`", "the busiest thread": f"{share:.1%}"})
    publish("threads", rows)


def second_pass(lab: Lab) -> None:
    """Buckets that must be split again, on more and more threads with the same share each."""
    rows, text, share = [], lab.texts / "english", 320_000
    for count in (1, 8, 64):
        run = lab.build(lab.tool(threads=count), text, SUFFLUX_BUFFERS=str(count * share))
        top = run.stats["levels"][0]
        row = {"threads": str(count)}
        row |= {key.replace("_", " "): f"{top[key]:,}" for key in ("waves", "split_buckets")}
        row["I/O"] = f"{run.io_bytes / run.n:.0f}"
        row["ns of CPU"] = f"{1e9 * run.cpu_seconds / run.n:.0f}"
        rows.append(row)
    publish("second_pass", rows)
