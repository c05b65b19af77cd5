"""The solver of one class for Python, with every argument checked."""

import operator
import threading

import numpy as np

cimport cython
from libc.stdint cimport int32_t, int64_t, uint8_t

from dpmodel_core.class_solver cimport (
    KRYLOV, ClassSolver, Route, count_visits, free_plans, prepare_class, prepare_class_by,
    release_class, solve_by_krylov, stationary,
)
from dpmodel_core.factors cimport Generator, Matrix
from dpmodel_core.plans cimport Plans
from dpmodel_core.runtime cimport check_pattern
from dpmodel_core.tarjan cimport Graph, Visit, label_classes
from dpmodel_core.triangular cimport solve_lower, solve_upper

ROUTES = ("rook", "dissection", "krylov")  # in the order of Route
LARGEST_RATE = 1e290


cdef object checked_copy(const double[::1] values, int64_t length, str name):
    copy = np.array(values)
    if len(copy) != length:
        raise ValueError(f"{name} must have length {length}, not {len(copy)}")
    if not np.isfinite(copy).all():
        raise ValueError(f"{name} must be finite")
    return copy


cdef int check_irreducible(const Matrix* a) except -1:
    cdef int32_t[::1] rows = np.arange(a.n, dtype=np.int32)
    cdef int32_t[:, ::1] space = np.empty((2, a.n), np.int32)
    cdef uint8_t[::1] path = np.empty(a.n * sizeof(Visit), np.uint8)
    cdef Graph graph = Graph(a.n, &rows[0], a.starts, a.indices)
    cdef int64_t i, p
    for i in range(a.n):
        for p in range(a.starts[i], a.starts[i + 1]):
            if a.indices[p] == i:
                raise ValueError(f"state {i} has a rate to itself")
    if label_classes(&graph, &space[0, 0], <Visit*>&path[0], &space[1, 0]) > 1:
        raise ValueError("every state must reach every other")
    return 0


@cython.final
cdef class Planner:
    """Keeps orderings from one `PreparedClass` to the next."""

    cdef Plans plans
    cdef object lock

    def __cinit__(self):
        self.lock = threading.Lock()

    def __dealloc__(self):
        free_plans(&self.plans)

    @property
    def orderings(self):
        return self.plans.orderings


