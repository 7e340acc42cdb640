"""Experiments on `dups`: beside an index, beside other tools, against a benchmark, and at scale.

They need pyarrow. Unless they say otherwise, they run on the 16 shards of `shards.py`.
"""

import importlib
import json
import random
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import median

from . import BenchError
from .lab import TURNS, Lab, Report, io_bytes, publish
from .shards import SHARDS, Cost, in_turn, read_records, table, write_shards
from .sizes import MIB

LIMITS = "-t 2 -m 128MiB -q"
TOKENIZER = "--tokenizer openai-community/gpt2"
# The peers are timed with this length, which is Dolma 3's.
PEER_LENGTH = 500
# The characters of a benchmark, and of each of its questions.
BENCHMARK_LENGTH = 10_000_000
QUESTION_LENGTH = 300
# The phases of a report that decode the corpus and write its shards begin like this.
DECODING_AND_WRITING = ("joining the inputs", "writing the text", "finishing those files")
# The smaller text of `growth`, how many times longer the larger is, and their documents' length.
SMALLER_BYTES = 100_000_000
GROWTH = 10
DOCUMENT_BYTES = 4000
BOILERPLATE_BYTES = 1000


def _figures(report: Report, written: Path, cost: Cost) -> dict[str, str]:
    """I/O and scratch for a symbol, apart from the shards that were `written`."""
    shards = sum(path.stat().st_size for path in written.iterdir())
    return {
        "I/O": f"{(io_bytes(report) - shards) / report['n']:.1f}",
        "scratch": f"{report['peak_scratch_bytes'] / report['n']:.1f}",
        "MiB": f"{max(cost.peak_bytes, report['peak_rss_bytes']) / MIB:.0f}",
    }


def _report(path: Path) -> Report:
    return dict(json.loads(path.read_text()))


def lengths(lab: Lab) -> None:
    """`dups` on shards for several lengths, beside `build` and `dups` of --baseline."""
    corpus, out = write_shards(lab, "corpus"), lab.folder / "out"
    rows = []
    for name, length, flags in (
        *((f"{length} bytes", length, "") for length in (25, 100, 500)),
        ("13 tokens", 13, TOKENIZER),
    ):
        search = f"-l {length} {LIMITS} --write"
        ours = f"{lab.sufflux} dups {corpus} {flags} --stats {out}/stats {search} {out}/ours/"
        commands = {"ours": ours}
        if baseline := lab.peers.get("baseline"):
            commands["build"] = f"{baseline} build {corpus} {flags} -o {out}/array {LIMITS}"
            commands["dups"] = f"{baseline} dups {out}/array {search} {out}/theirs/"
        costs = in_turn(lab, commands)
        report = _report(out / "stats")
        row = {"L": name, "removed": f"{report['symbols_in_ranges'] / report['symbols_in']:.0%}"}
        row |= {"seconds": f"{costs['ours'].seconds:.2f}"}
        row |= _figures(report, out / "ours", costs["ours"])
        if baseline:
            if _texts(out / "ours") != _texts(out / "theirs"):
                raise BenchError(f"the shards differ for {name}")
            seconds = costs["build"].seconds + costs["dups"].seconds
            row |= {"baseline": f"{seconds:.1f}", "ratio": f"{seconds / costs['ours'].seconds:.1f}"}
        rows.append(row)
    publish("lengths", rows)


def _texts(folder: Path) -> list[str]:
    arrow = importlib.import_module("pyarrow")
    shards = (arrow.input_stream(path).read() for path in sorted(folder.iterdir()))
    return [json.loads(line)["text"] for shard in shards for line in shard.splitlines()]


def deduplicators(lab: Lab) -> None:
    """Marking the repeats of shards beside --bsade, and listing them beside --google."""
    corpus, out = write_shards(lab, "corpus"), lab.folder / "out"
    dups = f"{lab.sufflux} dups {LIMITS} -l {PEER_LENGTH}"
    marked = f"--annotate sa_remove_ranges --write {out}/marked/"
    commands = {"sufflux, with `--annotate`": f"{dups} {corpus} {marked}"}
    if bsade := lab.peers.get("bsade"):
        commands["bsade"] = f"{bsade} {corpus} {out}/bsade {PEER_LENGTH}"
    text = lab.text("text", (record["text"].encode() + b"\xff" for record in read_records(lab)))
    commands["sufflux, on the joined text"] = f"{dups} {text} --keep none --scratch {out}"
    if google := lab.peers.get("google"):
        commands["deduplicate-text-datasets"] = f"{google} {text} {out}/google {PEER_LENGTH}"
    table("deduplicators", in_turn(lab, commands))


