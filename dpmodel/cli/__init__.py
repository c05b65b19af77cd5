"""The command line: arguments in, text out."""

import sys
from collections.abc import Sequence
from contextlib import suppress

__all__ = ["main"]

_INTERRUPTED = 130  # as a shell reports SIGINT


def main(argv: Sequence[str] | None = None) -> int:
    """Run `dpmodel` with these arguments, or the process's own, and return the exit status."""
    try:
        # Imported here, since NumPy and SciPy take long enough to load for Ctrl-C to come first.
        from dpmodel.cli.running import run

        return run(sys.argv[1:] if argv is None else argv)
    except KeyboardInterrupt as interrupt:
        message = ["interrupted", *getattr(interrupt, "__notes__", ())]
    if sys.stderr is not None:
        with suppress(OSError):
            print("dpmodel:", "; ".join(message), file=sys.stderr, flush=True)
    return _INTERRUPTED
