"""Run one command, and turn whatever ends it into a message and an exit status."""

import os
import re
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from dpmodel.cli.arguments import parse_arguments
from dpmodel.cli.output import abandon_stdout, flush_stdout, tell
from dpmodel.cli.progress import ProgressLine
from dpmodel.errors import ModelError, SolveError, SolveWarning
from dpmodel.solver.options import LIFTING

_DONE, _FAILED = 0, 1  # argparse itself ends a bad call with 2
_DEBUG = "DPMODEL_TRACEBACK"


def run(argv: Sequence[str]) -> int:
    """Return the exit status. Only Ctrl-C is left to the caller."""
    try:
        status = _parse_and_run(argv)
        flush_stdout()
    except BrokenPipeError:  # the reader has all that it wants
        abandon_stdout()
        return _DONE
    except Exception as error:
        if os.environ.get(_DEBUG):
            raise
        tell(_message(error))
        return _FAILED
    return status


def _parse_and_run(argv: Sequence[str]) -> int:
    try:
        arguments = parse_arguments(argv)
    except SystemExit as end:  # after --help, --version or a bad call
        return int(end.code or _DONE)
    with _telling_warnings(), ProgressLine(sys.stderr) as progress:
        arguments.run(arguments, progress)
    return _DONE


@contextmanager
def _telling_warnings() -> Iterator[None]:
    """Keep warnings for the end, where they are seen, and leave out Python's source lines."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SolveWarning)
        try:
            yield
        finally:
            for text in dict.fromkeys(str(warning.message) for warning in caught):
                names_its_line = re.match(r"[^;]*:\d+:\d+: warning: ", text)
                tell(text if names_its_line else f"dpmodel: warning: {text}")


def _message(error: Exception) -> str:
    text = str(error).replace(LIFTING, "--subject-to none lifts the model's own")
    if isinstance(error, ModelError) and ": error: " in text.partition("\n")[0]:
        return text  # it names its file and line
    if isinstance(error, MemoryError):
        text = f"out of memory{f' ({text})' if text else ''}; try a smaller model, or --reachable"
    elif isinstance(error, OSError):
        text = error.strerror or text
        text = text if error.filename is None else f"{error.filename}: {text}"
    elif not isinstance(error, ModelError | SolveError | ImportError):
        text = (
            f"a fault in dpmodel itself ({type(error).__name__}: {text}); "
            f"set {_DEBUG}=1 to see where"
        )
    return f"dpmodel: error: {text}"
