"""Experiments on size: the plan against real builds, the largest build, and a projection."""

import random
import shutil
import subprocess
from collections.abc import Iterator
from dataclasses import replace
from statistics import median

from . import BenchError
from .lab import TEXTS, TURNS, Lab, io_bytes, plot, publish
from .sizes import MIB, size
from .svg import GREY, OURS, Bar

TB = 10**12

# A node of the projection. Its ranks share all of it evenly.
NODE_RANKS = 8
NODE_CORES = 48
NODE_MEMORY = 96 * 1024 * MIB
NODE_SCRATCH = 15 * TB
NODE_DISK_RATE = 3 * 10**9
NODE_LINK_RATE = 100 * 10**9 // 8


def plan(lab: Lab) -> None:
    """Forecasts beside the real builds."""
    rows = []
    for name in TEXTS:
        told = lab.forecast(f"{lab.texts / name} -m 64MiB -t 2 --measure")
        real = lab.build(lab.tool(), lab.texts / name)
        pairs = {
            "I/O": (io_bytes(told) / real.n, real.io_bytes / real.n),
            "scratch": (told["peak_scratch_bytes"] / real.n, real.peak_scratch_bytes / real.n),
            "CPU-bound seconds": (told["seconds_by"]["cpu"], real.seconds),
        }
        row = {key: f"{a:.1f} for {b:.1f} ({a / b - 1:+.0%})" for key, (a, b) in pairs.items()}
        rows.append({"text": f"`{name}`"} | row)
    publish("plan", rows)


def passes(lab: Lab) -> None:
    """A budget so small that buckets take further passes."""
    text, buffers = lab.start_of("reads", 128 * MIB), 100_000
    tiny = lab.build(lab.tool(threads=1), text, SUFFLUX_BUFFERS=str(buffers))
    if tiny.sha256 != lab.build(lab.tool(), text).sha256:
        raise BenchError("the array depends on the budget")
    top = tiny.stats["levels"][0]
    row = {"buffers": f"{buffers:,} bytes", "n/M": f"{tiny.n / buffers:,.0f}"}
    row |= {key.replace("_", " "): f"{top[key]:,}" for key in ("waves", "buckets", "split_buckets")}
    row |= {"I/O": f"{tiny.io_bytes / tiny.n:.0f}", "ns": f"{1e9 * tiny.seconds / tiny.n:.0f}"}
    publish("passes", [row])


def files(lab: Lab) -> None:
    """A folder of a million files in 2 GiB. It needs 5 GB of disk."""
    (lab.folder / "data").mkdir()
    for number in range(1_000_000):
        record = f">r{number}\nACGT{'ACGT'[number % 4] * (number % 9)}\n"
        (lab.folder / f"data/record-{number:07}-of-the-second-collection.fa").write_text(record)
    rows = []
    for command in ("build data -o array", "dups array -l 8 --write clean.fa"):
        timed = ["/usr/bin/time", "-f", "%e %M", str(lab.sufflux), *command.split()]
        done = subprocess.run([*timed, "-m", "2GiB", "-q"], cwd=lab.folder, capture_output=True)
        if done.returncode != 0:
            raise BenchError(done.stderr.decode())
        seconds, kib = map(float, done.stderr.split())
        figures = {"seconds": f"{seconds:.0f}", "peak MiB": f"{kib / 1024:.0f}"}
        rows.append({"command": f"`{command}`"} | figures)
    publish("files", rows)


