"""Passing on what a running job tells: its progress, its warnings and its ranges."""

import sys
import warnings
from collections.abc import Callable
from typing import NamedTuple

from ._document import decoded
from ._errors import SuffluxWarning

Progress = bool | Callable[[str, float], object] | None

# The stack level of the job's caller, seen from `warning`: past `_run` and the job's function.
_CALLERS_FRAME = 4


class Duplicate(NamedTuple):
    """A range that `dups` has found, as half-open positions of the text.

    In a collection, it begins at `offset` in the `document` of that name.
    """

    start: int
    end: int
    document: str | None
    offset: int | None


def _is_watched() -> bool:
    is_terminal = getattr(sys.stderr, "isatty", lambda: False)
    return "ipykernel" in sys.modules or is_terminal()


class Listener:
    def __init__(self, progress: Progress, on_range: Callable[[Duplicate], object] | None) -> None:
        if not (progress is None or isinstance(progress, bool) or callable(progress)):
            raise TypeError("progress is True, False, None or a function")
        if not (on_range is None or callable(on_range)):
            raise TypeError("on_range is a function")
        self._on_progress = progress if callable(progress) else None
        self._on_range = on_range
        self._draws = _is_watched() if progress is None else progress is True
        self._line = ""

    def progress(self, phase: str, fraction: float) -> None:
        if self._on_progress is not None:
            self._on_progress(phase, fraction)
        elif self._draws:
            self._draw(f"sufflux: {fraction:4.0%} {phase}")

    def notice(self, text: str) -> None:
        if self._draws:
            self.clear()
            print(f"sufflux: {text}", file=sys.stderr)

    def warning(self, text: str) -> None:
        self.clear()
        warnings.warn(text, SuffluxWarning, stacklevel=_CALLERS_FRAME)

    def ranges(self, ranges: list[tuple[int, int, tuple[bytes, int] | None]]) -> None:
        for start, end, document in ranges:
            name, offset = (decoded(document[0]), start - document[1]) if document else (None, None)
            if self._on_range is not None:
                self._on_range(Duplicate(start, end, name, offset))

    def clear(self) -> None:
        self._draw("")

    def _draw(self, line: str) -> None:
        if line != self._line:
            print(
                f"\r{line:{len(self._line)}}", end="" if line else "\r", file=sys.stderr, flush=True
            )
            self._line = line
