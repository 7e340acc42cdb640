"""Paths as the jobs take them, and telling paths from documents."""

import os
import re
from collections.abc import Iterable

Path = str | bytes | os.PathLike[str] | os.PathLike[bytes]
Paths = Path | Iterable[Path]

# A string of this form is never taken for a document, so a mistyped path is an error and no clean
# bill of health: one word of under 31 characters or with a dot or a slash, or one line that ends in
# an extension or a slash. A longer word may be a read of DNA.
_LIKE_A_PATH = re.compile(r"\S{,30}|\S*[./]\S*|[^\n]*(\.[a-z][a-z0-9]{1,6}|/)")


def paths_or_texts(given: Paths) -> tuple[list[Path], list[str]]:
    """Returns `given` as the first list if it is paths, and as the second if it is documents."""
    if isinstance(given, (str, bytes, os.PathLike)):
        return [given], []
    items = list(given)
    # `pathlib` would raise an error for a string that is too long for a path.
    texts = [item for item in items if isinstance(item, str) and not os.path.lexists(item)]
    are_texts = len(texts) == len(items) and not all(map(_LIKE_A_PATH.fullmatch, texts))
    return ([], texts) if are_texts else (items, [])
