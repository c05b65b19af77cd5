"""Solves with F by iterative refinement, for classes whose factors would fill in.

Residuals are formed from the differences x[i] - x[j]. Their rounding errors then amount to relative
changes in the rates, as those of subtraction-free elimination do. Corrections come from GMRES on
B = A + p e^T / n, where p is a multiple of c: B u = r gives A (u - u[anchor] e) + (...) c = r.

A small residual proves nothing if the class is nearly two classes, so each class is first probed
with a random right-hand side. That has a component of about 1 along any direction, however
slow, and the probe must leave no more than RESOLVED. The size of its solution shows the slowest.
"""

from cython.parallel cimport prange
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.stdint cimport uint8_t
from libc.stdlib cimport free
from libc.string cimport memset

from dpmodel_core.factors cimport Matrix
from dpmodel_core.gmres cimport iterate, set_lift, sweep_team
from dpmodel_core.noise cimport uniform
from dpmodel_core.route_limits cimport (
    AFFORDABLE_CLASS, FAIRLY_CONDITIONED, ILL_CONDITIONED, QUICK_SWEEPS, WELL_CONDITIONED,
)
from dpmodel_core.runtime cimport allocate, allocate_zeros
from dpmodel_core.single_sweeps cimport free_slices, iterate_in_single, pack_slices

cdef enum:
    ROUNDS = 8  # of refinement
    PROBE_ROUNDS = 4
    PARTS = 64  # of the rows; fixed, so that sums do not depend on the threads
    SAFETY = 4  # on each estimate

cdef double RESOLVED = 1e-4  # also about the chance that the probe misses a slow direction
cdef double DEEPEST = 1e-16  # no more than this is asked of one round


# Of some rows of a residual. A row's terms are the sizes of all that was added up in it.
cdef struct Sizes:
    double worst  # entry
    double squares  # of the entries
    double mean_terms  # the terms of these rows, over n
    double most_terms
    double most_given  # of the terms without the flows
    double most_x


# A x + level * column = b, and how nearly it holds.
cdef struct Attempt:
    const double* b
    double* x
    bint begun  # until then x is zero
    double level
    double* residual
    Sizes sizes  # `worst` is infinite if any entry is not finite
    double floor  # the residual that rounding x and level may leave
    double x_change  # in the last correction
    double level_change


cdef Sizes measure_rows(
    const Krylov* k, const Generator* g, const Attempt* t, int64_t start, int64_t end
) noexcept nogil:
    cdef Matrix a = g.rates
    cdef const double* x = t.x
    cdef int64_t i, p
    cdef double flow, r, terms, share = 1.0 / a.n
    cdef Sizes s = Sizes(0, 0, 0, 0, 0, 0)
    for i in range(start, end):
        r = t.b[i] - t.level * k.column[i] - g.outflow[i] * x[i]
        terms = fabs(t.b[i]) + fabs(t.level) * k.column[i] + g.outflow[i] * fabs(x[i])
        s.most_given, s.most_x = max(s.most_given, terms), max(s.most_x, fabs(x[i]))
        if t.begun:
            for p in range(a.starts[i], a.starts[i + 1]):
                flow = a.values[p] * (x[a.indices[p]] - x[i])
                r += flow
                terms += fabs(flow)
        t.residual[i] = r
        s.worst, s.most_terms = max(s.worst, fabs(r)), max(s.most_terms, terms)
        s.squares += r * r
        s.mean_terms += share * terms
    return s


