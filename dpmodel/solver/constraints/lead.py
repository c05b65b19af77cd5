"""The start of a constrained solve: the free optimum, and a large model's way on from there."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Self

import numpy as np

from dpmodel.mdp.system import Integers
from dpmodel.solver.constraints.newton import HOPELESS, Aim, Newton
from dpmodel.solver.constraints.pricing import Pricing
from dpmodel.solver.constraints.program import Program
from dpmodel.solver.shortcuts import Shortcut

MANY_STATES = 1000  # with fewer, Newton's method saves less than it costs
_NUDGE = 1e-8  # of each reward, so that no two actions tie over a range of policies


@dataclass(frozen=True)
class Lead:
    """The best policy with no bounds, and for a large model a search that went on from there."""

    program: Program
    free: Integers
    search: Newton | None = None

    @property
    def is_doubtful(self) -> bool:
        """Whether the search stopped with its prices still rising."""
        return self.search is not None and (self.search.step is None or self.search.step.is_capped)

    def pressed(self) -> Self:
        """Let such prices rise further."""
        if self.search and self.search.step and self.is_doubtful:
            with suppress(OverflowError), np.errstate(all="ignore"):
                self.search.dearest = HOPELESS
                self.search.approach()
        return self

    def pricing(self, most: int | None = None) -> Pricing:
        if self.search is None or (step := self.search.step) is None:
            return Pricing(self.program, [self.free], None, most)
        policies = [each.pairs for each in step.choices]
        return Pricing(self.program, policies, None if step.is_capped else step.prices, most)


def lead(program: Program, start: Integers | None = None, most: int | None = None) -> Lead:
    """`most` limits the policies of the free solve, and rules out a search. May overflow."""
    prices = np.eye(len(program.floors))[0]
    if start is None:
        found = program.solve_anew(prices, most)
    else:
        found = program.solve(prices, start, None, most)
    is_large = program.written.system.n_states >= MANY_STATES and not program.is_myopic
    if is_large and len(prices) > 1 and most is None and Shortcut.NEWTON.is_on:
        with suppress(OverflowError), np.errstate(all="ignore"):
            aim = Aim(found.pairs, prices, found.layers.value.sum(axis=0))
            search = Newton(program.nudged(_NUDGE), aim)
            search.leave_plateau()
            search.approach()
            return Lead(program, found.pairs, search)
    return Lead(program, found.pairs)
