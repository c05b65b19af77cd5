import numpy as np
from numpy.typing import NDArray

from dpmodel_core.process import Process

class Classes:
    count: int
    degree: int
    n_recurrent: int
    def __init__(self, process: Process) -> None: ...
    def find(self, pairs: NDArray[np.int64]) -> None: ...
    def arrays(
        self,
    ) -> tuple[NDArray[np.int32], NDArray[np.int32], NDArray[np.bool_], NDArray[np.float64]]: ...