cdef void measure(Krylov* k, const Generator* g, Attempt* t) noexcept nogil:
    """Compute the residual, and the sizes by which to judge it."""
    cdef Sizes[PARTS] parts
    cdef Sizes s = Sizes(0, 0, 0, 0, 0, 0)
    cdef int64_t j, n = g.rates.n
    for j in prange(PARTS, schedule="static", num_threads=sweep_team(&k.splitting)):
        parts[j] = measure_rows(k, g, t, n * j // PARTS, n * (j + 1) // PARTS)
    for j in range(PARTS):
        s = Sizes(
            max(s.worst, parts[j].worst), s.squares + parts[j].squares,
            s.mean_terms + parts[j].mean_terms, max(s.most_terms, parts[j].most_terms),
            max(s.most_given, parts[j].most_given), max(s.most_x, parts[j].most_x),
        )
    if not isfinite(s.mean_terms):
        s.worst = INFINITY
    k.splitting.sweeps += t.begun
    t.sizes = s
    t.floor = 2 * DBL_EPSILON * (s.most_given + 2 * k.largest_diagonal * s.most_x)


cdef int correct(Krylov* k, Attempt* t, double reduction, int64_t patience) except -1 nogil:
    """Solve for the residual, which is spoiled. Return whether the iteration converged."""
    cdef int32_t i, n = k.splitting.rates.n
    cdef double* u = t.residual
    cdef double total = 0, change, largest = 0, scale = t.sizes.worst
    for i in range(n):
        u[i] /= scale
    cdef int converged = k.slices.count and iterate_in_single(&k.splitting, &k.slices, u, reduction)
    if not converged:
        free_slices(&k.slices)
        converged = iterate(&k.splitting, u, max(reduction, DEEPEST), patience)
    for i in range(n):
        change = scale * (u[i] - u[k.anchor])
        t.x[i] += change
        largest = max(largest, fabs(change))
        total += u[i]
    change = k.lift_multiple * total / n + (0 if k.recurrent else u[k.anchor] * k.column_scale)
    t.level += scale * change
    t.begun = True
    t.x_change, t.level_change = largest, fabs(scale * change)
    return converged


cdef void centre(const Krylov* k, Attempt* t) noexcept nogil:
    """Move `level` so that the residual sums to 0. This keeps the worth of a good guess at x."""
    cdef int32_t i, n = k.splitting.rates.n
    cdef double share = 1.0 / n, excess = 0, weight = 0, worst = 0, squares = 0
    for i in range(n):
        excess += share * t.residual[i]
        weight += share * k.column[i]
    cdef double change = excess / weight
    t.level += change
    for i in range(n):
        t.residual[i] -= change * k.column[i]
        worst = max(worst, fabs(t.residual[i]))
        squares += t.residual[i] * t.residual[i]
    t.sizes.worst, t.sizes.squares = worst, squares


cdef int refine(Krylov* k, const Generator* g, Attempt* t) except -1 nogil:
    """Correct until only rounding is left in the residual. Return whether that happened.

    In a poorly conditioned class, a slow direction can hide under that rounding. One more
    correction, solved as finely as the probe, removes it.
    """
    cdef bint polishing, polished = k.well_conditioned
    cdef double worst, reduction
    centre(k, t)
    for _ in range(ROUNDS):
        worst = t.sizes.worst
        polishing = not polished and worst <= t.floor
        reduction = RESOLVED / sqrt(<double>g.rates.n) if polishing else t.floor / (4 * worst)
        if worst > 0 and not correct(k, t, reduction, k.patience):
            return 0
        polished |= polishing
        measure(k, g, t)
        if polished and t.sizes.worst <= t.floor < INFINITY:
            return 1
    return 0


cdef void estimate_errors(const Krylov* k, const Attempt* t, double* error) noexcept nogil:
    cdef double doubt = t.sizes.worst + DBL_EPSILON * t.sizes.most_terms  # in the residual
    error[0] = error[1] = 0
    if not k.well_conditioned:
        # The last correction dealt with the residual as computed. Only its rounding remains.
        doubt = DBL_EPSILON * t.sizes.mean_terms
        error[0], error[1] = SAFETY * t.x_change, SAFETY * t.level_change
    error[0] += k.amplification * doubt + SAFETY * DBL_EPSILON * t.sizes.most_x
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
        t.begun |= x[i] != 0
        b_size = max(b_size, fabs(b[i]))
    try:
        measure(k, g, &t)
        if not t.sizes.worst <= 4 * b_size:  # the guess is worse than none
            memset(x, 0, n * sizeof(double))
            measure(k, g, &t)
        if t.sizes.worst == INFINITY or not refine(k, g, &t):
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
    t.b, t.x, t.residual = b, b + n, b + 2 * <int64_t>n
    for i in range(n):
        b[i] = 1 + sqrt(12.0) * uniform(i + 1)  # of variance 1
    measure(k, g, &t)
    centre(k, &t)
    try:
        for _ in range(PROBE_ROUNDS):
            if not correct(k, &t, RESOLVED / (2 * sqrt(t.sizes.squares)), patience):
                return 0
            measure(k, g, &t)
            if sqrt(t.sizes.squares) <= RESOLVED:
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
    pack_slices(&k.splitting, &k.slices)
    if not probe(k, g, min(patience, QUICK_SWEEPS)):
        free_slices(&k.slices)
        k.splitting.order = order_against_flow(&g.rates, anchor)
        k.lift_multiple = set_lift(&k.splitting, k.column, k.shift)
        if not probe(k, g, patience):
            return 0
    if not k.well_conditioned:
        free_slices(&k.slices)
    cdef double limit = FAIRLY_CONDITIONED if g.rates.n <= AFFORDABLE_CLASS else ILL_CONDITIONED
    return k.amplification * k.largest_diagonal <= limit


cdef void free_krylov(Krylov* k) noexcept nogil:
    free_slices(&k.slices)
    free(k.column)
    free(<void*>k.splitting.order)
    memset(k, 0, sizeof(Krylov))
