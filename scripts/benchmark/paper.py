"""The paper's experiments: weak scaling, memory, balance, samplers, packing and discarding."""

import math
import os
import random
from functools import partial
from statistics import median

from .lab import Lab, plot, publish, take_turns
from .sizes import MIB
from .svg import GREY, ORANGE, OURS, Bar
from .tools import Tool

FOR_A_RANK = 20_000_000
DISTRIBUTED_PEERS = ("the authors' DCX", "PSAC")


def weak(lab: Lab) -> None:
    """Weak scaling at 20 MB for each rank."""
    rows, figures = [], {}
    for ranks in (1, 2, 4, 8, 16):
        text, timed = lab.start_of("code-1g", ranks * FOR_A_RANK), ranks <= (os.cpu_count() or 1)
        tool = lab.tool("--sampler auto", 1, ranks)
        runs = [lab.build(tool, text) for _ in range(3 if timed else 1)]
        busiest = runs[0].stats["busiest"]
        figures[ranks] = {
            "records, millions": busiest["sorted_records"] / 1e6,
            "I/O, MB": busiest["io_bytes"] / 1e6,
            "sent, MB": busiest["network_bytes"] / 1e6,
            "messages": busiest["network_messages"],
            "peak MiB": max(run.peak_rss_bytes for run in runs) / MIB,
        }
        seconds = f"{median(run.seconds for run in runs):.1f}" if timed else "counts only"
        counts = {
            name: f"{value:,.{int(0 < value < 100)}f}" for name, value in figures[ranks].items()
        }
        rows.append({"ranks": str(ranks), "seconds": seconds} | counts)
    publish("weak", rows)
    bars = [
        Bar(name, f"p = {ranks}", figures[ranks][name], row[name])
        for name in figures[1]
        for ranks, row in zip(figures, rows, strict=True)
    ]
    plot("weak", "Counts of the busiest rank, at 20 MB for each", bars, one_scale=False)


def memory(lab: Lab) -> None:
    """Memory beside the distributed peers."""
    rows, bars = [], []
    for ranks in (2, 4):
        text = lab.start_of("code-1g", ranks * FOR_A_RANK)
        tools = {"sufflux": lab.tool("--sampler auto", 1, ranks)}
        peers = {name: lab.peers[name] for name in DISTRIBUTED_PEERS if name in lab.peers}
        tools |= {name: Tool("peer", path, 1, 1, ranks) for name, path in peers.items()}
        for (name, tool), colour in zip(tools.items(), (OURS, GREY, ORANGE), strict=False):
            peak = lab.build(tool, text).peak_rss_bytes
            rows.append(
                {
                    "ranks": str(ranks),
                    "tool": name,
                    "peak MiB of a rank": f"{peak / MIB:,.0f}",
                    "over its part of the text": f"{peak / FOR_A_RANK:.1f}",
                }
            )
            bars.append(Bar(f"{ranks} ranks", name, peak, f"{peak / MIB:,.0f} MiB", colour))
    publish("memory", rows)
    plot("memory", "Peak resident memory of the largest rank, at 20 MB for each", bars)


def balance(lab: Lab) -> None:
    """Imbalance on 8 ranks, with the shuffle off and on."""
    ranks, n, rng = 8, 64 * MIB, random.Random(0)
    letters = (bytes(4 * part + byte % 4 for byte in range(256)) for part in range(ranks))
    texts = [
        lab.text("sorted", (bytes([byte]) * (n // 256) for byte in range(256))),
        lab.text("clustered", (rng.randbytes(n // ranks).translate(own) for own in letters)),
    ]
    rows = []
    for text in texts:
        tool = lab.tool(f"--sampler auto --max-scratch {10 * n // ranks}", 1, ranks)
        off, on = (
            lab.build(tool, text, SUFFLUX_WITHOUT=part, SUFFLUX_METHOD="spill").stats
            for part in ("shuffle", "")
        )
        waves, chunk = on["levels"][0]["waves"], on["levels"][0]["chunk_symbols"]
        # The greatest gamma that the theorem allows. Its buckets are our waves, of both sorts.
        gamma = 3 * n / (8 * chunk * ranks * waves * math.log(ranks)) - 2
        rows.append(
            {
                "text": text.name,
                "waves, q": str(waves),
                "chunk, c": f"{chunk:,}",
                "shuffle off": f"{off['imbalance']:.2f}",
                "shuffle on": f"{on['imbalance']:.2f}",
                "the theorem's bound": f"2, failing with probability {ranks**-gamma:.0e}"
                if gamma > 0
                else "does not apply",
            }
        )
    publish("balance", rows)


def variants(lab: Lab) -> None:
    """The covers against each other and against minimizers; packing and discarding off and on."""
    choices = {f"cover {period}": (f"--cover {period}", "") for period in (3, 7, 13, 21, 31, 39)}
    choices["minimizers"] = ("--sampler minimizer", "")
    choices |= {f"no {part}": ("--sampler minimizer", part) for part in ("packing", "discarding")}
    rows, bars = {name: {"variant": name} for name in choices}, []
    for text in (lab.start_of(name, 32 * MIB) for name in ("english", "reads")):
        build = partial(lab.build, text=text, SUFFLUX_METHOD="spill")
        builds = {
            name: partial(build, lab.tool(flags), SUFFLUX_WITHOUT=part)
            for name, (flags, part) in choices.items()
        }
        runs = take_turns(builds, text)
        for name, (first, *_) in runs.items():
            nanos = 1e9 * median(run.seconds for run in runs[name]) / first.n
            rows[name] |= {
                f"`{text.name}`: ns": f"{nanos:.0f}",
                f"`{text.name}`: I/O": f"{first.io_bytes / first.n:.0f}",
                f"`{text.name}`: kept": f"{first.stats['levels'][0]['kept'] / first.n:.3f}",
            }
            colour = {"cover": GREY, "no": ORANGE}.get(name.split()[0], OURS)
            bars.append(Bar(text.name, name, nanos, f"{nanos:.0f} ns", colour))
    publish("variants", list(rows.values()))
    plot("variants", "Nanoseconds for a symbol", bars)
