from ._array import Array as Array
from ._document import Document as Document
from ._document import Occurrence as Occurrence
from ._errors import Error as Error
from ._errors import SuffluxWarning as SuffluxWarning
from ._index import Index as Index
from ._jobs import build as build
from ._jobs import dups as dups
from ._jobs import plan as plan
from ._jobs import verify as verify
from ._listener import Duplicate as Duplicate
from ._native import __version__ as __version__
from ._reports import Forecast as Forecast
from ._reports import Report as Report
from ._reports import Summary as Summary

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
