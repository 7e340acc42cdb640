"""Experiments on a folder of shards: Parquet, repeats, a benchmark, and tokens.

They need pyarrow. The shards hold the start of `code.jsonl`.
"""

import filecmp
import importlib
import json
import os
import shutil
import subprocess
import time
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from threading import Event

from . import BenchError
from .lab import TURNS, Lab, publish
from .sharing import JSON_LINES_BYTES
from .sizes import MIB
from .watch import resident, watch

SHARDS = 16
READING_TURNS = 9
ROWS_IN_A_GROUP = 1000
MIN_LENGTH = 500
TOKENIZERS = {"openai-community/gpt2": 128, "FacebookAI/xlm-roberta-base": 512}
POLL_SECONDS = 0.05
# A benchmark has this many characters from each of some documents, and as many backwards.
QUESTION_LENGTH = 300


@dataclass(frozen=True)
class Cost:
    seconds: float
    peak_bytes: float

    def __str__(self) -> str:
        return f"{self.seconds:.1f} ({self.peak_bytes / MIB:,.0f})"


def _records(lab: Lab) -> list[dict[str, str]]:
    with (lab.texts / "code.jsonl").open("rb") as file:
        return [json.loads(line) for line in file.readlines(JSON_LINES_BYTES)]


def _write_shards(lab: Lab, name: str, codec: str | None = None) -> Path:
    """Parquet with that codec, or else JSON Lines in zstd."""
    arrow, parquet = map(importlib.import_module, ("pyarrow", "pyarrow.parquet"))
    folder, records = lab.folder / name, _records(lab)
    folder.mkdir()
    each = -(-len(records) // SHARDS)
    for shard in range(SHARDS):
        rows = records[shard * each :][:each]
        if codec:
            table, path = arrow.Table.from_pylist(rows), folder / f"{shard:02}.parquet"
            parquet.write_table(table, path, compression=codec, row_group_size=ROWS_IN_A_GROUP)
            continue
        with arrow.output_stream(folder / f"{shard:02}.jsonl.zst", compression="zstd") as file:
            file.write("".join(json.dumps(row, ensure_ascii=False) + "\n" for row in rows).encode())
    return folder


def _run(lab: Lab, command: str) -> Cost:
    """Its memory is that of all its processes together."""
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


def _in_turn(lab: Lab, commands: Mapping[str, str]) -> dict[str, Cost]:
    """The medians of several turns, each of which begins with an empty folder `out`."""
    costs: dict[str, list[Cost]] = {name: [] for name in commands}
    for _ in range(TURNS):
        shutil.rmtree(lab.folder / "out", ignore_errors=True)
        (lab.folder / "out").mkdir()
        for name, command in commands.items():
            costs[name].append(_run(lab, command))
    return {
        name: Cost(median(run.seconds for run in runs), median(run.peak_bytes for run in runs))
        for name, runs in costs.items()
    }


def _table(name: str, costs: Mapping[str, Cost]) -> None:
    publish(name, [{"job": job, "seconds (MiB)": str(cost)} for job, cost in costs.items()])


def _reading_seconds(lab: Lab, corpus: Path) -> float:
    """Until a build has decoded all inputs. It is killed then."""
    flags = f"-o {lab.folder}/array --restart -t 2 -m 128MiB"
    os.sync()
    start = time.perf_counter()
    command = f"{lab.sufflux} build {corpus} {flags}".split()
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as child:
        has_read = any("writing the text" in line for line in child.stderr or ())
        seconds = time.perf_counter() - start
        child.kill()
    if not has_read:
        raise BenchError(f"cannot read {corpus}")
    return seconds


def parquet(lab: Lab) -> None:
    """The time that a build takes to decode each form of the same shards."""
    forms = {"`.jsonl.zst`": None, "Parquet, zstd": "zstd", "Parquet, Snappy": "snappy"}
    folders = {form: _write_shards(lab, str(codec), codec) for form, codec in forms.items()}
    seconds: dict[str, list[float]] = {form: [] for form in forms}
    for form, folder in READING_TURNS * list(folders.items()):
        seconds[form].append(_reading_seconds(lab, folder))
    publish("parquet", [{form: f"{median(times):.2f}" for form, times in seconds.items()}])


def shards(lab: Lab) -> None:
    """Marking the repeats of shards beside bsade, and marking a benchmark."""
    corpus, out = _write_shards(lab, "corpus"), lab.folder / "out"
    limits = "-t 2 -m 64MiB"
    dups = f"{lab.sufflux} dups {out}/array {limits}"
    annotate = "--annotate sa_remove_ranges --write"
    commands = {
        "`build`": f"{lab.sufflux} build {corpus} -o {out}/array {limits}",
        "then `dups --annotate`": f"{dups} -l {MIN_LENGTH} {annotate} {out}/marked/",
    }
    if bsade := lab.peers.get("bsade"):
        commands["bsade, for both"] = f"{bsade} {corpus} {out}/bsade {MIN_LENGTH}"
    texts = [record["text"] for record in _records(lab)]
    middles = [text[len(text) // 2 :][:QUESTION_LENGTH] for text in texts]
    for count in (1000, 10_000):
        copied = middles[:: 2 * len(middles) // count][: count // 2]
        questions = copied + [question[::-1] for question in copied]
        path = lab.text("b.jsonl", (json.dumps({"text": q}).encode() + b"\n" for q in questions))
        against = f"{dups} -l 100 --against {path}"
        commands[f"`dups -l 100 --against`, {count:,} documents"] = against
    commands["the same with `--annotate`"] = f"{against} {annotate} {out}/fair/"
    _table("shards", _in_turn(lab, commands))


def tokenizing(lab: Lab) -> None:
    """infini-gram's index of the shards, beside that project's indexer."""
    corpus, out = _write_shards(lab, "corpus"), lab.folder / "out"
    commands = {
        f"`{model}`, in {mib} MiB": f"{lab.sufflux} build {corpus} -o {out}/{mib} -t 2 -m {mib}MiB "
        f"--tokenizer {model} --format infinigram"
        for model, mib in TOKENIZERS.items()
    }
    if indexer := lab.peers.get("infini-gram"):
        commands["infini-gram's indexer, with GPT-2"] = f"{indexer} {corpus} {out}/theirs"
    _table("tokenizing", _in_turn(lab, commands))
    ours = out / str(TOKENIZERS["openai-community/gpt2"])
    for name in ("tokenized.0", "offset.0", "table.0") if indexer else ():
        is_same = filecmp.cmp(ours / name, out / "theirs" / name, shallow=False)
        print(f"{name}: {'the same' if is_same else 'differs'}")
