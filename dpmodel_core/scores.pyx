"""The pass over all pairs: score each in plain doubles, and find each state's best.

A row that many pairs share is multiplied once. Where rows are long, a pair is skipped if its
reward is too low to win even in the best of states.
"""

import numpy as np

cimport cython
from cython.parallel cimport prange
from libc.math cimport INFINITY, fabs

from dpmodel_core.process cimport prefetch_row
from dpmodel_core.runtime cimport team_size

cdef extern from "scores.h" nogil:
    void row_products "dpmodel_row_products"(
        int64_t count, const int32_t* rows, const int64_t* starts, const int32_t* targets,
        const double* weights, const double* x, double* out,
    )
    bint shared_scores "dpmodel_shared_scores"(
        int64_t count, double scale, const double* rewards, const int32_t* rows,
        const double* row_values, double bar, double* out,
    )

cdef enum:
    SHARING = 3  # pairs for each row, above which rows are multiplied beforehand
    LONG_ROW = 6  # targets, on average
    RUN = 64  # pairs scored at a time


# Pairs whose rows are on their way from memory.
cdef struct Queue:
    int count
    int64_t[RUN] pairs
    int32_t[RUN] rows
    Podium* podiums[RUN]


@cython.final
cdef class Scorer:
    def __cinit__(self, Process process not None, int threads):
        cdef const Arrays* a = &process.arrays
        self.process, self.threads = process, threads
        self.team = team_size(threads, a.n_pairs + a.row_starts[a.n_rows])
        self.row_values = np.empty(a.n_rows if a.n_pairs > SHARING * <int64_t>a.n_rows else 0)

    cdef void prepare(self, double reward_scale, const double* values) noexcept nogil:
        cdef const Arrays* a = &self.process.arrays
        cdef int32_t i
        cdef int team = team_size(self.threads, a.row_starts[a.n_rows])
        self.scores = Scores(a, reward_scale, values, NULL, INFINITY)
        if self.row_values.shape[0]:
            for i in prange(a.n_rows, num_threads=team, schedule="static"):
                self.row_values[i] = row_product(a, i, values)
            self.scores.row_values = &self.row_values[0]
        elif a.row_starts[a.n_rows] >= LONG_ROW * <int64_t>a.n_rows and not self.process.branching:
            self.scores.ceiling = highest(values, a.n_states, self.process.stochastic)


cdef double highest(const double* values, int32_t n, bint stochastic) noexcept nogil:
    cdef int32_t s
    cdef double top = values[0] if stochastic else 0
    for s in range(n):
        top = max(top, values[s])
    return top + 1e-9 * fabs(top)


cdef void rank_pairs(const Scores* scores, int32_t first, int32_t end, Podium* out) noexcept nogil:
    cdef const Arrays* a = scores.arrays
    cdef int32_t s
    if scores.ceiling < INFINITY:
        rank_with_ceiling(scores, first, end, out)
    elif scores.row_values != NULL:
        for s in range(first, end):
            out[s - first] = rank_shared(scores, a.pair_starts[s], a.pair_starts[s + 1])
    else:
        for s in range(first, end):
            out[s - first] = rank_plain(scores, a.pair_starts[s], a.pair_starts[s + 1])


cdef inline void enter(Podium* podium, int64_t k, double x) noexcept nogil:
    podium.second = max(podium.second, min(podium.best, x))
    podium.pair = k if x > podium.best else podium.pair
    podium.best = max(podium.best, x)


cdef inline Podium rank_plain(const Scores* scores, int64_t first, int64_t end) noexcept nogil:
    cdef const Arrays* a = scores.arrays
    cdef Podium podium = Podium(first, -INFINITY, -INFINITY)
    cdef int64_t k
    cdef double earned
    for k in range(first, end):
        earned = scores.reward_scale * a.rewards[k]
        enter(&podium, k, earned + row_product(a, a.pair_rows[k], scores.values))
    return podium


cdef inline Podium rank_shared(const Scores* scores, int64_t first, int64_t end) noexcept nogil:
    cdef const Arrays* a = scores.arrays
    cdef Podium podium = Podium(first, -INFINITY, -INFINITY)
    cdef double[RUN] run
    cdef int64_t m, count
    while first < end:
        count = min(end - first, <int64_t>RUN)
        if shared_scores(
            count, scores.reward_scale, a.rewards + first, a.pair_rows + first, scores.row_values,
            podium.second, run,
        ):
            for m in range(count):
                enter(&podium, first + m, run[m])
        first += count
    return podium


cdef void rank_with_ceiling(
    const Scores* scores, int32_t first, int32_t end, Podium* out
) noexcept nogil:
    """Score each state's best-paid pair, and then only those that could beat it."""
    cdef const Arrays* a = scores.arrays
    cdef int64_t[BATCH] best_paid
    cdef Queue queue
    cdef int32_t s
    cdef int64_t k
    cdef double bound
    cdef Podium* podium
    queue.count = 0
    for s in range(first, end):
        best_paid[s - first] = k = best_paid_pair(scores, s)
        out[s - first] = Podium(k, -INFINITY, -INFINITY)
        enqueue(&queue, scores, k, out + (s - first))
    flush(&queue, scores)
    for s in range(first, end):
        podium = out + (s - first)
        for k in range(a.pair_starts[s], a.pair_starts[s + 1]):
            if k != best_paid[s - first]:
                bound = scores.reward_scale * a.rewards[k] + scores.ceiling
                if bound < podium.best:
                    podium.second = max(podium.second, bound)
                else:
                    enqueue(&queue, scores, k, podium)
    flush(&queue, scores)


cdef inline int64_t best_paid_pair(const Scores* scores, int32_t s) noexcept nogil:
    cdef const Arrays* a = scores.arrays
    cdef Podium podium = Podium(a.pair_starts[s], -INFINITY, -INFINITY)
    cdef int64_t k
    for k in range(a.pair_starts[s], a.pair_starts[s + 1]):
        enter(&podium, k, scores.reward_scale * a.rewards[k])
    return podium.pair


cdef inline void enqueue(
    Queue* queue, const Scores* scores, int64_t k, Podium* podium
) noexcept nogil:
    cdef const Arrays* a = scores.arrays
    cdef int32_t i = a.pair_rows[k]
    prefetch_row(a, i)
    queue.pairs[queue.count], queue.rows[queue.count], queue.podiums[queue.count] = k, i, podium
    queue.count += 1
    if queue.count == RUN:
        flush(queue, scores)


cdef void flush(Queue* queue, const Scores* scores) noexcept nogil:
    cdef const Arrays* a = scores.arrays
    cdef double[RUN] products
    cdef int m
    cdef int64_t k
    row_products(
        queue.count, queue.rows, a.row_starts, a.targets, a.weights, scores.values, products
    )
    for m in range(queue.count):
        k = queue.pairs[m]
        enter(queue.podiums[m], k, scores.reward_scale * a.rewards[k] + products[m])
    queue.count = 0
