cimport cython

from dpmodel_core.blocks cimport Blocks
from dpmodel_core.classes cimport Classes
from dpmodel_core.coefficient cimport Coefficient
from dpmodel_core.equation cimport Equation
from dpmodel_core.evm cimport Sweep
from dpmodel_core.process cimport Process


@cython.final
cdef class Expansion:
    cdef Process process
    cdef readonly Classes classes
    cdef readonly Blocks blocks
    cdef readonly int degree  # 0 at a positive interest rate
    cdef readonly int order  # the last that is complete
    cdef readonly bint shortened  # these two are as in a Sweep, for the policy so far
    cdef readonly bint coarse
    cdef bint ready
    cdef int threads
    cdef int least_height
    cdef readonly int reward_exponent
    cdef readonly double reward_scale
    cdef readonly double rho
    cdef dict coefficients  # by order
    cdef list spares
    cdef const double[::1] guess
    cdef double[:, ::1] pending  # a right-hand side for each block, at its class's place
    cdef double[:, ::1] workspace

    cdef int describe(self, int order, Equation* e) except -1
    cdef int open_order(self, int order) except -1
    cdef int sweep(self, Sweep* sweep, const Equation* equations) except -1 nogil
    cdef Coefficient latest(self)
