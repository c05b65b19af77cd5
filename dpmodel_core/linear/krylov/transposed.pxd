from dpmodel_core.linear.krylov.deflation cimport Deflated
from dpmodel_core.linear.krylov.refinement cimport Effort

# For a transient class, y := A^-T y. For a recurrent one, y := its stationary distribution.
# It begins at `guess`, and if `accuracy` is positive ends once the residual has fallen by that.
# Returns 0, with y as it was, if that would take too long.
cdef int refine_transposed(
    Deflated* f, Effort* effort, const double* guess, double accuracy, double* y
) except -1 nogil
