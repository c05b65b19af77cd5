"""Choose how to solve with one class, from its structure, and prepare for that.

Rook LU is the default. A large class that is not narrow is ordered by nested dissection, which
also foretells the work. Where that would be ruinous, or the graph plainly expands, a Krylov method
is tried, and kept only if a probe finds the class well enough conditioned. The thresholds are in
route_limits.pxd.
"""

import os

from libc.math cimport INFINITY, isfinite, sqrt
from libc.stdint cimport INT64_MAX
from libc.stdlib cimport free
from libc.string cimport memset

from dpmodel_core.anchor cimport better_anchor, guess_anchor
from dpmodel_core.bartels_golub cimport free_update, replace_column
from dpmodel_core.factors cimport free_factors
from dpmodel_core.fronts cimport Tree, free_tree, peak_bytes
from dpmodel_core.krylov cimport free_krylov, solve_iteratively, start_krylov
from dpmodel_core.krylov_transposed cimport solve_transposed_iteratively
from dpmodel_core.markowitz cimport factor_generator_within
from dpmodel_core.multifrontal cimport factor_fronts
from dpmodel_core.plans cimport clear_plans, plan_fronts
from dpmodel_core.route_limits cimport (
    ANCHOR_TRIES, GRID_WORK, HOPELESS_WORK, PATIENCE_SHARE, PATIENT_SWEEPS, QUICK_SWEEPS,
    RUINOUS_SWEEPS, SHORT_WALK, SMALL_CLASS, SWEEP_WORK, TREE_DEGREE, TREE_WORK, TRIAL_SHARE,
    TRIAL_WORK,
)
from dpmodel_core.runtime cimport allocate, allocate_zeros
from dpmodel_core.survey cimport expands, is_narrow
from dpmodel_core.triangular cimport solve_lower_transposed, solve_upper_transposed


cdef inline int64_t count_entries(const Generator* g) noexcept nogil:
    return g.rates.starts[g.rates.n]


cdef int report_underflow(int32_t n) except -1 with gil:
    raise OverflowError(
        f"a class of {n:,} states has parts that take more than 1e290 periods to reach each other"
    )


cdef int require_room(const Tree* tree) except -1 with gil:
    """Refuse at once the factors that would be killed, or never finished."""
    cdef double memory = INFINITY
    if hasattr(os, "sysconf"):
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    if tree.work > HOPELESS_WORK:
        cost = f"more than {HOPELESS_WORK:.0e} operations"
    elif 0 < memory < peak_bytes(tree):
        cost = f"about {peak_bytes(tree) / 1e9:,.0f} GB of memory"
    else:
        return 0
    raise MemoryError(
        f"a class of {tree.n:,} states mixes too slowly for an iterative solve, and its factors "
        f"would need {cost}; try a model with fewer states"
    )


cdef int factor_once(
    ClassSolver* s, const Generator* g, Plans* plans, Tree* tree, int64_t budget
) except -1 nogil:
    """Factor with the anchor last, by dissection if there is a `tree`. Return 0 if over budget."""
    cdef int finished = 1
    free_factors(&s.factors)
    if tree == NULL:
        finished = factor_generator_within(g, s.anchor, budget, &s.factors)
    else:
        if tree.n == 0 or tree.states[tree.n - 1] != s.anchor:
            free_tree(tree)
            plan_fronts(plans, &g.rates, s.anchor, tree)
        require_room(tree)
        factor_fronts(g, tree, s.threads, &s.factors)
    s.factorings += finished
    s.work += s.factors.work
    return finished


cdef int put_ones_in_last_column(ClassSolver* s) except -1 nogil:
    cdef int32_t i
    cdef double* ones = <double*>allocate(s.factors.n, sizeof(double))
    for i in range(s.factors.n):
        ones[i] = 1
    try:
        return replace_column(&s.factors, s.anchor, ones, &s.update)
    finally:
        free(ones)


