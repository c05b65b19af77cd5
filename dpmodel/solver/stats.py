"""The record of how an answer was found."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class ClassStats:
    """The classes of the final policy that are of one kind and took one method."""

    recurrent: bool
    method: str
    count: int
    states: int  # in all of them
    largest: int


@dataclass(frozen=True)
class Stats:
    """What a solve or an evaluation did.

    `residuals[j]` is the largest entry of `r^j + Q v^j - v^(j-1)`, relative to the largest of its
    terms. `work` counts multiply-adds in factors, and `fill` is the most entries that the factors
    of one policy held. `times` are seconds, by phase.
    """

    policies: int = 0
    orders: int = 0
    classes: tuple[ClassStats, ...] = ()
    residuals: dict[int, float] = field(default_factory=dict)
    factorizations: int = 0
    work: int = 0
    fill: int = 0
    times: dict[str, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
