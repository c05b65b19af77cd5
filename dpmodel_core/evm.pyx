"""One order of one class, by the extended Veinott method (the paper's sections 3.2 and 3.6).

With A = -Q, a transient class solves A v^j = r^j - v^(j-1). In a recurrent class
v^j = w^j e + d^j, where d^j is 0 at the anchor, and the next order's equation is

    A d^(j+1) + w^j e = r^(j+1) - d^j,

whose matrix is F. Forward substitution gives w^j, which completes v^j. The back substitution for
d^(j+1) waits until that order is wanted. So every value written is a true coefficient.

A class that earns one reward nearly always has a gain of that reward less, say, 1e-20, and the
small part is what sets its states apart. So that reward, the par, is then held apart from the rest.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, ldexp
from libc.stdint cimport int64_t

from dpmodel_core.class_solver cimport KRYLOV, fall_back, solve_by_krylov
from dpmodel_core.equation cimport source
from dpmodel_core.exits cimport gather_exits
from dpmodel_core.noisy cimport (
    add_times, exact, is_zero, noise, over, plus, rounded, snapped, times,
)
from dpmodel_core.offsets cimport (
    GROUND, Blend, Point, Sum, Values, add_to_blend, blend_from, joined, lift_root, new_offset,
    new_root, offset_gap, offset_point, point_of, scaled, settle, value_of,
)
from dpmodel_core.process cimport Arrays
from dpmodel_core.route_limits cimport AFFORDABLE_CLASS
from dpmodel_core.substitution cimport substitute_back, substitute_forward
from dpmodel_core.triangular cimport solve_lower

cdef double LEAST_OUTFLOW = 1e-295  # rewards are scaled to 1, so values stay within range
cdef double NEAR_PAR = 1e-3
cdef double RESOLVED = 1e6  # an offset this many times its error has digits enough


cdef int solve_transient_state(
    Sweep* sweep, const Equation* e, int32_t s, double outflow
) except -1 nogil:
    cdef const Arrays* a = e.arrays
    cdef Values* v = e.values
    cdef int32_t t, i = sweep.rows[s], heaviest = s
    cdef int64_t p
    cdef double leak = a.leaks[i] + e.rho, most = leak
    for p in range(a.row_starts[i], a.row_starts[i + 1]):
        if a.weights[p] > most and a.targets[p] != s:
            most, heaviest = a.weights[p], a.targets[p]
    cdef Point origin = offset_point(GROUND) if heaviest == s else point_of(v, heaviest)
    cdef Blend blend = blend_from(origin, source(e, s, sweep.rewards[s]))
    for p in range(a.row_starts[i], a.row_starts[i + 1]):
        t = a.targets[p]
        if t != s and t != heaviest:
            add_to_blend(&blend, v, a.weights[p], v.bases[t], v.deviations[t])
    if leak != 0:
        add_to_blend(&blend, v, leak, GROUND, exact(0))
    return settle(v, s, &blend, outflow + e.rho)


cdef int solve_transient(Sweep* sweep, const Equation* e, Block* block, Noisy* b) except -1 nogil:
    cdef Exits* exits = &sweep.exits
    cdef int which
    gather_sources(sweep, e, block, b, e.values)
    gather_exits(e, block, sweep.labels, b, exits)
    if exits.count == 1 and all_zero(b, block.n):
        return spread(e.values, block, exits.bases[0], NULL, 0)
    if block.solver.route == KRYLOV and iterate_transient(sweep, e, block, b):
        return 0
    substitute_forward(block, b, e.values)
    for which in range(exits.count):
        solve_lower(&block.solver.factors, exits.weights[which])
    exits.least_pivot = LEAST_OUTFLOW
    sweep.shortened |= block.solver.factors.pivots[block.n - 1] < LEAST_OUTFLOW
    return substitute_back(block, block.n, b, exits, e.values)


cdef int solve_recurrent_state(
    Sweep* sweep, const Equation* e, const Equation* following, int32_t s
) except -1 nogil:
    cdef int32_t root = new_root(e.values)
    e.values.bases[s], e.values.deviations[s] = root, exact(0)
    lift_root(e.values, root, following.reward_scale * sweep.rewards[s], exact(0))
    return set_offset(e, root, recurrent_source(sweep, following, s, e.values))


cdef int solve_recurrent(
    Sweep* sweep, const Equation* e, const Equation* following, Block* block, Noisy* b
) except -1 nogil:
    cdef Values* v = e.values
    cdef int32_t root = new_root(v)
    cdef Noisy offset
    if sweep.first:
        spread(v, block, root, NULL, 0)
    else:
        finish_deviations(sweep, e, block, root, b)
    find_offset(sweep, v, following, block, b, &offset)
    cdef double par = following.reward_scale * sweep.rewards[block.states[block.solver.anchor]]
    if fabs(offset.value - par) < NEAR_PAR * fabs(par):
        lift_root(v, root, par, exact(0))
        find_offset(sweep, v, following, block, b, &offset)
    return set_offset(e, root, offset)


cdef int find_offset(
    Sweep* sweep, Values* v, const Equation* following, Block* block, Noisy* b, Noisy* offset
) except -1 nogil:
    """Begin the solve with F, whose upper factor has the spike L^-1 e as its last column."""
    cdef int32_t m
    for m in range(block.n):
        b[m] = recurrent_source(sweep, following, block.states[m], v)
    if block.solver.route == KRYLOV and iterate(sweep, following, v, block, b, offset):
        return 0
    cdef const double* spike = block.solver.update.spike
    substitute_forward(block, b, v)
    offset[0] = over(b[block.solver.anchor], spike[block.solver.anchor])
    for m in range(block.n):
        b[m] = rounded(add_times(b[m], -spike[m], offset[0]), fabs(b[m].value), &v.random)
    return 0


cdef int finish_deviations(
    Sweep* sweep, const Equation* e, const Block* block, int32_t root, Noisy* b
) except -1 nogil:
    """Complete the solve with F that the last sweep began."""
    cdef int32_t m, anchor = block.states[block.solver.anchor]
    if block.solver.route == KRYLOV:
        return spread(e.values, block, root, b, e.previous_scale)
    if e.previous_scale != 1:
        for m in range(block.n):
            b[m] = times(e.previous_scale, b[m])
    e.values.bases[anchor], e.values.deviations[anchor] = root, exact(0)
    sweep.exits.count, sweep.exits.least_pivot = 0, 0
    return substitute_back(block, block.n - 1, b, &sweep.exits, e.values)


cdef inline int set_offset(const Equation* e, int32_t root, Noisy offset) noexcept nogil:
    """Below the bias, what rounding could explain is 0."""
    cdef double par = e.values.offsets[root].par
    if e.order < 0 and is_zero(snapped(plus(offset, exact(par)))):
        lift_root(e.values, root, -par, exact(0))
    else:
        lift_root(e.values, root, 0, snapped(offset) if e.order < 0 else offset)
    return 0


cdef inline Noisy recurrent_source(
    const Sweep* sweep, const Equation* following, int32_t s, Values* v
) noexcept nogil:
    """Return r^(j+1) - d^j in state s, plus what a branching row sends to later classes."""
    cdef const Arrays* a = following.arrays
    cdef int32_t i = sweep.rows[s]
    cdef int64_t p
    cdef double scale
    cdef Sum sent, total = source(following, s, sweep.rewards[s])
    if a.leaks[i] < 0:
        scale = ldexp(1, following.values.exponent - v.exponent)
        for p in range(a.row_starts[i], a.row_starts[i + 1]):
            if sweep.labels[a.targets[p]] != sweep.labels[s]:
                sent = scaled(scale * a.weights[p], value_of(following.values, a.targets[p]))
                total = joined(total, sent)
    return rounded(total.amount, total.size, &v.random)


cdef void gather_sources(
    const Sweep* sweep, const Equation* e, const Block* block, Noisy* b, Values* v
) noexcept nogil:
    cdef int32_t m, s
    cdef Sum total
    for m in range(block.n):
        s = block.states[m]
        total = source(e, s, sweep.rewards[s])
        b[m] = rounded(total.amount, total.size, &v.random)


cdef bint all_zero(const Noisy* b, int32_t n) noexcept nogil:
    cdef int32_t m
    for m in range(n):
        if not is_zero(b[m]):
            return False
    return True


cdef int spread(
    Values* v, const Block* block, int32_t base, const Noisy* deviations, double scale
) noexcept nogil:
    """Give a block's states one offset, and these deviations times `scale`, or none."""
    cdef int32_t m, s
    for m in range(block.n):
        s = block.states[m]
        v.bases[s] = base
        v.deviations[s] = exact(0) if deviations == NULL else times(scale, deviations[m])
    return 0


