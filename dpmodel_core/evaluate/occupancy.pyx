"""Where a policy spends its time: the transposed solves, from the start downwards."""

import numpy as np

from libc.stdint cimport int32_t, int64_t

from dpmodel_core.base.runtime cimport poll
from dpmodel_core.evaluate.blocks cimport Block
from dpmodel_core.evaluate.expansion cimport Expansion
from dpmodel_core.linear.class_solver cimport solve_transposed
from dpmodel_core.model.classes cimport Classes
from dpmodel_core.model.process cimport Arrays
from dpmodel_core.model.transitions cimport add_row


def occupancy(
    Expansion expansion not None, const double[::1] start not None, const double[::1] guess=None,
    double accuracy=0,
):
    """Return the weight that ends in each class, and the time in each state: a recurrent state's
    share of its class, or the visits to a transient one. `start` is the weight on each at first.

    An iteration begins at the times `guess`. With an `accuracy` it only cuts its residual by that.
    The expansion holds a policy of degree at most 1, with no discount. It is left without one.
    """
    cdef Classes classes = expansion.classes
    cdef const Arrays* a = &expansion.process.arrays
    if not expansion.ready or expansion.rho != 0 or classes.degree > 1:
        raise ValueError("this needs an undiscounted policy of degree at most 1")
    expansion.process.check_length(start.shape[0])
    if guess is not None:
        expansion.process.check_length(guess.shape[0])
    expansion.ready = False  # a class may change its route
    cdef double[::1] arrivals = np.array(start), times = np.zeros(a.n_states)
    cdef double[::1] chances = np.zeros(classes.count), x = np.empty(expansion.blocks.largest + 1)
    cdef double[::1] first = np.zeros(expansion.blocks.largest + 1)
    cdef int32_t c, m, n, n_blocks = expansion.blocks.count
    cdef int64_t pending = 0
    cdef const int32_t* states
    cdef bint recurrent
    cdef Block* block
    with nogil:
        for c in range(classes.count - 1, -1, -1):
            states, recurrent = &classes.members[classes.starts[c]], classes.is_recurrent[c]
            n = classes.starts[c + 1] - classes.starts[c]
            n_blocks -= n > 1
            block = expansion.blocks.blocks[n_blocks] if n > 1 else NULL
            for m in range(n):
                x[m] = arrivals[states[m]]
                chances[c] += x[m]
            if not recurrent and chances[c] == 0:
                continue
            if block != NULL:
                for m in range(n if guess is not None else 0):
                    first[m] = guess[states[m]]
                solve_transposed(&block.solver, &first[0], accuracy, &x[0])
            else:
                x[0] = 1 if recurrent else x[0] / classes.outflows[states[0]]
            for m in range(n):
                times[states[m]] = x[m]
                if not recurrent:  # what this adds within the class is never read again
                    add_row(&a.P, classes.rows[states[m]], x[m], &arrivals[0])
            chances[c] *= recurrent
            poll(&pending, 32 * <int64_t>n)
    return np.asarray(chances), np.asarray(times)
