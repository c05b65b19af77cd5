"""The equation of one order j:  r^j + (Q - rho I) v^j = v^(j-1)."""

from libc.math cimport fabs
from libc.stdint cimport int32_t

from dpmodel_core.noisy cimport Noisy, exact, snapped, times
from dpmodel_core.offsets cimport Values, value_of
from dpmodel_core.process cimport Arrays


cdef struct Equation:
    const Arrays* arrays
    int order
    double rho  # 0 but for a discounted value
    # Factors that bring things to the scale in which the equation is written.
    double reward_scale  # 0 unless j = 0; negative to minimise
    double previous_scale
    const Values* previous  # v^(j-1), or NULL if it is 0
    Values* values  # v^j


cdef inline Noisy source(const Equation* e, int32_t s, double reward, double* size) noexcept nogil:
    """Return r^j - v^(j-1) in state s, and the size of those terms."""
    cdef Noisy total = exact(0)
    cdef double earned = e.reward_scale * reward
    if e.previous != NULL:
        total = times(-e.previous_scale, value_of(e.previous, s))
    size[0] = fabs(earned) + fabs(total.value)
    total.value += earned
    if e.order <= 0:
        total = snapped(total, size[0])
        if total.value == 0:
            size[0] = 0
    return total
