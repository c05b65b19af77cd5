"""Where a policy spends the long run: the transposed solves, from the start downwards."""

import numpy as np

from libc.stdint cimport int32_t, int64_t

from dpmodel_core.blocks cimport Block
from dpmodel_core.class_solver cimport count_visits, stationary
from dpmodel_core.classes cimport Classes
from dpmodel_core.expansion cimport Expansion
from dpmodel_core.process cimport Arrays
from dpmodel_core.runtime cimport poll


def occupancy(Expansion expansion not None, int32_t start):
    """Return the weight that ends in each class, and each recurrent state's share of its class.

    The expansion holds a policy of degree at most 1, with no discount. It is left without one.
    """
    cdef Classes classes = expansion.classes
    cdef const Arrays* a = &expansion.process.arrays
    if not expansion.ready or expansion.rho != 0 or classes.degree > 1:
        raise ValueError("this needs an undiscounted policy of degree at most 1")
    if not 0 <= start < a.n_states:
        raise ValueError(f"there is no state {start}")
    expansion.ready = False  # a class may change its route
    cdef double[::1] arrivals = np.zeros(a.n_states), shares = np.zeros(a.n_states)
    cdef double[::1] chances = np.zeros(classes.count), x = np.empty(expansion.blocks.largest + 1)
    cdef int32_t c, m, n, n_blocks = expansion.blocks.count
    cdef int64_t pending = 0
    cdef const int32_t* states
    cdef Block* block
    arrivals[start] = 1
    with nogil:
        for c in range(classes.count - 1, -1, -1):
            states = &classes.members[classes.starts[c]]
            n = classes.starts[c + 1] - classes.starts[c]
            n_blocks -= n > 1
            block = expansion.blocks.blocks[n_blocks] if n > 1 else NULL
            for m in range(n):
                x[m] = arrivals[states[m]]
                chances[c] += x[m]
            if classes.is_recurrent[c]:
                x[0] = 1
                if block != NULL:
                    stationary(&block.solver, &block.generator, &x[0])
                for m in range(n):
                    shares[states[m]] = x[m]
            elif chances[c] > 0:
                chances[c] = 0
                if block != NULL:
                    count_visits(&block.solver, &block.generator, &x[0])
                else:
                    x[0] /= classes.outflows[states[0]]
                for m in range(n):
                    send_on(a, classes.rows[states[m]], x[m], &arrivals[0])
            poll(&pending, 32 * <int64_t>n)
    return np.asarray(chances), np.asarray(shares)


cdef inline void send_on(
    const Arrays* a, int32_t i, double visits, double* arrivals
) noexcept nogil:
    """What this adds within the state's own class is never read again."""
    cdef int64_t p
    for p in range(a.row_starts[i], a.row_starts[i + 1]):
        arrivals[a.targets[p]] += visits * a.weights[p]
