import numpy as np
from numpy.typing import NDArray

from dpmodel_core.expansion import Expansion

def occupancy(
    expansion: Expansion, start: int
) -> tuple[NDArray[np.float64], NDArray[np.float64]]: ...
