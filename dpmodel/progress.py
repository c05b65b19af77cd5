"""What a long computation tells its host."""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Progress:
    """`done` of `total` steps of `stage` are over; `total` is None where it is not known."""

    stage: str
    done: int
    total: int | None = None


ProgressCallback = Callable[[Progress], object]
