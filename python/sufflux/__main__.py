"""The `sufflux` command. It imports no NumPy, since the interpreter's memory counts as its own."""

import signal
import sys

from ._native import run_command


def main() -> None:
    # Python's handler would only note the signal, for code that never runs.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    sys.exit(run_command(["sufflux", *sys.argv[1:]]))


if __name__ == "__main__":
    main()