def policies(lab: Lab) -> None:
    """A benchmark of 10 MB, and the other policies, beside their own decoding and writing."""
    corpus, out = write_shards(lab, "corpus"), lab.folder / "out"
    rng = random.Random(1)
    texts = [record["text"] for record in read_records(lab)]
    texts = [text for text in texts if len(text) > QUESTION_LENGTH]
    questions = []
    # One question in ten has leaked. The others are text of the corpus, backwards.
    for number in range(BENCHMARK_LENGTH // QUESTION_LENGTH):
        text = rng.choice(texts)
        question = text[rng.randrange(len(text) - QUESTION_LENGTH) :][:QUESTION_LENGTH]
        questions.append(question[::-1] if number % 10 else question)
    lines = (json.dumps({"text": question}).encode() + b"\n" for question in questions)
    against = f"-l 100 --against {lab.text('benchmark.jsonl', lines)}"
    jobs = {
        "`--against`": against,
        "`--against --report --drop-over 0`": f"{against} --report {out}/report --drop-over 0",
        "`--against --normalize`": f"{against} --normalize",
        "repeats, with no policy": "-l 100",
        "`--whole-words --min-remaining 200`": "-l 100 --whole-words --min-remaining 200",
        "`--normalize`": "-l 100 --normalize",
    }
    dups = f"{lab.sufflux} dups {corpus} {LIMITS} --write {out}/clean/ --stats {out}/stats"
    totals: dict[str, list[float]] = {name: [] for name in jobs}
    parts: dict[str, list[float]] = {name: [] for name in jobs}
    for name, flags in TURNS * list(jobs.items()):
        totals[name].append(in_turn(lab, {name: f"{dups} {flags}"}, 1)[name].seconds)
        phases = _report(out / "stats")["phases"]
        counted = (phase for phase in phases if phase["name"].startswith(DECODING_AND_WRITING))
        parts[name].append(sum(phase["seconds"] for phase in counted))
    rows = []
    for name in jobs:
        total, part = median(totals[name]), median(parts[name])
        row = {"job": name, "seconds": f"{total:.2f}", "decoding and writing": f"{part:.2f}"}
        rows.append(row | {"ratio": f"{total / part:.2f}"})
    publish("policies", rows)


def _code(lab: Lab) -> Iterator[str]:
    with (lab.texts / "code-1g").open(errors="ignore") as file:
        while document := file.read(DOCUMENT_BYTES):
            yield document


def _runs(_: Lab) -> Iterator[str]:
    rng = random.Random(1)
    while True:
        yield "".join(rng.choice("ACGTN") * rng.randrange(DOCUMENT_BYTES) for _ in range(2))


def _periods(_: Lab) -> Iterator[str]:
    rng = random.Random(1)
    periods = [rng.randbytes(length).hex() for length in range(1, 40)]
    while True:
        yield (rng.choice(periods) * DOCUMENT_BYTES)[rng.randrange(100) :][:DOCUMENT_BYTES]


def _boilerplate(lab: Lab) -> Iterator[str]:
    """The same passage in every document, between text that differs."""
    rng, passage = random.Random(1), next(_code(lab))[:BOILERPLATE_BYTES]
    while True:
        text = rng.randbytes((DOCUMENT_BYTES - BOILERPLATE_BYTES) // 2).hex()
        place = rng.randrange(len(text))
        yield text[:place] + passage + text[place:]


def _write_documents(folder: Path, documents: Iterator[str], length: int) -> None:
    arrow = importlib.import_module("pyarrow")
    folder.mkdir()
    for shard in range(SHARDS):
        with arrow.output_stream(folder / f"{shard:02}.jsonl.zst", compression="zstd") as file:
            left = length // SHARDS
            while left > 0 and (document := next(documents, "")):
                file.write(json.dumps({"text": document}).encode() + b"\n")
                left -= len(document)


def growth(lab: Lab) -> None:
    """The cost for a symbol, at 100 MB and at ten times that."""
    kinds: dict[str, Callable[[Lab], Iterator[str]]] = {
        "`code-1g`": _code,
        "runs": _runs,
        "periods": _periods,
        "one boilerplate in every document": _boilerplate,
    }
    out, rows = lab.folder / "out", []
    for name, documents in kinds.items():
        sizes = {"100 MB": SMALLER_BYTES, "1 GB": GROWTH * SMALLER_BYTES}
        nanos: dict[str, list[float]] = {size: [] for size in sizes}
        row = {"text": name}
        for length in sizes.values():
            _write_documents(lab.folder / str(length), documents(lab), length)
        for size, length in TURNS * list(sizes.items()):
            flags = f"-l 100 {LIMITS} --write {out}/clean/ --stats {out}/stats"
            cost = in_turn(lab, {size: f"{lab.sufflux} dups {lab.folder / str(length)} {flags}"}, 1)
            report = _report(out / "stats")
            nanos[size].append(1e9 * cost[size].seconds / report["n"])
            figures = _figures(report, out / "clean", cost[size])
        row |= {f"ns at {size}": f"{median(each):.1f}" for size, each in nanos.items()}
        row["ratio"] = f"{median(nanos['1 GB']) / median(nanos['100 MB']):.2f}"
        rows.append(row | figures)
        for length in sizes.values():
            shutil.rmtree(lab.folder / str(length))
    publish("growth", rows)
