"""The arrays of a decision process, checked once so that the kernels can trust them."""

cimport cython
from libc.math cimport INFINITY, fabs

from dpmodel_core.runtime cimport check_indices, check_pattern, check_starts


@cython.final
cdef class Process:
    """Holds on to the arrays, which must not change while it lives."""

    def __cinit__(
        self,
        const int64_t[::1] pair_starts not None,
        const double[::1] rewards not None,
        const int32_t[::1] pair_rows not None,
        const int64_t[::1] row_starts not None,
        const int32_t[::1] targets not None,
        const double[::1] weights not None,
        const double[::1] leaks not None,
    ):
        cdef Py_ssize_t s, n_states = pair_starts.shape[0] - 1
        if n_states < 1 or pair_rows.shape[0] != rewards.shape[0]:
            raise ValueError("there must be a state, and a row and a reward for each pair")
        if weights.shape[0] != targets.shape[0] or leaks.shape[0] != row_starts.shape[0] - 1:
            raise ValueError("there must be a weight for each target, and a leak for each row")
        check_starts(pair_starts, rewards.shape[0])
        for s in range(n_states):
            if pair_starts[s] == pair_starts[s + 1]:
                raise ValueError(f"state {s} has no pair")
        check_indices(pair_rows, leaks.shape[0])
        check_pattern(row_starts, targets, n_states)

        cdef const int32_t* all_targets = &targets[0] if targets.shape[0] else NULL
        cdef const double* all_weights = &weights[0] if weights.shape[0] else NULL
        self.owners = pair_starts, rewards, pair_rows, row_starts, targets, weights, leaks
        self.arrays = Arrays(
            <int32_t>n_states,
            <int32_t>leaks.shape[0],
            rewards.shape[0],
            &pair_starts[0],
            &rewards[0],
            &pair_rows[0],
            &row_starts[0],
            all_targets,
            all_weights,
            &leaks[0],
        )
        cdef double low, high
        find_range(all_weights, weights.shape[0], &low, &high)
        if low < 0:
            raise ValueError("a weight is negative")
        find_range(&rewards[0], rewards.shape[0], &low, &high)
        self.largest_reward = max(fabs(low), fabs(high))
        find_range(&leaks[0], leaks.shape[0], &low, &high)
        self.largest_sum = 1 - low
        self.stochastic = low == high == 0
        self.branching = low < 0

    cdef int check_policy(self, const int64_t[::1] pairs) except -1:
        cdef int32_t s
        self.check_length(pairs.shape[0])
        for s in range(self.arrays.n_states):
            if not self.arrays.pair_starts[s] <= pairs[s] < self.arrays.pair_starts[s + 1]:
                raise ValueError(f"pair {pairs[s]} does not belong to state {s}")
        return 0

    cdef int check_length(self, int64_t length) except -1:
        if length != self.arrays.n_states:
            raise ValueError(f"there are {length} entries for {self.arrays.n_states} states")
        return 0


cdef int find_range(const double* x, int64_t n, double* low, double* high) except -1:
    """Give the least interval that holds 0 and all of x, which must be finite."""
    cdef int64_t p
    cdef double least = 0, most = 0
    cdef bint finite = True
    for p in range(n):
        least, most = min(least, x[p]), max(most, x[p])
        finite &= fabs(x[p]) < INFINITY
    if not finite:
        raise ValueError("a reward, weight or leak is not finite")
    low[0], high[0] = least, most
    return 0
