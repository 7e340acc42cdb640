"""Experiments on a folder of shards: reading them, and tokenizing them.

They need pyarrow. The shards hold the start of `code.jsonl`.
"""

import filecmp
import importlib
import json
import os
import shutil
import subprocess
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from statistics import median
from threading import Event

from . import BenchError
from .lab import TURNS, Lab, publish
from .sharing import JSON_LINES_BYTES
from .sizes import MIB
from .tools import OPEN_MPI_SETTINGS, Tool
from .watch import resident, watch

SHARDS = 16
# Threads and ranks.
READING_SHAPES = ((1, 1), (2, 1), (1, 2))
# Enough for Parquet on two threads.
READING_MEMORY = "512MiB"
ROWS_IN_A_GROUP = 1000
TOKENIZERS = {"openai-community/gpt2": 128, "FacebookAI/xlm-roberta-base": 512}
POLL_SECONDS = 0.05


@dataclass(frozen=True)
class Cost:
    seconds: float
    peak_bytes: float

    def __str__(self) -> str:
        return f"{self.seconds:.1f} ({self.peak_bytes / MIB:,.0f})"


def read_records(lab: Lab) -> list[dict[str, str]]:
    with (lab.texts / "code.jsonl").open("rb") as file:
        return [json.loads(line) for line in file.readlines(JSON_LINES_BYTES)]


def write_shards(lab: Lab, name: str, codec: str | None = None) -> Path:
    """Writes the shards as Parquet with `codec`, or else as JSON Lines in zstd."""
    arrow, parquet = map(importlib.import_module, ("pyarrow", "pyarrow.parquet"))
    folder, records = lab.folder / name, read_records(lab)
    folder.mkdir()
    each = -(-len(records) // SHARDS)
    for shard in range(SHARDS):
        rows = records[shard * each :][:each]
        if codec:
            rows_table, path = arrow.Table.from_pylist(rows), folder / f"{shard:02}.parquet"
            parquet.write_table(rows_table, path, compression=codec, row_group_size=ROWS_IN_A_GROUP)
            continue
        with arrow.output_stream(folder / f"{shard:02}.jsonl.zst", compression="zstd") as file:
            file.write("".join(json.dumps(row, ensure_ascii=False) + "\n" for row in rows).encode())
    return folder


def _run(lab: Lab, command: str) -> Cost:
    """Runs a command. The peak memory is that of all its processes together."""
    log, done, pids = lab.folder / "log", Event(), list[int]()

    def note(pid: int) -> int:
        pids.append(pid)
        return 0

    def peak() -> int:
        most = 0
        while not done.wait(POLL_SECONDS):
            most = max(most, resident(pids[0]) if pids else 0)
        return most

    os.sync()
    with ThreadPoolExecutor(1) as pool:
        most = pool.submit(peak)
        try:
            usage = watch(command.split(), dict(os.environ), log, note)
        finally:
            done.set()
    if usage.status != 0:
        raise BenchError(f"failed: {command}\n{log.read_text(errors='replace')[-2000:]}")
    return Cost(usage.seconds, most.result())


def in_turn(lab: Lab, commands: Mapping[str, str], turns: int = TURNS) -> dict[str, Cost]:
    """The medians of several turns, each of which begins with an empty folder `out`."""
    costs: dict[str, list[Cost]] = {name: [] for name in commands}
    for _ in range(turns):
        shutil.rmtree(lab.folder / "out", ignore_errors=True)
        (lab.folder / "out").mkdir()
        for name, command in commands.items():
            costs[name].append(_run(lab, command))
    return {
        name: Cost(median(run.seconds for run in runs), median(run.peak_bytes for run in runs))
        for name, runs in costs.items()
    }


def table(name: str, costs: Mapping[str, Cost]) -> None:
    publish(name, [{"job": job, "seconds (MiB)": str(cost)} for job, cost in costs.items()])


def _decode(lab: Lab, tool: Tool, corpus: Path) -> tuple[float, str]:
    """Builds an index. Returns the seconds that decoding took, and the text's checksum."""
    array, stats = lab.folder / "array", lab.folder / "stats"
    flags = f"-o {array} --stats {stats} --force -q -t {tool.threads} -m {READING_MEMORY}"
    command = [*tool.launcher(), str(tool.program), "build", str(corpus), *flags.split()]
    os.sync()
    done = subprocess.run(command, env=OPEN_MPI_SETTINGS | dict(os.environ), capture_output=True)
    if done.returncode != 0:
        raise BenchError(f"cannot read {corpus}: {done.stderr.decode(errors='replace')}")
    phases = json.loads(stats.read_text())["phases"]
    decoded = [phase["name"] for phase in phases].index("writing the text")
    checksum = json.loads(array.with_suffix(".json").read_text())["text_checksum"]
    return sum(phase["seconds"] for phase in phases[:decoded]), checksum


def reading(lab: Lab) -> None:
    """The seconds that decoding takes for each form of the same shards, beside --baseline."""
    corpora = {
        "`.jsonl`": lab.lines_of("code.jsonl", JSON_LINES_BYTES),
        "`.jsonl.zst`": write_shards(lab, "jsonl"),
        "Parquet, zstd": write_shards(lab, "zstd", "zstd"),
        "Parquet, Snappy": write_shards(lab, "snappy", "snappy"),
    }
    programs = {"seconds": lab.sufflux}
    if baseline := lab.peers.get("baseline"):
        programs["baseline"] = baseline
    rows = []
    for (form, corpus), (threads, ranks) in product(corpora.items(), READING_SHAPES):
        runs: dict[str, list[tuple[float, str]]] = {name: [] for name in programs}
        for name, program in TURNS * list(programs.items()):
            tool = replace(lab.tool(threads=threads, ranks=ranks), program=program)
            runs[name].append(_decode(lab, tool, corpus))
        if len({checksum for group in runs.values() for _, checksum in group}) > 1:
            raise BenchError(f"the texts of {form} differ")
        times = {name: median(seconds for seconds, _ in group) for name, group in runs.items()}
        row = {"input": form, "threads x ranks": f"{threads}x{ranks}"}
        row |= {name: f"{seconds:.2f}" for name, seconds in times.items()}
        if baseline:
            row["ratio"] = f"{times['seconds'] / times['baseline']:.2f}"
        rows.append(row)
    publish("reading", rows)


def tokenizing(lab: Lab) -> None:
    """infini-gram's index of the shards, beside that project's indexer."""
    corpus, out = write_shards(lab, "corpus"), lab.folder / "out"
    commands = {
        f"`{model}`, in {mib} MiB": f"{lab.sufflux} build {corpus} -o {out}/{mib} -t 2 -m {mib}MiB "
        f"--tokenizer {model} --format infinigram"
        for model, mib in TOKENIZERS.items()
    }
    if indexer := lab.peers.get("infini-gram"):
        commands["infini-gram's indexer, with GPT-2"] = f"{indexer} {corpus} {out}/theirs"
    table("tokenizing", in_turn(lab, commands))
    ours = out / str(TOKENIZERS["openai-community/gpt2"])
    for name in ("tokenized.0", "offset.0", "table.0") if indexer else ():
        is_same = filecmp.cmp(ours / name, out / "theirs" / name, shallow=False)
        print(f"{name}: {'the same' if is_same else 'differs'}")
