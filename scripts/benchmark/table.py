"""Medians of the runs, their ratios, and the Markdown table of both."""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from statistics import median

from .run import Run
from .sizes import MIB


@dataclass(frozen=True)
class Row:
    text: str
    n: int
    tool: str
    runs: int
    seconds: float
    spread_seconds: tuple[float, float]
    cores_busy: float
    over_baseline: float | None
    over_libsais: float | None
    fsais_over: float | None
    peak_rss_bytes: float
    io_bytes: float
    disk_bytes: float
    peak_scratch_bytes: float


def summarize(runs: list[Run]) -> list[Row]:
    groups: dict[tuple[str, str], list[Run]] = defaultdict(list)
    for run in runs:
        groups[run.text, run.tool].append(run)

    def seconds(group: list[Run]) -> float:
        return median(run.seconds for run in group)

    def best(text: str, kind: str) -> float | None:
        rivals = (g for g in groups.values() if (g[0].text, g[0].kind) == (text, kind))
        return min(map(seconds, rivals), default=None)

    def row(text: str, tool: str, group: list[Run]) -> Row:
        baseline, libsais, fsais = (best(text, kind) for kind in ("baseline", "libsais", "fSAIS"))
        times = [run.seconds for run in group]
        return Row(
            text=text,
            n=group[0].n,
            tool=tool,
            runs=len(group),
            seconds=seconds(group),
            spread_seconds=(min(times), max(times)),
            cores_busy=median(run.cpu_seconds / run.seconds for run in group),
            over_baseline=seconds(group) / baseline if baseline else None,
            over_libsais=seconds(group) / libsais if libsais else None,
            fsais_over=fsais / seconds(group) if fsais else None,
            peak_rss_bytes=median(run.peak_rss_bytes for run in group),
            io_bytes=median(run.io_bytes for run in group),
            disk_bytes=median(run.disk_bytes for run in group),
            peak_scratch_bytes=median(run.peak_scratch_bytes for run in group),
        )

    return [row(text, tool, group) for (text, tool), group in groups.items()]


def _cells(row: Row) -> dict[str, str]:
    return {
        "text": f"`{Path(row.text).name}` {row.n / MIB:.0f} Mi symbols",
        "tool": row.tool,
        "runs": str(row.runs),
        "seconds": f"{row.seconds:.2f}",
        "range": "{:.1f} to {:.1f}".format(*row.spread_seconds),
        "ns/symbol": f"{1e9 * row.seconds / row.n:.1f}",
        "cores busy": f"{row.cores_busy:.1f}",
        "over baseline": f"{row.over_baseline:.2f}" if row.over_baseline else "",
        "over libsais": f"{row.over_libsais:.2f}" if row.over_libsais else "",
        "fSAIS over it": f"{row.fsais_over:.2f}" if row.fsais_over else "",
        "peak MiB": f"{row.peak_rss_bytes / MIB:.1f}",
        "I/O B/symbol": f"{row.io_bytes / row.n:.1f}",
        "disk B/symbol": f"{row.disk_bytes / row.n:.1f}",
        "scratch B/symbol": f"{row.peak_scratch_bytes / row.n:.1f}",
    }


def grid(table: list[dict[str, str]]) -> str:
    """A Markdown table of the columns that are not empty."""
    columns = list(dict.fromkeys(name for cells in table for name, cell in cells.items() if cell))
    lines = [columns, ["---"] + ["---:"] * (len(columns) - 1)]
    lines += [[cells.get(name, "") for name in columns] for cells in table]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def markdown(rows: list[Row]) -> str:
    return grid([_cells(row) for row in rows])
