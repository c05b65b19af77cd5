"""Restarted GMRES (Saad and Schultz, 1986), preconditioned by Gauss-Seidel sweeps.

With M the part of D - rates that a sweep inverts, the iteration solves K u = M^-1 r, where
K = M^-1 B. Nearly all the spectrum of a random graph fills a disc, on which no polynomial does
better than plain repetition. So sweeps alone run for as long as they converge quickly, and GMRES
takes what they leave: periods, bottlenecks and slow mixing.
"""

from cython.parallel cimport prange
from libc.math cimport fabs, hypot, log, sqrt
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from dpmodel_core.runtime cimport allocate, allocate_zeros, poll

cdef extern from "vectors.h" nogil:
    double dot "dpmodel_dot"(int64_t n, const double* x, const double* y)
    void add_multiple "dpmodel_add_multiple"(int64_t n, double factor, const double* x, double* y)
    void stream "dpmodel_stream"(const void* base, int bytes_ahead)

cdef enum:
    RESTART = 30
    AHEAD = 2048  # bytes


# The least-squares problem of one cycle, kept triangular by plane rotations.
cdef struct Hessenberg:
    double[RESTART][RESTART + 1] columns
    double[RESTART + 1] target
    double[RESTART] cosines
    double[RESTART] sines


cdef struct Progress:
    double* u
    double* residual  # M^-1 r - K u
    double* spare
    double norm  # of the residual
    double goal
    int64_t deadline  # in sweeps
    int64_t pending


cdef inline double row_times(const Matrix* a, int64_t i, const double* x) noexcept nogil:
    cdef int64_t p = a.starts[i], end = a.starts[i + 1]
    cdef double even = 0, odd = 0
    while p + 2 <= end:
        even += a.values[p] * x[a.indices[p]]
        odd += a.values[p + 1] * x[a.indices[p + 1]]
        p += 2
    if p < end:
        even += a.values[p] * x[a.indices[p]]
    return even + odd


