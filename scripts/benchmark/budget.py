"""Experiments on what memory and the tight coding buy."""

from dataclasses import replace
from fractions import Fraction

from .lab import TEXTS, Lab, io_bytes, plot, publish
from .sizes import MIB
from .svg import GREY, Bar

SWEEP = [Fraction(2) ** power for power in range(-3, 4)]


def settings(lab: Lab) -> None:
    """The tight coding and more memory, each beside its forecast."""
    rows = []
    for text in (lab.texts / name for name in TEXTS):
        usual, length = lab.tool(), text.stat().st_size
        tools = {
            "64 MiB": usual,
            "64 MiB, `--compress tight`": lab.tool("--compress tight"),
            "twice the text": replace(usual, memory=2 * length),
            "four times the text": replace(usual, memory=4 * length),
            "no `--memory`": replace(usual, memory=None),
        }
        runs = lab.in_turn(tools, text)
        for name, real in runs.items():
            tool = tools[name]
            memory = f"-m {tool.memory}" if tool.memory else ""
            told = lab.forecast(f"{text} -t {tool.threads} {memory} {' '.join(tool.flags)}")
            rows.append(
                {
                    "text": f"`{text.name}`",
                    "setting": name,
                    "seconds": f"{real.seconds:.1f}",
                    "over the first": f"{real.seconds / runs['64 MiB'].seconds:.2f}",
                    "cores busy": f"{real.cpu_seconds / real.seconds:.1f}",
                    "peak MiB": f"{real.peak_rss_bytes / MIB:,.0f}",
                    "I/O": f"{real.io_bytes / real.n:.1f}",
                    "`plan` is off by": f"{io_bytes(told) / real.io_bytes - 1:+.0%}",
                }
            )
    publish("settings", rows)


def sweep(lab: Lab) -> None:
    """I/O and time with memory from an eighth of the text to eight times it."""
    bars = []
    for text in (lab.texts / name for name in ("genomes", "code")):
        length = text.stat().st_size
        runs = {
            f"{times} x the text": lab.build(lab.tool(memory=int(times * length)), text)
            for times in SWEEP
        }
        for name, real in runs.items():
            io = real.io_bytes / real.n
            bars.append(Bar(f"{text.name}: I/O", name, io, f"{io:.1f} bytes"))
        for name, real in runs.items():
            nanos = 1e9 * real.seconds / real.n
            bars.append(Bar(f"{text.name}: time", name, nanos, f"{nanos:.0f} ns", GREY))
    plot("sweep", "I/O and time for a symbol, by --memory", bars, one_scale=False)
