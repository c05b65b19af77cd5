from libc.stdint cimport int32_t, int64_t

from dpmodel_core.factors cimport Matrix
from dpmodel_core.runtime cimport team_size

cdef enum:
    STAGES = 8  # the rows of a stage see only older values, so threads can share them
    SLICE = 8  # a stage starts at a multiple of this
    ENTRY_WORK = 4  # an entry of a sweep takes as long as this many simple operations
    QUICK_PERCENT = 75  # a sweep is slow if it leaves more than this of the residual,
    SLOW_SWEEPS = 2  # and this many slow ones end the plain sweeps


# B = D - rates + p w^T, split for Gauss-Seidel. Everything is borrowed.
cdef struct Splitting:
    Matrix rates
    const double* inverse_diagonal
    const int32_t* order  # of the rows in a sweep; NULL for the given order, on threads
    const double* weights  # w
    double* lift  # p, as set_lift() leaves it
    int threads
    int64_t sweeps  # made so far


# Sets p to a multiple of `column` for which B has an eigenvalue near `shift` where D - rates has
# one near 0. Returns the multiple.
cdef double set_lift(Splitting* m, const double* column, double shift) except -1 nogil

# Overwrites `r` with about B^-1 r. Returns 1 if the residual fell by the factor `reduction`, and 0
# if that would take more than `patience` sweeps. The result is the same for any number of threads.
cdef int iterate(Splitting* m, double* r, double reduction, int64_t patience) except -1 nogil


cdef inline int64_t stage_start(const Splitting* m, int64_t stage) noexcept nogil:
    return m.rates.n if stage == STAGES else m.rates.n // SLICE * stage // STAGES * SLICE


cdef inline int sweep_team(const Splitting* m) noexcept nogil:
    return team_size(m.threads, ENTRY_WORK * m.rates.starts[m.rates.n] // STAGES)
