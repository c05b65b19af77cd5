"""Solves with a class's factors, on values that are kept as offset plus deviation.

The factors come from an elimination that subtracts nothing, so the weights of a row of U and of
its exits add up to its pivot. A row therefore says that its state's value is a weighted mean of
later ones, plus b / pivot. It is computed as a step from the heaviest of them.
"""

from libc.math cimport fabs, sqrt
from libc.stdint cimport int64_t

from dpmodel_core.factors cimport Factors, Lines
from dpmodel_core.noisy cimport add_times, exact, is_zero, minus, rounded
from dpmodel_core.offsets cimport (
    Blend, Point, Sum, add_to_blend, blend_from, distance, offset_point, point_of, settle, term,
)
from dpmodel_core.runtime cimport poll


cdef void substitute_forward(const Block* block, Noisy* b, Values* v) noexcept nogil:
    cdef const Factors* f = &block.solver.factors
    cdef const int32_t* indices
    cdef const double* multipliers
    cdef int32_t k, p
    cdef Noisy known
    for k in range(f.n):
        known = b[f.pivot_rows[k]]
        if is_zero(known):
            continue
        known = rounded(known, fabs(known.value), &v.random)
        b[f.pivot_rows[k]] = known
        indices = f.lower.indices + f.lower.index_starts[k]
        multipliers = f.lower.values + f.lower.value_starts[k]
        for p in range(f.lower.lengths[k]):
            b[indices[p]] = add_times(b[indices[p]], -multipliers[p], known)


cdef int substitute_back(
    const Block* block, int32_t steps, const Noisy* b, const Exits* exits, Values* v
) except -1 nogil:
    cdef const Factors* f = &block.solver.factors
    cdef int32_t k, m
    cdef int64_t pending = 0
    cdef Blend blend
    for k in range(steps - 1, -1, -1):
        m = f.pivot_rows[k]
        blend = blend_from(heaviest(block, k, exits, v), term(b[m]))
        add_row(&blend, v, block, k)
        add_exits(&blend, v, exits, m, f.n)
        settle(v, block.states[m], &blend, max(f.pivots[k], exits.least_pivot))
        poll(&pending, 16 + 4 * f.upper.lengths[k])
    return 0


cdef inline void add_row(
    Blend* blend, const Values* v, const Block* block, int32_t k
) noexcept nogil:
    """Add row k of U. Most states share the origin's offset, and their sum stays in registers."""
    cdef const Lines* upper = &block.solver.factors.upper
    cdef const int32_t* indices = upper.indices + upper.index_starts[k]
    cdef const double* weights = upper.values + upper.value_starts[k]
    cdef int32_t p, t, base = blend.origin.base
    cdef Noisy gap, origin = blend.origin.deviation, total = exact(0)
    cdef double size = 0
    cdef bint mixed = False
    for p in range(upper.lengths[k]):
        t = block.states[indices[p]]
        if v.bases[t] == base:
            gap = minus(v.deviations[t], origin)
            total, size = add_times(total, weights[p], gap), size + weights[p] * fabs(gap.value)
        else:
            mixed = True
    blend.total, blend.size = minus(blend.total, total), blend.size - size
    for p in range(upper.lengths[k] if mixed else 0):
        t = block.states[indices[p]]
        if v.bases[t] != base:
            add_to_blend(blend, v, -weights[p], v.bases[t], v.deviations[t])


cdef inline Point heaviest(
    const Block* block, int32_t k, const Exits* exits, const Values* v
) noexcept nogil:
    """Return the value on which step k puts the most weight."""
    cdef const Factors* f = &block.solver.factors
    cdef const double* weights = f.upper.values + f.upper.value_starts[k]
    cdef int32_t p, best = -1, m = f.pivot_rows[k]
    cdef int e, best_exit = -1
    cdef double most = -1
    for p in range(f.upper.lengths[k]):
        if -weights[p] > most:
            most, best = -weights[p], p
    for e in range(exits.count):
        if exits.weights[e][m] > most or best == best_exit == -1:
            most, best_exit = exits.weights[e][m], e
    if best_exit >= 0:
        return offset_point(exits.bases[best_exit])
    return point_of(v, block.states[f.upper.indices[f.upper.index_starts[k] + best]])


cdef inline void add_exits(
    Blend* blend, Values* v, const Exits* exits, int32_t m, int32_t n
) noexcept nogil:
    """The exits' weights carry no noise, though up to n steps have rounded them; add it here."""
    cdef int e
    cdef Sum gap
    cdef double weight, size
    for e in range(exits.count):
        weight = exits.weights[e][m]
        if weight != 0:
            gap = distance(blend, v, exits.bases[e], exact(0))
            size = fabs(weight) * gap.size
            blend.total = add_times(blend.total, weight, gap.amount)
            blend.total = rounded(blend.total, sqrt(n) * size, &v.random)
            blend.size += size
