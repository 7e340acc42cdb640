"""The batch jobs. Their keywords are the command's flags."""

import json
from collections.abc import Callable, Iterable
from typing import Any, Literal

from . import _native
from ._listener import Duplicate, Listener, Progress
from ._paths import Path, Paths, paths_or_texts
from ._reports import Forecast, Report, Summary

Size = int | str
Rate = float | str
Separator = int | Literal["none"]
InputFormat = Literal[
    "auto",
    "raw",
    "fasta",
    "fastq",
    "jsonl",
    "lines",
    "parquet",
    "arrow",
    "csv",
    "tsv",
    "json",
    "wet",
    "files",
    "u16",
    "u32",
]
OutputFormat = Literal["sa", "npy", "dedup", "infinigram"]
Sampler = Literal["auto", "dc", "minimizer"]
Compress = Literal["auto", "none", "tight", "zstd"]


def _run(job: Callable[[dict[str, Any], Listener], str], keywords: dict[str, Any]) -> Any:
    listener = Listener(keywords["progress"], keywords.get("on_range"))
    try:
        return json.loads(job(keywords, listener))
    finally:
        listener.clear()


def build(
    inputs: Paths,
    output: Path | None = None,
    *,
    input_format: InputFormat = "auto",
    field: str | Iterable[str] | None = None,
    id_field: str | None = None,
    tokenizer: Path | None = None,
    keep_case: bool = False,
    separator: Separator | None = None,
    skip_bad: bool = False,
    include: str | Iterable[str] = (),
    exclude: str | Iterable[str] = (),
    format: OutputFormat | None = None,
    bwt: Path | None = None,
    lcp: Path | None = None,
    width: int | None = None,
    sampler: Sampler | None = None,
    cover: int | None = None,
    seed: int = 0,
    parts: bool = False,
    stats: Path | None = None,
    force: bool = False,
    checkpoint: Path | None = None,
    restart: bool = False,
    memory: Size | None = None,
    scratch: Paths = (),
    max_scratch: Size | None = None,
    threads: int | None = None,
    compress: Compress = "auto",
    progress: Progress = None,
) -> Report:
    """Builds the suffix array of some files or folders, joined in the order given.

    Other threads run meanwhile. Ctrl-C stops it, and the same call then resumes. The keywords that
    are not described here are the flags of `sufflux build`.

    Args:
        inputs: One path, or several.
        output: The array's path. The default is the first input's, with `.sa5` added.
        field: The field or column with the text, or several, which are joined by newlines.
        memory: The most that the job adds to the process's resident memory, in bytes or as a size
            such as `"2GiB"`. The default is 512 MiB.
        progress: A function, which is called with the phase and the share that is done. Or else
            whether a line on standard error shows those, as by default on a terminal and in a
            notebook.

    Raises:
        Error: If an input is bad, the output exists, or a limit is too small.
    """
    return Report(_run(_native.build, locals()))


def verify(
    array: Path,
    text: Path | None = None,
    *,
    input_format: Literal["auto", "raw", "u16", "u32"] = "auto",
    memory: Size | None = None,
    scratch: Paths = (),
    max_scratch: Size | None = None,
    threads: int | None = None,
    compress: Compress = "auto",
    progress: Progress = None,
) -> None:
    """Checks that an array, from any tool, is the suffix array of a text.

    For an index of sufflux, `text` may be left out. The keywords are as for `build`.

    Raises:
        Error: With the kind `mismatch` if the array is wrong.
    """
    _run(_native.verify, locals())


def plan(
    inputs: Paths = (),
    output: Path | None = None,
    *,
    size: Size | None = None,
    min_length: int | None = None,
    alphabet: int | None = None,
    ranks: int | None = None,
    cpu_rate: Rate | None = None,
    disk_rate: Rate | None = None,
    network_rate: Rate | None = None,
    measure: bool = False,
    input_format: InputFormat = "auto",
    field: str | Iterable[str] | None = None,
    id_field: str | None = None,
    tokenizer: Path | None = None,
    keep_case: bool = False,
    separator: Separator | None = None,
    skip_bad: bool = False,
    include: str | Iterable[str] = (),
    exclude: str | Iterable[str] = (),
    format: OutputFormat | None = None,
    bwt: Path | None = None,
    lcp: Path | None = None,
    width: int | None = None,
    sampler: Sampler | None = None,
    cover: int | None = None,
    seed: int = 0,
    parts: bool = False,
    stats: Path | None = None,
    force: bool = False,
    checkpoint: Path | None = None,
    restart: bool = False,
    memory: Size | None = None,
    scratch: Paths = (),
    max_scratch: Size | None = None,
    threads: int | None = None,
    compress: Compress = "auto",
    progress: Progress = None,
) -> Forecast:
    """Tells what `build` would take with the same keywords, without building.

    Args:
        size: Plans for a text of this length, in symbols, in place of inputs.
        min_length: Plans for `dups` with this shortest passage, in place of a build.
        alphabet: The number of different symbols in the text.
        ranks: Plans for the command on this number of ranks, each with these limits.
        cpu_rate: The bytes of records that one thread sorts in a second.
        disk_rate: The bytes that a rank reads or writes in a second.
        network_rate: The bytes that a rank sends in a second.
        measure: Whether the rates that are not given are measured, which takes a few seconds.

    Raises:
        Error: If the build would be refused.
    """
    return Forecast(_run(_native.plan, locals()))


def dups(
    array: Paths,
    min_length: int,
    *,
    keep: Literal["first", "last", "none"] = "first",
    normalize: bool = False,
    whole_words: bool = False,
    earlier: Paths = (),
    against: Paths = (),
    against_texts: Iterable[str] = (),
    against_field: str | Iterable[str] | None = None,
    against_format: InputFormat = "auto",
    ignore_over: int | None = None,
    report: Path | None = None,
    write: Path | None = None,
    annotate: str | None = None,
    drop_empty: bool = False,
    drop_over: float | None = None,
    min_remaining: int | None = None,
    input_format: InputFormat = "auto",
    field: str | Iterable[str] | None = None,
    id_field: str | None = None,
    tokenizer: Path | None = None,
    keep_case: bool = False,
    separator: Separator | None = None,
    skip_bad: bool = False,
    include: str | Iterable[str] = (),
    exclude: str | Iterable[str] = (),
    on_range: Callable[[Duplicate], object] | None = None,
    stats: Path | None = None,
    force: bool = False,
    checkpoint: Path | None = None,
    restart: bool = False,
    memory: Size | None = None,
    scratch: Paths = (),
    max_scratch: Size | None = None,
    threads: int | None = None,
    compress: Compress = "auto",
    progress: Progress = None,
) -> Summary:
    """Finds the passages that a corpus repeats, and can write its inputs without them.

    It stops and resumes as `build` does. The keywords that are not described here or there are the
    flags of `sufflux dups`.

    Args:
        array: The corpus: one or more files or folders, as for `build`, or else one index.
        min_length: The shortest passage that counts, in bytes or tokens.
        against: Finds instead what the corpus shares with these files or indexes. A list of
            strings that name no file is a list of documents, as for `against_texts`.
        against_texts: The same for these documents. A report names each by its index.
        write: A file for all that is left, or a folder for one output shard per input. A folder
            must exist, or be a string that ends with a slash, which a `pathlib.Path` drops.
        on_range: Is called with each `Duplicate`, ascending. A resumed job begins again with the
            first range.
    """
    against, texts = paths_or_texts(against)
    texts += [against_texts] if isinstance(against_texts, str) else against_texts
    return Summary(_run(_native.dups, locals() | {"inputs": array, "against_texts": texts}))