@cython.final
cdef class PreparedClass:
    """An irreducible class with the matrix `A = diag(outflow + rates e) - rates`.

    It is recurrent if it has no outflow. `route` overrides the choice from its structure, though
    "krylov" still falls back where it cannot be trusted. `guess` is a likely anchor.
    """

    cdef ClassSolver s
    cdef Generator g
    cdef const int64_t[::1] starts
    cdef const int32_t[::1] indices
    cdef const double[::1] rates
    cdef const double[::1] outflow
    cdef object lock  # a solve may change the route

    def __cinit__(
        self,
        const int64_t[::1] starts not None,
        const int32_t[::1] indices not None,
        const double[::1] rates not None,
        const double[::1] outflow not None,
        *,
        route=None,
        guess=None,
        Planner planner=None,
        int threads=1,
    ):
        self.lock = threading.Lock()
        self.keep(starts, indices, rates, outflow)
        if route is not None and route not in ROUTES:
            raise ValueError(f"the route must be one of {ROUTES}, not {route!r}")
        if guess is not None and not 0 <= operator.index(guess) < self.g.rates.n:
            raise ValueError(f"the guess must lie in 0..{self.g.rates.n - 1}, but is {guess}")
        if threads < 1:
            raise ValueError(f"threads must be at least 1, not {threads}")
        cdef int forced = -1 if route is None else ROUTES.index(route)
        cdef int32_t first = -1 if guess is None else guess
        cdef bint recurrent = not np.any(self.outflow)
        planner = planner or Planner()
        cdef Plans* plans = &planner.plans
        with planner.lock, nogil:
            if forced < 0:
                prepare_class(&self.s, &self.g, recurrent, first, plans, threads)
            else:
                prepare_class_by(<Route>forced, &self.s, &self.g, recurrent, first, plans, threads)

    def __dealloc__(self):
        release_class(&self.s)

    cdef int keep(
        self,
        const int64_t[::1] starts,
        const int32_t[::1] indices,
        const double[::1] rates,
        const double[::1] outflow,
    ) except -1:
        """Copy and check the arrays."""
        cdef int64_t n = starts.shape[0] - 1
        if n < 2 or indices.shape[0] < n:
            raise ValueError("a class must have at least two states, and a rate from each")
        self.starts, self.indices = np.array(starts), np.array(indices)
        check_pattern(self.starts, self.indices, n)
        self.rates = checked_copy(rates, indices.shape[0], "the rates")
        self.outflow = checked_copy(outflow, n, "the outflow")
        if np.min(self.rates) <= 0 or np.min(self.outflow) < 0:
            raise ValueError("the rates must be positive, and the outflow not negative")
        if max(np.max(self.rates), np.max(self.outflow)) > LARGEST_RATE:
            raise ValueError(f"a rate or an outflow above {LARGEST_RATE} is too large to add up")
        self.g.rates = Matrix(<int32_t>n, &self.starts[0], &self.indices[0], &self.rates[0])
        self.g.outflow = &self.outflow[0]
        return check_irreducible(&self.g.rates)

    @property
    def route(self):
        return ROUTES[self.s.route]

    @property
    def anchor(self):
        return self.s.anchor

    @property
    def entries(self):
        return self.s.factors.entries

    @property
    def work(self):
        return self.s.work

    @property
    def factorings(self):
        return self.s.factorings

    @property
    def iterations(self):
        return self.s.iterations

    def solve(self, const double[::1] b not None, *, const double[::1] guess=None):
        """Return `(x, offset, errors)`, with `A x + offset c = b` and `x[anchor] = 0`.

        `c` is all ones for a recurrent class, and the outflow for a transient one. `errors` are
        the Krylov route's estimates for `x` and `offset`, and None on the other routes.
        """
        cdef int32_t n = self.g.rates.n
        cdef double[::1] rhs = checked_copy(b, n, "b")
        cdef double[::1] x = np.zeros(n) if guess is None else checked_copy(guess, n, "the guess")
        cdef double offset = 0
        cdef double[2] errors
        cdef bint solved
        with self.lock:
            with nogil:
                solved = self.s.route == KRYLOV and solve_by_krylov(
                    &self.s, &self.g, &rhs[0], &x[0], &offset, errors, self.s.threads
                )
            if solved:
                return np.asarray(x), offset, (errors[0], errors[1])
            return np.asarray(x), self.substitute(&rhs[0], &x[0]), None

    cdef double substitute(self, double* b, double* x) noexcept nogil:
        """Solve with the factors, and return the offset. `b` is spoiled."""
        cdef int32_t i, n = self.g.rates.n
        cdef const double* spike = self.s.update.spike if self.s.recurrent else x
        if not self.s.recurrent:
            for i in range(n):
                x[i] = self.g.outflow[i]
            solve_lower(&self.s.factors, x)
        solve_lower(&self.s.factors, b)
        cdef double offset = b[self.s.anchor] / spike[self.s.anchor]
        for i in range(n):
            b[i] -= offset * spike[i]
        x[self.s.anchor] = 0
        solve_upper(&self.s.factors, n - 1, b, x)
        return offset

    def stationary(self):
        """Return the stationary distribution of a recurrent class."""
        if not self.s.recurrent:
            raise ValueError("a transient class has no stationary distribution")
        cdef double[::1] out = np.empty(self.g.rates.n)
        with self.lock, nogil:
            stationary(&self.s, &self.g, &out[0])
        return np.asarray(out)

    def visits(self, const double[::1] entering not None):
        """Return the periods spent in each state of a transient class: `A^-T entering`."""
        if self.s.recurrent:
            raise ValueError("a recurrent class is visited without end")
        cdef double[::1] x = checked_copy(entering, self.g.rates.n, "entering")
        with self.lock, nogil:
            count_visits(&self.s, &self.g, &x[0])
        return np.asarray(x)
