"""Byte counts as people write them."""

import re

KIB = 1 << 10
MIB = 1 << 20


def size(spelling: str) -> int:
    """Parses `64MiB`, `64mi`, `1.5G`, `2GB` or plain bytes; only an `i` makes a unit binary."""
    match = re.fullmatch(r"(\d+(?:\.\d+)?) ?(?:([kmgt])(i?))?b?", spelling.lower())
    if not match:
        raise ValueError(spelling)
    number, unit, binary = match.groups()
    power = "kmgt".index(unit) + 1 if unit else 0
    return int(float(number) * (1024 if binary else 1000) ** power)
