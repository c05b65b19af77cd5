"""Counts the state-action pairs, and runs each action's body for all of its pairs."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass

import numpy as np

from dpmodel import syntax
from dpmodel.language.compiler.arithmetic import Arithmetic
from dpmodel.language.compiler.bodies import Body, Effects
from dpmodel.language.compiler.budget import format_count
from dpmodel.language.compiler.choices import Choices
from dpmodel.language.compiler.faults import Fault, blaming, first
from dpmodel.language.compiler.frames import Frame
from dpmodel.language.compiler.naming import Combinations
from dpmodel.language.compiler.ragged import Index, runs, starts_of
from dpmodel.language.compiler.rows import RowCollector, Rows
from dpmodel.language.compiler.sharing import runner
from dpmodel.language.compiler.space import States
from dpmodel.language.compiler.sums import REWARD, Sum
from dpmodel.language.compiler.values import Numbers
from dpmodel.mdp.names import ActionKind, ActionNames
from dpmodel.mdp.system import MAX_INDEX, Indices

_STATE_BYTES = 40  # counts, starts and names
_PAIR_BYTES = 16  # a reward, a row and an action


class Results:
    """Case `k` earns `rewards[k]` and `reports[name][k]`, and moves by row `row_numbers[k]`.

    More will be added to the quantities that are `unfinished`, so their sums keep their slack.
    """

    def __init__(
        self, size: int, reports: Iterable[str], unfinished: Collection[str], arithmetic: Arithmetic
    ) -> None:
        self.rewards = np.zeros(size, arithmetic.dtype)
        self.reports = {name: np.zeros(size, arithmetic.dtype) for name in reports}
        self.row_numbers = np.zeros(size, np.int32)
        self._unfinished, self._budget = unfinished, arithmetic.budget
        self._slacks: dict[str, Numbers] = {}

    def totals(self, name: str) -> Numbers:
        return self.rewards if name == REWARD else self.reports[name]

    def earned(self, name: str, cases: slice = slice(None)) -> Sum:
        slack = self._slacks.get(name)
        return Sum(self.totals(name)[cases], None if slack is None else slack[cases])

    def record(self, cases: Index | slice, effects: Effects, row_numbers: Indices) -> None:
        self.row_numbers[cases] = row_numbers
        for name, (totals, slack) in effects.earned.items():
            self.totals(name)[cases] = totals
            if slack is not None and name in self._unfinished:
                if name not in self._slacks:
                    self._budget.keep(self.rewards.nbytes, "its rewards and reports")
                    self._slacks[name] = np.zeros(len(self.rewards))
                self._slacks[name][cases] = slack


@dataclass(frozen=True)
class Pairs:
    """State `s` owns pairs `starts[s]:starts[s + 1]`."""

    starts: Index
    names: ActionNames
    results: Results
    rows: Rows
    unavailable: list[syntax.Action]  # in every state

    @property
    def reports(self) -> dict[str, Numbers]:
        return self.results.reports


def count_pairs(actions: list[Choices], states: States) -> tuple[Index, list[int]]:
    """Return where each state's pairs start, and the number of pairs of each action."""
    budget = states.space.evaluator.budget
    budget.keep(_STATE_BYTES * states.count, f"{format_count(states.count)} states")
    counts, totals = np.zeros(states.count, np.int64), []
    bounds = _bounds(actions, states, counts)
    for choices, bound in zip(actions, bounds, strict=True):
        if choices.action.condition is None:
            totals.append(bound)
            continue
        with blaming(choices.action.identifier):
            totals.append(_count_available(choices, states, bound, counts))
    if not counts.all():
        fault = Fault("this state has no action", 0, "add an action for it, or 'require' it away")
        action = actions[-1].action
        place = action.condition or action.arguments[0].domain
        raise fault.at(place, states.frame(np.array([first(counts == 0)])))
    return starts_of(counts), totals


def _bounds(actions: list[Choices], states: States, counts: Index) -> list[int]:
    """Count each action's choices before `when`. Add to `counts` those that have no `when`."""
    budget = states.space.evaluator.budget
    most = min(budget.limits.pairs, MAX_INDEX)
    bounds = np.zeros(len(actions))
    for part, frame in states.chunks():
        for j, choices in enumerate(actions):
            with blaming(choices.action.identifier):
                found = choices.bound(frame)
            bounds[j] += found.sum()
            if choices.action.condition is None and bounds[j] <= most:
                counts[part] += found.astype(np.int64)
        # Once past the limit, count on only while that is quick, to give the whole size.
        if bounds.sum() > most and (part.stop == states.count or budget.busy("counting pairs")):
            size = ("" if part.stop == states.count else "over ") + format_count(bounds.sum())
            raise budget.refuse(
                "pairs",
                f"the model is too large for the memory: it has {format_count(states.count)} "
                f"states and {size} choices of action, and the limit is {most:,}",
            ).at(actions[int(bounds.argmax())].action.identifier)
        budget.advance("counting pairs", part.stop, states.count)
    return [int(bound) for bound in bounds]


