"""What the scripts on corpora share: shards as pyarrow writes and reads them, and the oracles."""

import json
import random
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

WORDS = ["the", "of", "sun", "rain", "café", "naïve", "東京", "\U0001f642"]
WORDS += ['"quote"', "back\\slash", "1234", "\n", "\t", "x"]
CODECS = {".gz": "gzip", ".zst": "zstd", ".bz2": "bz2"}


def documents(count, seed=1):
    """Some documents are empty, some are copies, and some hold a part of an earlier document."""
    rng = random.Random(seed)
    made = []
    for _ in range(count):
        words = " ".join(rng.choices(WORDS, k=rng.randrange(60)))
        earlier = rng.choice(made or [""])
        part = earlier[rng.randrange(20) :][: rng.randrange(150)]
        made.append(rng.choice(["", earlier, words, words, words[:40] + part + words[40:]]))
    return made


def write_table(name, table, rows=None, **options):
    """Parquet, Arrow's stream form for `.arrow`, or else its file form. A batch has `rows` rows."""
    if name.endswith(".parquet"):
        pq.write_table(table, name, row_group_size=rows, **options)
        return
    new = pa.ipc.new_stream if name.endswith(".arrow") else pa.ipc.new_file
    with new(name, table.schema, options=pa.ipc.IpcWriteOptions(**options)) as writer:
        writer.write_table(table, rows)


def read_table(name):
    if name.endswith(".parquet"):
        return pq.read_table(name)
    table = (pa.ipc.open_stream if name.endswith(".arrow") else pa.ipc.open_file)(name).read_all()
    table.validate(full=True)
    return table


def write_rows(name, rows, **options):
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".parquet":
        table = pa.Table.from_pylist(rows).replace_schema_metadata({"origin": name})
        pq.write_table(table, path, **options)
        return
    with pa.output_stream(name, compression=CODECS.get(path.suffix)) as file:
        file.write("".join(json.dumps(row) + "\n" for row in rows).encode())


def read_rows(name):
    path = Path(name)
    if path.suffix == ".parquet":
        return pq.read_table(path).to_pylist()
    with pa.input_stream(str(name), compression=CODECS.get(path.suffix)) as file:
        return [json.loads(line) for line in file.read().splitlines()]


SHARDS = ["a.jsonl.zst", "b.parquet", "deep/a.jsonl.zst", "deep/c.json.gz", "deep/d.parquet"]


def write_corpus(count=1500):
    """The folder `corpus`, with documents that have other fields too."""
    rows = [
        {"id": f"doc{number}", "text": text, "meta": {"tags": ["a"] * (number % 3), "n": number}}
        for number, text in enumerate(documents(count))
    ]
    each = count // len(SHARDS)
    for index, name in enumerate(SHARDS):
        options = {"row_group_size": 70, "compression": "zstd" if index == 1 else "snappy"}
        write_rows(f"corpus/{name}", rows[index * each :][:each], **options)


def corpus_texts():
    return [row["text"] for name in SHARDS for row in read_rows(f"corpus/{name}")]


def windows(symbols, length):
    return [symbols[at : at + length] for at in range(len(symbols) - length + 1)]


def repeats(sequences, length, benchmark=None):
    """For each sequence, the union of its windows that came before or are in the benchmark."""
    seen = {window for symbols in benchmark or [] for window in windows(symbols, length)}
    for symbols in sequences:
        ranges = []
        for start, window in enumerate(windows(symbols, length)):
            if window in seen and ranges and ranges[-1][1] >= start:
                ranges[-1][1] = start + length
            elif window in seen:
                ranges.append([start, start + length])
            elif benchmark is None:
                seen.add(window)
        yield ranges


def whole_characters(text, ranges):
    """Shrinks ranges of a string's bytes."""
    data = text.encode() + b"."
    shrunk = []
    for start, end in ranges:
        while data[start] & 0xC0 == 0x80:
            start += 1
        while data[end] & 0xC0 == 0x80:
            end -= 1
        shrunk += [[start, end]] if start < end else []
    return shrunk


def byte_repeats(texts, length, benchmark=None):
    sought = None if benchmark is None else [text.encode() for text in benchmark]
    found = repeats([text.encode() for text in texts], length, sought)
    return [whole_characters(text, ranges) for text, ranges in zip(texts, found, strict=True)]


def without(symbols, ranges):
    for start, end in reversed(ranges):
        symbols = symbols[:start] + symbols[end:]
    return symbols


def cleaned(texts, length):
    """Each of the strings without its repeats."""
    found = zip(texts, byte_repeats(texts, length), strict=True)
    return [without(text.encode(), ranges).decode() for text, ranges in found]


def check_shards(folder, ranges, annotation=None, drop_empty=False):
    """Asserts that a folder has the output shards of `corpus`, given each document's ranges."""
    names = [str(path.relative_to(folder)) for path in Path(folder).rglob("*")]
    assert sorted(names) == sorted([*SHARDS, "deep"]), names
    assert sum(map(bool, ranges)) > 10
    remaining = iter(ranges)
    for name in SHARDS:
        expected = []
        for row in read_rows(f"corpus/{name}"):
            if annotation:
                row[annotation] = next(remaining)
            else:
                row["text"] = without(row["text"].encode(), next(remaining)).decode()
            expected += [] if drop_empty and not row["text"] else [row]
        assert read_rows(f"{folder}/{name}") == expected, name
        if name.endswith(".parquet"):
            before, after = (pq.ParquetFile(f"{place}/{name}") for place in ["corpus", folder])
            schema = after.schema_arrow
            schema = schema.remove(len(schema) - 1) if annotation else schema
            assert schema.equals(before.schema_arrow, check_metadata=True), schema
            codecs = [file.metadata.row_group(0).column(1).compression for file in (before, after)]
            assert codecs[0] == codecs[1]
