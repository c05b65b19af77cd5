"""The states that can be reached from some seeds, as far as they are few."""

import numpy as np

from libc.stdint cimport int32_t, int64_t, uint8_t

from dpmodel_core.base.runtime cimport check_indices, poll
from dpmodel_core.model.process cimport Arrays, Process, pair_row
from dpmodel_core.model.transitions cimport Row


def small_closure(
    Process process not None,
    const int64_t[::1] pairs not None,
    const int32_t[::1] seeds not None,
    int32_t limit,
):
    """Return a flag for each state, or None as soon as more than `limit` are found."""
    cdef const Arrays* a = &process.arrays
    process.check_policy(pairs)
    check_indices(seeds, a.n_states)
    cdef uint8_t[::1] found = np.zeros(a.n_states, np.uint8)
    cdef int32_t[::1] queue = np.empty(a.n_states, np.int32)
    cdef Row row
    cdef int32_t head = 0, count = 0
    cdef int64_t p
    with nogil:
        for p in range(seeds.shape[0]):
            count = visit(seeds[p], &found[0], &queue[0], count)
        while head < count <= limit:
            row = pair_row(a, pairs[queue[head]])
            head += 1
            for p in range(row.length):
                count = visit(row.targets[p], &found[0], &queue[0], count)
    return np.asarray(found).view(bool) if count <= limit else None


cdef inline int32_t visit(int32_t s, uint8_t* found, int32_t* queue, int32_t count) noexcept nogil:
    if found[s]:
        return count
    found[s], queue[count] = True, s
    return count + 1


def nearest_states(Process process not None, const int32_t[::1] seeds not None, int32_t limit):
    """Return the seeds and then the states that any actions reach, nearest first, up to `limit`."""
    cdef const Arrays* a = &process.arrays
    check_indices(seeds, a.n_states)
    cdef uint8_t[::1] found = np.zeros(a.n_states, np.uint8)
    cdef int32_t[::1] queue = np.empty(a.n_states, np.int32)
    cdef Row row
    cdef int32_t head = 0, count = 0
    cdef int64_t k, p, pending = 0
    with nogil:
        for p in range(seeds.shape[0]):
            count = visit(seeds[p], &found[0], &queue[0], count)
        while head < count < limit:
            for k in range(a.pair_starts[queue[head]], a.pair_starts[queue[head] + 1]):
                row = pair_row(a, k)
                for p in range(row.length):
                    count = visit(row.targets[p], &found[0], &queue[0], count)
                poll(&pending, row.length)
            head += 1
    return np.array(queue[:min(count, max(limit, 0))])