def _count_available(choices: Choices, states: States, bound: int, counts: Index) -> int:
    """Add to `counts` the choices, out of `bound`, for which `when` holds. Return their number."""
    budget, total, tried = states.space.evaluator.budget, 0, 0
    for part, frame in states.chunks():
        for owners, candidates in choices.candidates(frame):
            owners = owners[choices.allowed(candidates)]
            starts = runs(owners)
            counts[part.start + owners[starts]] += np.diff(starts, append=len(owners))
            total, tried = total + len(owners), tried + candidates.size
            budget.advance(f"counting pairs of {choices.name}", tried, bound)
            budget.forecast(total, total * bound / tried, _PAIR_BYTES, "pairs")
    return total


class PairBuilder:
    """Runs the actions one after another, and puts each pair's results in its place.

    `number` turns the targets that the bodies give into the columns of the rows. Nature will add
    to the quantities that are `unfinished`.
    """

    def __init__(
        self,
        states: States,
        starts: Index,
        reports: list[str],
        number: Callable[[Index], Numbers],
        unfinished: Collection[str],
    ) -> None:
        evaluator, n_pairs = states.space.evaluator, int(starts[-1])
        self._states, self._starts, self._number = states, starts, number
        self._budget = evaluator.budget
        self._budget.keep(
            (_PAIR_BYTES + 8 * len(reports)) * n_pairs,
            f"{format_count(states.count)} states and {format_count(n_pairs)} pairs",
        )
        self._results = Results(n_pairs, reports, unfinished, evaluator.arithmetic)
        self._rows = RowCollector(n_pairs, self._budget, evaluator.arithmetic.exact)
        self._codes = np.empty(n_pairs, np.int32)
        self._kinds: list[ActionKind] = []
        self._free = starts[:-1].copy()  # each state's first pair that is still to come
        self._done = 0
        self._unavailable: list[syntax.Action] = []

    def add(self, choices: Choices, body: Body, count: int) -> None:
        """Build the `count` pairs of the next action."""
        self._rows.begin_part(count)
        self._unavailable += [] if count else [choices.action]
        combinations = Combinations(choices, self._budget)
        first_code, end = sum(kind.size for kind in self._kinds), self._done + count
        alone = count == len(self._codes)  # then its pairs simply follow one another
        run = runner(body, count)
        with blaming(choices.action.identifier):
            for part, states in self._states.chunks():
                for owners, frame in choices.available(states):
                    if self._done + frame.size > end:
                        raise _fickle()
                    places = None if alone else self._claim(part, owners)
                    self._run(run, frame, first_code + combinations.number(frame), places)
            if self._done < end:
                raise _fickle()
            self._kinds.append(combinations.kind())

    def _claim(self, part: slice, owners: Index) -> Index:
        """Give each choice the next free pair of its state. The owners rise."""
        starts = runs(owners)
        states, lengths = part.start + owners.take(starts), np.diff(starts, append=len(owners))
        free = self._free.take(states)
        if (free + lengths > self._starts[1:].take(states)).any():
            raise _fickle()
        self._free[states] = free + lengths
        return np.asarray((free - starts).repeat(lengths) + np.arange(len(owners)))

    def _run(
        self, run: Callable[[Frame], Effects], frame: Frame, codes: Indices, places: Index | None
    ) -> None:
        for part, effects in self._budget.in_chunks(run, frame, run):
            rows = self._rows.add_effects(effects, self._number(effects.targets))
            pairs = slice(self._done, self._done + len(rows)) if places is None else places[part]
            self._codes[pairs] = codes[part] if len(codes) > 1 else codes
            self._results.record(pairs, effects, rows)
            self._done += len(rows)
            self._budget.advance("compiling actions", self._done, len(self._codes))

    def finish(self) -> Pairs:
        names = ActionNames(tuple(self._kinds), self._codes)
        return Pairs(self._starts, names, self._results, self._rows.finish(), self._unavailable)


def _fickle() -> Fault:
    hint = "a host function must always give the same result for the same arguments"
    return Fault("the available actions changed while the model was compiled", hint=hint)


def reported(bodies: Iterable[syntax.Action | syntax.Nature]) -> list[str]:
    """Return the names of the quantities that these bodies report."""
    nodes = (node for body in bodies for node in body.walk())
    return list(dict.fromkeys(n.quantity.name for n in nodes if isinstance(n, syntax.Report)))