def _strains(genomes: bytes, length: int) -> Iterator[bytes]:
    """Copies of some genomes, in each of which one base in 200 is drawn anew."""
    rng = random.Random(0)
    while length > 0:
        copy = bytearray(genomes[:length])
        for _ in range(len(copy) // 200):
            copy[int(rng.random() * len(copy))] = b"ACGT"[rng.getrandbits(2)]
        length -= len(copy)
        yield bytes(copy)


def large(lab: Lab) -> None:
    """More than 2^32 symbols on two ranks, checked by verify. It needs 45 GB of disk."""
    n, memory, genomes = 2**32 + 2**24, 256 * MIB, lab.texts / "genomes"
    if shutil.disk_usage(lab.folder).free < 10.5 * n:
        raise BenchError(f"{lab.folder} needs 45 GB free")
    text = lab.text("strains", _strains(genomes.read_bytes(), n))
    small = lab.tool("", 1, 2, memory)
    tool = replace(lab.tool("--max-scratch 8GiB", 1, 2, memory), verify=True)
    before = [lab.build(small, genomes) for _ in range(3)]
    build, check = lab.run(tool, text)
    after = [lab.build(small, genomes) for _ in range(2)]
    least, _, usual, _, most = sorted(before + after, key=lambda each: each.seconds)
    spread = f"{least.seconds:.0f} to {most.seconds:.0f} s"
    names = [f"`genomes`, the median of five ({spread})", "the large text", "its `verify`"]
    runs = [usual, build, check]
    rows = [
        {
            "run": name,
            "symbols": f"{each.n:,}",
            "seconds": f"{each.seconds:.0f}",
            "ns for a symbol": f"{1e9 * each.seconds / each.n:.0f}",
            "over `genomes`": f"{each.seconds / each.n / usual.seconds * usual.n:.2f}",
            "cores busy": f"{each.cpu_seconds / each.seconds:.1f}",
            "peak MiB": f"{each.peak_rss_bytes / MIB:.0f}",
            "I/O": f"{each.io_bytes / each.n:.0f}",
            "scratch": f"{each.peak_scratch_bytes / each.n:.1f}",
        }
        for name, each in zip(names, runs, strict=True)
    ]
    publish("large", rows)


def projection(lab: Lab) -> None:
    """What the planner expects of clusters, at this machine's rates."""
    measure = f"{lab.texts / 'code'} -m 64MiB --measure"
    turns = [lab.forecast(measure, ranks=2)["rates"] for _ in range(TURNS)]
    rates = {name: median(turn[name] for turn in turns) for name in turns[0]}
    publish("rates", [{f"{name}, MB/s": f"{rate / 1e6:,.0f}" for name, rate in rates.items()}])
    rank = {
        "--threads": NODE_CORES // NODE_RANKS,
        "--memory": NODE_MEMORY // NODE_RANKS,
        "--max-scratch": NODE_SCRATCH // NODE_RANKS,
        "--cpu-rate": round(rates["cpu"]),
        "--disk-rate": NODE_DISK_RATE // NODE_RANKS,
        "--network-rate": min(NODE_LINK_RATE // NODE_RANKS, round(rates["network"])),
    }
    flags = " ".join(f"{flag} {value}" for flag, value in rank.items())
    rows, bars = [], []
    for terabytes in (1, 10, 100):
        for nodes in (8, 32, 128):
            told = lab.plan(f"--size {terabytes}TB --ranks {nodes * NODE_RANKS} {flags}")
            row = {"text": f"{terabytes} TB", "nodes": str(nodes)}
            if isinstance(told, str):
                least = NODE_RANKS * size(told.split()[-1])
                rows.append(row | {"least scratch": f"{least / TB:.2f} TB: does not fit"})
                continue
            hours = {name: seconds / 3600 for name, seconds in told["seconds_by"].items()}
            least = NODE_RANKS * told["least_rank_scratch_bytes"]
            row["least scratch"] = f"{least / TB:.2f} TB"
            row["I/O"] = f"{io_bytes(told) / told['n']:.0f}"
            row["sent"] = f"{told['network_bytes'] / told['n']:.0f}"
            row |= {f"{name}, h": f"{value:.2f}" for name, value in sorted(hours.items())}
            rows.append(row)
            most, colour = max(hours.values()), OURS if told["bottleneck"] == "disk" else GREY
            note = f"{most:.2f} h, by the {told['bottleneck']}"
            bars.append(Bar(row["text"], f"{nodes} nodes", most, note, colour))
    publish("projection", rows)
    plot("projection", "A projection, not a measurement: hours on nodes of 48 cores", bars)
