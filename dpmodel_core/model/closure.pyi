import numpy as np
from numpy.typing import NDArray

from dpmodel_core.model.process import Process

def small_closure(
    process: Process, pairs: NDArray[np.int64], seeds: NDArray[np.int32], limit: int
) -> NDArray[np.bool_] | None: ...
def nearest_states(process: Process, seeds: NDArray[np.int32], limit: int) -> NDArray[np.int32]: ...
