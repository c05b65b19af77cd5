"""An error that is found while computing, and that learns its place on the way out."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, Protocol

from numpy.typing import NDArray

from dpmodel.syntax import Node


class Cases(Protocol):
    """What a fault needs of the frame in which it arose."""

    def explain(self, case: int) -> str: ...

    def origins_in(self, ancestor: Any) -> NDArray[Any]: ...


class Fault(Exception):
    """Something is wrong at `node`, in case number `case` of `frame`.

    Code that sees only arrays gives the message and the case. The innermost caller that knows
    the node and the frame adds them, and the driver words it all as a `ModelError`.
    """

    def __init__(self, message: str, case: int | None = None, hint: str | None = None) -> None:
        super().__init__(message)
        self.message = message
        self.case = case
        self.hint = hint
        self.node: Node | None = None
        self.frame: Cases | None = None
        self.after: str | None = None  # the pair that led nature to this state

    def at(self, node: Node, frame: Cases | None = None) -> "Fault":
        """Say where it happened, unless that is known."""
        if self.node is None:
            self.node, self.frame = node, frame
        return self


class Refusal(Fault):
    """The model passes a limit on work or memory."""


class Unsettled(Fault):
    """A value is not known yet: it needs a host's function, or a param that has no value."""


class Doubt(NamedTuple):
    """A value is as it was written, but hardly as it was meant."""

    message: str
    hint: str


def first(mask: NDArray[Any]) -> int:
    """Return the first case for which `mask` holds."""
    return int(mask.argmax())


@contextmanager
def blaming(node: Node, frame: Cases | None = None) -> Iterator[None]:
    """Give a place to any fault that has none."""
    try:
        yield
    except Fault as fault:
        fault.at(node, frame)
        raise


@contextmanager
def on_behalf_of(cases: NDArray[Any]) -> Iterator[None]:
    """Renumber the case of a fault that arises in arrays whose element `i` is for `cases[i]`."""
    try:
        yield
    except Fault as fault:
        if fault.node is None and fault.case is not None:
            fault.case = int(cases[fault.case])
        raise
