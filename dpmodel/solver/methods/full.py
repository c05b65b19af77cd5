"""FULL (section 6): one LU of all the orders of a class together.

The paper gives that LU no guidance, and it then fails on a recurrent class, whose system is
singular. Here the redundant row and column are dropped first, as in (3.7). Any state's will do,
since every cofactor of an irreducible Q is nonzero.
"""

import numpy as np
import scipy.sparse as sp

from dpmodel.solver.methods.factors import Factorize
from dpmodel.system import Floats


def window_matrix(Q: sp.csr_array, n_orders: int) -> sp.csr_array:
    """Return the block bidiagonal matrix of (3.3)."""
    n = Q.shape[0]
    blocks = sp.kron(sp.eye_array(n_orders), Q, format="csr")
    return sp.csr_array(blocks - sp.eye_array(n * n_orders, k=-n))


def solve_window(
    Q: sp.csr_array, b: Floats, recurrent: bool, factorize: Factorize
) -> tuple[Floats, int]:
    """Return the window's solution, and Q's rank less the singularities that the LU found."""
    dropped = int(recurrent)  # the first equation, and the last unknown
    size = b.size - dropped
    factors = factorize(window_matrix(Q, len(b))[dropped:, :size])
    v = np.zeros(b.size)
    v[:size] = factors.solve(b.ravel()[dropped:])
    return v.reshape(b.shape), max(Q.shape[0] - dropped - (size - factors.rank), 0)
