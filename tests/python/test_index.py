import json
import multiprocessing
import os
import pickle
import random
from pathlib import Path

import numpy as np
import pytest
from pydivsufsort import divsufsort, kasai

import sufflux


def test_patterns_are_text_bytes_or_numbers(index):
    for pattern in ["to be", b"to be", bytearray(b"to be"), [*b"to be"], np.array([*b"to be"])]:
        assert index.count(pattern) == 2
    found = index.locate("t")
    assert found.dtype == np.int64
    assert found.tolist() == [0, 11, 13, 26, 29, 34, 42]
    assert index.locate("t", limit=2).tolist() == [0, 11]
    assert index.locate("z").tolist() == index.locate("t", limit=0).tolist() == []
    assert index.count_each(iter(["é", "to", "z"] * 200)).tolist() == [1, 2, 0] * 200
    rows = index.rows("be")
    assert sorted(index.array[rows.start : rows.stop]) == [3, 16]


def test_matches_are_those_of_the_definition():
    rng = random.Random(2)
    lines = ["".join(rng.choices("AACGT", k=300)) for _ in range(3)]
    Path("x").write_text("\n".join(lines))
    sufflux.build("x", input_format="lines")
    index = sufflux.Index("x.sa5")
    query = "".join(rng.choices("ACGT", k=100)) + lines[0][-40:] + lines[1][:40]
    for both in (False, True):

        def count(start, end, both=both):
            stretch = query[start:end]
            strands = [stretch, stretch[::-1].translate(str.maketrans("ACGT", "TGCA"))][: 1 + both]
            return sum(
                line.startswith(one, at) for one in strands for line in lines for at in range(300)
            )

        spans = [(i, j) for i in range(180) for j in range(i + 5, min(i + 46, 181)) if count(i, j)]
        inside = {(i + 1, j) for i, j in spans} | {(i, j - 1) for i, j in spans}
        expected = [(*span, count(*span)) for span in spans if span not in inside]
        assert len(expected) > 20
        assert index.match(query, min_length=5, both_strands=both) == expected
    assert index.match("", 1) == []
    assert len(index.match(query * 200, 40)) == 400


def test_documents_have_their_name_text_and_file(index):
    document = index.document(index.locate("that")[0])
    assert (document.name, document.offset, document.file) == ("b", 7, "a.jsonl")
    assert document.text == "café: that is the question"
    assert [one.text for one in index.documents("c")] == [""]
    assert index.documents("d") == []
    [found] = index.occurrences(": that", context=1)
    assert (found.position, found.strand, found.document.name, found.after) == (24, "+", "b", " ")
    assert index.locate(found.before + ": ").tolist() == [23]

    Path("a.sa5.sources").unlink()
    with pytest.warns(sufflux.SuffluxWarning, match="sources") as warned:
        assert sufflux.Index("a.sa5").document(0).file is None
    assert warned[0].filename == __file__
    sufflux.build("a.jsonl", "raw", input_format="raw")
    assert sufflux.Index("raw").document(0) is None


def test_both_strands():
    Path("x.fa").write_text(">a\nTTGATCAA\n")
    sufflux.build("x.fa")
    index = sufflux.Index("x.fa.sa5")
    assert index.count("gatc", both_strands=True) == 2
    assert index.locate("CAA", both_strands=True).tolist() == [0, 5]
    assert [one.strand for one in index.occurrences("CAA", both_strands=True)] == ["-", "+"]


def test_tokens_with_and_without_a_tokenizer(index):
    model = {"type": "WordLevel", "unk_token": "?", "vocab": {"?": 0, "to": 1, "be": 2}}
    tokenizer = {"version": "1.0", "pre_tokenizer": {"type": "WhitespaceSplit"}, "model": model}
    Path("words.json").write_text(json.dumps(tokenizer | {"added_tokens": []}))
    sufflux.build("a.jsonl", "tokens", tokenizer=Path("words.json"))
    words = sufflux.Index("tokens")
    assert words.count("to be") == words.count([1, 2]) == words.count(words.tokenize("to be")) == 2
    assert words.match("be to be", 2) == [(1, 3, 2)]
    assert words.document(5).text == "to be ? ? to be"

    np.save("ids.npy", np.array([70_000, 5, 0, 70_000, 6], dtype=np.uint32))
    sufflux.build("ids.npy", "ids", separator=0)
    ids = sufflux.Index("ids")
    assert ids.locate([70_000]).tolist() == [0, 3]
    assert ids.document(4).text.tolist() == [70_000, 6]
    with pytest.raises(ValueError, match="no tokenizer"):
        ids.count("to be")