cdef int iterate_transient(
    Sweep* sweep, const Equation* e, Block* block, Noisy* b
) except -1 nogil:
    """Solve for the values less the first exit's. Either way, leave that exit as the only one."""
    cdef Values* v = e.values
    cdef Exits* exits = &sweep.exits
    cdef int32_t m
    cdef int which
    cdef Noisy gap, offset
    for which in range(1, exits.count):
        gap = offset_gap(v, exits.bases[which], exits.bases[0]).amount
        for m in range(block.n):
            b[m] = add_times(b[m], exits.weights[which][m], gap)
            exits.weights[0][m] += exits.weights[which][m]
    exits.count = 1
    if not iterate(sweep, e, v, block, b, &offset):
        return False
    spread(v, block, new_offset(v, exits.bases[0], offset), b, 1)
    return True


cdef int iterate(
    Sweep* sweep, const Equation* e, Values* v, Block* block, Noisy* b, Noisy* offset
) except -1 nogil:
    """Solve with F by the Krylov route, leaving the deviations in b.

    Returns False, with b as it was, if the class has fallen back to a direct route.
    """
    cdef double* rhs = sweep.plain[0]
    cdef double* x = sweep.plain[1]
    cdef double[2] errors
    cdef double inherited = 0, low = 0, high = 0, largest_x = 0
    cdef int32_t m
    for m in range(block.n):
        rhs[m] = b[m].value
        x[m] = sweep.guess[block.states[m]] if sweep.guess != NULL and e.order == 0 else 0
        inherited, low, high = max(inherited, noise(b[m])), min(low, rhs[m]), max(high, rhs[m])
    cdef double largest_rhs = max(high, -low)
    offset[0] = exact(0)
    if not solve_by_krylov(
        &block.solver, &block.generator, rhs, x, &offset.value, errors, sweep.threads
    ):
        return False
    # With terms of one sign nothing cancels, so a tiny offset is a rare event, which factors keep.
    if (low == 0) != (high == 0) and fabs(offset.value) < RESOLVED * errors[1]:
        if block.n <= AFFORDABLE_CLASS:
            fall_back(&block.solver, &block.generator)
            return False
        sweep.coarse = True
    # The right-hand side's noise is taken to grow as its values did. The route's own estimates
    # are bounds, so they need none of the margin that a tolerance gives to noise.
    for m in range(block.n):
        largest_x = max(largest_x, fabs(x[m]))
    inherited /= max(largest_rhs, inherited, 1e-300)
    errors[0] = inherited * max(largest_x, largest_rhs) + errors[0] / 32
    errors[1] = inherited * max(fabs(offset.value), largest_rhs) + errors[1] / 32
    for m in range(block.n):
        b[m] = rounded(exact(x[m]), errors[0] / DBL_EPSILON, &v.random)
    offset[0] = rounded(offset[0], errors[1] / DBL_EPSILON, &v.random)
    return True
