"""Experiments on queries: reads against genomes, and patterns on an index that is not cached.

They need the packages sufflux and infini-gram.
"""

import filecmp
import random
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median

from . import BenchError
from .cgroup import Limits, disk_of, limited
from .lab import TURNS, Lab, publish
from .run import settle
from .sizes import KIB, MIB

COMPLEMENTS = bytes.maketrans(b"ACGT", b"TGCA")
LIMITED_MEMORY = "256MiB"

CACHE_BYTES = 128 * MIB
PATTERNS = 10_000
PATTERN_BYTES = 32
# How many patterns are counted with a new process for each.
LONE_PATTERNS = 200
READERS = 64
SECTOR_BYTES = 512

# Each script prints the counts, and then the seconds that counting took.
OPENINGS = {
    "sufflux": "import sufflux; count = sufflux.Index(sys.argv[1]).count",
    "infini-gram": """from infini_gram.engine import InfiniGramEngine
engine = InfiniGramEngine(sys.argv[1], eos_token_id=0, vocab_size=255, token_dtype="u8")
count = lambda pattern: engine.count(input_ids=list(pattern))["count"]""",
}
COUNTING = """import sys, time
from concurrent.futures import ThreadPoolExecutor
{opening}
patterns, threads = list(map(bytes.fromhex, open(sys.argv[2]))), int(sys.argv[3])
start = time.perf_counter()
counts = list((ThreadPoolExecutor(threads).map if threads > 1 else map)(count, patterns))
print(*counts, time.perf_counter() - start, sep="\\n")
"""


@dataclass(frozen=True)
class Reads:
    count: int
    length: int
    # The share of bases that are drawn anew.
    redrawn: float


READS = {
    "150 bases, 1% wrong": Reads(200_000, 150, 0.0133),
    "3,000 bases, 5% wrong": Reads(5000, 3000, 0.0667),
    "150 random bases": Reads(100_000, 150, 1),
}


def _run(command: Sequence[object], out: Path) -> float:
    """Runs a command, and returns its seconds."""
    start = time.perf_counter()
    with out.open("wb") as file:
        done = subprocess.run(list(map(str, command)), stdout=file, stderr=subprocess.PIPE)
    if done.returncode != 0:
        raise BenchError(f"failed: {command}\n{done.stderr.decode(errors='replace')[-2000:]}")
    return time.perf_counter() - start


def _drawn_reads(text: bytes, reads: Reads) -> Iterator[bytes]:
    """Reads from anywhere in the sequences. Every other read is from the reverse strand."""
    rng = random.Random(1)
    for number in range(reads.count):
        read = bytearray(b"N")
        while len(read) < reads.length or read.translate(None, b"ACGT"):
            start = rng.randrange(len(text))
            read = bytearray(text[start : start + reads.length])
        for at in range(reads.length):
            if rng.random() < reads.redrawn:
                read[at] = rng.choice(b"ACGT")
        yield (
            b">%d\n" % number + (read.translate(COMPLEMENTS)[::-1] if number % 2 else read) + b"\n"
        )


def matching(lab: Lab) -> None:
    """The maximal matches of reads on both strands, beside ropebwt3."""
    genomes, array, fmd = lab.texts / "genomes.fa", lab.folder / "array", lab.folder / "fmd"
    text = array.with_suffix(".text")
    _run([lab.sufflux, "build", genomes, "-o", array], lab.folder / "log")
    ours = [lab.sufflux, "match", "--both-strands", "-t2", array]
    tools: dict[str, Sequence[object]] = {"sufflux": ours}
    tools[f"sufflux in {LIMITED_MEMORY}"] = [*ours, "-m", LIMITED_MEMORY]
    if ropebwt3 := lab.peers.get("ropebwt3"):
        _run([ropebwt3, "build", "-t2", "-d", genomes], fmd)
        tools["`ropebwt3 mem`"] = [ropebwt3, "mem", "-t2", fmd]
    rows = []
    for name, reads in READS.items():
        path = lab.text("reads.fa", _drawn_reads(text.read_bytes(), reads))
        for min_length in (19, 31):
            seconds: dict[str, list[float]] = {tool: [] for tool in tools}
            for number, (tool, command) in TURNS * list(enumerate(tools.items())):
                for file in filter(Path.exists, (array, text, fmd)):
                    settle(file, cached=True)
                out = lab.folder / f"out{number}"
                seconds[tool].append(_run([*command, "-l", min_length, path], out))
                if not filecmp.cmp(out, lab.folder / "out0", shallow=False):
                    raise BenchError(f"the matches of {tool} differ")
            row = {"reads": f"{reads.count:,} of {name}", "L": str(min_length)}
            rows.append(row | {tool: f"{median(times):.1f}" for tool, times in seconds.items()})
    publish("matching", rows)