@pytest.mark.parametrize("keywords", [{}, {"format": "npy"}, {"parts": True, "width": 7}])
def test_the_arrays_are_those_of_another_tool(keywords):
    text = bytes(random.Random(3).choices(b"ab", k=150_000))
    Path("x").write_bytes(text)
    sufflux.build("x", "array", lcp="lcp", **keywords)
    index = sufflux.Index("array")
    rows = divsufsort(text)
    for ours, theirs in [(index.array, rows), (index.lcp, np.roll(kasai(text, rows), 1))]:
        assert np.array_equal(np.asarray(ours), theirs)
        assert list(ours) == theirs.tolist()
        for key in [7, -1, np.int32(9), slice(5, 9), slice(9, 5), slice(None, None, -1), [3, -2]]:
            assert np.array_equal(ours[key], theirs[key])
        assert np.array_equal(ours[::9999], theirs[::9999])
    sufflux.build("x", "bare")
    assert sufflux.Index("bare").lcp is None


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_other_processes_take_an_index(index, method):
    os.chdir("/")
    with multiprocessing.get_context(method).Pool(2) as pool:
        assert pool.map(index.count, ["to", "t"]) == [2, 7]
        with pytest.raises(sufflux.Error, match="empty") as raised:
            pool.apply(index.count, [""])
    assert raised.value.kind == "usage"


def test_files_that_change_under_an_index_are_an_error(index):
    pickled = pickle.dumps(index)
    assert pickled == pickle.dumps(pickle.loads(pickled))
    Path("text").write_text("banana" * 9999)
    sufflux.build("text", "a.sa5", force=True)
    assert index.count("to be") == 2
    with pytest.raises(sufflux.Error, match="another text"):
        pickle.loads(pickled)

    index = sufflux.Index("a.sa5")
    Path("text").write_text("")
    with pytest.raises(sufflux.Error, match="has changed"):
        index.count("nan")


@pytest.mark.parametrize(
    ("call", "exception"),
    [
        (lambda index: sufflux.Index("missing"), FileNotFoundError),
        (lambda index: sufflux.Index("a.jsonl"), sufflux.Error),
        (lambda index: sufflux.Index("a\0b"), sufflux.Error),
        (lambda index: sufflux.Index(5), TypeError),
        (lambda index: index.count(5), TypeError),
        (lambda index: index.count(None), TypeError),
        (lambda index: index.count([1.5]), TypeError),
        (lambda index: index.count([[1]]), TypeError),
        (lambda index: index.count([256]), ValueError),
        (lambda index: index.count([-1]), ValueError),
        (lambda index: index.count([]), ValueError),
        (lambda index: index.count("\ud800"), ValueError),
        (lambda index: index.count("to be", both_strands=True), ValueError),
        (lambda index: index.count_each("to be"), TypeError),
        (lambda index: index.locate("t", limit=-1), ValueError),
        (lambda index: index.match("t", 0), ValueError),
        (lambda index: index.match("t", "9"), TypeError),
        (lambda index: index.document(len(index)), IndexError),
        (lambda index: index.document(-1), IndexError),
        (lambda index: index.text(5, 1 << 70), IndexError),
        (lambda index: index.array[len(index)], IndexError),
        (lambda index: index.array[[0, 1 << 40]], IndexError),
        (lambda index: index.array[1.5], TypeError),
        (lambda index: index.tokenize("t"), ValueError),
    ],
)
def test_a_bad_argument_is_an_exception(index, call, exception):
    with pytest.raises(exception):
        call(index)


def test_huge_numbers_are_no_limit(index):
    assert len(index.locate("t", limit=1 << 80)) == 7
    assert index.match("to be", 1 << 80) == []
    assert index.occurrences("or", context=1 << 80)[0].after == " not to be"
