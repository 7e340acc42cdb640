"""Queries on an index."""

from __future__ import annotations

import operator
import os
import pathlib
import warnings
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import TYPE_CHECKING, Any, SupportsIndex

from . import _native
from ._array import Array
from ._document import Document, Occurrence, decoded, encoded
from ._errors import SuffluxWarning, make
from ._numbers import UNLIMITED, as_ids, as_int64, at_least, from_ids

if TYPE_CHECKING:
    from typing import TypeAlias

    import numpy as np
    from numpy.typing import NDArray

    from ._paths import Path

    Pattern: TypeAlias = str | bytes | bytearray | Sequence[int] | NDArray[np.integer[Any]]

# How many patterns `count_each` holds at a time.
_PATTERNS_AT_ONCE = 1 << 16


class Index:
    """A suffix array with its text, ready for queries. Opening one reads next to nothing.

    Positions, offsets and lengths count symbols: bytes of UTF-8, or tokens. A pattern is a `str`,
    which is encoded or tokenized as the text was, a sequence of token ids, or the `bytes` of its
    symbols. It is folded to upper case if the text was, and never spans two documents.

    Queries release the interpreter's lock, so threads can ask at once. A pickled index is its path
    and its text's checksum, and opens the files again.

    Attributes:
        path: The array's absolute path.
    """

    def __init__(self, path: Path) -> None:
        """Opens the array at `path`, with the side files that its build wrote.

        Raises:
            Error: If a file is missing or damaged, or the files do not belong together.
        """
        self.path = str(pathlib.Path(os.fsdecode(path)).absolute())
        self._native = _native.Index(self.path)

    def __len__(self) -> int:
        """The number of symbols in the text, which is also the number of rows."""
        return self._native.len

    def __repr__(self) -> str:
        return f"Index({self.path!r})"

    def __getstate__(self) -> dict[str, Any]:
        others = {name: value for name, value in vars(self).items() if name != "_native"}
        return others | {"text_checksum": self._native.text_checksum}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._native = _native.Index(self.path)
        if vars(self).pop("text_checksum") != self._native.text_checksum:
            raise make("mismatch", f"{self.path!r} is now the index of another text")

    @property
    def symbol_bytes(self) -> int:
        """The bytes of a symbol: 1, or 2 or 4 for tokens."""
        return self._native.symbol_bytes

    @property
    def array(self) -> Array:
        """The suffix array: the positions of the suffixes, in their order."""
        return Array(self, is_lcp=False)

    @property
    def lcp(self) -> Array | None:
        """The LCP array, if the build had `lcp`.

        Each entry is the length of the prefix that a row shares with the row before it.
        """
        return Array(self, is_lcp=True) if self._native.has_lcp else None

    def count(self, pattern: Pattern, *, both_strands: bool = False) -> int:
        """How often a pattern occurs.

        With `both_strands`, its reverse complement counts too, and so a palindrome twice.
        """
        return self._native.count(self._pattern(pattern), both_strands)

    def count_each(
        self, patterns: Iterable[Pattern], *, both_strands: bool = False
    ) -> NDArray[np.int64]:
        """How often each pattern occurs, on all cores and with many reads in flight."""
        if isinstance(patterns, str | bytes):
            raise TypeError("count_each takes several patterns, and count takes one")
        rest = map(self._pattern, patterns)
        counts = bytearray()
        while batch := list(islice(rest, _PATTERNS_AT_ONCE)):
            counts += self._native.count_each(batch, both_strands)
        return as_int64(counts)

    def rows(self, pattern: Pattern) -> range:
        """The rows of `array` whose suffixes begin with a pattern."""
        return range(*self._native.rows(self._pattern(pattern)))

    def locate(
        self, pattern: Pattern, limit: int | None = None, *, both_strands: bool = False
    ) -> NDArray[np.int64]:
        """The positions where a pattern occurs, ascending: all of them, or the first `limit`."""
        positions = self._locate(self._pattern(pattern), limit, both_strands)
        positions >>= 1
        return positions

    def occurrences(
        self,
        pattern: Pattern,
        limit: int | None = None,
        *,
        both_strands: bool = False,
        context: int = 0,
    ) -> list[Occurrence]:
        """Like `locate`, with each strand, document, and `context` symbols on either side."""
        symbols = self._pattern(pattern)
        context = at_least(0, "context", context)
        found = []
        for doubled in self._locate(symbols, limit, both_strands).tolist():
            start, is_reverse = divmod(doubled, 2)
            end = start + len(symbols) // self.symbol_bytes
            first, last = self._native.context(start, end, context)
            before, after = self.text(first, start), self.text(end, last)
            document = self.document(start)
            found.append(Occurrence(start, "-" if is_reverse else "+", document, before, after))
        return found

    def match(
        self, query: Pattern, min_length: int, *, both_strands: bool = False
    ) -> list[tuple[int, int, int]]:
        """The maximal matches of a query, as `(start, end, count)`, by their starts.

        Each is a stretch of at least `min_length` symbols that occurs within a document, and lies
        in no longer such stretch. For a `str`, `start` and `end` count its bytes or its tokens.
        """
        min_length = at_least(1, "min_length", min_length)
        return self._native.matches(self._symbols(query), min_length, both_strands)

    def document(self, position: SupportsIndex) -> Document | None:
        """The document that holds a position, or `None` if the text is no collection."""
        position = operator.index(position)
        if not 0 <= position < len(self):
            raise IndexError(f"the text has {len(self)} symbols, and so no position {position}")
        span = self._native.document_span(position)
        if span is None:
            return None
        name = self._native.document_name(position)
        return Document(self, None if name is None else decoded(name), span, position - span[0])

    def documents(self, name: str | bytes) -> list[Document]:
        """All documents of a name, in the order of the text. It reads all names."""
        starts = self._native.starts_of_named(encoded(name) if isinstance(name, str) else name)
        return [document for document in map(self.document, starts) if document]

    def text(self, start: SupportsIndex, end: SupportsIndex) -> Any:
        """The text between two positions, as a `str`; for tokens with no tokenizer, their ids.

        A byte that is not UTF-8 becomes a lone surrogate, so the result is a pattern again.
        """
        start, end = self._span(start, end)
        if self.symbol_bytes == 1:
            return decoded(self._native.text(start, end))
        if self._native.has_tokenizer:
            return self._native.detokenize(start, end)
        return self.symbols(start, end)

    def symbols(self, start: SupportsIndex, end: SupportsIndex) -> NDArray[np.unsignedinteger[Any]]:
        """The bytes or the token ids between two positions."""
        return as_ids(self._native.text(*self._span(start, end)), self.symbol_bytes)

    def tokenize(self, text: str) -> NDArray[np.unsignedinteger[Any]]:
        """The ids of a text's tokens, by the tokenizer that the index keeps."""
        return as_ids(self._native.tokenize(text), self.symbol_bytes)

    def _span(self, start: SupportsIndex, end: SupportsIndex) -> tuple[int, int]:
        start, end = operator.index(start), operator.index(end)
        if not 0 <= start <= end <= len(self):
            raise IndexError(f"the text has {len(self)} symbols, and so none from {start} to {end}")
        return start, end

    def _source(self, position: int) -> str | None:
        file = self._native.source(position)
        if file is None and (missing := self._native.missing_sources):
            message = f"{missing!r} is missing, so the documents' files are left out"
            # The warning points at the caller of `Document.file`, past the property's cache.
            warnings.warn(message, SuffluxWarning, stacklevel=4)
        return file

    def _locate(self, symbols: bytes, limit: int | None, both_strands: bool) -> NDArray[np.int64]:
        limit = UNLIMITED if limit is None else at_least(0, "limit", limit)
        return as_int64(self._native.locate(symbols, limit, both_strands))

    def _symbols(self, given: Pattern) -> bytes:
        if isinstance(given, str):
            return encoded(given) if self.symbol_bytes == 1 else self._native.tokenize(given)
        if isinstance(given, bytes | bytearray):
            return bytes(given)
        return from_ids(given, self.symbol_bytes)

    def _pattern(self, given: Pattern) -> bytes:
        if symbols := self._symbols(given):
            return symbols
        raise make("usage", "a pattern is empty")
