"""Choose how to solve with one class, by predicted cost. The thresholds are in costs.pxd.

Rook LU is the default. A class on which it might be costly gives the iteration a short trial.
If that is slow, nested dissection foretells the work of factors, and the iteration may go on for
as long as they would take. So a wrong guess costs a small factor.
"""

from libc.math cimport sqrt
from libc.stdint cimport INT64_MAX
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from dpmodel_core.base.runtime cimport allocate, allocate_zeros
from dpmodel_core.linear.costs cimport (
    GRID_WORK, MOST_SWEEPS, SHORT_WALK, SMALL_CLASS, SWEEP_WORK, TRIAL_SHARE, TRIAL_SWEEPS,
    TRIAL_WORK,
)
from dpmodel_core.linear.direct cimport (
    factor_by_dissection, factor_by_rook, fits, free_direct, substitute_transposed,
)
from dpmodel_core.linear.factors cimport count_entries
from dpmodel_core.linear.frontal.fronts cimport Tree, free_tree
from dpmodel_core.linear.frontal.plans cimport clear_plans, plan_fronts
from dpmodel_core.linear.krylov.deflation cimport (
    free_deflated, open_deflated, recentre, survey_wells,
)
from dpmodel_core.linear.krylov.refinement cimport STEEP_VALUES, TOO_SLOW, Effort, refine
from dpmodel_core.linear.krylov.transposed cimport refine_transposed
from dpmodel_core.linear.krylov.wells cimport find_levels
from dpmodel_core.linear.reference cimport guess_reference
from dpmodel_core.linear.survey cimport is_narrow


cdef inline bint similar(int64_t n, int64_t other) noexcept nogil:
    return other // 2 < n < 2 * other


cdef int prepare_class(
    ClassSolver* s, const Generator* g, bint recurrent, int32_t guess, Planner* planner
) except -1 nogil:
    cdef int32_t n = g.rates.n
    cdef Route route = planner.route
    s.g, s.recurrent, s.planner = g, recurrent, planner
    s.direct.reference = guess if guess >= 0 else n // 2
    if route == BY_COST and (n <= SMALL_CLASS or is_narrow(&g.rates)):
        route = ROOK
    if route == KRYLOV or route == BY_COST and not similar(n, planner.slow):
        return start_iteration(s)
    s.direct.reference = guess_reference(g, s.direct.reference, count_entries(g))
    if route == ROOK:
        return try_rook(s, INT64_MAX)
    if similar(n, planner.roomy) and try_rook(s, planner.roomy_budget):  # which saves an ordering
        return 0
    planner.roomy = 0
    return weigh_factors(s, 0 if route == BY_COST else INT64_MAX)


cdef void release_class(ClassSolver* s) noexcept nogil:
    free_direct(&s.direct)
    drop_iteration(s)
    memset(s, 0, sizeof(ClassSolver))


cdef void free_planner(Planner* planner) noexcept nogil:
    clear_plans(&planner.plans)


cdef int try_rook(ClassSolver* s, int64_t budget) except -1 nogil:
    if not factor_by_rook(&s.direct, s.g, s.recurrent, budget, s.planner.counters):
        return 0
    drop_iteration(s)
    s.route = ROOK
    return 1


cdef int rook_beats(ClassSolver* s, double work) except -1 nogil:
    """Give rook LU a trial, where dissection would take `work` and does not suit the class."""
    cdef Planner* planner = s.planner
    cdef double n = s.g.rates.n
    cdef int64_t budget = <int64_t>min(work / TRIAL_SHARE, <double>TRIAL_WORK * count_entries(s.g))
    if planner.plans.kept[0].rook_lost or work <= GRID_WORK * n * sqrt(n):
        return 0
    if try_rook(s, budget):
        planner.roomy, planner.roomy_budget = s.g.rates.n, budget
        return 1
    planner.plans.kept[0].rook_lost = True
    return 0


cdef int weigh_factors(ClassSolver* s, int64_t forecast) except -1 nogil:
    """Factor the class, unless the iteration, which needs `forecast` passes, looks cheaper."""
    cdef Planner* planner = s.planner
    cdef double passes
    cdef Tree tree
    memset(&tree, 0, sizeof(tree))
    try:
        plan_fronts(&planner.plans, &s.g.rates, s.direct.reference, &tree)
        if planner.route != DISSECTION and rook_beats(s, tree.work):
            planner.slow = s.g.rates.n
            return 0
        passes = tree.work / (SWEEP_WORK * count_entries(s.g)) if fits(&tree) else MOST_SWEEPS
        # A trial's forecast takes no account of the longer sweeps that follow it.
        if forecast < INT64_MAX and passes > max(2 * TRIAL_SWEEPS, sqrt(forecast * 1e3)) or (
            forecast < INT64_MAX and passes >= MOST_SWEEPS
        ):
            planner.slow, planner.crowded = 0, s.g.rates.n
            planner.crowded_passes = <int64_t>min(passes, <double>MOST_SWEEPS)
            return start_iteration(s)
        factor_by_dissection(
            &s.direct, s.g, s.recurrent, &planner.plans, &tree, planner.threads, planner.counters
        )
    finally:
        free_tree(&tree)
    drop_iteration(s)
    s.route, planner.slow, planner.crowded = DISSECTION, s.g.rates.n, 0
    return 0


