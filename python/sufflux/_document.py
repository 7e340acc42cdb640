"""Documents and occurrences, as an index gives them."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

if TYPE_CHECKING:
    from ._index import Index


def decoded(data: bytes) -> str:
    """Decodes UTF-8. An invalid byte becomes a lone surrogate, as in a file's name."""
    return data.decode(errors="surrogateescape")


def encoded(text: str) -> bytes:
    return text.encode(errors="surrogateescape")


class Document:
    """One document of a collection.

    Attributes:
        name: Its name in the input. In infini-gram's index it is `None`.
        start: The position of its first symbol in the text.
        end: The position after its last, without any separator.
        offset: The offset in the document of the position that was asked for.
    """

    def __init__(self, index: Index, name: str | None, span: tuple[int, int], offset: int) -> None:
        self._index = index
        self.name = name
        self.start, self.end = span
        self.offset = offset

    @cached_property
    def text(self) -> Any:
        """The document's text, as `Index.text` gives it. It is read on first use."""
        return self._index.text(self.start, self.end)

    @cached_property
    def file(self) -> str | None:
        """The input that it came from, if the index records that."""
        return self._index._source(self.start)

    def __repr__(self) -> str:
        return (
            f"Document(name={self.name!r}, start={self.start}, end={self.end}, "
            f"offset={self.offset})"
        )


class Occurrence(NamedTuple):
    """Where a pattern is.

    Attributes:
        position: The position of its first symbol in the text, on either strand.
        strand: `-` if the text has the pattern's reverse complement there.
        document: The document that holds it, in a collection.
        before: The context before it, as `Index.text` gives it.
        after: The context after it.
    """

    position: int
    strand: Literal["+", "-"]
    document: Document | None
    before: Any
    after: Any