cdef void relax_rows(
    const Splitting* m, int64_t start, int64_t end, const double* b, const double* x, double* out
) noexcept nogil:
    cdef Matrix rates = m.rates
    cdef int64_t i
    for i in range(start, end):
        # The matrix passes by, and x should stay in the cache.
        stream(rates.values + rates.starts[i], AHEAD)
        stream(rates.values + rates.starts[i], AHEAD + 64)
        stream(rates.indices + rates.starts[i], AHEAD // 2)
        out[i] = (row_times(&rates, i, x) + (b[i] if b else 0)) * m.inverse_diagonal[i]


cdef void sweep(Splitting* m, const double* b, double* x, double* spare) noexcept nogil:
    """One Gauss-Seidel sweep for (D - rates) x = b. A null `b` is zero."""
    cdef int64_t k, start, size, n = m.rates.n
    cdef int part, team = sweep_team(m)
    m.sweeps += 1
    if m.order:
        for k in range(n):
            relax_rows(m, m.order[k], m.order[k] + 1, b, x, x)
        return
    for k in range(STAGES):
        start = stage_start(m, k)
        size = stage_start(m, k + 1) - start
        for part in prange(team, schedule="static", num_threads=team):
            relax_rows(
                m, start + size * part // team, start + size * (part + 1) // team, b, x, spare
            )
        memcpy(x + start, spare + start, size * sizeof(double))


cdef double set_lift(Splitting* m, const double* column, double shift) except -1 nogil:
    cdef int64_t i, n = m.rates.n
    cdef double* spare = <double*>allocate(n, sizeof(double))
    memset(m.lift, 0, n * sizeof(double))
    sweep(m, column, m.lift, spare)
    free(spare)
    cdef double multiple = shift / dot(n, m.weights, m.lift)
    for i in range(n):
        m.lift[i] *= multiple
    return multiple


cdef int advance(Splitting* m, Progress* s, double* x) except -1 nogil:
    """x := (I - K) x."""
    cdef double level = dot(m.rates.n, m.weights, x)
    sweep(m, NULL, x, s.spare)
    add_multiple(m.rates.n, -level, m.lift, x)
    return poll(&s.pending, ENTRY_WORK * m.rates.starts[m.rates.n])


cdef inline double length(int64_t n, const double* x) noexcept nogil:
    return sqrt(dot(n, x, x))


cdef int repeat_sweeps(Splitting* m, Progress* s) except -1 nogil:
    cdef double before
    cdef int slow = 0
    while s.norm > s.goal and slow < SLOW_SWEEPS and m.sweeps < s.deadline:
        add_multiple(m.rates.n, 1, s.residual, s.u)
        advance(m, s, s.residual)
        before, s.norm = s.norm, length(m.rates.n, s.residual)
        slow += not 100 * s.norm < QUICK_PERCENT * before
    return 0


cdef void rotate_column(Hessenberg* h, int k) noexcept nogil:
    cdef double* column = h.columns[k]
    cdef int i
    for i in range(k):
        column[i], column[i + 1] = (
            h.cosines[i] * column[i] + h.sines[i] * column[i + 1],
            h.cosines[i] * column[i + 1] - h.sines[i] * column[i],
        )
    cdef double radius = hypot(column[k], column[k + 1])
    h.cosines[k], h.sines[k] = column[k] / radius, column[k + 1] / radius
    column[k] = radius
    h.target[k], h.target[k + 1] = h.cosines[k] * h.target[k], -h.sines[k] * h.target[k]


cdef void normalise(int64_t n, const double* x, double norm, double* out) noexcept nogil:
    cdef double inverse = 1 / norm if norm else 0
    cdef int64_t i
    for i in range(n):
        out[i] = inverse * x[i]


cdef int extend_basis(
    Splitting* m, Progress* s, double* basis, int k, double* column
) except -1 nogil:
    """Arnoldi's step, on I - K since that is what a sweep gives. `column` is that of K."""
    cdef int64_t i, n = m.rates.n
    cdef double* new = basis + (k + 1) * n
    memcpy(new, new - n, n * sizeof(double))
    advance(m, s, new)
    for i in range(k + 1):
        column[i] = -dot(n, basis + i * n, new)
        add_multiple(n, column[i], basis + i * n, new)
    column[k] += 1
    column[k + 1] = -length(n, new)
    normalise(n, new, -column[k + 1], new)
    return poll(&s.pending, k * n)


cdef void take_step(
    Hessenberg* h, int steps, const double* basis, int64_t n, Progress* s
) noexcept nogil:
    """Add the best combination of the basis to u, and rebuild the residual from the basis."""
    cdef double left = h.target[steps]
    cdef int i, k
    memset(s.residual, 0, n * sizeof(double))
    for k in range(steps - 1, -1, -1):
        h.target[k] /= h.columns[k][k]
        for i in range(k):
            h.target[i] -= h.columns[k][i] * h.target[k]
        add_multiple(n, h.target[k], basis + k * n, s.u)
        add_multiple(n, h.cosines[k] * left, basis + (k + 1) * n, s.residual)
        left *= -h.sines[k]
    add_multiple(n, left, basis, s.residual)
    s.norm = length(n, s.residual)


cdef int run_cycles(Splitting* m, Progress* s, double* basis) except -1 nogil:
    cdef Hessenberg h
    cdef int steps
    cdef double first_norm = s.norm, gained
    cdef int64_t first_sweep = m.sweeps
    while s.norm > s.goal and m.sweeps < s.deadline:
        normalise(m.rates.n, s.residual, s.norm, basis)
        h.target[0], steps = s.norm, 0
        while steps < RESTART and fabs(h.target[steps]) > s.goal:
            extend_basis(m, s, basis, steps, h.columns[steps])
            rotate_column(&h, steps)
            steps += 1
        take_step(&h, steps, basis, m.rates.n, s)
        # Give up as soon as the pace so far would miss the deadline.
        gained = log(first_norm / s.norm) / (m.sweeps - first_sweep)
        if gained * (s.deadline - m.sweeps) < log(s.norm / s.goal):
            break
    return 0


cdef int iterate(Splitting* m, double* r, double reduction, int64_t patience) except -1 nogil:
    cdef int64_t n = m.rates.n
    cdef double* basis = NULL
    cdef double* space = <double*>allocate_zeros(2 * n, sizeof(double))
    cdef Progress s = Progress(r, space, space + n, 0, 0, m.sweeps + patience, 0)
    try:
        sweep(m, r, s.residual, s.spare)
        memset(s.u, 0, n * sizeof(double))
        s.norm = length(n, s.residual)
        s.goal = reduction * s.norm
        repeat_sweeps(m, &s)
        if s.norm > s.goal:
            basis = <double*>allocate((RESTART + 1) * n, sizeof(double))
            run_cycles(m, &s, basis)
    finally:
        free(space)
        free(basis)
    return s.norm <= s.goal
