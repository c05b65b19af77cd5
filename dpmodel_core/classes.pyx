"""The classes of a policy: their members, which are recurrent, and the policy's degree.

A class is recurrent exactly when no weight leaves it. A test of rank would call a slow leak
recurrent, so outflows are added up from the weights that leave, and never taken as 1 - sum.
"""

import numpy as np

cimport cython
from libc.float cimport DBL_EPSILON

from dpmodel_core.process cimport Arrays
from dpmodel_core.tarjan cimport Graph, Visit, label_classes


@cython.final
cdef class Classes:
    """Empty until `find` is called. Its arrays serve one policy after another."""

    def __cinit__(self, Process process not None):
        n = process.arrays.n_states
        self.process = process
        self.rows, self.labels = np.empty(n, np.int32), np.empty(n, np.int32)
        self.rewards, self.outflows = np.empty(n), np.empty(n)
        self.members, self.starts = np.empty(n, np.int32), np.zeros(n + 1, np.int32)
        self.is_recurrent, self.heights = np.empty(n, np.uint8), np.empty(n, np.int32)
        self.workspace = np.empty(n * sizeof(Visit), np.uint8)

    def find(self, const int64_t[::1] pairs not None):
        """Find the classes of the policy in which state s takes pair `pairs[s]`."""
        self.process.check_policy(pairs)
        cdef const Arrays* a = &self.process.arrays
        cdef Graph graph = Graph(a.n_states, &self.rows[0], a.row_starts, a.targets)
        cdef int32_t s, c
        self.count = self.degree = self.n_recurrent = 0
        self.least_height = a.n_states
        with nogil:
            for s in range(a.n_states):
                self.rows[s] = a.pair_rows[pairs[s]]
                self.rewards[s] = a.rewards[pairs[s]]
            self.count = label_classes(
                &graph, &self.labels[0], <Visit*>&self.workspace[0], &self.members[0]
            )
            self.sort_members()
            for c in range(self.count):
                self.classify(c)

    cdef void sort_members(self) noexcept nogil:
        cdef int32_t s, c, n = self.process.arrays.n_states
        for c in range(self.count + 1):
            self.starts[c] = 0
        for s in range(n):
            self.starts[self.labels[s]] += 1
        for c in range(self.count):
            self.starts[c + 1] += self.starts[c]
        for s in range(n - 1, -1, -1):
            c = self.labels[s]
            self.starts[c] -= 1
            self.members[self.starts[c]] = s

    cdef void classify(self, int32_t c) noexcept nogil:
        """Find the outflows and the height of a class, from those of the classes below it."""
        cdef const Arrays* a = &self.process.arrays
        cdef int32_t m, s, i, below, height = 0
        cdef int64_t p
        cdef bint recurrent = True
        cdef double outflow
        for m in range(self.starts[c], self.starts[c + 1]):
            s = self.members[m]
            i = self.rows[s]
            outflow = a.leaks[i]
            if self.count > 1:
                for p in range(a.row_starts[i], a.row_starts[i + 1]):
                    below = self.labels[a.targets[p]]
                    if below != c:
                        outflow += a.weights[p]
                        height = max(height, self.heights[below])
            # Only a branching row subtracts, and its part in the class may sum to 1.
            if a.leaks[i] < 0 and outflow <= (
                4 * DBL_EPSILON * (a.row_starts[i + 1] - a.row_starts[i]) * (1 - a.leaks[i])
            ):
                outflow = 0
            self.outflows[s] = outflow
            recurrent &= outflow == 0
        height += recurrent
        self.is_recurrent[c], self.heights[c] = recurrent, height
        self.n_recurrent += recurrent
        self.degree = max(self.degree, height)
        self.least_height = min(self.least_height, height)

    def arrays(self):
        """Return copies of the members, the classes' starts, their recurrence and the outflows."""
        return (
            np.array(self.members),
            np.array(self.starts[:self.count + 1]),
            np.array(self.is_recurrent[:self.count], bool),
            np.array(self.outflows),
        )
