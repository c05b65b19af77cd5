import numpy as np
from numpy.typing import NDArray

class Coefficient:
    order: int
    largest: float
    def __init__(self, n_states: int) -> None: ...
    @property
    def exponent(self) -> int: ...
    def stored(self) -> NDArray[np.float64]: ...
