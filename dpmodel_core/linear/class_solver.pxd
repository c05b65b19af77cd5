from libc.stdint cimport int32_t, int64_t

from dpmodel_core.linear.direct cimport Counters, Direct
from dpmodel_core.linear.factors cimport Generator
from dpmodel_core.linear.frontal.plans cimport Plans
from dpmodel_core.linear.krylov.deflation cimport Deflated


cdef enum Route:
    BY_COST
    ROOK
    DISSECTION
    KRYLOV


# What the solvers of one policy's classes hand on to those of the next. Zero it to begin.
cdef struct Planner:
    Route route  # for every class, unless it is BY_COST
    int threads
    Counters* counters
    Plans plans
    # The sizes of the last classes on which...
    int32_t slow  # the iteration lost to factors,
    int32_t crowded  # it was given more than a trial,
    int64_t crowded_passes  # namely these,
    int32_t roomy  # and rook LU won against dissection,
    int64_t roomy_budget  # within this


cdef struct Iteration:
    Deflated matrix
    int64_t passes  # that one solve may take; 0 while it is on trial
    double* x  # the last solution, laid out as in deflation.pxd
    double* errors  # as in refinement.pxd


# One irreducible class of two or more states, ready for solves with any right-hand side. It
# borrows a Generator, which must outlive it unchanged. A zeroed struct is safe to release.
cdef struct ClassSolver:
    Route route
    bint recurrent
    const Generator* g
    Planner* planner
    Direct direct  # its reference state holds on every route
    Iteration* iteration  # NULL on the direct routes


# Fills the zeroed `s`. `guess` is a likely reference state, or -1. Raises OverflowError if pivots
# underflow. After an error, `s` still needs release_class().
cdef int prepare_class(
    ClassSolver* s, const Generator* g, bint recurrent, int32_t guess, Planner* planner
) except -1 nogil
cdef void release_class(ClassSolver* s) noexcept nogil
cdef void free_planner(Planner* planner) noexcept nogil

# Solves A x + offset c = b into `s.iteration`, from the plain values in `guess`, to `accuracy` or
# as far as rounding allows. Returns an Outcome: SOLVED, ROUGH, or TOO_SLOW, in which case `s` has
# moved to a direct route, perhaps with another reference state.
cdef int solve_from_guess(
    ClassSolver* s, const double* b, double* guess, double accuracy
) except -1 nogil

# For a transient class, y := A^-T y, for y >= 0. For a recurrent one, y := its stationary
# distribution. An iteration takes `guess` and `accuracy` as above, and may move to a direct route.
cdef int solve_transposed(
    ClassSolver* s, const double* guess, double accuracy, double* y
) except -1 nogil
