import json
import random

import pytest

import sufflux

TEXTS = {"a": "to be or not to be", "b": "café: that is the question", "c": ""}


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def index(tmp_path):
    records = (json.dumps({"id": name, "text": text}) + "\n" for name, text in TEXTS.items())
    (tmp_path / "a.jsonl").write_text("".join(records))
    sufflux.build("a.jsonl", "a.sa5", lcp="a.lcp")
    return sufflux.Index("a.sa5")


@pytest.fixture
def bases(tmp_path):
    """A text that takes some seconds to build in little memory."""
    table = bytes(b"ACGT"[byte % 4] for byte in range(256))
    (tmp_path / "bases").write_bytes(random.Random(1).randbytes(6_000_000).translate(table))
    return tmp_path / "bases"
