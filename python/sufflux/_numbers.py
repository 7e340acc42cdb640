"""From the extension's bytes to NumPy's arrays, and back. NumPy is imported when it is needed."""

from __future__ import annotations

import operator
from typing import TYPE_CHECKING, Any, SupportsIndex

from ._errors import make

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

# More than any text has symbols.
UNLIMITED = 1 << 62


def as_int64(words: bytearray) -> NDArray[np.int64]:
    import numpy as np

    return np.frombuffer(words, dtype=np.int64)


def as_ids(symbols: bytes, symbol_bytes: int) -> NDArray[np.unsignedinteger[Any]]:
    import numpy as np

    return np.frombuffer(symbols, dtype=f"<u{symbol_bytes}").copy()


def integers(values: Any, expected: str) -> NDArray[np.integer[Any]]:
    """Converts a sequence of integers. Anything else is a `TypeError` that says `expected`."""
    import numpy as np

    array = np.asarray(values)
    if array.ndim == 1 and array.size == 0:
        return array.astype(np.int64)
    if array.ndim != 1 or array.dtype.kind not in "iu":
        raise TypeError(f"{expected}, and not this {type(values).__name__}")
    return array


def from_ids(ids: Any, symbol_bytes: int) -> bytes:
    array = integers(ids, "a pattern is a str, bytes or a sequence of token ids")
    bits = 8 * symbol_bytes
    for extreme in (int(array.min()), int(array.max())) if array.size else ():
        if not 0 <= extreme < 1 << bits:
            raise make("usage", f"{extreme} is no id of a {bits}-bit token")
    return array.astype(f"<u{symbol_bytes}").tobytes()


def at_least(least: int, name: str, value: SupportsIndex) -> int:
    number = operator.index(value)
    if number < least:
        raise make("usage", f"{name} is at least {least}, and not {number}")
    return min(number, UNLIMITED)
