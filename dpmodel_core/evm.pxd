from libc.stdint cimport int32_t

from dpmodel_core.blocks cimport Block
from dpmodel_core.equation cimport Equation
from dpmodel_core.exits cimport Exits
from dpmodel_core.noisy cimport Noisy


# What a sweep reads besides its equations, and its workspace.
cdef struct Sweep:
    const int32_t* rows  # by state, as are the next two
    const double* rewards
    const int32_t* labels
    const double* guess  # values that differ as the bias roughly does, or NULL
    Exits exits
    double* plain[2]  # each as long as the largest block, as are the exits' weights
    int threads
    bint first
    bint coarse  # a class on the Krylov route has an event too rare for it
    bint shortened  # a class lived too long for a double, and was given a shorter life


# Each gives its class the values of equation `e`. A class of one state has no block.
# A recurrent class also needs the equation of the next order, written in the scale of `e`, and a
# `b` that lasts from one sweep to the next.
cdef int solve_transient_state(
    Sweep* sweep, const Equation* e, int32_t s, double outflow
) except -1 nogil
cdef int solve_transient(Sweep* sweep, const Equation* e, Block* block, Noisy* b) except -1 nogil
cdef int solve_recurrent_state(
    Sweep* sweep, const Equation* e, const Equation* following, int32_t s
) except -1 nogil
cdef int solve_recurrent(
    Sweep* sweep, const Equation* e, const Equation* following, Block* block, Noisy* b
) except -1 nogil
