cimport cython
from libc.stdint cimport int32_t, int64_t

from dpmodel_core.process cimport Arrays, Process, row_product

cdef enum:
    CHUNKS = 64  # a pass over the states is shared out in this many pieces
    BATCH = 32  # states ranked at a time


# The score of pair k is reward_scale r(k) + P(k) values, in plain doubles.
cdef struct Scores:
    const Arrays* arrays
    double reward_scale
    const double* values
    const double* row_values  # P values for every row, if pairs share rows much; else NULL
    double ceiling  # no row's product is higher; infinite unless rows are long


# The two highest scores of a state. `second` may be too high, but never above `best`.
cdef struct Podium:
    int64_t pair  # one with the best score
    double best
    double second


@cython.final
cdef class Scorer:
    cdef Process process
    cdef Scores scores
    cdef int threads
    cdef int team  # for a pass over all pairs
    cdef double[::1] row_values

    cdef void prepare(self, double reward_scale, const double* values) noexcept nogil


# Ranks the pairs of at most BATCH states, first..end - 1, into out[0], out[1], ...
cdef void rank_pairs(const Scores* scores, int32_t first, int32_t end, Podium* out) noexcept nogil


cdef inline int32_t chunk_start(const Arrays* a, int chunk) noexcept nogil:
    return <int32_t>(<int64_t>a.n_states * chunk // CHUNKS)


cdef inline double score(const Scores* scores, int64_t k) noexcept nogil:
    cdef const Arrays* a = scores.arrays
    cdef int32_t i = a.pair_rows[k]
    return scores.reward_scale * a.rewards[k] + (
        row_product(a, i, scores.values) if scores.row_values == NULL else scores.row_values[i]
    )
