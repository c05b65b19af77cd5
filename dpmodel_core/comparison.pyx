"""Compare two actions at one order, judged against the size of the comparison's own terms.

There are three ways to write the same difference, and each cancels something that the others
must round. They are tried in turn until one is decisive, or else the sharpest is kept.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs
from libc.stdint cimport INT32_MAX

from dpmodel_core.equation cimport source
from dpmodel_core.noisy cimport Noisy, add_times, exact, tolerance
from dpmodel_core.offsets cimport (
    GROUND, NO_STATE, Blend, Sum, add_to_blend, between, blend_from, distance, point_of,
)
from dpmodel_core.process cimport Arrays


cdef Lead compare_pairs(
    const Equation* e, int32_t s, int64_t k, int64_t rival, bint is_policy
) noexcept nogil:
    cdef int32_t centre
    cdef Lead lead = difference(e, s, k, rival, s, &centre)
    if centre != NO_STATE and undecided(lead):
        lead = sharper(lead, difference(e, s, k, rival, centre, &centre))
    if is_policy and undecided(lead):
        lead = sharper(lead, advantage(e, s, k))
    return lead


cdef inline bint undecided(Lead lead) noexcept nogil:
    cdef bint rounded = lead.tolerance > tolerance(exact(0), 0)
    return rounded and fabs(lead.amount) <= CLEAR_LEAD * lead.tolerance


cdef inline Lead sharper(Lead one, Lead other) noexcept nogil:
    return other if other.tolerance < one.tolerance else one


cdef inline Lead lead_of(const Blend* blend) noexcept nogil:
    return Lead(blend.total.value, tolerance(blend.total, blend.size))


cdef Lead difference(
    const Equation* e, int32_t s, int64_t k, int64_t rival, int32_t origin, int32_t* centre
) noexcept nogil:
    """Return the sum of (p_k(t) - p_rival(t)) (v(t) - v(origin)), in which equal weights cancel.

    The origin may always be s, whose own weight is whatever the others leave. If that is the same
    in both rows, any state will do, and `centre` is set to the one that matters most.
    """
    cdef const Arrays* a = e.arrays
    cdef int32_t t, i = a.pair_rows[k], j = a.pair_rows[rival]
    cdef int64_t p = a.row_starts[i], q = a.row_starts[j]
    cdef double own, other, most = 0, balance = 0, mass = 0
    cdef Sum earned = between(e.reward_scale * a.rewards[k], e.reward_scale * a.rewards[rival])
    cdef Blend blend = blend_from(point_of(e.values, origin), earned)
    centre[0] = NO_STATE
    while i != j and (p < a.row_starts[i + 1] or q < a.row_starts[j + 1]):
        t = min(target_at(a, i, p), target_at(a, j, q))
        own, other = take_weight(a, i, &p, t), take_weight(a, j, &q, t)
        if own != other and t != s:
            add_term(&blend, e, own, other, e.values.bases[t], e.values.deviations[t])
            balance, mass = balance + (own - other), mass + (own + other)
            if own + other > most:
                most, centre[0] = own + other, t
    own, other = a.leaks[i], a.leaks[j]
    if own != other:
        add_term(&blend, e, own, other, GROUND, exact(0))
    if fabs(balance + (own - other)) > 16 * DBL_EPSILON * mass:
        centre[0] = NO_STATE
    return lead_of(&blend)


cdef inline int32_t target_at(const Arrays* a, int32_t i, int64_t p) noexcept nogil:
    return a.targets[p] if p < a.row_starts[i + 1] else INT32_MAX


cdef inline double take_weight(const Arrays* a, int32_t i, int64_t* p, int32_t t) noexcept nogil:
    if target_at(a, i, p[0]) != t:
        return 0
    p[0] += 1
    return a.weights[p[0] - 1]


cdef inline void add_term(
    Blend* blend, const Equation* e, double own, double other, int32_t base, Noisy deviation
) noexcept nogil:
    cdef Sum gap = distance(blend, e.values, base, deviation)
    blend.total = add_times(blend.total, own - other, gap.amount)
    blend.size += (fabs(own) + fabs(other)) * gap.size


cdef Lead advantage(const Equation* e, int32_t s, int64_t k) noexcept nogil:
    """Return r^j + Q v^j - v^(j-1) for pair k. For the policy's pair it is 0, however large the
    terms that cancel there."""
    cdef const Arrays* a = e.arrays
    cdef int32_t t, i = a.pair_rows[k]
    cdef int64_t p
    cdef Blend blend = blend_from(point_of(e.values, s), source(e, s, a.rewards[k]))
    for p in range(a.row_starts[i], a.row_starts[i + 1]):
        t = a.targets[p]
        add_to_blend(&blend, e.values, a.weights[p], e.values.bases[t], e.values.deviations[t])
    if a.leaks[i] + e.rho != 0:
        add_to_blend(&blend, e.values, a.leaks[i] + e.rho, GROUND, exact(0))
    return lead_of(&blend)
