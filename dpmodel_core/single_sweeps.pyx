"""The plain sweeps of gmres.pyx in single precision, eight rows at a time.

A sweep's time goes in fetching scattered entries of x, and twice as many floats fit in the cache.
The sweeps only supply corrections to residuals that are formed in double precision, so the answer
loses nothing.
"""

from cython.parallel cimport prange
from libc.math cimport sqrt
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from dpmodel_core.factors cimport Matrix
from dpmodel_core.gmres cimport (
    ENTRY_WORK, QUICK_PERCENT, SLICE, SLOW_SWEEPS, STAGES, stage_start, sweep_team,
)
from dpmodel_core.runtime cimport allocate, allocate_zeros, poll

cdef extern from "slices.h" nogil:
    void multiply_slices "dpmodel_multiply_slices"(
        int64_t first, int64_t end, const int64_t* starts, const int32_t* indices,
        const float* values, const float* x, float* out,
    )
    void take_residual "dpmodel_take_residual"(
        int64_t n_slices, float level, const float* lift, float* x, double* u, double* total,
        double* squares,
    )

cdef double FINEST = 1e-7  # rounding leaves about this share of the residual


cdef void fill_slice(const Splitting* m, Slices* out, int64_t k) noexcept nogil:
    cdef Matrix a = m.rates
    cdef int32_t* indices = out.indices + out.starts[k]
    cdef float* values = out.values + out.starts[k]
    cdef int64_t i, p, place, size = out.starts[k + 1] - out.starts[k]
    cdef double inverse
    memset(indices, 0, size * sizeof(int32_t))
    memset(values, 0, size * sizeof(float))
    for i in range(SLICE * k, min(SLICE * (k + 1), a.n)):
        place, inverse = i - SLICE * k, m.inverse_diagonal[i]
        out.lift[i] = <float>m.lift[i]
        for p in range(a.starts[i], a.starts[i + 1]):
            indices[place], values[place] = a.indices[p], <float>(a.values[p] * inverse)
            place += SLICE


cdef int pack_slices(const Splitting* m, Slices* out) except -1 nogil:
    cdef const int64_t* starts = m.rates.starts
    cdef int64_t i, k, widest, n = m.rates.n, count = (n + SLICE - 1) // SLICE
    cdef int team = sweep_team(m)
    out.starts = <int64_t*>allocate_zeros(count + 1, sizeof(int64_t))
    for k in range(count):
        widest = 0
        for i in range(SLICE * k, min(SLICE * (k + 1), n)):
            widest = max(widest, starts[i + 1] - starts[i])
        out.starts[k + 1] = out.starts[k] + SLICE * widest
    if out.starts[count] > 2 * starts[n]:
        free_slices(out)
        return 0
    out.indices = <int32_t*>allocate(out.starts[count], sizeof(int32_t) + sizeof(float))
    out.values = <float*>(out.indices + out.starts[count])
    out.lift = <float*>allocate_zeros(SLICE * count, sizeof(float))
    out.count = count
    for k in prange(count, schedule="static", num_threads=team):
        fill_slice(m, out, k)
    return 0


cdef void free_slices(Slices* slices) noexcept nogil:
    free(slices.starts)
    free(slices.indices)
    free(slices.lift)
    memset(slices, 0, sizeof(Slices))


cdef void sweep(
    Splitting* m, const Slices* a, const double* b, float* x, float* spare
) noexcept nogil:
    cdef int64_t i, k, start, end, first, count
    cdef int part, team = sweep_team(m)
    m.sweeps += 1
    for k in range(STAGES):
        start, end = stage_start(m, k), stage_start(m, k + 1)
        first, count = start // SLICE, (end - start + SLICE - 1) // SLICE
        for part in prange(team, schedule="static", num_threads=team):
            multiply_slices(
                first + count * part // team, first + count * (part + 1) // team,
                a.starts, a.indices, a.values, x, spare,
            )
        if b:
            for i in range(start, end):
                x[i] = <float>(spare[i] + b[i] * m.inverse_diagonal[i])
        else:
            memcpy(x + start, spare + start, (end - start) * sizeof(float))


cdef int iterate_in_single(
    Splitting* m, const Slices* slices, double* r, double reduction
) except -1 nogil:
    cdef int64_t n = m.rates.n, room = SLICE * slices.count, pending = 0
    cdef double* u = <double*>allocate_zeros(room, sizeof(double) + 2 * sizeof(float))
    cdef float* x = <float*>(u + room)
    cdef double total = 0, squares = 0, norm, before, goal
    cdef int slow = 0
    try:
        sweep(m, slices, r, x, x + room)
        take_residual(slices.count, 0, slices.lift, x, u, &total, &squares)
        norm = sqrt(squares)
        # The last residual is added to u without being swept, which is worth one more step.
        goal = 2 * max(reduction, FINEST) * norm
        while not norm < goal:
            sweep(m, slices, NULL, x, x + room)
            take_residual(slices.count, <float>(total / n), slices.lift, x, u, &total, &squares)
            before, norm = norm, sqrt(squares)
            slow += not 100 * norm < QUICK_PERCENT * before
            if slow == SLOW_SWEEPS:
                return 0
            poll(&pending, ENTRY_WORK * m.rates.starts[n])
        memcpy(r, u, n * sizeof(double))
    finally:
        free(u)
    return 1
