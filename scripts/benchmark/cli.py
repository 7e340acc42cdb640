"""Runs sufflux and its peers in turn on each text, checks that their arrays are equal, and prints
a table of medians. Time, memory, I/O and scratch are taken from outside the process.

In --flags, {dir} is a folder for the run's files. Set SUFFLUX_MPIRUN to choose the MPI launcher.
"""

import argparse
import json
import os
import platform
import re
import resource
import shlex
import shutil
import signal
import sys
from dataclasses import asdict, replace
from pathlib import Path

from . import BenchError
from .cgroup import Limits
from .run import GNU_TIME, Run, Setup, run
from .sizes import MIB, size
from .table import markdown, summarize
from .tools import Tool

TARGET = Path(os.environ.get("CARGO_TARGET_DIR") or Path(__file__).resolve().parents[2] / "target")
# The array's 5 bytes, sufflux's 8 of scratch, and a margin.
DISK_BYTES_PER_SYMBOL = 15
LIBSAIS_BYTES_PER_SYMBOL = 5


def count(spelling: str) -> int:
    if int(spelling) < 1:
        raise ValueError(spelling)
    return int(spelling)


def shape(spelling: str) -> tuple[int, int]:
    threads, ranks = spelling.split("x")
    return count(threads), count(ranks)


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("texts", metavar="TEXT", nargs="+", type=Path, help="as made by scripts/texts")
    add("--sufflux", metavar="PATH", type=Path, default=TARGET / "release/sufflux")
    add("--flags", action="append", help="a variant of sufflux; repeatable: --flags='--cover 21'")
    add("--baseline", metavar="PATH", type=Path, help="another build of sufflux, with no --flags")
    add("--caps-sa", metavar="PATH", type=Path, help="the example caps_sa of that crate")
    add("--fsais", metavar="PATH", type=Path, help="fSAIS's construct_sa")
    add("--libsais", metavar="PATH", type=Path, help="a program taking TEXT OUT THREADS")
    add("--shape", metavar="THREADSxRANKS", type=shape, action="append", help="repeatable (2x1)")
    add("--memory", metavar="SIZE", type=size, default="64MiB", help="for each rank (64MiB)")
    add("--fsais-memory", metavar="SIZE", type=size, help="half of what it takes (as --memory)")
    add("--runs", metavar="N", type=count, default=3, help="of each tool on each text (3)")
    add("--peer-runs", metavar="N", type=count, help="of fSAIS and caps-sa (as --runs)")
    add("--cgroup-limit", metavar="SIZE", type=size, help="on all ranks' memory and page cache")
    add("--disk-rate", metavar="SIZE", type=size, help="in a second, each way, by a cgroup")
    add("--dir", type=Path, default=TARGET / "bench", help="for arrays and scratch (target/bench)")
    add("--json", metavar="FILE", type=Path, help="every run's figures (DIR/results.json)")
    return parser.parse_args()


def _tools(args: argparse.Namespace) -> list[Tool]:
    shapes, peer_runs = list(dict.fromkeys(args.shape or [(2, 1)])), args.peer_runs or args.runs
    ours = Tool("sufflux", args.sufflux.absolute(), args.runs, memory=args.memory)
    shaped = [replace(ours, threads=threads, ranks=ranks) for threads, ranks in shapes]
    tools = [
        replace(tool, flags=tuple(shlex.split(flags)))
        for tool in shaped
        for flags in args.flags or [""]
    ]
    if args.baseline:
        tools += [replace(t, kind="baseline", program=args.baseline.absolute()) for t in shaped]
    if args.libsais:
        tools += [Tool("libsais", args.libsais.absolute(), args.runs, t) for t in (1, 2)]
    if args.caps_sa:
        tools.append(Tool("caps-sa", args.caps_sa.absolute(), peer_runs, threads=2))
    if args.fsais:
        memory = args.fsais_memory or args.memory
        tools.append(Tool("fSAIS", args.fsais.absolute(), peer_runs, memory=memory))
    return tools


def _check(tools: list[Tool], texts: list[Path], setup: Setup) -> None:
    for program in (GNU_TIME, *(tool.program for tool in tools)):
        if not shutil.which(program):
            raise BenchError(f"{program} is not a program; build or install it first")
    for text in texts:
        if not text.is_file() or text.stat().st_size == 0:
            raise BenchError(f"{text} is not a file with text in it")
    n = max(text.stat().st_size for text in texts)
    need, free = DISK_BYTES_PER_SYMBOL * n, shutil.disk_usage(setup.folder).free
    if free < need:
        raise BenchError(f"{setup.folder} has {free // MIB} MiB free, and needs {need // MIB}")
    too_tight = setup.limits.memory and setup.limits.memory < LIBSAIS_BYTES_PER_SYMBOL * n
    if too_tight and any(tool.kind == "libsais" for tool in tools):
        raise BenchError("libsais sorts in RAM and cannot fit --cgroup-limit; leave out --libsais")


def _machine() -> dict[str, object]:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return {
        "cpu": model[1] if model else platform.machine(),
        "cores": len(os.sched_getaffinity(0)),
        "memory_bytes": os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"),
        "kernel": platform.release(),
    }


def _save(path: Path, setup: Setup, runs: list[Run]) -> None:
    results = {
        "command": shlex.join(sys.argv),
        "machine": _machine(),
        "limits": asdict(setup.limits),
        "medians": [asdict(row) for row in summarize(runs)],
        "runs": [asdict(each) for each in runs],
    }
    path.write_text(json.dumps(results, indent=1) + "\n")


def _faults(runs: list[Run]) -> list[str]:
    faults = []
    first: dict[str, Run] = {}
    for each in runs:
        reference = first.setdefault(each.text, each)
        if each.sha256 != reference.sha256:
            faults.append(f"{each.text}: the results of {each.tool} and {reference.tool} differ")
        if each.left_in_scratch:
            faults.append(f"{each.text}: {each.tool} left {each.left_in_scratch[:5]} in scratch")
    return list(dict.fromkeys(faults))


def _bench(args: argparse.Namespace) -> int:
    tools = _tools(args)
    setup = Setup(args.dir.absolute(), Limits(args.cgroup_limit, args.disk_rate))
    setup.folder.mkdir(parents=True, exist_ok=True)
    _check(tools, args.texts, setup)
    # fSAIS keeps thousands of files open.
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))

    runs: list[Run] = []
    results = args.json or setup.folder / "results.json"
    _save(results, setup, runs)
    for turn in range(max(tool.runs for tool in tools)):
        for text in args.texts:
            for tool in (tool for tool in tools if turn < tool.runs):
                for each in run(tool, text, setup):
                    runs.append(each)
                    print(f"{text.name}: {each.tool}: {each.seconds:.2f} s", file=sys.stderr)
                _save(results, setup, runs)

    print(markdown(summarize(runs)))
    print("\nMedians. Shapes are threads x ranks; ratios use the faster libsais.")
    faults = _faults(runs)
    print("\n".join(faults) or "All arrays of a text are equal, and nothing was left in scratch.")
    return 1 if faults else 0


def main() -> int:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        return _bench(_arguments())
    except (BenchError, OSError) as error:
        print(f"bench: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