def long_matches(lab: Lab) -> None:
    """The time for a query that is a copy of the text, or a longer run than the text has."""
    rows = []
    for length in (4 * MIB, 32 * MIB):
        copy, run = lab.start_of("english", length), lab.text("run", [b"A" * length])
        longer = lab.text("longer", [b"A" * (length + length // 4)])
        row = {"text": f"{length // MIB} MiB"}
        for name, text, query in (("its copy", copy, copy), ("a longer run", run, longer)):
            array, out = lab.folder / "array", lab.folder / "out"
            _run([lab.sufflux, "build", text, "-o", array, "--force"], out)
            command = [lab.sufflux, "match", array, query, "-l", 50, "-t2"]
            row[name] = f"{median(_run(command, out) for _ in range(TURNS)):.2f}"
        rows.append(row)
    publish("long_matches", rows)


def _disk_reads(folder: Path) -> tuple[int, int]:
    """The requests and the bytes that a folder's disk has read so far."""
    fields = Path(f"/sys/dev/block/{disk_of(folder)}/stat").read_text().split()
    return int(fields[0]), SECTOR_BYTES * int(fields[2])


def _drawn_patterns(text: Path) -> Iterator[bytes]:
    """Patterns as lines of hexadecimal. Every other pattern is backwards, and so seldom occurs."""
    rng = random.Random(1)
    with text.open("rb") as file:
        for number in range(PATTERNS):
            file.seek(rng.randrange(text.stat().st_size - PATTERN_BYTES))
            yield file.read(PATTERN_BYTES)[:: -1 if number % 2 else 1].hex().encode() + b"\n"


def cold(lab: Lab) -> None:
    """Counting in an index 40 times as large as its cache, beside infini-gram's engine."""
    index, out = lab.folder / "index", lab.folder / "out"
    _run([lab.sufflux, "build", lab.texts / "code-1g", "-o", index, "--format", "infinigram"], out)
    patterns = lab.text("patterns", _drawn_patterns(lab.texts / "code-1g"))

    def in_python(package: str, threads: int) -> list[object]:
        script = COUNTING.format(opening=OPENINGS[package])
        return [sys.executable, "-c", script, index, patterns, threads]

    count = [lab.sufflux, "count", index, "--hex"]
    each = f'head -n {LONE_PATTERNS} {patterns} | xargs -n 1 "$@"'
    commands: dict[str, list[object]] = {
        "`sufflux count -f`": [*count, "-f", patterns],
        "`Index.count`, one after another": in_python("sufflux", 1),
        "`sufflux count`, a process for each": ["sh", "-c", each, "sh", *count],
        "infini-gram, one after another": in_python("infini-gram", 1),
        f"infini-gram, on {READERS} threads": in_python("infini-gram", READERS),
    }
    costs: dict[str, list[list[float]]] = {name: [] for name in commands}
    expected: list[str] = []
    for name, command in TURNS * list(commands.items()):
        for file in index.iterdir():
            settle(file, cached=False)
        with limited(Limits(memory=CACHE_BYTES), lab.folder) as enter:
            before = _disk_reads(lab.folder)
            seconds = _run([*enter, *command], out)
            after = _disk_reads(lab.folder)
        counts = out.read_text().split()
        if command[0] == sys.executable:
            seconds = float(counts.pop())
        expected = expected or counts
        if counts != expected[: len(counts)]:
            raise BenchError(f"the counts of {name} differ")
        totals = (1e6 * seconds, after[0] - before[0], (after[1] - before[1]) / KIB)
        costs[name].append([total / len(counts) for total in totals])
    rows = []
    for name, turns in costs.items():
        micros, reads, kib = map(median, zip(*turns, strict=True))
        rows.append(
            {"how": name, "µs": f"{micros:,.0f}", "reads": f"{reads:.0f}", "KiB": f"{kib:,.0f}"}
        )
    publish("cold", rows)
