"""What the jobs return."""

from typing import Any


class _Figures(dict[str, Any]):
    """A dictionary whose keys are attributes too."""

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(name) from None


class Report(_Figures):
    """What a build took: a dictionary with the keys of `--stats`, which are attributes too.

    `peak_rss_bytes` is the whole process's, since it began.
    """

    n: int
    width: int
    threads: int
    seconds: float
    peak_rss_bytes: int
    io_read_bytes: int
    io_written_bytes: int
    peak_scratch_bytes: int
    self_check: str
    resumed: bool
    levels: list[dict[str, Any]]
    phases: list[dict[str, Any]]


class Forecast(_Figures):
    """What a build will take: a dictionary with the keys of `plan --json`, which are attributes.

    It has `seconds` and `bottleneck` only if some rate was given or measured, and `waves` only
    with `min_length`.
    """

    n: int
    n_is_exact: bool
    alphabet: int
    width: int
    ranks: int
    threads: int
    io_read_bytes: int
    io_written_bytes: int
    network_bytes: int
    rank_scratch_bytes: int
    least_rank_scratch_bytes: int
    output_bytes: int
    waves: int
    seconds: float
    bottleneck: str


class Summary(_Figures):
    """What `dups` found: a dictionary whose keys are attributes too.

    `costliest` has the `text`, `ranges` and `symbols` of the few repeats that cover most.
    `dropped` has the documents that `drop_empty`, `drop_over` and `min_remaining` left out. With
    `against`, `benchmark` counts the benchmark's `documents`, `found` and `too_short`.
    """

    symbols_in: int
    symbols_in_ranges: int
    symbols_out: int
    documents_in: int | None
    documents_out: int | None
    emptied: int
    dropped: dict[str, int]
    ranges: int
    costliest: list[dict[str, Any]]
    benchmark: dict[str, int] | None
