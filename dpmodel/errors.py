"""What dpmodel raises and warns of."""

from importlib import import_module
from types import ModuleType


class ModelError(ValueError):
    """Bad input. `line` and `column` count from 1, and are None unless it comes from text."""

    def __init__(self, message: str, line: int | None = None, column: int | None = None) -> None:
        super().__init__(message)
        self.line = line
        self.column = column


class SolveError(RuntimeError):
    """A well-formed system that cannot be solved."""


class SolveWarning(UserWarning):
    """The search ended before it had established all that was asked."""


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        package = "python-flint" if extra == "exact" else module.partition(".")[0]
        raise ImportError(
            f"this needs {package}, which comes with the '{extra}' extra: run "
            f"pip install {package}, or in dpmodel's source folder pip install '.[{extra}]'"
        ) from error
