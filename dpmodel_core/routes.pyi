from typing import Literal

import numpy as np
from numpy.typing import NDArray

_Vector = NDArray[np.float64]
_Route = Literal["rook", "dissection", "krylov"]

class Planner:
    """Keeps orderings from one `PreparedClass` to the next."""

    @property
    def orderings(self) -> int: ...

class PreparedClass:
    """An irreducible class with the matrix `A = diag(outflow + rates e) - rates`."""

    def __init__(
        self,
        starts: NDArray[np.int64],
        indices: NDArray[np.int32],
        rates: _Vector,
        outflow: _Vector,
        *,
        route: _Route | None = None,
        guess: int | None = None,
        planner: Planner | None = None,
        threads: int = 1,
    ) -> None: ...
    @property
    def route(self) -> _Route: ...
    @property
    def anchor(self) -> int: ...
    @property
    def entries(self) -> int: ...
    @property
    def work(self) -> int: ...
    @property
    def factorings(self) -> int: ...
    @property
    def iterations(self) -> int: ...
    def solve(
        self, b: _Vector, *, guess: _Vector | None = None
    ) -> tuple[_Vector, float, tuple[float, float] | None]: ...
    def stationary(self) -> _Vector: ...
    def visits(self, entering: _Vector) -> _Vector: ...
