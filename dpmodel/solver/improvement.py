"""Veinott's policy improvement: from a first policy to one that no action beats."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from dpmodel.progress import Progress, ProgressCallback
from dpmodel.solver.examination import Examiner, Outcome, Verdict
from dpmodel.solver.look_ahead import LookAhead
from dpmodel.solver.problem import Problem
from dpmodel.solver.start import first_policy
from dpmodel.solver.stats import Stats, Stopwatch, expansion_stats
from dpmodel.solver.subsystem import Subsystem
from dpmodel.system import Floats, Offsets

DEFAULT_MAX_ORDER = 100
_PART_POLICIES = 50
_DETOUR_RATE = 1e-7  # at this interest rate plain doubles can rank any policy's values


@dataclass(frozen=True)
class Goal:
    """Optimality through `order`, or for the interest rate `rho` if that is positive."""

    order: float = math.inf
    rho: float = 0.0
    max_iterations: int | None = None
    max_order: int | None = None


@dataclass(frozen=True)
class Found:
    pairs: Offsets
    values: dict[int, Floats]  # the coefficients through order 0, if they are at hand
    order: float  # optimality holds through this order
    warning: str | None = None


class PolicySearch:
    def __init__(
        self, problem: Problem, goal: Goal, progress: ProgressCallback | None = None
    ) -> None:
        self.stopwatch = Stopwatch()
        self._problem, self._goal, self._progress = problem, goal, progress
        self._examiner = Examiner(problem, self.stopwatch)
        self._look_ahead = LookAhead(problem)
        self._policies = self._fill = 0
        self._detoured = False
        self._latest: Offsets = np.empty(0, np.int64)
        n_states = problem.mdp.n_states
        self._max_iterations = goal.max_iterations or max(10_000, 2 * n_states)
        limit = max(DEFAULT_MAX_ORDER, goal.order if goal.order < math.inf else 0)
        limit = limit if goal.max_order is None else goal.max_order
        # A policy is n-optimal when no action beats it through order n + degree.
        self._last_order = max(0, int(min(goal.order, limit, n_states)) + problem.degree)

    def first_policy(self) -> Offsets:
        with self.stopwatch.phase("start"):
            return first_policy(self._problem, 1 / (1 + self._goal.rho), self._examiner.expansion)

    def policies(self, pairs: Offsets, rho: float) -> Iterator[tuple[Offsets, Verdict]]:
        """Yield each policy with its verdict, until one is not improved."""
        while True:
            if self._progress is not None:
                self._progress(Progress("improving policies", self._policies))
            self._policies += 1
            self._latest = pairs
            verdict = self._examiner.examine(pairs, self._last_order, rho)
            self._fill = max(self._fill, self._examiner.expansion.blocks.fill)
            with self.stopwatch.phase("look ahead"):
                self._look_ahead.refine(verdict, self._examiner.expansion)
                if verdict.better is not None and self._look_ahead.active:
                    self._solve_part(pairs, verdict.better, rho)
            yield pairs, verdict
            if verdict.better is None:
                return
            pairs = verdict.better

    def run(self, start: Offsets) -> Found:
        """Search from `start`. Raises OverflowError."""
        try:
            return self._improve(start, self._goal.rho)
        except OverflowError:
            if self._goal.rho > 0:
                raise
        return self._detour(self._latest)

    def stats(self) -> Stats:
        return expansion_stats(self._examiner.expansion, self.stopwatch, self._policies, self._fill)

    def _detour(self, pairs: Offsets) -> Found:
        """Go by way of a discount, past poor policies whose values are huge or beyond range."""
        self._detoured = True
        return self._improve(self._improve(pairs, _DETOUR_RATE).pairs, 0)

    def _solve_part(self, pairs: Offsets, better: Offsets, rho: float) -> None:
        """Improve `better` further where it differs, if that is a small part of the system."""
        if part := Subsystem.around(self._problem, pairs, better):
            search = PolicySearch(part.problem, Goal(-1, rho, _PART_POLICIES))
            with suppress(OverflowError):
                part.extend(search.run(part.restrict(better)).pairs, better)

    def _improve(self, start: Offsets, rho: float) -> Found:
        """Rounding could make the policies cycle. Brent's method sees that with one checkpoint."""
        checkpoint, best = start, (-math.inf, start)
        for count, (pairs, verdict) in enumerate(self.policies(start, rho), 1):
            if verdict.better is None:
                break
            if self._policies >= self._max_iterations:
                reason = f"the limit of {self._max_iterations:,} policies stopped the search"
                return self._short(pairs, {}, verdict.order - 1, reason)
            if verdict.order >= best[0]:
                best = verdict.order, pairs
            repeated = np.array_equal(verdict.better, checkpoint)
            if repeated and (self._look_ahead.give_up() or self._examiner.be_most_patient()):
                return self._improve(verdict.better, rho)
            if rho == 0 and self._look_ahead.is_blind and not self._detoured:
                return self._detour(verdict.better)
            if repeated:
                reason = "some policies are too close for doubles to rank (try --exact)"
                return self._short(best[1], {}, best[0] - 1, reason)
            if count & (count - 1) == 0:
                checkpoint, best = verdict.better, (-math.inf, start)
        return self._conclude(pairs, verdict)

    def _conclude(self, pairs: Offsets, verdict: Verdict) -> Found:
        goal, reached = self._goal, verdict.order - self._problem.degree
        if verdict.outcome is Outcome.DOUBTFUL:
            state = self._problem.mdp._notes.states.describe(verdict.state)
            reason = f"the actions of {state} are too close for doubles to rank (try --exact)"
            return self._short(pairs, verdict.values, verdict.sharp_order, reason)
        if verdict.outcome is Outcome.SETTLED or goal.rho > 0 or reached >= goal.order:
            return Found(pairs, verdict.values, goal.order)
        if goal.max_order is not None and reached >= goal.max_order:
            reason = "the limit on orders stopped the search while some actions were still tied"
            return self._short(pairs, verdict.values, verdict.order, reason)
        reason = (
            f"some actions differ, but doubles cannot tell them apart in {verdict.order} orders "
            "(try --exact)"
        )
        return self._short(pairs, verdict.values, verdict.sharp_order, reason)

    def _short(
        self, pairs: Offsets, values: dict[int, Floats], unbeaten_through: float, reason: str
    ) -> Found:
        """Report a search that ended early, with what it did establish."""
        order = min(unbeaten_through - self._problem.degree, self._goal.order)
        if self._goal.rho > 0:
            return Found(pairs, values, order, f"{reason}; the policy may not be optimal")
        if order >= self._goal.order:
            return Found(pairs, values, order)
        meaning = {-1: " (the gain)", 0: " (the bias)"}.get(int(order), "")
        claim = f"is established only through order {order}{meaning}"
        if order < -self._problem.degree:
            claim = "is not established, even for the gain"
        return Found(pairs, values, order, f"{reason}; optimality {claim}")
