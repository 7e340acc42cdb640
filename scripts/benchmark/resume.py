"""What a job still needs after a kill."""

import bz2
import gzip
import json
import os
import shutil
import subprocess
import time
from pathlib import Path
from statistics import median

from . import BenchError
from .lab import TURNS, Lab, publish

KILLED_AT = 0.7
SHARDS = 32
JSON_LINES_BYTES = 100_000_000
COPIES = 16
NAME_END = 8


def _seconds(command: list[str], folder: Path, limit: float | None = None) -> float:
    """Runs a command, and kills it at the limit."""
    start = time.perf_counter()
    try:
        done = subprocess.run(command, cwd=folder, stdout=subprocess.DEVNULL, timeout=limit)
    except subprocess.TimeoutExpired:
        return time.perf_counter() - start
    if done.returncode != 0:
        raise BenchError(f"failed: {' '.join(command)}")
    return time.perf_counter() - start


def _write_inputs(lab: Lab) -> Path:
    text = lab.lines_of("code.jsonl", JSON_LINES_BYTES)
    folder, lines = text.parent, []
    # Records with much to decode and little to sort.
    for record in map(json.loads, text.read_bytes().splitlines()):
        line = json.dumps({"text": record["id"][-NAME_END:], "more": record["text"]})
        lines.append(f"{line}\n".encode())
    (folder / "long.jsonl").write_bytes(b"".join(lines) * COPIES)
    with gzip.open(folder / "long.jsonl.gz", "wb", 1) as file:
        file.writelines(lines * (COPIES // 2))
    (folder / "long.jsonl.bz2").write_bytes(bz2.compress(b"".join(lines)))
    (folder / "shards").mkdir()
    for shard in range(SHARDS):
        packed = bz2.compress(b"".join(lines[shard::SHARDS]))
        (folder / f"shards/{shard:02}.jsonl.bz2").write_bytes(packed)
    return folder


def resuming(lab: Lab) -> None:
    """Jobs that are killed at 70% of their time, whichever step takes most of it."""
    folder = _write_inputs(lab)

    def command(words: str) -> list[str]:
        return [str(lab.sufflux), *f"{words} -t 2 -m 64MiB -q".split()]

    def afresh(words: str, limit: float | None = None) -> float:
        shutil.rmtree(folder / "out", ignore_errors=True)
        (folder / "out").mkdir()
        os.sync()
        return _seconds(command(f"{words} --scratch out"), folder, limit)

    jobs = {
        "`build`: sorting": "build code.jsonl -o out/array",
        "`build`: parsing one file": "build long.jsonl -o out/array",
        "`build`: decoding one file of gzip": "build long.jsonl.gz -o out/array",
        f"`build`: decoding {SHARDS} files of bzip2": "build shards -o out/array",
        "`build`: decoding one file of bzip2": "build long.jsonl.bz2 -o out/array",
        "`dups`: searching": "dups code.jsonl -l 25 --write out/clean.jsonl",
        "`dups`: writing bzip2": "dups code.jsonl -l 100 --write out/clean.jsonl.bz2",
    }
    rows = []
    for name, words in jobs.items():
        wholes, rests = [], []
        for _ in range(TURNS):
            wholes.append(afresh(words))
            afresh(words, KILLED_AT * wholes[-1])
            rests.append(_seconds(command(f"{words} --scratch out --force"), folder) / wholes[-1])
        row = {"most of the job": name, "seconds": f"{median(wholes):.1f}"}
        rows.append(row | {"needed after the kill": f"{median(rests):.0%}"})
    publish("resuming", rows)
