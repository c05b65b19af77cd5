"""Evaluate one policy order by order, until an action beats it or no tie is left."""

import math
from dataclasses import dataclass, field
from enum import Enum, auto

import numpy as np

from dpmodel.solver.problem import Problem
from dpmodel.solver.series import next_coefficient, unscaled
from dpmodel.solver.stats import Stopwatch
from dpmodel.system import Floats, Offsets
from dpmodel_core.coefficient import Coefficient
from dpmodel_core.improvement import Contest

# An action's advantage is a rational function of rho. If it vanishes through this order, and at
# these unrelated interest rates as well, it is taken to be zero: a tie that lasts for ever.
PROBE_ORDER = 2
PROBE_RATES = (9.7, 1.07, 0.113, 0.0127, 0.00131, 0.000137)
_SLIGHT_ORDER = 24  # ties that the probes could only just break end here
_MOST_PATIENCE, _PATIENCE_STEP = 16**4, 16
_NEGLIGIBLE = 1e-13  # of the largest reward
_UNMOVED = 1e-8  # a change in values, beside the largest, that near-ties can account for
_SHARP = -30  # log2 of a tolerance, beside the largest reward, within which a tie is beyond doubt


class Outcome(Enum):
    IMPROVED = auto()  # some action beats the policy at `order`
    SETTLED = auto()  # no tie is left that any order could break
    TIED = auto()  # ties remain after `order`, the last that was asked for
    DOUBTFUL = auto()  # doubles could not settle a comparison in `state`


@dataclass
class Verdict:
    outcome: Outcome = Outcome.TIED
    order: int = 0
    sharp_order: int = 0  # the last one through which no tie was in doubt
    state: int = -1
    displaced: int = 0  # the states that improved at `order`
    better: Offsets | None = None
    values: dict[int, Floats] = field(default_factory=dict)  # of the unbeaten orders through 0
    # Gain and bias as the kernels hold them, until the next policy; only if one of them improved.
    stored: dict[int, Floats] = field(default_factory=dict)


class Examiner:
    """Judges one policy after another, and reuses its memory and factors."""

    def __init__(self, problem: Problem, stopwatch: Stopwatch) -> None:
        self.expansion = problem.new_expansion()
        self._problem = problem
        self._contest = Contest(problem.process, problem.threads)
        self._stopwatch = stopwatch
        self._unbeaten: dict[int, Floats] = {}  # the last policy's values, where none improved

    def examine(self, pairs: Offsets, last_order: int, rho: float = 0) -> Verdict:
        """Compare through `last_order`, at least 0. Raises OverflowError."""
        with self._stopwatch.phase("factor"):
            self.expansion.set_policy(pairs, rho)
        self._contest.begin(pairs)
        verdict = Verdict(sharp_order=-self.expansion.degree - 1)
        self._through_bias(verdict)
        if verdict.outcome is Outcome.TIED and rho == 0:
            verdict.stored.clear()
            self._beyond_bias(verdict, pairs, last_order)
        if verdict.outcome is Outcome.IMPROVED:
            verdict.better = self._contest.leaders
        self._unbeaten = verdict.values if rho == 0 else {}
        return verdict

    def be_most_patient(self) -> bool:
        """Replace actions only for leads that could matter. Returns whether that is a change."""
        contest, changed = self._contest, not self._contest.least_bias_lead
        contest.patience, contest.least_bias_lead = _MOST_PATIENCE, _NEGLIGIBLE
        return changed

    def _be_more_patient(self) -> None:
        """Ask for wider leads before an action is replaced.

        An action that trails by less than its tolerance can win at the next order. Its loss then
        adds up over the visits, until it shows and the change is undone.
        """
        if self._contest.patience < _MOST_PATIENCE:
            self._contest.patience *= _PATIENCE_STEP
        else:
            self.be_most_patient()

    def _through_bias(self, verdict: Verdict) -> None:
        """Improve on gain and bias together. Values that are out of range may still show a better
        policy, whose own values are not."""
        expansion, overflowed = self.expansion, False
        while expansion.order < 0:
            with self._stopwatch.phase("substitute"):
                coefficient = expansion.advance()
            if not np.isfinite(coefficient.largest):
                overflowed = True
                break
            self._narrow(verdict, coefficient)
            verdict.stored[coefficient.order] = coefficient.stored()
            if verdict.outcome is not Outcome.IMPROVED:
                overflowed |= not self._record(verdict, coefficient)
            elif verdict.order == coefficient.order and self._is_relapse(coefficient):
                self._be_more_patient()
        if verdict.outcome is not Outcome.IMPROVED and (overflowed or expansion.shortened):
            raise OverflowError

    def _is_relapse(self, coefficient: Coefficient) -> bool:
        """Tell whether the last policy was unbeaten at this order, and had much the same values."""
        earlier = self._unbeaten.get(coefficient.order)
        if earlier is None:
            return False
        stored = np.ldexp(earlier * self._problem.sign, -coefficient.exponent)
        return bool(np.abs(stored - coefficient.stored()).max() <= _UNMOVED * coefficient.largest)

    def _record(self, verdict: Verdict, coefficient: Coefficient) -> bool:
        """Keep a coefficient, if it is within range. The first reward is never discounted."""
        factor = self._problem.sign * (1 + self.expansion.rho)
        try:
            verdict.values[coefficient.order] = unscaled(coefficient, factor)
        except OverflowError:
            return False
        return True

    def _beyond_bias(self, verdict: Verdict, pairs: Offsets, last_order: int) -> None:
        contest, expansion = self._contest, self.expansion
        while contest.contested and expansion.order < last_order:
            with self._stopwatch.phase("substitute"):
                coefficient = next_coefficient(expansion)
            self._narrow(verdict, coefficient)
            if verdict.outcome is Outcome.IMPROVED:
                return
            verdict.state = max(verdict.state, contest.doubt)
            if contest.contested and expansion.order == PROBE_ORDER:
                self._drop_lasting_ties(pairs)
            if expansion.order >= max(PROBE_ORDER, min(_SLIGHT_ORDER, last_order)):
                contest.drop_lasting_ties(keep_slight=False)
        if contest.blurred >= 0 and expansion.order < PROBE_ORDER:
            self._drop_lasting_ties(pairs)
        verdict.state = max(verdict.state, contest.blurred)
        if verdict.state >= 0:
            verdict.outcome = Outcome.DOUBTFUL
        elif not contest.contested:
            verdict.outcome = Outcome.SETTLED

    def _narrow(self, verdict: Verdict, coefficient: Coefficient) -> None:
        contest = self._contest
        with self._stopwatch.phase("improve"):
            contest.narrow(self.expansion)
        if verdict.outcome is Outcome.IMPROVED:
            return
        verdict.order = coefficient.order
        if contest.displaced:
            verdict.outcome, verdict.displaced = Outcome.IMPROVED, contest.displaced
        elif verdict.sharp_order == coefficient.order - 1 and self._is_sharp(coefficient):
            verdict.sharp_order = coefficient.order

    def _is_sharp(self, coefficient: Coefficient) -> bool:
        widest, scale = self._contest.widest, coefficient.exponent - self.expansion.reward_exponent
        return self._contest.doubt < 0 and (widest == 0 or math.log2(widest) + scale <= _SHARP)

    def _drop_lasting_ties(self, pairs: Offsets) -> None:
        with self._stopwatch.phase("probe"):
            discounted = self._problem.new_expansion()
            for rho in PROBE_RATES:
                discounted.set_policy(pairs, rho)
                next_coefficient(discounted)
                self._contest.probe(discounted)
            self._contest.drop_lasting_ties(keep_slight=True)
