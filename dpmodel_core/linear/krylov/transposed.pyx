"""Stationary distributions and counts of visits by iterative refinement.

Adding up the equations A^T y = b over a well gives its balance, in which only its links and
outflows are left; over the whole class they give c^T y = mass. The chain among the wells turns
what these lack into mass that each well lacks. With that added to its equations, they are as well
conditioned as the wells are, however weak the links.
"""

from libc.math cimport fabs, isfinite, sqrt
from libc.stdint cimport int32_t, int64_t
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from dpmodel_core.base.runtime cimport allocate_zeros
from dpmodel_core.base.tolerances cimport TOLERABLE_RESIDUAL
from dpmodel_core.linear.factors cimport Generator
from dpmodel_core.linear.krylov.gmres cimport Gmres, Map, free_gmres, run_cycle
from dpmodel_core.linear.krylov.refinement cimport cycle_steps, keeps_pace
from dpmodel_core.linear.krylov.sweeps cimport count_pass, smooth_transposed
from dpmodel_core.linear.krylov.wells cimport Link, Wells, solve_wells_transposed

cdef enum:
    ROUNDS = 8

cdef double REDUCTION = 1e-9  # of the residual in each round


cdef struct Balance:
    Deflated* f
    double* lost  # by state: what rounding took from its sum
    double* lacking  # by well, and as many again for what rounding took


cdef inline void add_exactly(double* total, double* lost, double term) noexcept nogil:
    """Knuth's two-sum."""
    cdef double new = total[0] + term, taken = new - total[0]
    lost[0] += (total[0] - (new - taken)) + (term - taken)
    total[0] = new


cdef void weigh_wells(const Balance* t, const double* b, const double* y) noexcept nogil:
    """lacking := F^-T (c^T y - mass, and the balance of each well after the first)."""
    cdef const Wells* w = &t.f.wells
    cdef const Generator* g = t.f.g
    cdef double* lost = t.lacking + w.count
    cdef const Link* link
    cdef int64_t i, q
    cdef int32_t well
    memset(t.lacking, 0, 2 * <int64_t>w.count * sizeof(double))
    t.lacking[0] = -1 if b and t.f.recurrent else 0
    for i in range(g.rates.n):
        add_exactly(t.lacking, lost, t.f.column[i] * y[i] - (b[i] if b else 0))
        if well := w.labels[i]:
            add_exactly(t.lacking + well, lost + well, g.outflow[i] * y[i] - (b[i] if b else 0))
    for q in range(w.n_links):
        link = w.links + q
        if well := w.labels[link.state]:
            add_exactly(t.lacking + well, lost + well, link.rate * y[link.state])
        if well := link.well:
            add_exactly(t.lacking + well, lost + well, -link.rate * y[link.state])
    for well in range(w.count):
        t.lacking[well] += lost[well]
    solve_wells_transposed(w, t.lacking)


cdef int find_excess(
    const Balance* t, const double* b, const double* y, double* out
) except -1 nogil:
    """out := A^T y - b, plus each state's share of its well's excess mass. A null b is 0.

    Each flow is rounded once, and added without error at both its ends, so none is lost.
    """
    cdef const Generator* g = t.f.g
    cdef const Wells* w = &t.f.wells
    cdef int64_t i, j, p, n = g.rates.n
    cdef double flow
    for i in range(n):
        out[i], t.lost[i] = -b[i] if b else 0, 0
    for i in range(n):
        add_exactly(out + i, t.lost + i, g.outflow[i] * y[i])
        for p in range(g.rates.starts[i], g.rates.starts[i + 1]):
            j, flow = g.rates.indices[p], g.rates.values[p] * y[i]
            add_exactly(out + i, t.lost + i, flow)
            add_exactly(out + j, t.lost + j, -flow)
    weigh_wells(t, b, y)
    for i in range(n):
        flow = t.lacking[w.labels[i]] * w.shares[i] / t.f.smoother.inverse_diagonal[i]
        out[i] += t.lost[i] + flow / t.f.sweeps
    return count_pass(&t.f.smoother)


cdef int multiply(void* context, const double* y, double* out) except -1 nogil:
    return find_excess(<Balance*>context, NULL, y, out)


cdef int precondition(void* context, const double* r, double* y) except -1 nogil:
    cdef Deflated* f = (<Balance*>context).f
    memcpy(f.spare, r, f.g.rates.n * sizeof(double))
    memset(y, 0, f.g.rates.n * sizeof(double))
    return smooth_transposed(&f.smoother, f.spare, f.sweeps, y)


cdef int run_cycles(
    Balance* t, Gmres* gmres, Effort* effort, const double* b, double accuracy, double* y,
    double* space,
) except -1 nogil:
    cdef int64_t i, began, n = t.f.g.rates.n
    cdef double* excess = space
    cdef double* scales = space + n
    cdef double* step = space + 2 * n
    cdef double worst, goal, reached, change, size
    cdef int rounds = 0
    cdef bint is_settled
    while rounds < ROUNDS:
        began, worst, change, size = t.f.smoother.passes, 0, 0, 0
        find_excess(t, b, y, excess)
        for i in range(n):
            worst = max(worst, fabs(excess[i]))
        if worst == 0:
            return 1
        for i in range(n):
            scales[i], step[i] = worst, 0
        goal = max(accuracy, REDUCTION)
        reached = run_cycle(gmres, excess, scales, goal, cycle_steps(effort), step)
        for i in range(n):
            y[i] -= step[i]
            change, size = change + fabs(step[i]), size + fabs(y[i])
        is_settled = reached <= sqrt(REDUCTION) and change <= TOLERABLE_RESIDUAL * size
        if is_settled or reached <= accuracy:
            return isfinite(size)
        rounds += reached <= goal
        if reached > goal and not keeps_pace(
            t.f, effort, t.f.smoother.passes - began, reached, goal / reached
        ):
            break
        accuracy /= reached if accuracy else 1
    return 0


cdef int refine_transposed(
    Deflated* f, Effort* effort, const double* guess, double accuracy, double* y
) except -1 nogil:
    cdef int64_t i, n = f.g.rates.n
    cdef double mass = 0
    cdef double* found = <double*>allocate_zeros(5 * n + 2 * f.wells.count, sizeof(double))
    cdef Balance t = Balance(f, found + 4 * n, found + 5 * n)
    cdef Gmres gmres = Gmres(Map(multiply, &t), Map(precondition, &t), n, n, NULL)
    try:
        memcpy(found, guess, n * sizeof(double))
        if not run_cycles(&t, &gmres, effort, y, accuracy, found, found + n):
            return 0
        for i in range(n):
            y[i] = max(found[i], 0)
            mass += y[i]
        for i in range(n if f.recurrent and accuracy else 0):
            y[i] /= mass
    finally:
        free(found)
        free_gmres(&gmres)
    return 1
