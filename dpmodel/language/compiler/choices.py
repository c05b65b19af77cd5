"""Lists the choices that an action offers in each state."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from dpmodel.language import syntax
from dpmodel.language.compiler.domains import Domain, nameable
from dpmodel.language.compiler.expressions import Evaluator
from dpmodel.language.compiler.faults import blaming
from dpmodel.language.compiler.frames import Frame
from dpmodel.language.compiler.ragged import CHUNK, Index, sum_by, unroll_in_chunks
from dpmodel.language.compiler.values import Numbers, Value, floats, full, take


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

    def bound(self, states: Frame) -> Numbers:
        """Count each state's combinations before `when`, listing as few as may be."""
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
        for owners, frame in self._combinations(states, len(self.arguments)):
            if (condition := self.action.condition) is None:
                yield owners, frame
                continue
            check = partial(self._evaluator.truth, condition)
            holds = np.empty(frame.size, np.bool_)
            for part, truth in self._evaluator.budget.in_chunks(id(condition), frame, check):
                holds[part] = truth
            if len(cases := np.flatnonzero(holds)):
                yield owners.take(cases), frame.select(cases)

    def _combinations(self, states: Frame, depth: int) -> Iterator[tuple[Index, Frame]]:
        """Yield the combinations of the first `depth` arguments, depth first and in chunks."""
        start = np.arange(states.size), Frame(states.size, {}, states, action=self.name)
        stack = [iter([start])]
        while stack:
            if (found := next(stack[-1], None)) is None:
                stack.pop()
            elif len(stack) > depth:
                yield found
            else:
                stack.append(self._extended(*found, self.action.arguments[len(stack) - 1], states))

    def _extended(
        self, owners: Index, frame: Frame, binding: syntax.Binding, states: Frame
    ) -> Iterator[tuple[Index, Frame]]:
        budget = self._evaluator.budget
        for part, domain in self._domains(binding, frame):
            lengths = full(domain.lengths, part.stop - part.start)
            with blaming(binding.domain):
                budget.foresee(floats(lengths).sum() * (len(frame.columns) + 4))
            for cases, ranks in unroll_in_chunks(lengths, CHUNK // (1 + len(self.arguments) // 16)):
                with blaming(binding.domain):
                    budget.spend(len(cases) * (len(frame.columns) + 4))
                    values = nameable(domain.pick(cases, ranks), self._evaluator.arithmetic)
                earlier = cases + part.start if part.start else cases
                columns: dict[str, Value] = {k: take(v, earlier) for k, v in frame.columns.items()}
                columns[binding.variable.name] = values
                origins = earlier if frame.origins is None else owners.take(earlier)
                yield origins, Frame(len(cases), columns, states, origins, action=self.name)

    def _domains(self, binding: syntax.Binding, frame: Frame) -> Iterator[tuple[slice, Domain]]:
        evaluate = partial(self._evaluator.domain, binding.domain)
        return self._evaluator.budget.in_chunks(id(binding), frame, evaluate)
