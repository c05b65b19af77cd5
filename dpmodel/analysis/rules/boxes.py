"""Boxes of states: a range of each number, and a set of each kind of label."""

from collections.abc import Iterator

import numpy as np

from dpmodel.analysis.grid import Grid, Mask, holds_labels
from dpmodel.system import Offsets

Box = list[Mask]  # for each axis, the ranks that are inside

_MOST_ORDERS = 4  # in which the axes of a box are widened


def members(grid: Grid, box: Box) -> Mask:
    """Mark the states in a box."""
    inside = np.ones(grid.n_states, dtype=bool)
    for allowed, ranks in zip(box, grid.ranks, strict=True):
        if not allowed.all():
            inside &= allowed[ranks]
    return inside


def widest_boxes(grid: Grid, seed: int, barred: Mask) -> Iterator[Box]:
    """Yield boxes round `seed` that hold no barred state and cannot be widened."""
    obstacles = [ranks[barred] for ranks in grid.ranks]
    axes = list(grid.axes)
    for first in range(max(1, min(len(axes), _MOST_ORDERS))):
        start = first * len(axes) // min(len(axes) or 1, _MOST_ORDERS)
        yield _widen(grid, seed, obstacles, axes[start:] + axes[:start])


def _widen(grid: Grid, seed: int, obstacles: list[Offsets], order: list[int]) -> Box:
    """Stretch the point `seed` as far as it goes along each axis in turn."""
    box: dict[int, Mask] = {}
    # An obstacle is in the way along an axis when it misses the box along no other.
    misses = [ranks != grid.ranks[axis][seed] for axis, ranks in enumerate(obstacles)]
    miss_count = np.sum(misses, axis=0, dtype=np.int16)
    for axis in order:
        miss_count -= misses[axis]
        free = np.ones(len(grid.values[axis]), dtype=bool)
        free[obstacles[axis][miss_count == 0]] = False
        if not holds_labels(grid.values[axis]):
            _keep_run(free, grid.ranks[axis][seed])
        box[axis] = free
        miss_count += ~free[obstacles[axis]]
    return [box[axis] for axis in grid.axes]


def _keep_run(free: Mask, place: int) -> None:
    """Clear all but the unbroken run through `place`."""
    for side in (free[place:], free[place::-1]):
        if not side.all():
            side[side.argmin() :] = False


def trimmed(grid: Grid, box: Box, states: Mask) -> Box:
    """Shrink a box round some of its states, but add no bound to an axis that has none."""
    result = []
    for values, ranks, allowed in zip(grid.values, grid.ranks, box, strict=True):
        used = allowed.copy()
        if not allowed.all():
            used[:] = False
            taken = ranks[states]
            used[taken if holds_labels(values) else slice(taken.min(), taken.max() + 1)] = True
        result.append(used)
    return result
