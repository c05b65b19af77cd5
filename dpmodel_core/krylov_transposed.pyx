"""Stationary distributions and counts of visits by iterative refinement.

Adding up the equations A^T y = b gives outflow^T y = e^T b. In a recurrent class e^T y = 1 takes
the place of that. Either is c^T y = mass, and with it added to every equation the matrix
B = A^T + p c^T is as well conditioned as F, however nearly the class is closed.
"""

from libc.math cimport fabs, isfinite
from libc.stdint cimport int32_t, int64_t
from libc.stdlib cimport free
from libc.string cimport memset

from dpmodel_core.factors cimport Matrix
from dpmodel_core.gmres cimport Splitting, iterate, set_lift
from dpmodel_core.runtime cimport allocate_zeros

cdef enum:
    ROUNDS = 8

cdef double REDUCTION = 1e-9  # of the residual in each round
cdef double SETTLED = 1e-13  # the relative size of a correction that ends the refinement


cdef struct Problem:
    Splitting splitting
    const double* b
    double mass
    double multiple  # p = multiple * e
    double* y
    double* residual
    double* lost  # what rounding took from each entry of the residual


cdef int transpose(const Matrix* a, Matrix* out) except -1 nogil:
    """Put A^T in one block, which starts at `out.values`."""
    cdef int64_t i, p, entries = a.starts[a.n]
    cdef double* values = <double*>allocate_zeros(entries + a.n + 2 + (entries + 1) // 2, 8)
    cdef int64_t* ends = <int64_t*>(values + entries) + 1
    cdef int32_t* indices = <int32_t*>(ends + a.n + 1)
    for p in range(entries):
        ends[a.indices[p] + 1] += 1
    for i in range(a.n):
        ends[i + 1] += ends[i]
    for i in range(a.n):
        for p in range(a.starts[i], a.starts[i + 1]):
            indices[ends[a.indices[p]]], values[ends[a.indices[p]]] = <int32_t>i, a.values[p]
            ends[a.indices[p]] += 1
    out[0] = Matrix(a.n, ends - 1, indices, values)
    return 0


cdef inline void add_exactly(double* total, double* lost, double term) noexcept nogil:
    """Knuth's two-sum."""
    cdef double new = total[0] + term, taken = new - total[0]
    lost[0] += (total[0] - (new - taken)) + (term - taken)
    total[0] = new


cdef double measure(Problem* t, const Generator* g) noexcept nogil:
    """Compute the residual, and return its largest entry.

    Each flow is rounded once, and added without error at both its ends. So no flow is lost,
    which would swamp a weak link between two parts of the class.
    """
    cdef int64_t i, j, p, n = g.rates.n
    cdef double flow, missing = t.mass, missing_lost = 0, worst = 0
    for i in range(n):
        t.residual[i], t.lost[i] = t.b[i], 0
    for i in range(n):
        add_exactly(&missing, &missing_lost, -t.splitting.weights[i] * t.y[i])
        add_exactly(&t.residual[i], &t.lost[i], -g.outflow[i] * t.y[i])
        for p in range(g.rates.starts[i], g.rates.starts[i + 1]):
            j, flow = g.rates.indices[p], g.rates.values[p] * t.y[i]
            add_exactly(&t.residual[i], &t.lost[i], -flow)
            add_exactly(&t.residual[j], &t.lost[j], flow)
    for i in range(n):
        t.residual[i] += t.lost[i] + t.multiple * (missing + missing_lost)
        worst = max(worst, fabs(t.residual[i]))
    return worst


cdef int refine(Problem* t, const Generator* g, int64_t patience) except -1 nogil:
    cdef int64_t i, n = g.rates.n
    cdef double worst, change, size
    for _ in range(ROUNDS):
        worst = measure(t, g)
        if worst == 0:
            return 1
        for i in range(n):
            t.residual[i] /= worst
        if not iterate(&t.splitting, t.residual, REDUCTION, patience):
            return 0
        change = size = 0
        for i in range(n):
            t.y[i] += worst * t.residual[i]
            change += fabs(worst * t.residual[i])
            size += fabs(t.y[i])
        if change <= SETTLED * size:
            return isfinite(size)
    return 0


cdef int solve_transposed_iteratively(Krylov* k, const Generator* g, double* y) except -1 nogil:
    cdef int64_t i, n = g.rates.n
    cdef double* space = <double*>allocate_zeros(5 * n, sizeof(double))
    cdef int32_t* order = <int32_t*>(space + 4 * n)
    cdef double lost = 0
    cdef bint signed_b = False
    cdef Problem t
    memset(&t, 0, sizeof(t))
    t.splitting = Splitting(
        t.splitting.rates, k.splitting.inverse_diagonal, NULL, k.column, space,
        k.splitting.threads, 0,
    )
    t.b, t.y, t.residual, t.lost = y, space + n, space + 2 * n, space + 3 * n
    for i in range(n):
        add_exactly(&t.mass, &lost, y[i])
        signed_b |= y[i] < 0
        t.residual[i] = 1
    t.mass = 1 if k.recurrent else (t.mass + lost) / k.column_scale
    if k.splitting.order:
        for i in range(n):
            order[i] = k.splitting.order[n - 1 - i]
        t.splitting.order = order
    try:
        transpose(&g.rates, &t.splitting.rates)
        t.multiple = set_lift(&t.splitting, t.residual, k.shift)
        if not refine(&t, g, k.patience):
            return 0
        for i in range(n):
            y[i] = t.y[i] if signed_b else max(t.y[i], 0)
    finally:
        k.splitting.sweeps += t.splitting.sweeps
        free(<void*>t.splitting.rates.values)
        free(space)
    return 1
