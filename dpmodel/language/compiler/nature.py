"""Runs nature once from each state that an action can leave, and puts the two steps together."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dpmodel import syntax
from dpmodel.language.compiler.bodies import Body, net_leaks
from dpmodel.language.compiler.faults import Fault, first
from dpmodel.language.compiler.pairs import Pairs, Results, reported
from dpmodel.language.compiler.ragged import CHUNK, Index, counting, starts_of, sum_by, unroll
from dpmodel.language.compiler.rows import RowCollector, Rows
from dpmodel.language.compiler.sharing import runner
from dpmodel.language.compiler.space import States
from dpmodel.language.compiler.sums import REWARD, Sum
from dpmodel.language.compiler.values import Numbers
from dpmodel.mdp.system import Indices
from dpmodel_core.tables.columns import unroll_from
from dpmodel_core.tables.keys import KeyTable

_POST_STATE_BYTES = 56  # a key, its slots, a reward and a row
_ENTRIES = 4 * CHUNK  # in the rows that are mixed at one go
_ENTRY_COST = 8  # of mixing one, in simple operations


class Nature:
    """The actions' rows lead to post-decision states, which are numbered as they are met."""

    def __init__(self, body: Body, states: States) -> None:
        self._body, self._states = body, states
        self._arithmetic, self._budget = body.evaluator.arithmetic, body.evaluator.budget
        self._post_states = KeyTable(1)
        pays = any(isinstance(node, syntax.Reward) for node in body.owner.walk())
        self.earns = [REWARD] * pays + reported([body.owner])

    def number(self, codes: Index) -> Indices:
        """Return the post-decision states that have these codes."""
        numbers, new = self._post_states.add(codes[np.newaxis])
        self._budget.keep(_POST_STATE_BYTES * len(new), "the states that its actions leave")
        return numbers

    def follow(self, pairs: Pairs) -> Pairs:
        """Return the pairs with rows that lead to states. Their results are changed in place."""
        moves, results = pairs.rows, pairs.results
        after, rows = self._run(pairs)
        owners = unroll(np.diff(moves.starts))[0]

        def mean(amounts: Numbers) -> Numbers:
            return sum_by(owners, moves.weights * amounts[moves.targets], len(moves.leaks))

        for name in self.earns:
            _add_by_row(results, name, after.earned(name).weighted(mean))
        if (
            (np.diff(moves.starts) == 1).all()
            and (moves.weights == 1).all()
            and not moves.leaks.any()
        ):
            numbers = after.row_numbers[moves.targets]  # each pair leads to one for sure
        else:
            leaks = rows.leaks[after.row_numbers]
            stopped = np.maximum(moves.leaks, 0) + mean(np.maximum(leaks, 0))
            grown = np.maximum(-moves.leaks, 0) + mean(np.maximum(-leaks, 0))
            self._check_finite(grown, "the sum of the weights")
            numbers, rows = self._mix(moves, after.row_numbers, rows, net_leaks(stopped, grown))
        for part in _slices(len(results.row_numbers)):
            results.row_numbers[part] = numbers.take(results.row_numbers[part])
        for totals in (results.rewards, *results.reports.values()):
            self._check_finite(totals, "the sum of the rewards or reports")
        return replace(pairs, rows=rows)

    def _check_finite(self, totals: Numbers, what: str) -> None:
        if not self._arithmetic.exact and not np.isfinite([totals.min(), totals.max()]).all():
            raise Fault(f"{what} of an action and of nature must be finite")

    def _run(self, pairs: Pairs) -> tuple[Results, Rows]:
        count, body = len(self._post_states), self._body
        self._budget.keep(8 * count * len(pairs.results.reports), "its reports")
        results = Results(count, pairs.results.reports, self.earns, self._arithmetic)
        rows = RowCollector(count, self._budget, self._arithmetic.exact)
        run = runner(body, count)
        for post_states in counting(count):
            frame = body.space.frame(self._post_states.keys(post_states)[0])
            try:
                for part, effects in self._budget.in_chunks(run, frame, run):
                    numbers = rows.add_effects(effects, effects.targets)
                    results.record(post_states[part], effects, numbers)
                    self._budget.advance("compiling nature", int(post_states[part][-1]) + 1, count)
            except Fault as fault:
                if fault.frame is not None and fault.case is not None:
                    post_state = post_states[fault.frame.origins_in(frame)[fault.case]]
                    fault.after = self._pair_that_leaves(post_state, pairs)
                raise
        return results, rows.finish()

    def _pair_that_leaves(self, post_state: int, pairs: Pairs) -> str:
        entry = first(pairs.rows.targets == post_state)
        row = pairs.rows.starts.searchsorted(entry, side="right") - 1
        pair = first(pairs.results.row_numbers == row)
        state = pairs.starts.searchsorted([pair], side="right") - 1
        return f"{pairs.names.action(pair)} in state {self._states.frame(state).explain(0)}"

    def _mix(
        self, moves: Rows, row_of: Indices, rows: Rows, leaks: Numbers
    ) -> tuple[Indices, Rows]:
        """Multiply the actions' rows by nature's, where target `m` has row `row_of[m]`."""
        mixed = RowCollector(len(leaks), self._budget, self._arithmetic.exact)
        numbers = np.empty(len(leaks), np.int32)
        taken = row_of[moves.targets]
        lengths = np.diff(rows.starts)[taken]
        ends = starts_of(lengths)[moves.starts]  # of each move's products, were they end to end
        self._budget.foresee(_ENTRY_COST * float(ends[-1]))
        low = 0
        while low < len(leaks):
            high = max(low + 1, int(ends.searchsorted(ends[low] + _ENTRIES, side="right")) - 1)
            self._budget.check_memory(64 * float(ends[high] - ends[low]), "the paths of one pair")
            self._budget.tally(_ENTRY_COST * int(ends[high] - ends[low]))
            entries = slice(moves.starts[low], moves.starts[high])
            owners, places = unroll_from(rows.starts[taken[entries]], lengths[entries])
            weights = moves.weights[entries][owners] * rows.weights[places]
            origins = np.arange(high - low).repeat(np.diff(ends[low : high + 1]))
            numbers[low:high] = mixed.add(origins, rows.targets[places], weights, leaks[low:high])
            self._budget.advance("joining actions to nature", high, len(leaks))
            low = high
        return numbers, mixed.finish()


def _slices(size: int) -> Iterator[slice]:
    return (slice(start, start + CHUNK) for start in range(0, size, CHUNK))


def _add_by_row(results: Results, name: str, by_row: Sum) -> None:
    """Add to each pair its row's amount, with no temporary array as long as the pairs."""
    if by_row.totals.any():
        for part in _slices(len(rows := results.row_numbers)):
            results.totals(name)[part] = (
                results.earned(name, part).plus(by_row.at(rows[part])).totals
            )
