"""Suffix arrays of texts larger than memory.

`build` makes an index, and `Index` answers queries on it. `dups` finds and removes repeated
passages, `plan` foretells a build, and `verify` checks any tool's array.

>>> import sufflux
>>> report = sufflux.build("corpus/", "corpus.sa5", memory="2GiB")
>>> sufflux.Index("corpus.sa5").count("to be")
"""

from ._array import Array
from ._document import Document, Occurrence
from ._errors import Error, SuffluxWarning
from ._index import Index
from ._jobs import build, dups, plan, verify
from ._listener import Duplicate
from ._native import __version__
from ._reports import Forecast, Report, Summary

__all__ = [
    "Array",
    "Document",
    "Duplicate",
    "Error",
    "Forecast",
    "Index",
    "Occurrence",
    "Report",
    "SuffluxWarning",
    "Summary",
    "__version__",
    "build",
    "dups",
    "plan",
    "verify",
]
