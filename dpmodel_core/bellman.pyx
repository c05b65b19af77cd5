"""Steps of value iteration in plain doubles: for horizons, first policies and residuals."""

import numpy as np

from cython.parallel cimport prange
from libc.stdint cimport int32_t, int64_t

from dpmodel_core.process cimport Arrays, Process
from dpmodel_core.runtime cimport team_size
from dpmodel_core.scores cimport (
    CHUNKS, Podium, Scores, chunk_start, multiply_rows, pass_team, rank_pairs, score, shares_rows,
)

cdef enum:
    BATCH = 256  # states ranked at a time


def best_step(
    Process process not None,
    double reward_scale,
    const double[::1] values not None,
    double[::1] out not None,
    int64_t[::1] pairs not None,
    int threads,
):
    """Set `out` to each state's best `reward_scale r + P values`, and `pairs` to who has it.

    Returns the number of pairs that changed.
    """
    cdef const Arrays* a = &process.arrays
    for length in values.shape[0], out.shape[0], pairs.shape[0]:
        process.check_length(length)
    cdef double[::1] row_values = np.empty(a.n_rows if shares_rows(a) else 0)
    cdef Scores scores = Scores(a, reward_scale, &values[0], NULL)
    cdef int chunk
    cdef int64_t changed = 0
    with nogil:
        if shares_rows(a):
            multiply_rows(a, &values[0], &row_values[0], threads)
            scores.row_values = &row_values[0]
        for chunk in prange(CHUNKS, num_threads=pass_team(a, threads), schedule="dynamic"):
            changed += step_chunk(&scores, chunk, &out[0], &pairs[0])
    return changed


cdef int64_t step_chunk(
    const Scores* scores, int chunk, double* out, int64_t* pairs
) noexcept nogil:
    cdef int32_t s, last, first = chunk_start(scores.arrays, chunk)
    cdef int32_t end = chunk_start(scores.arrays, chunk + 1)
    cdef int64_t changed = 0
    cdef Podium[BATCH] podiums
    while first < end:
        last = first + min(<int32_t>BATCH, end - first)
        rank_pairs(scores, first, last, podiums)
        for s in range(first, last):
            changed += pairs[s] != podiums[s - first].pair
            out[s], pairs[s] = podiums[s - first].best, podiums[s - first].pair
        first = last
    return changed


def policy_step(
    Process process not None,
    double reward_scale,
    const double[::1] values not None,
    double[::1] out not None,
    const int64_t[::1] pairs not None,
    int threads,
):
    """Set `out` to `reward_scale r + P values` for the given pairs."""
    cdef const Arrays* a = &process.arrays
    process.check_length(values.shape[0])
    process.check_length(out.shape[0])
    process.check_policy(pairs)
    cdef Scores scores = Scores(a, reward_scale, &values[0], NULL)
    cdef int32_t s
    with nogil:
        for s in prange(a.n_states, num_threads=team_size(threads, 4 * <int64_t>a.n_states)):
            out[s] = score(&scores, pairs[s])
