"""The states as points on a grid, with one axis for each variable."""

import numpy as np
from numpy.typing import NDArray

from dpmodel.names import Column, StateNames
from dpmodel.system import Offsets

Mask = NDArray[np.bool_]


class Grid:
    """Along `axis`, state `s` stands at `values[axis][ranks[axis][s]]`.

    Numbers rise along an axis, and labels keep their declared order. Not every point is a state.
    """

    def __init__(self, names: StateNames) -> None:
        self.n_states = len(names)
        self.names = [variable.name for variable in names.variables]
        self.values: list[Column] = []
        self.ranks: list[Offsets] = []
        for variable, positions in zip(names.variables, names.positions(), strict=True):
            values = variable.values
            if not holds_labels(values) and (values[1:] < values[:-1]).any():
                order = np.argsort(values)
                values, positions = values[order], np.argsort(order)[positions]
            self.values.append(values)
            self.ranks.append(positions)

    @property
    def axes(self) -> range:
        return range(len(self.names))

    @property
    def numeric_axes(self) -> list[int]:
        return [axis for axis in self.axes if not holds_labels(self.values[axis])]

    def coordinates(self, axis: int, states: Offsets) -> Column:
        """Return one variable's value in these states."""
        return self.values[axis][self.ranks[axis][states]]


def holds_labels(column: Column) -> bool:
    """Tell labels from numbers."""
    return column.dtype.kind == "U"
