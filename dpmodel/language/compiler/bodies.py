"""Runs the body of an action, or of nature, for many states and actions at once."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np

from dpmodel import syntax
from dpmodel.language.compiler.arithmetic import SLACK
from dpmodel.language.compiler.chances import NOISE, as_rates, divisors, outcomes_of, wrong_sum
from dpmodel.language.compiler.expressions import Evaluator
from dpmodel.language.compiler.faults import Fault, blaming, first
from dpmodel.language.compiler.frames import DRAWN, SET_AT, Frame
from dpmodel.language.compiler.misdrawn import hint_for_draw
from dpmodel.language.compiler.paths import NOWHERE, Paths, join
from dpmodel.language.compiler.ragged import Index
from dpmodel.language.compiler.schedule import Plan, Step, arms_of, plan
from dpmodel.language.compiler.space import Space
from dpmodel.language.compiler.spreading import Spreader
from dpmodel.language.compiler.sums import REWARD, Sum
from dpmodel.language.compiler.values import Numbers, Value, full, item, pick, take
from dpmodel.language.signatures import GRID_DISTRIBUTIONS
from dpmodel_core.tables.columns import unroll_from

_ENTRY_COST = 10  # of storing the end of a path, in simple operations

Numbering = Callable[[Index], Index]


@dataclass(frozen=True)
class Effects:
    """What a body does to each case: path `p` of case `origins[p]` ends in `targets[p]`.

    `stopped` is the weight that stops, or that a branch with rates below 1 loses; `grown` is the
    weight that branches add. Equal targets are not yet added up. With `row_of`, cases that
    move alike share a row, and `origins`, `stopped` and `grown` are about the rows.
    """

    origins: Index
    targets: Index
    weights: Numbers
    earned: dict[str, Sum]  # REWARD, and the reports that were met
    stopped: Numbers
    grown: Numbers
    row_of: Index | None = None

    @property
    def n_cases(self) -> int:
        return len(self.earned[REWARD].totals)

    def leaks(self) -> Numbers:
        return net_leaks(self.stopped, self.grown)


def net_leaks(stopped: Numbers, grown: Numbers) -> Numbers:
    """Return what rows lack of 1. Where losses and gains cancel but for rounding, that is 0."""
    if not grown.any():
        return stopped
    leaks = stopped - grown
    return np.where(np.abs(leaks) <= SLACK * np.minimum(grown, 1), 0 * leaks, leaks)


class Body:
    """A block of statements, ready to run. `number` turns the codes of next states into targets."""

    def __init__(
        self,
        owner: syntax.Action | syntax.Nature,
        evaluator: Evaluator,
        space: Space,
        number: Numbering | None = None,
    ) -> None:
        self.owner, self.evaluator, self.space, self.number = owner, evaluator, space, number
        self.plan = plan(owner.body, evaluator.mentions, frozenset(evaluator.funcs))

    def run(self, root: Frame) -> Effects:
        """Run the body from each case of a frame."""
        try:
            return Run(self, root).whole()
        except Fault as fault:
            if fault.frame is not None and fault.case is not None:
                # Dead draws are forgotten, so the failing case runs again, with all of them kept.
                origin = fault.frame.origins_in(root)[[fault.case]]
                Run(self, root.select(origin), tracing=True).whole()
            raise


@dataclass
class Run:
    """Follows the paths from each case of a root, and adds up what they earn and lose."""

    body: Body
    root: Frame
    tracing: bool = False
    _setters: list[syntax.Expression] = field(default_factory=list)  # of next values, if tracing

    def __post_init__(self) -> None:
        self._evaluator = self.body.evaluator
        self._arithmetic, self._budget = self._evaluator.arithmetic, self._evaluator.budget
        self._stopped = self._grown = np.zeros(1, self._arithmetic.dtype)
        self._nothing = Sum(self._stopped)
        self._earned = {REWARD: self._nothing}
        self._one = self._arithmetic.real(np.ones(1, np.int64))

    def whole(self) -> Effects:
        owner = self.body.owner
        with blaming(owner.identifier if isinstance(owner, syntax.Action) else owner, self.root):
            return self.effects(self.through(self.body.plan))

    def through(self, steps: Plan, paths: Paths | None = None) -> list[Paths]:
        """Run a plan from these paths, or else from the root."""
        start = paths or Paths(self.root, Frame(self.root.size, {}, self.root), self._one)
        return self._block(steps, start)

    def effects(self, ends: list[Paths]) -> Effects:
        size = self.root.size
        self._budget.spend(_ENTRY_COST * sum(paths.size for paths in ends))
        for earned in self._earned.values():
            self._arithmetic.check_finite(earned.totals, "the sum of the rewards or reports")
        self._arithmetic.check_finite(self._grown, "the sum of the weights")
        return Effects(
            _end_to_end([paths.origins for paths in ends], ends, np.dtype(np.int64)),
            _end_to_end([self._targets(paths) for paths in ends], ends, np.dtype(np.int64)),
            _end_to_end([paths.weights for paths in ends], ends, self._arithmetic.dtype),
            {name: earned.of_size(size) for name, earned in self._earned.items()},
            full(self._stopped, size),
            full(self._grown, size),
        )

    def _block(self, steps: Plan, paths: Paths) -> list[Paths]:
        """Run a block, and return the paths that reach its end, in batches."""
        batches = [paths]
        for step in steps:
            try:
                paths = join(batches, self._budget)
                paths = paths.merged(self._budget) if step.splits else paths
                batches = self._step(step, paths)
            except Fault as fault:
                fault.at(step.statement, paths.frame)
                raise
            if not batches:
                break
            for paths in batches:
                paths.forget(step.dying)
        return batches

    def _step(self, step: Step, paths: Paths) -> list[Paths]:
        match step.statement:
            case syntax.Let(variable=variable, value=value):
                self._budget.hold_paths(paths.size, len(paths.frame.columns) + 1)
                paths.put(variable.name, self._evaluator.evaluate(value, paths.frame))
            case syntax.Assign(target=target, value=value):
                self._set(paths, target, value, self._evaluator.evaluate(value, paths.frame))
            case syntax.Reward(value=value):
                self._pay(REWARD, self._evaluator.amounts(value, paths.frame, "a reward"), paths)
            case syntax.Report(quantity=quantity, value=value):
                amounts = self._evaluator.amounts(value, paths.frame, "a report")
                self._pay(quantity.name, amounts, paths)
            case syntax.Stop():
                self._stopped = self._stopped + paths.totals(self._one)
                return []
            case syntax.Draw() as draw:
                return self._draw(draw, paths)
            case syntax.If(cases=cases):
                return self._if(cases, step, paths)
            case syntax.Choose() as choose:
                return self._arms(self._probabilities(arms_of(choose), paths), step, paths)
            case syntax.Branch() as branch:
                return self._arms(self._offspring(arms_of(branch), paths), step, paths)
            case syntax.Rates() as rates:  # from here on, a weight is a rate
                return self._arms(self._weights(arms_of(rates), paths, "a rate"), step, paths)
        return [paths]

    def _pay(self, name: str, amounts: Numbers, paths: Paths) -> None:
        paid = Sum(amounts).weighted(paths.totals) if paths.split else Sum(paths.totals(amounts))
        so_far = self._earned.get(name, self._nothing)
        # Adding 0 turns -0.0 into 0.0.
        is_first = so_far is self._nothing
        self._earned[name] = Sum(paid.totals + 0, paid.slack) if is_first else so_far.plus(paid)

    def _set(
        self, paths: Paths, target: syntax.Next, node: syntax.Expression, value: Value
    ) -> None:
        """Set a next value. It may be off the grid for now, as it can be set again."""
        with blaming(node, paths.frame):
            paths.put(target.name + "'", self.body.space.grids[target.name].snap(value))
        if self.tracing:
            paths.put(SET_AT + target.name, np.array([len(self._setters)]))
            self._setters.append(node)

    def _if(self, cases: tuple[syntax.IfCase, ...], step: Step, paths: Paths) -> list[Paths]:
        parts = self._evaluator.partition([case.condition for case in cases], paths.frame)
        return self._blocks(
            (step.blocks[j], paths if len(which) == paths.size else paths.take(which))
            for j, which in parts
        )

    def _arms(self, factors: list[Numbers], step: Step, paths: Paths) -> list[Paths]:
        return self._blocks(zip(step.blocks, map(paths.scaled, factors), strict=True))

    def _blocks(self, shares: Iterable[tuple[Plan, Paths | None]]) -> list[Paths]:
        """Run each block for its share of the paths, if it has any."""
        ends, total = [], 0
        for block, share in shares:
            for paths in [] if share is None else self._block(block, share):
                ends.append(paths)
                total += paths.size
                self._budget.spend(paths.size)
                self._budget.hold_paths(total, len(paths.frame.columns))
        return ends

    def _weights(self, arms: tuple[syntax.Arm, ...], paths: Paths, what: str) -> list[Numbers]:
        weights, held = [], 0
        for node in (arm.weight for arm in arms if arm.weight is not None):
            with blaming(node, paths.frame):
                value = self._evaluator.evaluate(node, paths.frame)
                weights.append(as_rates(value, self._arithmetic, what))
            self._budget.hold(held := held + len(value))
        return weights

    def _probabilities(self, arms: tuple[syntax.Arm, ...], paths: Paths) -> list[Numbers]:
        chances = self._weights(arms, paths, "a probability")
        total = reduce(np.add, chances, 0 * self._one)
        if len(chances) < len(arms):
            rest = 1 - total
            noise = NOISE * max(1, len(arms) / 4)
            if rest.min() > noise:
                return [*chances, rest]
            chances.append(np.where(rest > noise, rest, 0 * rest))
            total = total + chances[-1]
        if (wrong := np.abs(total - 1) > SLACK).any():
            case = first(wrong)
            other = "'else' takes the rest" if item(total, case) < 1 else "offspring need 'branch'"
            raise wrong_sum(total, case, f"{other}; events in continuous time need 'rates'")
        scales = divisors(total, self._arithmetic)
        return chances if scales is None else [chance / scales for chance in chances]

    def _offspring(self, arms: tuple[syntax.Arm, ...], paths: Paths) -> list[Numbers]:
        rates = self._weights(arms, paths, "a rate")
        total = reduce(np.add, rates, 0 * self._one)
        excess = np.where(np.abs(total - 1) > SLACK, total - 1, 0 * total)
        self._arithmetic.check_finite(paths.weights * total, "the weight of a path")
        self._stopped = self._stopped + paths.totals(np.maximum(-excess, 0))
        self._grown = self._grown + paths.totals(np.maximum(excess, 0))
        scales = divisors(total, self._arithmetic)
        return rates if scales is None else [rate / scales for rate in rates]

    def _draw(self, draw: syntax.Draw, paths: Paths) -> list[Paths]:
        node, target = draw.distribution, draw.target
        with blaming(node, paths.frame):
            if isinstance(node, syntax.Call) and self._is_onto_grid(node.function.name):
                which, values, chances = self._onto_grid(node, target.name, paths)
            else:
                which, values, chances = self._outcomes(node, paths)
        drawn = paths.take(which)
        self._budget.spend(drawn.size * (len(drawn.frame.columns) + 4))
        if self.tracing:
            drawn.put(DRAWN + target.name + "'" * isinstance(target, syntax.Next), values)
        if isinstance(target, syntax.Next):
            self._set(drawn, target, node, values)
        else:
            drawn.put(target.name, values)
        weighted = drawn.scaled(chances)
        return [] if weighted is None else [weighted]

    def _is_onto_grid(self, name: str) -> bool:
        return name in GRID_DISTRIBUTIONS and name not in self._evaluator.funcs

    def _outcomes(self, node: syntax.Expression, paths: Paths) -> tuple[Index, Value, Numbers]:
        """Return each outcome's path, value and chance."""
        outcomes = outcomes_of(self._evaluator.evaluate(node, paths.frame), self._arithmetic)
        groups = full(outcomes.groups, paths.size)
        counts = np.diff(outcomes.starts).take(groups)
        self._budget.hold_paths(counts.sum(), len(paths.frame.columns) + 1)
        if np.array_equal(groups, np.arange(len(outcomes.starts) - 1)):  # each path has its own
            return groups.repeat(counts), outcomes.values, outcomes.chances
        which, places = unroll_from(outcomes.starts.take(groups), counts)
        return which, take(outcomes.values, places), pick(outcomes.chances, places)

    def _onto_grid(
        self, call: syntax.Call, name: str, paths: Paths
    ) -> tuple[Index, Value, Numbers]:
        width = len(paths.frame.columns) + 1
        spreader = Spreader(call.function.name, name, self.body.space, width)
        value = self._evaluator.evaluate(call.arguments[0], paths.frame)
        which, positions, chances = spreader.shares(value, paths.size)
        return which, spreader.grid.values(positions), chances

    def _targets(self, paths: Paths) -> Index:
        """Return where each path ends. A fault is laid on what last set the value concerned."""
        space, frame = self.body.space, paths.frame
        self._budget.spend(2 * paths.size * len(space.grids))
        if space.vast or frame.origins is None or paths.size <= self.root.size:
            codes = space.encode([self._positions(name, frame) for name in space.grids])
        else:
            codes = self._codes_of_many(frame, frame.origins)
        try:
            return self.body.number(codes) if self.body.number else codes
        except Fault as fault:
            raise self._blame_setter(fault, frame, list(space.grids)) from None

    def _codes_of_many(self, frame: Frame, origins: Index) -> Index:
        """Add up a code's digits, and those that no path has set only once for each case."""
        digits: list[Index] = []
        inherited: list[Index] = []
        for name, stride in self.body.space.strides.items():
            own = name + "'" in frame.columns
            positions = self._positions(name, frame if own else self.root)
            (digits if own else inherited).append(positions if stride == 1 else positions * stride)
        if inherited:
            digits.append(pick(reduce(np.add, inherited), origins))
        return reduce(np.add, sorted(digits, key=len))

    def _positions(self, name: str, frame: Frame) -> Index:
        space, value = self.body.space, frame.next_value(name)
        positions = space.grids[name].locate(value)
        if positions.min() < 0:
            fault = space.off_grid(name, value, first(positions < 0))
            self._blame_setter(fault, frame, [name])
            if fault.hint and fault.node:
                fault.hint = hint_for_draw(self.body.owner, fault.node, name) or fault.hint
            raise fault
        return positions

    def _blame_setter(self, fault: Fault, frame: Frame, names: list[str]) -> Fault:
        columns = [frame.columns.get(SET_AT + name, NOWHERE) for name in names]
        last = max(item(np.asarray(column), fault.case or 0) for column in columns)
        return fault.at(self._setters[last] if last >= 0 else self.body.owner, frame)


def _end_to_end(columns: list[Numbers], batches: list[Paths], dtype: np.dtype[Any]) -> Numbers:
    if len(batches) == 1:
        return full(columns[0], batches[0].size)
    joined, start = np.empty(sum(paths.size for paths in batches), dtype), 0
    for column, paths in zip(columns, batches, strict=True):
        joined[start : start + paths.size] = column
        start += paths.size
    return joined
