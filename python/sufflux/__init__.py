"""Suffix arrays of texts larger than memory.

`build` makes an index, and `Index` answers queries on it. `dups` finds and removes repeated
passages, `plan` estimates what a build needs, and `verify` checks any tool's array.

>>> import sufflux
>>> report = sufflux.build("corpus/", "corpus.sa5", memory="2GiB")
>>> sufflux.Index("corpus.sa5").count("to be")
"""

# The command imports this package too, and is to start at once. So each of these is imported when
# it is first asked for. `__init__.pyi` lists them for type checkers.
_MODULES = {
    "Array": "_array",
    "Document": "_document",
    "Duplicate": "_listener",
    "Error": "_errors",
    "Forecast": "_reports",
    "Index": "_index",
    "Occurrence": "_document",
    "Report": "_reports",
    "SuffluxWarning": "_errors",
    "Summary": "_reports",
    "__version__": "_native",
    "build": "_jobs",
    "dups": "_jobs",
    "plan": "_jobs",
    "verify": "_jobs",
}
__all__ = list(_MODULES)


def __getattr__(name: str) -> object:
    from importlib import import_module

    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(import_module(f".{_MODULES[name]}", __name__), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
