import numpy as np
from numpy.typing import NDArray

from dpmodel_core.evaluate.expansion import Expansion

def occupancy(
    expansion: Expansion,
    start: NDArray[np.float64],
    guess: NDArray[np.float64] | None = None,
    accuracy: float = 0,
) -> tuple[NDArray[np.float64], NDArray[np.float64]]: ...