cdef int start_iteration(ClassSolver* s) except -1 nogil:
    """Set it up, unless it is. It is on trial until a class like this has been weighed."""
    cdef int64_t n = s.g.rates.n
    if s.iteration == NULL:
        s.direct.reference = guess_reference(s.g, s.direct.reference, SHORT_WALK)
        s.iteration = <Iteration*>allocate_zeros(1, sizeof(Iteration))
        s.iteration.x = <double*>allocate(3 * n + 1, sizeof(double))
        s.iteration.errors, s.route = s.iteration.x + 2 * n, KRYLOV
        open_deflated(&s.iteration.matrix, s.g, s.recurrent, s.direct.reference, s.planner.threads)
    if s.planner.route == KRYLOV:
        s.iteration.passes = MOST_SWEEPS
    elif similar(n, s.planner.crowded):
        s.iteration.passes = s.planner.crowded_passes
    return 0


cdef void drop_iteration(ClassSolver* s) noexcept nogil:
    if s.iteration:
        free_deflated(&s.iteration.matrix)
        free(s.iteration.x)
        free(s.iteration)
        s.iteration = NULL


cdef Effort allowance(const Iteration* it) noexcept nogil:
    """Before bottlenecks are looked for, a solve gets no more than a trial."""
    cdef bint on_trial = it.passes == 0 or not it.matrix.cut
    return Effort(TRIAL_SWEEPS if on_trial else it.passes, on_trial, 0, 0)


cdef void count_passes(ClassSolver* s) noexcept nogil:
    cdef Counters* counters = s.planner.counters
    counters.iterations += s.iteration.matrix.smoother.passes
    counters.work += s.iteration.matrix.smoother.passes * count_entries(s.g)
    s.iteration.matrix.smoother.passes = 0


cdef int escalate(ClassSolver* s, const Effort* spent) except -1 nogil:
    """After a solve fell short: look for wells, for bottlenecks, weigh factors, and take them."""
    cdef Deflated* f = &s.iteration.matrix
    cdef bint changed
    while not f.cut:
        changed = survey_wells(f, f.surveyed)
        s.direct.reference = f.wells.references[0]
        if changed or not spent.forecast or (f.cut and s.iteration.passes):
            return 0
    return weigh_factors(s, spent.forecast if spent.on_trial else INT64_MAX)


cdef void take_guess(const Deflated* f, const double* guess, double* x) noexcept nogil:
    memcpy(x, guess, f.g.rates.n * sizeof(double))
    memset(x + f.g.rates.n, 0, f.wells.count * sizeof(double))
    recentre(f, x)


cdef void keep_guess(const Deflated* f, const double* x, double* guess) noexcept nogil:
    cdef int32_t i, n = f.g.rates.n
    find_levels(&f.wells, x + n)
    for i in range(n):
        guess[i] = x[i] + f.wells.levels[f.wells.labels[i]]


cdef int solve_from_guess(
    ClassSolver* s, const double* b, double* guess, double accuracy
) except -1 nogil:
    cdef Iteration* it
    cdef Effort effort
    cdef int outcome
    while s.iteration:
        it, effort = s.iteration, allowance(s.iteration)
        take_guess(&it.matrix, guess, it.x)
        outcome = refine(&it.matrix, b, accuracy, &effort, it.x, it.errors)
        count_passes(s)
        if outcome != TOO_SLOW and outcome != STEEP_VALUES:
            return outcome
        if outcome == STEEP_VALUES:
            effort.forecast = 0
        keep_guess(&it.matrix, it.x, guess)
        escalate(s, &effort)
    return TOO_SLOW


cdef int solve_transposed(
    ClassSolver* s, const double* guess, double accuracy, double* y
) except -1 nogil:
    cdef Effort effort
    cdef int solved
    if s.recurrent:
        memset(y, 0, s.g.rates.n * sizeof(double))
    if s.iteration and not (accuracy or s.iteration.matrix.surveyed):
        survey_wells(&s.iteration.matrix, True)  # a weak link leaves no trace in a residual
    while s.iteration:
        effort = allowance(s.iteration)
        solved = refine_transposed(&s.iteration.matrix, &effort, guess, accuracy, y)
        count_passes(s)
        if solved:
            return 0
        escalate(s, &effort)
    return substitute_transposed(&s.direct, s.recurrent, y)
