from dpmodel_core.factors cimport Generator
from dpmodel_core.krylov cimport Krylov

# For a transient class, overwrites `y` with A^-T y. For a recurrent class `y` must be zero, and
# becomes the stationary distribution. Returns 0, with `y` unchanged, if the iteration fails.
cdef int solve_transposed_iteratively(Krylov* k, const Generator* g, double* y) except -1 nogil
