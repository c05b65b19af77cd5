cimport cython
from libc.stdint cimport int32_t, int64_t

from dpmodel_core.runtime cimport prefetch


# The arrays of `dpmodel.system.System`, borrowed. Throughout the kernels s and t are states,
# k is a pair, i is a row, p is a position in a row, and c is a class.
cdef struct Arrays:
    int32_t n_states
    int32_t n_rows
    int64_t n_pairs
    const int64_t* pair_starts
    const double* rewards
    const int32_t* pair_rows
    const int64_t* row_starts
    const int32_t* targets
    const double* weights
    const double* leaks


@cython.final
cdef class Process:
    cdef Arrays arrays
    cdef object owners
    cdef readonly double largest_reward  # in magnitude
    cdef readonly double largest_sum  # of a row, and at least 1
    cdef readonly bint stochastic  # no row leaks or branches
    cdef readonly bint branching  # some row sums to more than 1

    cdef int check_policy(self, const int64_t[::1] pairs) except -1
    cdef int check_length(self, int64_t length) except -1


cdef inline double row_product(const Arrays* a, int32_t i, const double* values) noexcept nogil:
    cdef int64_t p
    cdef double total = 0
    for p in range(a.row_starts[i], a.row_starts[i + 1]):
        total += a.weights[p] * values[a.targets[p]]
    return total


cdef inline void prefetch_row(const Arrays* a, int32_t i) noexcept nogil:
    """A policy's rows lie far apart, where the processor does not look for them unasked."""
    cdef int64_t first = a.row_starts[i], end = a.row_starts[i + 1]
    if first < end:
        prefetch(a.targets + first)
        prefetch(a.targets + end - 1)
        prefetch(a.weights + first)
        prefetch(a.weights + end - 1)
