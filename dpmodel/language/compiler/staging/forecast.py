"""Foresees the size of the flat model from a fixed sample of its pairs."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from dpmodel import syntax
from dpmodel.language.compiler.bodies import Body, Effects
from dpmodel.language.compiler.domains import nameable
from dpmodel.language.compiler.expressions import Evaluator
from dpmodel.language.compiler.frames import Frame
from dpmodel.language.compiler.ragged import group, sum_by
from dpmodel.language.compiler.schedule import blocks_of
from dpmodel.language.compiler.space import States
from dpmodel.language.compiler.values import Containers, full, take
from dpmodel.language.signatures import DISTRIBUTIONS, GRID_DISTRIBUTIONS

FEW_ENTRIES = 2e7  # that the flat solver, which is the more robust, takes in its stride
_FEW_PATHS = 5e7  # that are followed in a second or two
PATH_WORK, _MOST_PATH_WORK = 40, 100  # in simple operations

_TRIES = 2048  # choices of each action, among which `when` may allow few
_FIRST_LOOK = 8  # pairs of each action
_MOST_PATHS = 400_000  # in the sample that looks for equal rows
_OVERSAMPLING = 3  # times the root of a number of rows, for some of them to come up twice


@dataclass(frozen=True)
class Forecast:
    pairs: float
    paths: float  # that are followed, unless pairs share them
    length: float  # of a row, on average
    entries: float  # of the distinct rows; rather too few than too many


def forecast(
    actions: list[syntax.Action], nature: syntax.Nature | None, states: States
) -> Forecast | None:
    """Return None as soon as it is plain that the flat model is small."""
    rng, evaluator = np.random.default_rng(0), states.space.evaluator
    samples = [found for action in actions if (found := _Sample.of(action, states, rng))]
    if not samples:
        return None
    pairs, after = (
        sum(s.pairs for s in samples),
        _most_paths(nature.body if nature else (), evaluator),
    )
    most = after * sum(s.pairs * _most_paths(s.action.body, evaluator) for s in samples)
    few_paths = min(_FEW_PATHS, evaluator.budget.limits.work / _MOST_PATH_WORK)
    if min(most, pairs * states.count) <= min(FEW_ENTRIES, few_paths):
        return None
    follower = Body(nature, evaluator, states.space) if nature else None
    for sample in samples:
        sample.measure(follower)
    paths = sum(s.pairs * s.own_paths + s.most_rows * s.later_paths for s in samples)
    entries = sum(s.count_rows(FEW_ENTRIES / len(samples)) * s.length for s in samples)
    if entries <= FEW_ENTRIES and paths <= few_paths:
        return None
    return Forecast(pairs, paths, sum(s.pairs * s.length for s in samples) / pairs, entries)


def _most_paths(block: syntax.Block, evaluator: Evaluator) -> float:
    """Bound the paths of one case by the text alone."""
    paths = 1.0
    for statement in block:
        inner = [_most_paths(nested, evaluator) for nested in blocks_of(statement)]
        if isinstance(statement, syntax.Draw):
            paths *= _most_outcomes(statement.distribution, evaluator)
        elif inner:
            paths *= max(inner) if isinstance(statement, syntax.If) else sum(inner)
    return paths


def _most_outcomes(node: syntax.Expression, evaluator: Evaluator) -> float:
    if isinstance(node, syntax.Table):
        return len(node.entries)
    name = node.function.name if isinstance(node, syntax.Call) else None
    if name in GRID_DISTRIBUTIONS:  # of a number, most likely
        calls = [part.function.name for part in node.walk() if isinstance(part, syntax.Call)]
        return math.inf if any(inner in DISTRIBUTIONS for inner in calls[1:]) else 2
    if name == "bernoulli":
        return 2
    if isinstance(node, syntax.Name) and isinstance(
        table := evaluator.params.get(node.name), Containers
    ):
        return int(table.lengths[0])
    return math.inf


@dataclass
class _Sample:
    """Some pairs of one action, of which there are about `pairs` in all."""

    action: syntax.Action
    states: States
    frame: Frame
    pairs: float
    # What `measure` finds, as means over the pairs:
    own_paths: float = 0
    later_paths: float = 0  # nature's
    length: float = 0
    most_rows: float = 0

    @classmethod
    def of(cls, action: syntax.Action, states: States, rng: np.random.Generator) -> Self | None:
        """Draw each argument from its domain. A choice stands for the product of their lengths."""
        evaluator = states.space.evaluator
        root = states.frame(rng.integers(states.count, size=_TRIES))
        frame, counts = Frame(_TRIES, {}, root, np.arange(_TRIES)), np.ones(_TRIES)
        for binding in action.arguments:
            domain = evaluator.domain(binding.domain, frame)
            lengths = full(domain.lengths, frame.size)
            if not len(cases := np.flatnonzero(lengths)):
                return None
            value = domain.pick(cases, (rng.random(len(cases)) * lengths[cases]).astype(np.int64))
            columns = {name: take(column, cases) for name, column in frame.columns.items()}
            columns[binding.variable.name] = nameable(value, evaluator.arithmetic)
            frame = Frame(len(cases), columns, root, frame.origins_in(root)[cases])
            counts = counts[cases] * lengths[cases]
        if action.condition is not None:
            cases = np.flatnonzero(full(evaluator.truth(action.condition, frame), frame.size))
            frame, counts = frame.select(cases), counts[cases]
        pairs = states.count * counts.sum() / _TRIES
        return cls(action, states, frame, pairs) if frame.size else None

    def measure(self, nature: Body | None) -> None:
        effects, self.own_paths, self.length = _measured(self._body(), self._first(_FIRST_LOOK))
        self.most_rows = self.pairs
        if nature is not None and len(effects.targets):
            if self.length <= 1:  # pairs that leave the same combination have the same row
                self.most_rows = min(self.pairs, self.states.space.size)
            _, paths, ends = _measured(nature, nature.space.frame(effects.targets[[0, -1]]))
            self.later_paths, self.length = self.length * paths, self.length * ends
        self.length = min(self.length, self.states.count)

    def count_rows(self, few_entries: float) -> float:
        """Estimate the distinct rows from those that a sample has once and twice (Chao, 1984)."""
        count = int(_OVERSAMPLING * math.sqrt(few_entries / max(self.length, 1)))
        if self.most_rows * self.length <= few_entries or count * self.own_paths > _MOST_PATHS:
            return self.most_rows
        body = self._body()
        chunks = body.evaluator.budget.in_chunks(body, self._first(count), body.run)
        marks = [sum_by(e.origins, e.weights * np.cos(e.targets), e.n_cases) for _, e in chunks]
        times = np.unique(np.concatenate(marks).round(12), return_counts=True)[1]
        once, twice = int((times == 1).sum()), int((times == 2).sum())
        unseen = once * (once - 1) / (2 * twice) if twice else math.inf if once > 1 else 0
        return min(self.most_rows, len(times) + unseen)

    def _body(self) -> Body:
        return Body(self.action, self.states.space.evaluator, self.states.space)

    def _first(self, count: int) -> Frame:
        return self.frame.slice(slice(0, min(count, self.frame.size)))


def _measured(body: Body, frame: Frame) -> tuple[Effects, float, float]:
    """Run as many cases as one chunk holds. Return also their mean paths, and their mean ends.

    Paths that merge on the way count by the work that they take.
    """
    budget = body.evaluator.budget
    chunks = budget.in_chunks(body, frame, lambda part: (body.run(part), budget.chunk_values))
    effects, work = next(chunks)[1]
    paths, cases = max(len(effects.targets), work / _MOST_PATH_WORK), effects.n_cases
    ends = len(group([effects.origins, effects.targets])[1]) if len(effects.targets) else 0
    return effects, paths / cases, ends / cases
