"""Steps of value iteration in plain doubles, for horizons and first policies."""

import numpy as np

from cython.parallel cimport prange
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy

from dpmodel_core.process cimport Arrays, Process, prefetch_row, row_product
from dpmodel_core.runtime cimport check_signals, team_size
from dpmodel_core.scores cimport CHUNKS, Podium, Scorer, Scores, chunk_start, enter, rank_pairs

cdef enum:
    LOOK_AHEAD = 8  # rows fetched early


def best_step(
    Process process not None,
    double reward_scale,
    const double[::1] values not None,
    double[::1] out not None,
    int64_t[::1] pairs not None,
    double[::1] leads not None,
    int threads,
):
    """Set `out` to each state's best `reward_scale r + P values`, `pairs` to who has it, and
    `leads` to its lead over the next best. Returns the number of pairs that changed.

    A state whose lead is still positive is left as it is.
    """
    for length in values.shape[0], out.shape[0], pairs.shape[0], leads.shape[0]:
        process.check_length(length)
    cdef Scorer scorer = Scorer(process, threads)
    cdef const Scores* scores = &scorer.scores
    cdef int chunk, team = scorer.team
    cdef int64_t changed = 0
    with nogil:
        scorer.prepare(reward_scale, &values[0])
        for chunk in prange(CHUNKS, num_threads=team, schedule="dynamic"):
            changed += step_chunk(scores, chunk, &out[0], &pairs[0], &leads[0])
    return changed


cdef int64_t step_chunk(
    const Scores* scores, int chunk, double* out, int64_t* pairs, double* leads
) noexcept nogil:
    cdef int32_t s
    cdef int64_t changed = 0
    cdef Podium podium
    for s in range(chunk_start(scores.arrays, chunk), chunk_start(scores.arrays, chunk + 1)):
        if not leads[s] > 0:
            podium = rank_pairs(scores, s)
            changed += pairs[s] != podium.pair
            out[s], pairs[s], leads[s] = podium.best, podium.pair, podium.best - podium.second
    return changed


def best_paid(Process process not None, double reward_scale):
    """Return each state's first pair with the highest `reward_scale r`."""
    cdef const Arrays* a = &process.arrays
    cdef int64_t[::1] pairs = np.empty(a.n_states, np.int64)
    cdef int32_t s
    cdef int64_t k
    cdef Podium podium
    with nogil:
        for s in range(a.n_states):
            podium = Podium(a.pair_starts[s], -INFINITY, -INFINITY)
            for k in range(a.pair_starts[s], a.pair_starts[s + 1]):
                enter(&podium, k, reward_scale * a.rewards[k])
            pairs[s] = podium.pair
    return np.asarray(pairs)


def policy_steps(
    Process process not None,
    double reward_scale,
    double discount,
    const double[::1] values not None,
    const int64_t[::1] pairs not None,
    int64_t count,
    int threads,
):
    """Return what `count` steps of values <- reward_scale r + discount P values lead to.

    The policy's rows are first copied side by side, so that the steps find them in the cache.
    """
    process.check_length(values.shape[0])
    process.check_policy(pairs)
    cdef const Arrays* a = &process.arrays
    cdef int32_t s, i, n = a.n_states
    cdef int64_t[::1] starts = np.zeros(n + 1, np.int64)
    cdef double[::1] earned = np.empty(n), last = np.array(values), fresh = np.empty(n)
    for s in range(n):
        i = a.pair_rows[pairs[s]]
        starts[s + 1] = starts[s] + a.row_starts[i + 1] - a.row_starts[i]
        earned[s] = reward_scale * a.rewards[pairs[s]]
    cdef int32_t[::1] targets = np.empty(starts[n] + 1, np.int32)
    cdef double[::1] weights = np.empty(starts[n] + 1)
    cdef Arrays copy = a[0]
    copy.row_starts, copy.targets, copy.weights = &starts[0], &targets[0], &weights[0]
    cdef int team = team_size(threads, n + starts[n])
    for s in prange(n, nogil=True, num_threads=team, schedule="static"):
        prefetch_row(a, a.pair_rows[pairs[min(<int64_t>s + LOOK_AHEAD, n - 1)]])
        copy_row(a, a.pair_rows[pairs[s]], &targets[starts[s]], &weights[starts[s]])
    for _ in range(count):
        for s in prange(n, nogil=True, num_threads=team, schedule="static"):
            fresh[s] = earned[s] + discount * row_product(&copy, s, &last[0])
        last, fresh = fresh, last
        check_signals()
    return np.asarray(last)


cdef inline void copy_row(
    const Arrays* a, int32_t i, int32_t* targets, double* weights
) noexcept nogil:
    cdef int64_t first = a.row_starts[i], length = a.row_starts[i + 1] - first
    if length:
        memcpy(targets, a.targets + first, length * sizeof(int32_t))
        memcpy(weights, a.weights + first, length * sizeof(double))
