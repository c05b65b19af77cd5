"""The state variables, and the codes of their combinations."""

import math
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import accumulate

import numpy as np

from dpmodel import syntax
from dpmodel.language.compiler.arithmetic import NARROW
from dpmodel.language.compiler.budget import format_count
from dpmodel.language.compiler.expressions import Evaluator
from dpmodel.language.compiler.faults import Fault, blaming, first
from dpmodel.language.compiler.frames import STATE, Frame, primed
from dpmodel.language.compiler.grids import Grid, NumberGrid
from dpmodel.language.compiler.ragged import Index, as_keys, counting
from dpmodel.language.compiler.values import Mask, Value, as_numbers, floats, full, item, show
from dpmodel.language.program import CheckedProgram
from dpmodel.mdp.system import Indices
from dpmodel_core.tables.keys import KeyTable

_STATE_BYTES = 48  # a code, and its place in a hash table
_SMALL_SPACE = 1 << 22  # combinations, for which a plain table of state numbers is no burden


class Space:
    """All combinations of the variables' values, whether or not they are states.

    A combination's code is its rank, the last variable changing fastest. If there are too many
    for that, the space is `vast`, and codes are handed out as combinations are met.
    """

    def __init__(self, program: CheckedProgram, evaluator: Evaluator) -> None:
        self.declarations = program.declared(syntax.State)
        self.requirements = program.declared(syntax.Require)
        self.evaluator, self._source, self._tree = evaluator, program.source, program.tree
        self.grids = {state.identifier.name: self._grid(state) for state in self.declarations}
        self.size = math.prod(grid.size for grid in self.grids.values())
        self.vast = self.size >= NARROW
        self._met = KeyTable(len(self.grids))

    def _grid(self, state: syntax.State) -> Grid:
        domain = self.evaluator.domain(state.domain, Frame(1))
        with blaming(state.domain):
            if not domain.lengths[0]:
                raise Fault(f"the domain of {state.identifier.name} is empty")
            return domain.grid()

    @cached_property
    def strides(self) -> dict[str, int]:
        """What a step in each variable adds to a code, unless the space is vast."""
        sizes = accumulate((grid.size for grid in self.grids.values()), operator.mul)
        return {name: self.size // size for name, size in zip(self.grids, sizes, strict=True)}

    def encode(self, positions: Sequence[Index]) -> Index:
        """Return the codes of combinations, given each variable's position in its grid."""
        if self.vast:
            return self._met.add(as_keys(positions, max(map(len, positions))))[0].astype(np.int64)
        codes = positions[0]
        for grid, position in zip(list(self.grids.values())[1:], positions[1:], strict=True):
            codes = codes * grid.size + position
        return codes

    def decode(self, codes: Index) -> list[Index]:
        """Undo `encode`."""
        if self.vast:
            return list(self._met.keys(codes))
        return _digits(codes, [grid.size for grid in self.grids.values()])

    def frame(self, codes: Index) -> Frame:
        """Return a frame with a case for each code."""
        return self.frame_at(dict(zip(self.grids, self.decode(codes), strict=True)), len(codes))

    def frame_at(self, positions: Mapping[str, Index], size: int) -> Frame:
        self.evaluator.budget.spend(size * len(positions))
        return Frame(size, {STATE + x: self.grids[x].values(at) for x, at in positions.items()})

    def off_grid(self, name: str, value: Value, case: int) -> Fault:
        """Make the fault of a next value that its variable cannot take."""
        grid, start = self.grids[name], f"{primed(name)} would be {show(value, case)}"
        if not isinstance(grid, NumberGrid):
            return Fault(f"{start}, which is not in {grid}", case)
        numbers = as_numbers(value)
        if not math.isfinite(number := item(floats(numbers), case)):
            return Fault(f"{start}, which is not finite", case)
        if not item(grid.bracket(numbers).outside, case):
            hint = (
                f"write {primed(name)} ~ spread(...) to share it between the two neighbouring "
                f"points, or {primed(name)} ~ nearest(...) to round it"
            )
            return Fault(f"{start}, which is not on the grid {grid}", case, hint)
        least, greatest = low, high = grid.ends()
        domain = self.declarations[list(self.grids).index(name)].domain
        if isinstance(domain, syntax.Range) and domain.step is None:
            low, high = self._source.excerpt(domain.low), self._source.excerpt(domain.high)
        bound = f"max(..., {low})" if number < float(least) else f"min(..., {high})"
        hint = f"keep it in range with {bound} or clamp(..., {low}, {high})"
        return Fault(f"{start}, outside {least}..{greatest}", case, hint)

    def allowed(self, frame: Frame, requirements: Sequence[syntax.Require] | None = None) -> Mask:
        """Say which cases meet all the requirements, or these."""

        def check(part: Frame) -> Mask:
            allowed = np.ones(part.size, np.bool_)
            for require in self.requirements if requirements is None else requirements:
                if len(cases := np.flatnonzero(allowed)):
                    allowed[cases] = self.evaluator.truth(require.condition, part.select(cases))
            return allowed

        chunks = self.evaluator.budget.in_chunks("require", frame, check)
        return np.concatenate([allowed for _, allowed in chunks])

    def exclusion(self, code: int) -> str:
        """Say, of a combination that is no state, which requirement it fails."""
        frame = self.frame(np.array([code]))
        truth = self.evaluator.truth
        failed = next(r for r in self.requirements if not truth(r.condition, frame)[0])
        line = self._source.line(failed)
        return f"{frame.explain(0)} is excluded by the 'require' on line {line}"

    def list_states(self) -> Index | None:
        """Return the codes of the states in order, or None if every combination is one.

        A `require` prunes as soon as it is declared, so later variables multiply only what is left.
        """
        codes: Index | None = None
        listed, width = 0, 1  # the variables that `codes` covers, and the size of those since
        due = self._requirements_by_count()
        for count, state in enumerate(self.declarations, 1):
            width *= self.grids[state.identifier.name].size
            if requirements := due.get(count):
                codes, width, listed = self._extend(codes, width, count, requirements), 1, count
        if listed == len(self.grids):
            return codes
        if codes is None:
            self._check_count(width)
            return None
        return self._extend(codes, width, len(self.grids), [])

    def _requirements_by_count(self) -> dict[int, list[syntax.Require]]:
        """Group the requirements by the number of variables above them, which is at least 1."""
        groups: dict[int, list[syntax.Require]] = {}
        count = 0
        for node in self._tree.declarations:
            count += isinstance(node, syntax.State)
            if isinstance(node, syntax.Require):
                groups.setdefault(max(count, 1), []).append(node)
        return groups

    def _check_count(self, count: int) -> None:
        budget = self.evaluator.budget
        if count > budget.limits.states or self.vast:
            size = format_count(self.size if self.vast else count)
            largest = max(self.declarations, key=lambda s: self.grids[s.identifier.name].size)
            raise budget.refuse(
                "states",
                f"the model is too large for the memory: it has {size} "
                f"{'combinations' if self.requirements else 'states'}, "
                f"and the limit is {budget.limits.states:,}",
                "use coarser grids, or build only the reachable states (--reachable)",
            ).at(largest.domain)

    def _extend(
        self, prefixes: Index | None, width: int, count: int, requirements: list[syntax.Require]
    ) -> Index:
        """Follow each prefix by `width` endings, for codes of the first `count` variables."""
        total = width * (1 if prefixes is None else len(prefixes))
        self._check_count(total)
        budget, names = self.evaluator.budget, list(self.grids)[:count]
        sizes = [self.grids[name].size for name in names]
        kept, n_kept = [], 0
        for ranks in counting(total):
            budget.advance("listing states", int(ranks[0]), total)
            codes = ranks if prefixes is None else prefixes[ranks // width] * width + ranks % width
            frame = self.frame_at(dict(zip(names, _digits(codes, sizes), strict=True)), len(codes))
            kept.append(codes[self.allowed(frame, requirements)])
            n_kept += len(kept[-1])
            budget.forecast(n_kept, n_kept * total / (ranks[-1] + 1), _STATE_BYTES, "states")
        if not n_kept:
            raise Fault("no state meets the requirements").at(requirements[-1].condition)
        return np.concatenate(kept)

    def initial(self, declarations: Sequence[syntax.Initial], states: Index | None) -> int:
        """Return the code of the first state with the given values, among `states` if listed."""
        fixed = {s.variable.name: self._position(s) for d in declarations for s in d.settings}
        for codes in self._candidates(fixed, states):
            if (allowed := self.allowed(self.frame(codes))).any():
                return int(codes[first(allowed)])
        if not declarations:
            raise Fault("no state meets the requirements").at(self.requirements[-1].condition)
        message = "no state that meets the requirements has these initial values"
        if len(fixed) == len(self.grids):
            code = self.encode([fixed[name] for name in self.grids])[0]
            message = f"the initial state {self.exclusion(code)}"
        raise Fault(message).at(declarations[0])

    def _candidates(self, fixed: Mapping[str, Index], states: Index | None) -> Iterator[Index]:
        """Yield in order the codes of the combinations that have the fixed positions."""
        if states is not None and len(fixed) < len(self.grids):
            for ranks in counting(len(states)):
                codes = states[ranks]
                at = dict(zip(self.grids, self.decode(codes), strict=True))
                matching = np.ones(len(codes), np.bool_)
                for name, position in fixed.items():
                    matching &= at[name] == position
                yield from [codes[matching]] if matching.any() else []
            return
        free = {name: grid.size for name, grid in self.grids.items() if name not in fixed}
        total, most = math.prod(free.values()), self.evaluator.budget.limits.states // 20
        for ranks in counting(min(total, most + 1) if self.requirements else 1):
            at = {**fixed, **dict(zip(free, _digits(ranks, list(free.values())), strict=False))}
            yield full(self.encode([at[name] for name in self.grids]), len(ranks))
        if total > most + 1:
            message = f"none of the first {most:,} combinations meets the requirements"
            fault = Fault(message, hint="say where to start with 'initial'")
            raise fault.at(self.requirements[-1].condition)

    def _position(self, setting: syntax.Setting) -> Index:
        name, value = setting.variable.name, self.evaluator.evaluate(setting.value, Frame(1))
        with blaming(setting.value):
            position = self.grids[name].locate(value)
            if position[0] < 0:
                raise Fault(f"{name} cannot start at {show(value)}: it takes {self.grids[name]}")
        return position


def _digits(codes: Index, sizes: Sequence[int]) -> list[Index]:
    """Write codes in the mixed radix of `sizes`."""
    digits = []
    for size in reversed(sizes[1:]):
        rest = codes // size
        digits.append(codes - rest * size)
        codes = rest
    return [codes, *reversed(digits)]


def _finder(codes: Index, space: Space) -> Callable[[Index], Indices]:
    """Return a function that gives the place of each code among these, or -1."""
    is_small = space.size <= _SMALL_SPACE and space.evaluator.budget.limits.memory is None
    if not space.vast and (is_small or space.size <= 8 * len(codes)):
        places = np.full(space.size, -1, np.int32)
        places[codes] = np.arange(len(codes), dtype=np.int32)
        return places.take
    table = KeyTable(1)
    for ranks in counting(len(codes)):
        table.add(codes[ranks][np.newaxis])
    return lambda sought: table.find(sought[np.newaxis])


class States:
    """The states of a model: those combinations that have these codes, in order, or else all."""

    def __init__(self, space: Space, codes: Index | None) -> None:
        self.space, self.codes = space, codes
        self.count = space.size if codes is None else len(codes)
        if codes is not None:
            space.evaluator.budget.keep(_STATE_BYTES * self.count, f"{self.count:,} states")
            self.find = _finder(codes, space)

    def number(self, codes: Index) -> Index:
        """Return the numbers of next states."""
        if self.codes is None:
            return codes
        numbers = self.find(codes)
        if numbers.min() < 0:
            case = first(numbers < 0)
            hint = "set the other variables to match, or bar the action with 'when'"
            raise Fault(f"the next state {self.space.exclusion(codes[case])}", case, hint)
        return numbers.astype(np.int64)

    def frame(self, numbers: Index) -> Frame:
        return self.space.frame(numbers if self.codes is None else self.codes[numbers])

    def chunks(self) -> Iterator[tuple[slice, Frame]]:
        """Yield all the states in turn, as frames of bounded size."""
        for numbers in counting(self.count):
            yield slice(int(numbers[0]), int(numbers[-1]) + 1), self.frame(numbers)
