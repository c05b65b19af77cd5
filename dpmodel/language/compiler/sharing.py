"""Runs what chance decides in a body once for all the cases in which it reads the same values."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from dpmodel.language.compiler.bodies import Body, Effects, Run
from dpmodel.language.compiler.factoring import Factors, factorings
from dpmodel.language.compiler.faults import Fault
from dpmodel.language.compiler.frames import STATE, Frame
from dpmodel.language.compiler.paths import Paths, identity, join
from dpmodel.language.compiler.ragged import Index, group, starts_of
from dpmodel.language.compiler.sums import Sum
from dpmodel.language.compiler.values import Mask, Numbers, Value, floats, full, pick, take
from dpmodel_core.tables.columns import unroll_from

_FEW_CASES = 512  # for which it does not pay to take a body apart
_LEAST_SHARING = 3  # cases in a group, on average, at which merging and copying its paths pays
_CANCELLED = 2.0**-10  # a sum this much smaller than its parts has lost too many digits
_PATH_COST = 16  # the least that a path takes, in simple operations
_GROUPING_COST = 8  # for each case and column, in simple operations


def runner(body: Body, cases: int) -> Callable[[Frame], Effects]:
    """Return the quickest way to run a body, chunk by chunk, for this many cases in all."""
    return body.run if cases <= _FEW_CASES else _Sharer(body).run


class _Sharer:
    def __init__(self, body: Body) -> None:
        evaluator = body.evaluator
        self._body, self._budget = body, evaluator.budget
        self._ways = factorings(body.owner.body, evaluator.mentions, frozenset(evaluator.funcs))
        self._factors = next(self._ways, None)
        self._pause, self._chunks_to_skip = 1, 0  # where cases differ, we look ever more rarely

    def run(self, root: Frame) -> Effects:
        """Do as `Body.run` does.

        Factors also compute for paths that are never taken, so their faults prove nothing.
        In the end the body as it was written decides, and words the error.
        """
        while self._factors is not None:
            try:
                return self._run_factors(self._factors, root)
            except Fault:
                self._factors = next(self._ways, None)
        return self._body.run(root)

    def _run_factors(self, factors: Factors, root: Frame) -> Effects:
        before = Run(self._body, root)
        known = _in_order(join(before.through(factors.before), self._budget))
        if grouping := self._alike_to_chance(factors, known):
            effects = self._run_groups(factors, known, *grouping)
        else:
            run = Run(self._body, known)
            effects = run.effects(run.through(factors.chance + factors.after))
        return self._with_earnings(before.effects([]), effects, root)

    def _with_earnings(self, early: Effects, late: Effects, root: Frame) -> Effects:
        """Add what is earned before chance.

        Where the two parts of `reward x - x'` all but cancel, the rounding of the mean of `x'`
        would be left, even if the difference is 0 on every path. Those cases are run as written.
        """
        earned, doubtful = dict(late.earned), np.zeros(root.size, np.bool_)
        for name, part in early.earned.items():
            earned[name] = part.plus(earned[name]) if name in earned else part
            doubtful |= _is_doubtful(earned[name].totals, part.totals)
        if not self._body.evaluator.arithmetic.exact and len(cases := np.flatnonzero(doubtful)):
            for name, written in self._body.run(root.select(cases)).earned.items():
                earned[name] = _patched(earned[name], cases, written)
        return replace(late, earned=earned)

    def _alike_to_chance(self, factors: Factors, known: Frame) -> tuple[Index, Index] | None:
        if self._chunks_to_skip:
            self._chunks_to_skip -= 1
            return None
        groups, firsts = self._group(known, self._values(known, factors.chance_reads))
        if _LEAST_SHARING * len(firsts) <= known.size:
            self._pause = 1
            return groups, firsts
        self._chunks_to_skip, self._pause = self._pause - 1, 2 * self._pause
        return None

    def _run_groups(self, factors: Factors, known: Frame, groups: Index, firsts: Index) -> Effects:
        """Run chance for each group, and what comes after it for each distinct row."""
        chance = Run(self._body, known.select(firsts))
        batches = chance.through(factors.chance)
        outcomes = join(batches, self._budget).merged(self._budget) if batches else None
        given = outcomes.frame.columns if outcomes else {}
        unset = [key for name in self._body.space.grids if (key := name + "'") not in given]
        values = self._values(known, [*unset, *factors.after_reads])
        row_of, leaders = self._group(known, [groups, *values])
        rows = Run(self._body, known.select(leaders))
        paths = self._copies(outcomes, groups.take(leaders), rows.root) if outcomes else None
        ends = rows.effects(rows.through(factors.after, paths) if paths else [])
        repeats = known.size - len(leaders)  # in fractions, each pair gets a row of its own
        self._budget.spared += _PATH_COST * repeats * len(ends.origins) // len(leaders)
        shared = chance.effects([])
        return replace(
            ends,
            earned={name: s.at(groups).of_size(known.size) for name, s in shared.earned.items()},
            stopped=shared.stopped.take(groups).take(leaders),
            grown=shared.grown.take(groups).take(leaders),
            row_of=row_of,
        )

    def _copies(self, outcomes: Paths, groups: Index, root: Frame) -> Paths:
        """Give each case of a root the paths of its group."""
        outcomes = outcomes.take(np.argsort(outcomes.origins, kind="stable"))
        counts = np.bincount(outcomes.origins, minlength=outcomes.root.size)
        lengths, columns = counts.take(groups), outcomes.frame.columns
        self._budget.hold_paths(total := int(lengths.sum()), len(columns))
        self._budget.spend(total * (len(columns) + 4))
        origins, places = unroll_from(starts_of(counts).take(groups), lengths)
        frame = Frame(total, {key: take(v, places) for key, v in columns.items()}, root, origins)
        return Paths(root, frame, pick(outcomes.weights, places), split=True)

    def _values(self, known: Frame, names: Iterable[str]) -> list[Value]:
        """Return what these names stand for, but for params, labels and locals yet to come."""
        keys: dict[str, None] = {}
        for name in names:
            if name == STATE:
                keys.update(dict.fromkeys(STATE + variable for variable in self._body.space.grids))
            else:
                keys[name if known.find(name) is not None else STATE + name.rstrip("'")] = None
        return [value for key in keys if (value := known.find(key)) is not None]

    def _group(self, known: Frame, values: list[Value]) -> tuple[Index, Index]:
        columns = [column for value in values for column in identity(value)]
        self._budget.hold(known.size * len(columns))
        self._budget.spend(_GROUPING_COST * known.size * len(columns))
        groups, firsts = group(columns)
        return full(groups, known.size), firsts


def _is_doubtful(totals: Numbers, parts: Numbers) -> Mask:
    sizes = np.abs(floats(totals))
    doubtful: Mask = (sizes < _CANCELLED * np.abs(floats(parts))) | (sizes == np.inf)
    return doubtful


def _patched(whole: Sum, cases: Index, part: Sum) -> Sum:
    totals = whole.totals.copy()
    slack = np.zeros(len(totals)) if whole.slack is None else whole.slack.copy()
    totals[cases], slack[cases] = part.totals, 0 if part.slack is None else part.slack
    return Sum(totals, slack)


def _in_order(paths: Paths) -> Frame:
    """Return the variables of one path for each case, as a frame with the cases of the root."""
    if paths.frame.origins is not None:
        places = np.empty(paths.size, np.int64)
        places[paths.origins] = np.arange(paths.size)
        paths = paths.take(places)
    return Frame(paths.size, paths.frame.columns, paths.root)
