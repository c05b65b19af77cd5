from libc.stdint cimport int32_t, int64_t

from dpmodel_core.factors cimport Generator
from dpmodel_core.gmres cimport Splitting
from dpmodel_core.single_sweeps cimport Slices


# What iterative solves with F need to know of one class. F is A with the anchor's column replaced
# by c, which is all ones if the class is recurrent and the outflow if not.
# A zeroed struct is safe to free.
cdef struct Krylov:
    Splitting splitting
    Slices slices  # empty unless plain sweeps have always been quick
    int32_t anchor
    bint recurrent
    double* column  # c / column_scale, whose largest entry is 1; the start of the only block
    double column_scale
    double shift  # as given to set_lift(),
    double lift_multiple  # and as returned
    double largest_diagonal
    double amplification  # how much a residual can be magnified in x,
    double offset_amplification  # and in offset * column_scale
    bint well_conditioned
    int64_t patience  # sweeps


# Fills the zeroed `k`, and probes the conditioning within about `patience` sweeps. Returns 1 if
# iterative solves can be trusted. It needs free_krylov() whatever happens.
cdef int start_krylov(
    Krylov* k, const Generator* g, bint recurrent, int32_t anchor, int64_t patience, int threads
) except -1 nogil
cdef void free_krylov(Krylov* k) noexcept nogil

# See class_solver.solve_by_krylov(). Returns 0 if it fails.
cdef int solve_iteratively(
    Krylov* k, const Generator* g, const double* b, double* x, double* offset, double* error
) except -1 nogil
