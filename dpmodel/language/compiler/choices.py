"""Lists the choices that an action offers in each state."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from dpmodel import syntax
from dpmodel.language.compiler.domains import Domain, nameable
from dpmodel.language.compiler.expressions import Evaluator
from dpmodel.language.compiler.faults import blaming
from dpmodel.language.compiler.frames import Frame
from dpmodel.language.compiler.ragged import CHUNK, Index, sum_by, unroll_in_chunks
from dpmodel.language.compiler.values import Mask, Numbers, concatenate, floats, full, take

_FEW_STATES = 64  # for which it does not pay to look for a pattern
_LISTING_COST = 10  # of one combination, in simple operations


class _Chunk(NamedTuple):
    """Combinations, the state of each, and about how many such there are in all chunks."""

    owners: Index
    frame: Frame
    among: float


class Choices:
    """The combinations of one action's arguments."""

    def __init__(self, action: syntax.Action, evaluator: Evaluator) -> None:
        self.action, self._evaluator = action, evaluator
        self.name = action.identifier.name
        self.arguments = [binding.variable.name for binding in action.arguments]
        # From this argument on, no domain depends on another argument from there on.
        self._independent = len(self.arguments)
        later: set[str] = set()
        while self._independent and self.arguments[self._independent - 1] not in later:
            self._independent -= 1
            later |= evaluator.mentions(action.arguments[self._independent].domain)
        self._constant = not self._independent and not later & evaluator.mentions.state
        self._tiled: Frame | None = None  # the same combinations, for state after state

    def bound(self, states: Frame) -> Numbers:
        """Count each state's combinations before `when`, listing as few as may be."""
        if self._constant and states.size > 1:
            return self.bound(states.slice(slice(0, 1))).repeat(states.size)
        counts = np.zeros(states.size)
        for owners, frame in self._combinations(states, self._independent):
            products = np.ones(frame.size)
            for binding in self.action.arguments[self._independent :]:
                # The domains that follow an empty one are not evaluated.
                if len(cases := np.flatnonzero(products)):
                    for part, domain in self._domains(binding, frame.select(cases)):
                        products[cases[part]] *= domain.lengths
            counts += sum_by(owners, np.minimum(products, 1e300), states.size)
        return counts

    def available(self, states: Frame) -> Iterator[tuple[Index, Frame]]:
        """Yield in order the choices for which `when` holds, each with the number of its state."""
        for owners, frame in self.candidates(states):
            if self.action.condition is None:
                yield owners, frame
            elif len(cases := np.flatnonzero(self.allowed(frame))):
                yield owners.take(cases), frame.select(cases)

    def candidates(self, states: Frame) -> Iterator[tuple[Index, Frame]]:
        """Do as `available` does, but ignore `when`."""
        depth = len(self.arguments)
        if depth and self._constant and states.size > _FEW_STATES:
            one = states.slice(slice(0, 1))
            if 0 < (count := int(self.bound(one)[0])) <= CHUNK // (1 + depth):
                return self._repeated(states, count)
        return self._combinations(states, depth)

    def _repeated(self, states: Frame, count: int) -> Iterator[tuple[Index, Frame]]:
        """Give every state the same `count` combinations, in columns that are made only once."""
        step = min(CHUNK // (1 + len(self.arguments) // 16) // count, states.size)
        for start in range(0, states.size, step):
            owners = np.arange(start, min(start + step, states.size)).repeat(count)
            if self._tiled is None or self._tiled.size != len(owners):
                self._tiled = self._tile(states, len(owners))
            self._evaluator.budget.tally(len(owners))
            yield owners, Frame(len(owners), self._tiled.columns, states, owners, action=self.name)

    def _tile(self, states: Frame, size: int) -> Frame:
        one = states.slice(slice(0, 1))
        parts = [frame for _, frame in self._combinations(one, len(self.arguments))]
        sizes = [part.size for part in parts]
        ranks = np.arange(size) % sum(sizes)
        columns = {name: concatenate([p[name] for p in parts], sizes) for name in self.arguments}
        return Frame(size, {name: take(column, ranks) for name, column in columns.items()})

    def allowed(self, candidates: Frame) -> Mask:
        """Say where `when` holds."""
        holds = np.ones(candidates.size, np.bool_)
        if (condition := self.action.condition) is not None:
            check = partial(self._evaluator.truth, condition)
            for part, truth in self._evaluator.budget.in_chunks(id(condition), candidates, check):
                holds[part] = truth
        return holds

    def _combinations(self, states: Frame, depth: int) -> Iterator[tuple[Index, Frame]]:
        """Yield the combinations of the first `depth` arguments, depth first and in chunks."""
        start = Frame(states.size, {}, states, action=self.name)
        stack = [iter([_Chunk(np.arange(states.size), start, states.size)])]
        while stack:
            if (chunk := next(stack[-1], None)) is None:
                stack.pop()
            elif len(stack) > depth:
                yield chunk.owners, chunk.frame
            else:
                stack.append(self._extended(chunk, self.action.arguments[len(stack) - 1], states))

    def _extended(self, chunk: _Chunk, binding: syntax.Binding, states: Frame) -> Iterator[_Chunk]:
        """Follow each combination by each value of one more argument."""
        budget, frame = self._evaluator.budget, chunk.frame
        cost, seen, found = _LISTING_COST + len(frame.columns), 0, 0.0
        for part, domain in self._domains(binding, frame):
            lengths = full(domain.lengths, part.stop - part.start)
            seen, found = seen + len(lengths), found + floats(lengths).sum()
            expected = chunk.among * found / seen
            for cases, ranks in unroll_in_chunks(lengths, CHUNK // (1 + len(self.arguments) // 16)):
                with blaming(binding.domain):
                    budget.foresee(expected * cost)
                    budget.tally(len(cases) * cost)
                    values = nameable(domain.pick(cases, ranks), self._evaluator.arithmetic)
                earlier = cases + part.start if part.start else cases
                columns = {name: take(value, earlier) for name, value in frame.columns.items()}
                columns[binding.variable.name] = values
                owners = earlier if frame.origins is None else chunk.owners.take(earlier)
                yield _Chunk(
                    owners, Frame(len(cases), columns, states, owners, action=self.name), expected
                )

    def _domains(self, binding: syntax.Binding, frame: Frame) -> Iterator[tuple[slice, Domain]]:
        evaluate = partial(self._evaluator.domain, binding.domain)
        return self._evaluator.budget.in_chunks(id(binding), frame, evaluate)
