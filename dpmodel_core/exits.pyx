"""Group the weight that leaves a transient class by the value that it reaches.

Were the values simply added into the right-hand side, a chance of ruin of 1e-40 would be lost
beside the rest, as would the differences within a class that drains into a huge value. So each
far-apart value becomes one more column of weights, carried through the elimination.
"""

from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t
from libc.string cimport memset

from dpmodel_core.noisy cimport add_times, rounded
from dpmodel_core.offsets cimport (
    GROUND, MAX_DEVIATION, NO_STATE, Sum, Values, joined, offset_gap, promote, term,
)
from dpmodel_core.process cimport Arrays


cdef int gather_exits(
    const Equation* e, const Block* block, const int32_t* labels, Noisy* b, Exits* exits
) except -1 nogil:
    cdef const Arrays* a = e.arrays
    cdef int32_t m, i, t, own = labels[block.states[0]]
    cdef int64_t p
    cdef int which
    cdef double near = 0
    cdef Sum rest
    exits.count = 0
    for m in range(block.n):
        near = max(near, MAX_DEVIATION * fabs(b[m].value))
    if (t := heaviest_target(a, block, labels)) != NO_STATE:
        open_exit(exits, promote(e.values, t), block.n)
    gather_leaks(e, block, exits)
    if t == NO_STATE:
        return 0
    for m in range(block.n):
        if block.generator.outflow[m] == 0 and a.leaks[block.rows[m]] == 0:
            continue
        i = block.rows[m]
        for p in range(a.row_starts[i], a.row_starts[i + 1]):
            t = a.targets[p]
            if labels[t] == own:
                continue
            which = nearest_exit(e.values, exits, t, &rest)
            if fabs(rest.amount.value) > near and exits.count < MAX_EXITS:
                which = open_exit(exits, promote(e.values, t), block.n)
            else:
                b[m] = add_times(b[m], a.weights[p], rest.amount)
                b[m] = rounded(b[m], a.weights[p] * rest.size, &e.values.random)
            exits.weights[which][m] += a.weights[p]
    return 0


cdef int32_t heaviest_target(
    const Arrays* a, const Block* block, const int32_t* labels
) noexcept nogil:
    cdef int32_t m, i, best = NO_STATE, own = labels[block.states[0]]
    cdef int64_t p
    cdef double most = 0
    for m in range(block.n):
        i = block.rows[m]
        if block.generator.outflow[m] != 0 or a.leaks[i] != 0:
            for p in range(a.row_starts[i], a.row_starts[i + 1]):
                if a.weights[p] > most and labels[a.targets[p]] != own:
                    most, best = a.weights[p], a.targets[p]
    return best


cdef void gather_leaks(const Equation* e, const Block* block, Exits* exits) noexcept nogil:
    """What stops or is discounted away reaches the value 0."""
    cdef int32_t m
    cdef int which = -1
    cdef double leak
    for m in range(block.n):
        leak = e.arrays.leaks[block.rows[m]] + e.rho
        if leak != 0:
            if which < 0:
                which = open_exit(exits, GROUND, block.n)
            exits.weights[which][m] = leak


cdef int open_exit(Exits* exits, int32_t base, int32_t n) noexcept nogil:
    cdef int which
    for which in range(exits.count):
        if exits.bases[which] == base:
            return which
    exits.bases[exits.count] = base
    memset(exits.weights[exits.count], 0, n * sizeof(double))
    exits.count += 1
    return exits.count - 1


cdef int nearest_exit(const Values* v, const Exits* exits, int32_t t, Sum* rest) noexcept nogil:
    """Return the exit nearest to v(t), and v(t) minus its offset."""
    cdef int which, best = 0
    cdef double least = INFINITY
    cdef Sum gap
    for which in range(exits.count):
        gap = joined(term(v.deviations[t]), offset_gap(v, v.bases[t], exits.bases[which]))
        if which == 0 or fabs(gap.amount.value) < least:
            least, best, rest[0] = fabs(gap.amount.value), which, gap
    return best
