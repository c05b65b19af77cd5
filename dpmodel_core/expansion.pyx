"""The Laurent expansion of a policy's value: one pass over all classes for each order.

A class with h recurrent classes on its longest path, itself included, starts at order -h, and
sweep k gives it order k - h. By then the classes below it have that order, and the next one too
if it is recurrent, which is all that it needs. After sweep k, order k - degree is complete.
"""

import numpy as np

cimport cython
from libc.math cimport frexp, isfinite, ldexp
from libc.stdint cimport int32_t, int64_t
from libc.stdlib cimport free

from dpmodel_core.blocks cimport Block
from dpmodel_core.evm cimport (
    solve_recurrent, solve_recurrent_state, solve_transient, solve_transient_state,
)
from dpmodel_core.exits cimport MAX_EXITS
from dpmodel_core.noisy cimport Noisy
from dpmodel_core.runtime cimport allocate_zeros, poll


@cython.final
cdef class Expansion:
    """Call `set_policy`, then `advance` for each order from `-degree` on.

    Memory and unchanged factors pass from one policy to the next. One thread at a time may use it.
    """

    def __cinit__(self, Process process not None, bint negate, int threads):
        self.process, self.threads = process, max(threads, 1)
        self.classes = Classes(process)
        self.blocks = Blocks(self.classes, self.threads)
        self.coefficients, self.spares = {}, []
        self.reward_exponent = max(exponent_of(process.largest_reward), -1000)
        self.reward_scale = ldexp(-1 if negate else 1, -self.reward_exponent)
        self.pending = np.empty((process.arrays.n_states, sizeof(Noisy) // sizeof(double)))
        self.workspace, self.guess = np.empty((MAX_EXITS + 2, 1)), np.empty(0)

    def suggest(self, const double[::1] guess not None):
        """Give the Krylov route a start: values in the stored scale that differ as biases do."""
        self.process.check_length(guess.shape[0])
        self.guess = guess

    def set_policy(self, const int64_t[::1] pairs not None, double rho=0):
        """Factor a policy's classes. If `rho` > 0, order 0 is (rho I - Q)^-1 r."""
        if not (rho >= 0 and isfinite(rho)):
            raise ValueError("the interest rate must be finite and not negative")
        self.ready = False
        self.classes.find(pairs)
        with nogil:
            self.blocks.refresh(rho)
        if self.workspace.shape[1] < self.blocks.largest:
            self.workspace = np.empty((MAX_EXITS + 2, self.blocks.largest))
        self.rho = rho
        self.degree = 0 if rho > 0 else self.classes.degree
        self.least_height = 0 if rho > 0 else self.classes.least_height
        self.spares += self.coefficients.values()
        self.coefficients.clear()
        self.shortened = self.coarse = False
        self.order, self.ready = -self.degree - 1, True

    def advance(self):
        """Complete the next order, and return its coefficient, valid until the second call after.

        A coefficient that overflowed has `largest` infinite, and nothing can follow it.
        """
        if not self.ready:
            raise ValueError("there is no policy to expand")
        cdef int height, order, k = self.order + 1 + self.degree
        self.ready = False
        if self.order - 1 in self.coefficients:
            self.spares.append(self.coefficients.pop(self.order - 1))
        for order in range(self.order + 1, k - self.least_height + 1):
            if order not in self.coefficients:
                self.open_order(order)

        cdef Sweep sweep
        sweep.rows, sweep.labels = &self.classes.rows[0], &self.classes.labels[0]
        sweep.rewards = &self.classes.rewards[0]
        sweep.threads, sweep.first, sweep.shortened = self.threads, k == 0, False
        sweep.coarse, sweep.guess = False, NULL
        if self.guess.shape[0]:
            sweep.guess = &self.guess[0]
        sweep.plain[0], sweep.plain[1] = &self.workspace[0, 0], &self.workspace[1, 0]
        for height in range(MAX_EXITS):
            sweep.exits.weights[height] = &self.workspace[2 + height, 0]
        cdef Coefficient complete = self.coefficients[self.order + 1]
        cdef Equation* equations = <Equation*>allocate_zeros(self.degree + 1, sizeof(Equation))
        try:
            for height in range(self.degree + 1):
                self.describe(k - height, equations + height)
            with nogil:
                self.sweep(&sweep, equations)
                complete.add_up(self.threads)
        finally:
            free(equations)
        self.order += 1
        self.shortened |= sweep.shortened
        self.coarse |= sweep.coarse and self.order <= 0
        self.ready = isfinite(complete.largest)
        return complete

    cdef Coefficient latest(self):
        if not self.ready or self.order not in self.coefficients:
            raise ValueError("no order is complete")
        return self.coefficients[self.order]

    cdef int describe(self, int order, Equation* e) except -1:
        cdef Coefficient current = self.coefficients.get(order)
        cdef Coefficient previous = self.coefficients.get(order - 1)
        e.arrays, e.order, e.rho = &self.process.arrays, order, self.rho
        e.reward_scale = self.reward_scale if order == 0 else 0
        e.values = NULL if current is None else &current.values
        e.previous = NULL if previous is None else &previous.values
        e.previous_scale = 1
        if current is not None and previous is not None:
            e.previous_scale = ldexp(1, previous.values.exponent - current.values.exponent)
        return 0

    cdef int open_order(self, int order) except -1:
        """Orders grow like powers of the mixing time, so scale each by the size of the last."""
        cdef Coefficient previous, fresh
        cdef int exponent = self.reward_exponent
        if order > 0:
            previous = self.coefficients[order - 1]
            if order - 1 > self.order:
                previous.add_up(self.threads)
            exponent = previous.values.exponent + max(exponent_of(previous.largest), -1000)
        fresh = self.spares.pop() if self.spares else Coefficient(self.process.arrays.n_states)
        self.coefficients[order] = fresh
        return fresh.reset(order, exponent, self.least_height < self.degree)

    cdef int sweep(self, Sweep* sweep, const Equation* equations) except -1 nogil:
        """Give each class of height h the values of `equations[h]`."""
        cdef int32_t c, s, first, height = 0, n_blocks = 0
        cdef int64_t pending = 0
        cdef const Equation* e
        cdef Equation following
        cdef Block* block
        # With one recurrent class and no leak, all states have its gain.
        cdef bint level = (
            sweep.first and self.process.stochastic and self.classes.n_recurrent == self.degree == 1
        )
        for c in range(self.classes.count):
            first = self.classes.starts[c]
            s, block = self.classes.members[first], NULL
            if self.classes.starts[c + 1] - first > 1:
                block = self.blocks.blocks[n_blocks]
                n_blocks += 1
            if self.rho == 0:
                height = self.classes.heights[c]
            e = equations + height
            if self.rho == 0 and self.classes.is_recurrent[c]:
                following = equations[height - 1]
                following.previous_scale = 1
                if block == NULL:
                    solve_recurrent_state(sweep, e, &following, s)
                else:
                    solve_recurrent(sweep, e, &following, block, <Noisy*>&self.pending[first, 0])
                if level:
                    e.values.level = e.values.bases[s]
                    break
            elif block == NULL:
                solve_transient_state(sweep, e, s, self.classes.outflows[s])
            else:
                solve_transient(sweep, e, block, <Noisy*>&self.pending[first, 0])
            poll(&pending, 32 * <int64_t>(self.classes.starts[c + 1] - first))
        return 0


cdef int exponent_of(double x) noexcept nogil:
    cdef int exponent = 0
    if isfinite(x):
        frexp(x, &exponent)
    return exponent