cdef int factor(
    ClassSolver* s, const Generator* g, Plans* plans, Tree* tree, int64_t budget
) except -1 nogil:
    """Call factor_once() until the anchor is a good one. Return 0 if over budget."""
    cdef int32_t better
    cdef int tries
    for tries in range(ANCHOR_TRIES, 0, -1):
        if not factor_once(s, g, plans, tree, budget):
            return 0
        if s.factors.rank >= g.rates.n - 1:
            better = better_anchor(g, &s.factors, s.recurrent)
            if better == s.anchor or tries == 1:
                s.route = DISSECTION if tree else ROOK
                if s.recurrent:
                    put_ones_in_last_column(s)
                return 1
            s.anchor = better
        else:
            # The pivot that underflowed lies in a well, whose bottom a walk will find.
            s.anchor = guess_anchor(g, s.factors.pivot_rows[s.factors.rank], 2 * count_entries(g))
    return report_underflow(g.rates.n)


cdef inline int try_rook(ClassSolver* s, const Generator* g, int64_t budget) except -1 nogil:
    return factor(s, g, NULL, NULL, budget)


cdef void count_sweeps(ClassSolver* s, const Generator* g) noexcept nogil:
    s.iterations += s.krylov.splitting.sweeps
    s.work += s.krylov.splitting.sweeps * count_entries(g)
    s.krylov.splitting.sweeps = 0


cdef void drop_krylov(ClassSolver* s) noexcept nogil:
    if s.krylov:
        free_krylov(s.krylov)
        free(s.krylov)
        s.krylov = NULL


cdef int try_krylov(ClassSolver* s, const Generator* g, int64_t patience) except -1 nogil:
    s.krylov = <Krylov*>allocate_zeros(1, sizeof(Krylov))
    cdef int trusted = start_krylov(s.krylov, g, s.recurrent, s.anchor, patience, s.threads)
    count_sweeps(s, g)
    if trusted:
        s.route = KRYLOV
    else:
        drop_krylov(s)
    return trusted


cdef int try_cheaper_routes(
    ClassSolver* s, const Generator* g, Plans* plans, double work, bint may_iterate
) except -1 nogil:
    """Return 1 if some route did better than a dissection that would take `work`."""
    cdef double entries = count_entries(g), sweeps = work / (SWEEP_WORK * entries)
    cdef int64_t budget = <int64_t>min(work / TRIAL_SHARE, TRIAL_WORK * entries)
    if not plans.kept[0].rook_lost and work > GRID_WORK * g.rates.n * sqrt(<double>g.rates.n):
        if try_rook(s, g, budget):
            plans.roomy, plans.roomy_budget = g.rates.n, budget
            return 1
        plans.kept[0].rook_lost = True
    return (
        may_iterate
        and sweeps > RUINOUS_SWEEPS
        and try_krylov(s, g, <int64_t>min(sweeps / PATIENCE_SHARE, <double>PATIENT_SWEEPS))
    )


cdef int route_by_dissection(
    ClassSolver* s, const Generator* g, Plans* plans, bint compare, bint may_iterate
) except -1 nogil:
    """Take the dissection route, unless `compare` is set and another does better."""
    cdef Tree tree
    memset(&tree, 0, sizeof(tree))
    try:
        plan_fronts(plans, &g.rates, s.anchor, &tree)
        if not (compare and try_cheaper_routes(s, g, plans, tree.work, may_iterate)):
            factor(s, g, plans, &tree, 0)
    finally:
        free_tree(&tree)
    return 0


cdef inline bint similar(int64_t n, int64_t other) noexcept nogil:
    return other // 2 < n < 2 * other


cdef int repeat_rook(ClassSolver* s, const Generator* g, Plans* plans) except -1 nogil:
    """Return 1 if rook LU wins as it did on a recent class, which saves an ordering."""
    if not similar(g.rates.n, plans.roomy):
        return 0
    if try_rook(s, g, plans.roomy_budget):
        return 1
    plans.roomy = 0
    return 0


cdef int route_expander(ClassSolver* s, const Generator* g, Plans* plans) except -1 nogil:
    """Return 1 if the class turns out to be like a tree, or to mix quickly."""
    cdef int64_t n = g.rates.n, entries = count_entries(g)
    if entries <= TREE_DEGREE * n and not similar(n, plans.crowded):
        if try_rook(s, g, TREE_WORK * entries):
            return 1
        plans.crowded = g.rates.n
    return try_krylov(s, g, QUICK_SWEEPS)


