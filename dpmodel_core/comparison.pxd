from libc.stdint cimport int32_t, int64_t

from dpmodel_core.equation cimport Equation

cdef enum:
    CLEAR_LEAD = 64  # tolerances; a smaller lead may have been there, unseen, at an earlier order


# By how much one action beats another at one order, and how much of that rounding could explain.
cdef struct Lead:
    double amount
    double tolerance


# The lead of pair k over pair `rival`, both of state s, in r^j + P v^j. `is_policy` says that
# the rival is the pair for which the equation holds.
cdef Lead compare_pairs(
    const Equation* e, int32_t s, int64_t k, int64_t rival, bint is_policy
) noexcept nogil
