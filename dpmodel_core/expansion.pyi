import numpy as np
from numpy.typing import NDArray

from dpmodel_core.blocks import Blocks
from dpmodel_core.classes import Classes
from dpmodel_core.coefficient import Coefficient
from dpmodel_core.process import Process

class Expansion:
    classes: Classes
    blocks: Blocks
    degree: int
    order: int
    shortened: bool
    coarse: bool
    reward_exponent: int
    reward_scale: float
    rho: float
    def __init__(self, process: Process, negate: bool, threads: int) -> None: ...
    def suggest(self, guess: NDArray[np.float64]) -> None: ...
    def set_policy(self, pairs: NDArray[np.int64], rho: float = 0) -> None: ...
    def advance(self) -> Coefficient: ...
