"""Trains a small tokenizer of each shape, and saves the tokens that the Python package gives."""

import json
import random
from pathlib import Path

import numpy as np
from tokenizers import AddedToken, Regex, Tokenizer, models, normalizers, trainers
from tokenizers import pre_tokenizers as pre

CONTRACTIONS = r"(?i:'s|'t|'re|'ve|'m|'ll|'d)|"
SPACES = r"[\r\n]*|\s*[\r\n]+|\s+(?!\S)|\s+"
QWEN35 = CONTRACTIONS + r"[^\r\n\p{L}\p{N}]?[\p{L}\p{M}]+|\p{N}| ?[^\s\p{L}\p{M}\p{N}]+" + SPACES
BLOOM = " ?[^(\\s|[.,!?…。、।۔،])]+"  # noqa: RUF001
PARTS = ["the", "The", "'s", "12345", "7", "2024", "½", "x²", "café", "e\u0301", "東京", "день"]
PARTS += [" ", " ", " ", "  ", "\n", "\r\n", "\t", ",", "?!", "(", "\U0001f642", "<s>", "[M]", "▁"]
PARTS += ["\x01", "\u0301"]


def llama(digits):
    return CONTRACTIONS + r"[^\r\n\p{L}\p{N}]?\p{L}+|" + digits + r"| ?[^\s\p{L}\p{N}]+" + SPACES


def split(pattern):
    return pre.Split(Regex(pattern), "isolated")


def as_bytes(prefix=False, regex=False):
    return pre.ByteLevel(add_prefix_space=prefix, use_regex=regex)


def first():
    return pre.Metaspace(prepend_scheme="first")


FALCON = [pre.Punctuation("contiguous"), as_bytes(regex=True), pre.Digits(), split("[0-9]" * 3)]
SHAPES = {
    "qwen": ("bpe", [split(QWEN35), as_bytes()]),
    "bloom": ("bpe", [split(BLOOM), as_bytes()]),
    "falcon": ("bpe", FALCON),
    "prefix": ("bpe", [as_bytes(prefix=True, regex=True)]),
    "three-digits": ("bpe", [split(llama(r"\p{N}{1,3}")), as_bytes()]),
    "two-digits": ("bpe", [split(llama(r"\p{N}{1,2}")), as_bytes()]),
    "all-digits": ("bpe", [split(llama(r"\p{N}+")), as_bytes()]),
    "inverted": ("bpe", [pre.Split(Regex(llama(r"\p{N}+")), "removed", invert=True), as_bytes()]),
    "nested": ("bpe", [pre.Sequence([pre.Digits(), pre.Punctuation()]), as_bytes()]),
    "prefix-on-words": ("bpe", [pre.Digits(True), as_bytes(prefix=True, regex=True)]),
    "split-bytes": ("bpe", [as_bytes(regex=True), pre.Punctuation()]),
    "unigram-of-bytes": ("unigram", [as_bytes(prefix=True, regex=True)]),
    "pieces-of-bytes": ("wordpiece", [as_bytes(regex=True)]),
    "metaspace-and-prefix": ("bpe", [pre.Metaspace(), as_bytes(prefix=True)]),
    "late-metaspace": ("unigram", [pre.Punctuation(), pre.Metaspace()]),
    "first-metaspace": ("bpe", [pre.WhitespaceSplit(), first()]),
    "first-after-bytes": ("bpe", [as_bytes(prefix=True), pre.Punctuation(), first()]),
    "first-stripped": ("bpe", [first()]),
    "first-filtered": ("bpe", [first()]),
    "first-replaced": ("bpe", [pre.Whitespace(), first()]),
    "first-expanded": ("bpe", [pre.Digits(True), first()]),
}
# These normalizers remove a text's first character, or make several words of it.
NORMALIZERS = {
    "first-stripped": [normalizers.Strip()],
    "first-filtered": [normalizers.NFD(), normalizers.StripAccents(), normalizers.Nmt()],
    "first-replaced": [normalizers.Replace(Regex(r"\s+"), "?!"), normalizers.Replace("(", "a,a")],
    "first-expanded": [normalizers.NFKC(), normalizers.Prepend("7")],
}
USUAL_NORMALIZERS = [normalizers.NFC(), normalizers.Lowercase()]
UNKNOWN = {"special_tokens": ["<unk>", "<s>"], "show_progress": False, "vocab_size": 400}


def trained(kind, normalizer_steps, steps, texts):
    if kind == "bpe":
        model = models.BPE(unk_token="<unk>")
        trainer = trainers.BpeTrainer(initial_alphabet=pre.ByteLevel.alphabet(), **UNKNOWN)
    elif kind == "unigram":
        model, trainer = models.Unigram(), trainers.UnigramTrainer(unk_token="<unk>", **UNKNOWN)
    else:
        model, trainer = models.WordPiece(unk_token="<unk>"), trainers.WordPieceTrainer(**UNKNOWN)
    tokenizer = Tokenizer(model)
    tokenizer.normalizer = normalizers.Sequence(normalizer_steps)
    # Training on whole words gives merges that cross the steps' splits, so a missed split shows.
    is_of_bytes = any(isinstance(step, pre.ByteLevel) for step in steps)
    tokenizer.pre_tokenizer = as_bytes(regex=True) if is_of_bytes else pre.Metaspace()
    tokenizer.train_from_iterator(texts, trainer)
    tokenizer.pre_tokenizer = pre.Sequence(steps) if len(steps) > 1 else steps[0]
    tokenizer.add_tokens([AddedToken("[M]", lstrip=True)])
    return tokenizer


rng = random.Random(1)
texts = ["".join(rng.choices(PARTS, k=rng.randrange(40))) for _ in range(300)]
Path("x.jsonl").write_text("".join(json.dumps({"text": text}) + "\n" for text in texts))
for name, (kind, steps) in SHAPES.items():
    trained(kind, NORMALIZERS.get(name, USUAL_NORMALIZERS), steps, texts).save(f"{name}.json")
    # A unigram model that was just trained can break a tie differently from its saved file.
    tokenizer = Tokenizer.from_file(f"{name}.json")
    tokens = [[*tokenizer.encode(text, add_special_tokens=False).ids, 0xFFFF] for text in texts]
    np.concatenate(tokens).astype("<u2").tofile(f"{name}.expected")
    print(name)
