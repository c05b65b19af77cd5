from libc.stdint cimport int32_t, int64_t

from dpmodel_core.process cimport Arrays, row_product

cdef enum:
    CHUNKS = 64  # a pass over the states is shared out in this many pieces


# The score of pair k is reward_scale r(k) + P(k) values, in plain doubles.
cdef struct Scores:
    const Arrays* arrays
    double reward_scale
    const double* values
    const double* row_values  # P values for every row, or NULL if rows are not worth keeping


# The two highest scores of a state. `second` may be too high, but never above `best`.
cdef struct Podium:
    int64_t pair  # the first with the best score
    double best
    double second


# Whether pairs share rows so much that each row should be multiplied once, beforehand.
cdef bint shares_rows(const Arrays* a) noexcept nogil
# How many threads a pass over all pairs should use.
cdef int pass_team(const Arrays* a, int threads) noexcept nogil
cdef void multiply_rows(const Arrays* a, const double* x, double* out, int threads) noexcept nogil
# Ranks the pairs of states first..end - 1 into out[0], out[1], ...
cdef void rank_pairs(const Scores* scores, int32_t first, int32_t end, Podium* out) noexcept nogil


cdef inline int32_t chunk_start(const Arrays* a, int chunk) noexcept nogil:
    return <int32_t>(<int64_t>a.n_states * chunk // CHUNKS)


cdef inline double score(const Scores* scores, int64_t k) noexcept nogil:
    cdef const Arrays* a = scores.arrays
    cdef int32_t i = a.pair_rows[k]
    return scores.reward_scale * a.rewards[k] + (
        row_product(a, i, scores.values) if scores.row_values == NULL else scores.row_values[i]
    )