cdef inline int begin(
    ClassSolver* s, const Generator* g, bint recurrent, int32_t guess, int threads, int64_t walk
) except -1 nogil:
    memset(s, 0, sizeof(ClassSolver))
    s.recurrent, s.threads = recurrent, threads
    s.anchor = guess_anchor(g, guess if guess >= 0 else g.rates.n // 2, walk)
    return 0


cdef int prepare_class(
    ClassSolver* s, const Generator* g, bint recurrent, int32_t guess, Plans* plans, int threads
) except -1 nogil:
    cdef bint large = g.rates.n > SMALL_CLASS, expanding = large and expands(&g.rates)
    begin(s, g, recurrent, guess, threads, SHORT_WALK if expanding else count_entries(g))
    if not large or (not expanding and is_narrow(&g.rates)):
        try_rook(s, g, INT64_MAX)
    elif not (repeat_rook(s, g, plans) or expanding and route_expander(s, g, plans)):
        route_by_dissection(s, g, plans, True, True)
    return 0


cdef int prepare_class_by(
    Route route, ClassSolver* s, const Generator* g, bint recurrent, int32_t guess, Plans* plans,
    int threads,
) except -1 nogil:
    begin(s, g, recurrent, guess, threads, count_entries(g))
    if route == ROOK:
        try_rook(s, g, INT64_MAX)
    elif route == DISSECTION:
        route_by_dissection(s, g, plans, False, False)
    elif not try_krylov(s, g, PATIENT_SWEEPS):
        fall_back(s, g)
    return 0


cdef int fall_back(ClassSolver* s, const Generator* g) except -1 nogil:
    """After an error, a Krylov route that `s` had is still in place."""
    cdef Plans plans
    cdef int32_t anchor = s.anchor
    memset(&plans, 0, sizeof(plans))
    try:
        if g.rates.n <= SMALL_CLASS:
            try_rook(s, g, INT64_MAX)
        else:
            route_by_dissection(s, g, &plans, True, False)
        drop_krylov(s)
    finally:
        clear_plans(&plans)
        if s.krylov:
            s.route, s.anchor = KRYLOV, anchor
    return 0


cdef int settle(ClassSolver* s, const Generator* g, int solved) except -1 nogil:
    """Account for an iterative solve, and fall back if it failed."""
    count_sweeps(s, g)
    if not solved:
        fall_back(s, g)
    return solved


cdef int solve_by_krylov(
    ClassSolver* s, const Generator* g, const double* b, double* x, double* offset,
    double* error, int threads,
) except -1 nogil:
    s.threads = s.krylov.splitting.threads = threads
    return settle(s, g, solve_iteratively(s.krylov, g, b, x, offset, error))


cdef int stationary(ClassSolver* s, const Generator* g, double* out) except -1 nogil:
    cdef int32_t i, n = g.rates.n
    cdef double total = 0
    memset(out, 0, n * sizeof(double))
    if not (s.route == KRYLOV and settle(s, g, solve_transposed_iteratively(s.krylov, g, out))):
        out[s.anchor] = 1  # the last row of U is zero, so the last row of L^-1 annihilates A
        solve_lower_transposed(&s.factors, out)
    for i in range(n):
        total += out[i]
    if not isfinite(total):
        report_underflow(n)
    for i in range(n):
        out[i] /= total
    return 0


cdef int count_visits(ClassSolver* s, const Generator* g, double* x) except -1 nogil:
    if not (s.route == KRYLOV and settle(s, g, solve_transposed_iteratively(s.krylov, g, x))):
        solve_upper_transposed(&s.factors, g.rates.n, x, x)
        solve_lower_transposed(&s.factors, x)
    return 0


cdef void release_class(ClassSolver* s) noexcept nogil:
    free_factors(&s.factors)
    free_update(&s.update)
    drop_krylov(s)
    memset(s, 0, sizeof(ClassSolver))


cdef void free_plans(Plans* plans) noexcept nogil:
    clear_plans(plans)
