"""An index's arrays, which may be far larger than memory."""

from __future__ import annotations

import operator
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, SupportsIndex, overload

from ._numbers import as_int64, integers

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import DTypeLike, NDArray

    from ._index import Index

# How many rows an iterator reads at a time.
_BLOCK_ROWS = 1 << 16


class Array:
    """The suffix array or the LCP array, in any format, read as it is asked for.

    A row gives an `int`. A slice, or a sequence of rows, gives a NumPy array of `int64`, and
    `numpy.asarray` reads all.
    """

    def __init__(self, index: Index, *, is_lcp: bool) -> None:
        self._index = index
        self._is_lcp = is_lcp

    def __len__(self) -> int:
        return len(self._index)

    @overload
    def __getitem__(self, rows: slice | Sequence[int] | NDArray[Any]) -> NDArray[np.int64]: ...  # type: ignore[overload-overlap]

    @overload
    def __getitem__(self, rows: SupportsIndex) -> int: ...

    def __getitem__(self, rows: Any) -> NDArray[np.int64] | int:
        import numpy as np

        if isinstance(rows, slice):
            rows = range(len(self))[rows]
            if rows.step == 1:
                return self._read(rows.start, len(rows))
            if rows.step == -1:
                return self._read(rows.stop + 1, len(rows))[::-1]
        elif np.ndim(rows) == 0:
            return self._entry(rows)
        else:
            rows = integers(rows, "rows are integers")
        return np.fromiter(map(self._entry, rows), dtype=np.int64, count=len(rows))

    def __iter__(self) -> Iterator[int]:
        for start in range(0, len(self), _BLOCK_ROWS):
            yield from self[start : start + _BLOCK_ROWS].tolist()

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        if copy is False:
            raise ValueError("the entries must be copied from their file")
        return self[:] if dtype is None else self[:].astype(dtype, copy=False)

    def __repr__(self) -> str:
        return f"{self._index!r}.{'lcp' if self._is_lcp else 'array'}"

    def _entry(self, given: SupportsIndex) -> int:
        row = operator.index(given)
        if not -len(self) <= row < len(self):
            raise IndexError(f"the array has {len(self)} rows, and so no row {row}")
        return int(self._read(row % len(self), 1)[0])

    def _read(self, first_row: int, count: int) -> NDArray[np.int64]:
        return as_int64(self._index._native.entries(self._is_lcp, first_row, count))
