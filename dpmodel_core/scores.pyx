"""The pass over all pairs: score each in plain doubles, and find each state's best."""

from cython.parallel cimport prange
from libc.math cimport INFINITY

from dpmodel_core.runtime cimport team_size


cdef bint shares_rows(const Arrays* a) noexcept nogil:
    return a.n_pairs > 3 * <int64_t>a.n_rows


cdef int pass_team(const Arrays* a, int threads) noexcept nogil:
    return team_size(threads, a.n_pairs + a.row_starts[a.n_rows])


cdef void multiply_rows(const Arrays* a, const double* x, double* out, int threads) noexcept nogil:
    cdef int32_t i
    cdef int team = team_size(threads, a.row_starts[a.n_rows])
    for i in prange(a.n_rows, num_threads=team, schedule="static"):
        out[i] = row_product(a, i, x)


cdef void rank_pairs(const Scores* scores, int32_t first, int32_t end, Podium* out) noexcept nogil:
    cdef const Arrays* a = scores.arrays
    cdef int32_t s
    cdef int64_t k, pair
    cdef double x, best, second
    for s in range(first, end):
        pair, best, second = a.pair_starts[s], -INFINITY, -INFINITY
        for k in range(a.pair_starts[s], a.pair_starts[s + 1]):
            x = score(scores, k)
            second = max(second, min(best, x))
            pair = k if x > best else pair
            best = max(best, x)
        out[s - first] = Podium(pair, best, second)
