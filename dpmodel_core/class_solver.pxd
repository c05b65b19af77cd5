from libc.stdint cimport int32_t, int64_t

from dpmodel_core.bartels_golub cimport Update
from dpmodel_core.factors cimport Factors, Generator
from dpmodel_core.krylov cimport Krylov
from dpmodel_core.plans cimport Plans


cdef enum Route:
    ROOK
    DISSECTION
    KRYLOV


# One irreducible class of two or more states, ready for solves. It borrows a Generator, which
# must outlive it unchanged. A zeroed struct is safe to release.
#
# On the direct routes `factors` is the subtraction-free LU of A = -Q on diagonal pivots, with
# `anchor` last. For a recurrent class, `update` puts ones in the anchor's column, which gives F.
cdef struct ClassSolver:
    Route route
    int32_t anchor  # a most visited state, within a modest factor
    bint recurrent
    Factors factors
    Update update
    Krylov* krylov
    int threads
    int32_t factorings  # more than one if the first anchor was poor
    int64_t work  # multiply-adds in all factorings and iterations
    int64_t iterations  # sweeps and other products with A


cdef void free_plans(Plans* plans) noexcept nogil

# Fills `s`, which holds nothing. `guess` is a likely anchor, or -1. Raises OverflowError if
# pivots underflow whichever state is last. After an error, `s` still needs release_class().
cdef int prepare_class(
    ClassSolver* s, const Generator* g, bint recurrent, int32_t guess, Plans* plans, int threads
) except -1 nogil

# The same, but by the given route, unless that is KRYLOV and cannot be trusted.
cdef int prepare_class_by(
    Route route, ClassSolver* s, const Generator* g, bint recurrent, int32_t guess, Plans* plans,
    int threads,
) except -1 nogil

# Leaves `s` zeroed.
cdef void release_class(ClassSolver* s) noexcept nogil

# Solves A x + offset c = b with x[anchor] = 0, from the guess in `x`, where c is all ones for a
# recurrent class and the outflow for a transient one. Returns 1, with estimates of the absolute
# errors of x and offset in error[0] and error[1]. Or returns 0, having moved `s` to a direct
# route, perhaps with another anchor.
cdef int solve_by_krylov(
    ClassSolver* s, const Generator* g, const double* b, double* x, double* offset,
    double* error, int threads,
) except -1 nogil

# The stationary distribution of a recurrent class. This too may move `s` to a direct route.
cdef int stationary(ClassSolver* s, const Generator* g, double* out) except -1 nogil

# x <- A^-T x, for a transient class. This too may move `s` to a direct route.
cdef int count_visits(ClassSolver* s, const Generator* g, double* x) except -1 nogil

# Moves `s` from the Krylov route to a direct one, perhaps with another anchor.
cdef int fall_back(ClassSolver* s, const Generator* g) except -1 nogil
