"""Solves with F by iterative refinement, for classes whose factors would fill in.

Residuals are formed from the differences x[i] - x[j]. Their rounding errors then amount to relative
changes in the rates, as those of subtraction-free elimination do. Corrections come from GMRES on
B = A + p e^T / n, where p is a multiple of c: B u = r gives A (u - u[anchor] e) + (...) c = r.

A small residual proves nothing if the class is nearly two classes, so each class is first probed
with a random right-hand side. That has a component of about 1 along any direction, however
slow, and the probe must leave no more than RESOLVED. The size of its solution shows the slowest.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.stdint cimport uint8_t
from libc.stdlib cimport free
from libc.string cimport memset

from dpmodel_core.factors cimport Matrix
from dpmodel_core.gmres cimport iterate, set_lift
from dpmodel_core.noise cimport uniform
from dpmodel_core.route_limits cimport (
    AFFORDABLE_CLASS, FAIRLY_CONDITIONED, ILL_CONDITIONED, QUICK_SWEEPS, WELL_CONDITIONED,
)
from dpmodel_core.runtime cimport allocate, allocate_zeros

cdef enum:
    ROUNDS = 8  # of refinement
    SAFETY = 4  # on each estimate

cdef double RESOLVED = 1e-4  # also about the chance that the probe misses a slow direction
cdef double DEEPEST = 1e-16  # no more than this is asked of one round


# A x + level * column = b, and how nearly it holds.
cdef struct Attempt:
    const double* b
    double* x
    double level
    double* residual
    double worst  # entry of the residual; infinite if any is not finite
    double length  # of the residual
    double floor  # the residual that rounding x and level may leave
    double mean_terms  # over rows, of the sum of the sizes of the terms
    double most_terms
    double x_size  # the largest entry
    double x_change  # in the last correction
    double level_change


cdef void measure(Krylov* k, const Generator* g, Attempt* t) noexcept nogil:
    """Compute the residual, and the sizes by which to judge it."""
    cdef Matrix a = g.rates
    cdef const double* x = t.x
    cdef int64_t i, p
    cdef double flow, r, terms, given = 0, size = 0, worst = 0, squares = 0, total = 0, most = 0
    for i in range(a.n):
        r = t.b[i] - t.level * k.column[i] - g.outflow[i] * x[i]
        terms = fabs(t.b[i]) + fabs(t.level) * k.column[i] + g.outflow[i] * fabs(x[i])
        given, size = max(given, terms), max(size, fabs(x[i]))
        for p in range(a.starts[i], a.starts[i + 1]):
            flow = a.values[p] * (x[a.indices[p]] - x[i])
            r += flow
            terms += fabs(flow)
        t.residual[i] = r
        worst, most = max(worst, fabs(r)), max(most, terms)
        squares += r * r
        total += terms / a.n
    k.splitting.sweeps += 1
    t.worst = worst if isfinite(total) else INFINITY
    t.length, t.mean_terms, t.most_terms, t.x_size = sqrt(squares), total, most, size
    t.floor = 2 * DBL_EPSILON * (given + 2 * k.largest_diagonal * size)


cdef int correct(Krylov* k, Attempt* t, double reduction, int64_t patience) except -1 nogil:
    """Solve for the residual, which is spoiled. Return whether the iteration converged."""
    cdef int32_t i, n = k.splitting.rates.n
    cdef double* u = t.residual
    cdef double mean = 0, change, largest = 0, scale = t.worst
    for i in range(n):
        u[i] /= scale
    cdef int converged = iterate(&k.splitting, u, max(reduction, DEEPEST), patience)
    for i in range(n):
        change = scale * (u[i] - u[k.anchor])
        t.x[i] += change
        largest = max(largest, fabs(change))
        mean += u[i] / n
    change = k.lift_multiple * mean + (0 if k.recurrent else u[k.anchor] * k.column_scale)
    t.level += scale * change
    t.x_change, t.level_change = largest, fabs(scale * change)
    return converged


cdef void centre(const Krylov* k, Attempt* t) noexcept nogil:
    """Move `level` so that the residual sums to 0. This keeps the worth of a good guess at x."""
    cdef int32_t i, n = k.splitting.rates.n
    cdef double excess = 0, weight = 0, worst = 0
    for i in range(n):
        excess += t.residual[i] / n
        weight += k.column[i] / n
    t.level += excess / weight
    for i in range(n):
        t.residual[i] -= excess / weight * k.column[i]
        worst = max(worst, fabs(t.residual[i]))
    t.worst = worst


cdef int refine(Krylov* k, const Generator* g, Attempt* t) except -1 nogil:
    """Correct until only rounding is left in the residual. Return whether that happened.

    In a poorly conditioned class, a slow direction can hide under that rounding. One more
    correction, solved as finely as the probe, removes it.
    """
    cdef bint polishing, polished = k.well_conditioned
    cdef double reduction
    centre(k, t)
    for _ in range(ROUNDS):
        polishing = not polished and t.worst <= t.floor
        reduction = RESOLVED / sqrt(<double>g.rates.n) if polishing else t.floor / (4 * t.worst)
        if t.worst > 0 and not correct(k, t, reduction, k.patience):
            return 0
        polished |= polishing
        measure(k, g, t)
        if polished and t.worst <= t.floor < INFINITY:
            return 1
    return 0


cdef void estimate_errors(const Krylov* k, const Attempt* t, double* error) noexcept nogil:
    cdef double doubt = t.worst + DBL_EPSILON * t.most_terms  # in the residual
    error[0] = error[1] = 0
    if not k.well_conditioned:
        # The last correction dealt with the residual as computed. Only its rounding remains.
        doubt = DBL_EPSILON * t.mean_terms
        error[0], error[1] = SAFETY * t.x_change, SAFETY * t.level_change
    error[0] += k.amplification * doubt + SAFETY * DBL_EPSILON * t.x_size
    error[1] += k.offset_amplification * doubt + SAFETY * DBL_EPSILON * fabs(t.level)
    error[1] /= k.column_scale


cdef int solve_iteratively(
    Krylov* k, const Generator* g, const double* b, double* x, double* offset, double* error
) except -1 nogil:
    cdef int32_t i, n = g.rates.n
    cdef double at_anchor = x[k.anchor], b_size = 0
    cdef Attempt t
    memset(&t, 0, sizeof(t))
    t.b, t.x, t.residual = b, x, <double*>allocate(n, sizeof(double))
    for i in range(n):
        x[i] -= at_anchor
        b_size = max(b_size, fabs(b[i]))
    try:
        measure(k, g, &t)
        if not t.worst <= 4 * b_size:  # the guess is worse than none
            memset(x, 0, n * sizeof(double))
            measure(k, g, &t)
        if t.worst == INFINITY or not refine(k, g, &t):
            return 0
    finally:
        free(t.residual)
    offset[0] = t.level / k.column_scale
    estimate_errors(k, &t, error)
    return 1


cdef void judge(Krylov* k, const Attempt* t) noexcept nogil:
    """Read the conditioning from the solution of the probe."""
    cdef int32_t i, n = k.splitting.rates.n
    cdef double mean = 0, squares = 0
    for i in range(n):
        mean += t.x[i] / n
    for i in range(n):
        squares += (t.x[i] - mean) * (t.x[i] - mean)
    k.amplification = SAFETY * sqrt(squares + n / (k.largest_diagonal * k.largest_diagonal))
    # The offset is a sum of the entries of b with weights >= 0, and those of the probe are >= 1.
    k.offset_amplification = fabs(t.level)
    k.well_conditioned = k.amplification * k.largest_diagonal <= WELL_CONDITIONED * sqrt(<double>n)


cdef int probe(Krylov* k, const Generator* g, int64_t patience) except -1 nogil:
    """Return whether a random right-hand side could be resolved."""
    cdef int32_t i, n = g.rates.n
    cdef double* b = <double*>allocate_zeros(3 * <int64_t>n, sizeof(double))
    cdef int64_t start = k.splitting.sweeps
    cdef Attempt t
    memset(&t, 0, sizeof(t))
    t.b, t.x, t.residual, t.worst, t.length = b, b + n, b + 2 * <int64_t>n, 4, 3 * sqrt(<double>n)
    for i in range(n):
        b[i] = t.residual[i] = 1 + sqrt(12.0) * uniform(i + 1)  # of variance 1
    try:
        for _ in range(3):
            if not correct(k, &t, RESOLVED / (2 * t.length), patience):
                return 0
            measure(k, g, &t)
            if t.length <= RESOLVED:
                judge(k, &t)
                k.patience = QUICK_SWEEPS + 8 * (k.splitting.sweeps - start)
                return 1
    finally:
        free(b)
    return 0


cdef int split(Krylov* k, const Generator* g) except -1 nogil:
    """Set up B, whose lift moves the eigenvalue of a nearly closed class from 0 to 1."""
    cdef int64_t i, p, n = g.rates.n
    cdef double diagonal, staying = 0
    k.column = <double*>allocate(4 * n, sizeof(double))
    cdef double* inverses = k.column + n
    cdef double* weights = k.column + 2 * n
    k.column_scale = 1 if k.recurrent else 0
    for i in range(n):
        diagonal = 0
        for p in range(g.rates.starts[i], g.rates.starts[i + 1]):
            diagonal += g.rates.values[p]
        inverses[i], weights[i] = 1 / (diagonal + g.outflow[i]), 1.0 / n
        staying += diagonal * inverses[i]
        k.largest_diagonal = max(k.largest_diagonal, diagonal + g.outflow[i])
        k.column_scale = max(k.column_scale, g.outflow[i])
    for i in range(n):
        k.column[i] = 1 if k.recurrent else g.outflow[i] / k.column_scale
    k.splitting.rates, k.splitting.inverse_diagonal = g.rates, inverses
    k.splitting.weights, k.splitting.lift = weights, k.column + 3 * n
    k.shift = staying / n
    k.lift_multiple = set_lift(&k.splitting, k.column, k.shift)
    return 0


cdef int32_t* order_against_flow(const Matrix* a, int32_t start) except NULL nogil:
    """The states by falling distance from `start`, so that one sweep goes all round a cycle."""
    cdef int32_t* order = <int32_t*>allocate_zeros(a.n, sizeof(int32_t) + sizeof(uint8_t))
    cdef uint8_t* seen = <uint8_t*>(order + a.n)
    cdef int32_t k, head = a.n - 1
    cdef int64_t p
    order[head], seen[start] = start, True
    for k in range(a.n - 1, -1, -1):
        for p in range(a.starts[order[k]], a.starts[order[k] + 1]):
            if not seen[a.indices[p]]:
                head -= 1
                order[head], seen[a.indices[p]] = a.indices[p], True
    return order


cdef int start_krylov(
    Krylov* k, const Generator* g, bint recurrent, int32_t anchor, int64_t patience, int threads
) except -1 nogil:
    k.anchor, k.recurrent, k.splitting.threads = anchor, recurrent, threads
    split(k, g)
    if not probe(k, g, min(patience, QUICK_SWEEPS)):
        k.splitting.order = order_against_flow(&g.rates, anchor)
        k.lift_multiple = set_lift(&k.splitting, k.column, k.shift)
        if not probe(k, g, patience):
            return 0
    cdef double limit = FAIRLY_CONDITIONED if g.rates.n <= AFFORDABLE_CLASS else ILL_CONDITIONED
    return k.amplification * k.largest_diagonal <= limit


cdef void free_krylov(Krylov* k) noexcept nogil:
    free(k.column)
    free(<void*>k.splitting.order)
    memset(k, 0, sizeof(Krylov))
