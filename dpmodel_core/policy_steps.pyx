"""Steps of value iteration under a fixed policy."""

import numpy as np

cimport cython
from cython.parallel cimport prange
from libc.stdint cimport int32_t, int64_t

from dpmodel_core.process cimport Arrays, Process, prefetch_row, row_product
from dpmodel_core.runtime cimport check_signals, team_size

cdef enum:
    LOOK_AHEAD = 8  # rows fetched early
    STALE_SHARE = 16  # the copy is renewed when one state in this many has another pair


@cython.final
cdef class PolicySteps:
    """Keeps a recent policy's rows side by side, where the steps find them in the cache."""

    cdef Process process
    cdef int threads
    cdef int64_t[::1] copied  # the pair whose row each state has in the copy
    cdef int64_t[::1] starts
    cdef int32_t[::1] targets
    cdef double[::1] weights

    def __cinit__(self, Process process not None, int threads):
        self.process, self.threads = process, threads
        self.copied = np.full(process.arrays.n_states, -1, np.int64)
        self.starts = np.zeros(process.arrays.n_states + 1, np.int64)

    def take(
        self,
        double reward_scale,
        double discount,
        const double[::1] values not None,
        const int64_t[::1] pairs not None,
        int64_t count,
    ):
        """Return what `count` steps of values <- reward_scale r + discount P values lead to."""
        self.process.check_length(values.shape[0])
        self.process.check_policy(pairs)
        cdef const Arrays* a = &self.process.arrays
        cdef int32_t s, n = a.n_states
        cdef double[::1] earned = np.empty(n), last = np.array(values), fresh = np.empty(n)
        cdef int64_t stale = 0
        for s in range(n):
            earned[s] = reward_scale * a.rewards[pairs[s]]
            stale += pairs[s] != self.copied[s]
        if stale * STALE_SHARE >= n:
            self.copy_rows(&pairs[0])
        cdef Arrays copy = a[0]
        copy.row_starts = &self.starts[0]
        copy.targets, copy.weights = &self.targets[0], &self.weights[0]
        cdef const int64_t* copied = &self.copied[0]
        cdef int team = team_size(self.threads, n + self.starts[n])
        for _ in range(count):
            for s in prange(n, nogil=True, num_threads=team, schedule="static"):
                fresh[s] = earned[s] + discount * (
                    row_product(&copy, s, &last[0]) if pairs[s] == copied[s]
                    else row_product(a, a.pair_rows[pairs[s]], &last[0])
                )
            last, fresh = fresh, last
            check_signals()
        return np.asarray(last)

    cdef int copy_rows(self, const int64_t* pairs) except -1:
        cdef const Arrays* a = &self.process.arrays
        cdef int64_t* starts = &self.starts[0]
        cdef int32_t s, i, n = a.n_states
        self.copied[:] = -1
        for s in range(n):
            i = a.pair_rows[pairs[s]]
            starts[s + 1] = starts[s] + a.row_starts[i + 1] - a.row_starts[i]
        self.targets, self.weights = np.empty(starts[n] + 1, np.int32), np.empty(starts[n] + 1)
        cdef int32_t* targets = &self.targets[0]
        cdef double* weights = &self.weights[0]
        cdef int64_t* copied = &self.copied[0]
        cdef int team = team_size(self.threads, n + starts[n])
        for s in prange(n, nogil=True, num_threads=team, schedule="static"):
            prefetch_row(a, a.pair_rows[pairs[min(<int64_t>s + LOOK_AHEAD, n - 1)]])
            copy_row(a, a.pair_rows[pairs[s]], targets + starts[s], weights + starts[s])
            copied[s] = pairs[s]
        return 0


cdef inline void copy_row(
    const Arrays* a, int32_t i, int32_t* targets, double* weights
) noexcept nogil:
    cdef int64_t p, first = a.row_starts[i]
    for p in range(a.row_starts[i + 1] - first):
        targets[p], weights[p] = a.targets[first + p], a.weights[first + p]
