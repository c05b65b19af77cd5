"""Evaluate one policy order by order, until an action beats it or no tie is left."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dpmodel.mdp.system import Floats, Integers
from dpmodel.solver import tolerances
from dpmodel.solver.problem import Problem
from dpmodel.solver.series import next_coefficient, true_layers, unscaled
from dpmodel.solver.stats import Stats
from dpmodel.solver.ties import probes
from dpmodel_core.evaluate.coefficient import Coefficient
from dpmodel_core.evaluate.expansion import Expansion
from dpmodel_core.improve.step import ImprovementStep

# While many states improve, an iteration for the bias only cuts its residual by this much.
_ROUGH_ACCURACY = 1e-3
_FEW_SHARE = 1e-3  # of the states
_SETBACKS = 2  # rough evaluations after which no fewer states improved than before


class Layers(NamedTuple):
    """A gain, and a bias or (rho I - Q)^-1 r, each as rows that add up to it. A gain that is
    the same in all states may have one column."""

    gain: Floats
    value: Floats


class Worth(NamedTuple):
    values: dict[int, Floats]
    layers: Layers
    stats: Stats


class Outcome(Enum):
    IMPROVED = auto()  # some action beats the policy at `order`
    SETTLED = auto()  # no tie is left that any order could break
    TIED = auto()  # ties remain after `order`, the last that was asked for
    DOUBTFUL = auto()  # doubles could not settle a comparison in `state`


@dataclass
class Step:
    """What one evaluation and its improvement step found."""

    outcome: Outcome = Outcome.TIED
    order: int = 0
    sharp_order: int = 0  # the last one through which no tie was in doubt
    state: int = -1
    improved: int = 0  # the states that improved at `order`
    better: Integers | None = None
    is_stalled: bool = False  # its bias is unbeaten, or much as that of the last policy
    has_ties_in_bias: bool = False
    log_size: float = math.inf  # log2 of the largest bias; infinite if that is out of range
    values: dict[int, Floats] = field(default_factory=dict)  # of the unbeaten orders through 0
    # Gain and bias as the kernels hold them, until the next policy; only if one of them improved.
    stored: dict[int, Floats] = field(default_factory=dict)


class Evaluator:
    """Takes one policy after another, and reuses its memory and factors."""

    def __init__(self, problem: Problem, expansion: Expansion) -> None:
        self.expansion, self.may_be_rough = expansion, False
        self._problem, self._record = problem, problem.record
        self._unbeaten: dict[int, Floats] = {}  # the last policy's values, where none improved
        self._last_bias: Floats | None = None
        self._pairs: Integers = np.empty(0, np.int64)
        self._worth: Worth | None = None  # of those pairs, if no action beat them through the bias
        self._rough: list[int] = []  # the states that improved after each rough evaluation

    @cached_property
    def _improvement(self) -> ImprovementStep:
        return ImprovementStep(self._problem.process, self._problem.threads)

    def step(self, pairs: Integers, last_order: int, rho: float = 0) -> Step:
        """Compare through `last_order`, at least 0. Raises OverflowError."""
        self._begin(pairs, rho, _ROUGH_ACCURACY if self.may_be_rough else 0)
        self._improvement.begin(pairs)
        step = Step(sharp_order=-self.expansion.degree - 1)
        self._through_bias(step)
        if self.expansion.rough:
            self._rough.append(step.improved)
            setbacks = int(np.count_nonzero(np.diff(self._rough) >= 0))
            self.may_be_rough = step.improved > _FEW_SHARE * len(pairs) and setbacks < _SETBACKS
            if step.outcome is not Outcome.IMPROVED:
                return self.step(pairs, last_order, rho)
        if step.outcome is Outcome.TIED and rho == 0:
            step.stored.clear()
            self._beyond_bias(step, last_order)
        if step.outcome is Outcome.IMPROVED:
            step.better = self._improvement.best
        if self._worth is not None:
            self._worth = self._worth._replace(stats=self._record.stats(self.expansion))
        self._unbeaten = step.values if rho == 0 else {}
        return step

    def worth(self, pairs: Integers, rho: float) -> Worth:
        """Evaluate a policy through the bias, unless that was just done. Raises OverflowError."""
        if self._worth is None or pairs is not self._pairs:
            values, found = {}, {}
            for coefficient in self._expand(pairs, rho):
                values[coefficient.order] = self._true_values(coefficient)
                found[coefficient.order] = coefficient
            self._worth = Worth(values, self._layers(found), self._record.stats(self.expansion))
        return self._worth

    def layers(self, pairs: Integers, rho: float) -> Layers:
        return self._layers({each.order: each for each in self._expand(pairs, rho)})

    def first_order(self, pairs: Integers) -> Floats:
        list(self._expand(pairs, 0))
        return true_layers(next_coefficient(self.expansion), self._problem.sign)

    def _begin(self, pairs: Integers, rho: float, accuracy: float) -> None:
        self._pairs, self._worth, self.expansion.accuracy = pairs, None, accuracy
        self._problem.load(self.expansion)
        self._record.factor(self.expansion, pairs, rho)

    def _expand(self, pairs: Integers, rho: float) -> Iterator[Coefficient]:
        """Yield the coefficients through the bias. The last two stay valid."""
        self._begin(pairs, rho, 0)
        while self.expansion.order < 0:
            with self._record.phase("substitute"):
                coefficient = next_coefficient(self.expansion)
            yield coefficient

    def _true_values(self, coefficient: Coefficient) -> Floats:
        """The first reward is never discounted. Raises OverflowError."""
        problem, growth = self._problem, 1 + self.expansion.rho
        values = unscaled(coefficient, problem.sign * growth)
        if problem.base is not None and coefficient.order == 0:
            values += growth * problem.base.sum(axis=0)
        return values

    def _layers(self, found: dict[int, Coefficient]) -> Layers:
        problem, value = self._problem, true_layers(found[0], self._problem.sign)
        gain = true_layers(found[-1], problem.sign) if -1 in found else np.zeros((1, 1))
        return Layers(gain, value if problem.base is None else np.vstack([problem.base, value]))

    def finds_only_near_ties(self, pairs: Integers) -> bool:
        """Tell whether no action beats a policy in gain or bias by a clear advantage."""
        self._improvement.caution = tolerances.MOST_CAUTION
        step = self.step(pairs, 0)
        return step.outcome in (Outcome.SETTLED, Outcome.TIED)

    @property
    def is_cautious(self) -> bool:
        """Whether near ties have misled the search."""
        return self._improvement.caution > 1

    def allow_rough_after(self, step: Step) -> None:
        self.may_be_rough |= step.improved > _FEW_SHARE * len(self._pairs)

    def be_more_careful(self) -> bool:
        """Stop evaluating roughly, or else be most cautious. Return whether either is new."""
        was_rough, self.may_be_rough = self.may_be_rough and bool(self._rough), False
        return was_rough or self._be_most_cautious()

    def _be_most_cautious(self) -> bool:
        """Replace actions only for advantages that could matter. Return whether that is new."""
        improvement = self._improvement
        if improvement.least_advantage:
            return False
        earned = np.abs(self._problem.system.rewards[self._pairs])
        typical = float(np.median(earned[earned > 0])) if earned.any() else 0.0
        improvement.caution = tolerances.MOST_CAUTION
        improvement.least_advantage = max(tolerances.NEGLIGIBLE * typical, math.ulp(0))
        improvement.least_loss = improvement.least_advantage / tolerances.VISITS
        return True

    def _be_more_cautious(self) -> None:
        if self._improvement.caution < tolerances.MOST_CAUTION:
            self._improvement.caution *= tolerances.CAUTION_STEP
        else:
            self._be_most_cautious()

    def _through_bias(self, step: Step) -> None:
        """Improve on gain and bias together. Values that are out of range may still show a better
        policy, whose own values are not."""
        expansion, overflowed, found = self.expansion, False, {}
        while expansion.order < 0:
            with self._record.phase("substitute"):
                coefficient = expansion.advance()
            if not np.isfinite(coefficient.largest):
                overflowed = True
                break
            self._narrow(step, coefficient)
            found[coefficient.order], step.stored[coefficient.order] = (
                coefficient,
                coefficient.stored(),
            )
            if step.outcome is not Outcome.IMPROVED:
                overflowed |= not self._keep(step, coefficient)
            elif step.order == coefficient.order and self._is_relapse(coefficient):
                self._be_more_cautious()
        if step.outcome is Outcome.IMPROVED:
            step.is_stalled = 0 in found and not expansion.rough and self._is_stalled(found[0])
        elif overflowed or expansion.shortened:
            raise OverflowError
        elif not expansion.rough:
            self._worth, step.is_stalled = Worth(step.values, self._layers(found), Stats()), True
        if not (overflowed or expansion.shortened):
            step.log_size = math.frexp(found[0].largest)[1] + found[0].exponent
        step.has_ties_in_bias = self._improvement.tied > 0

    def _is_stalled(self, bias: Coefficient) -> bool:
        with np.errstate(all="ignore"):
            earlier, self._last_bias = self._last_bias, np.ldexp(bias.stored(), bias.exponent)
            limit = tolerances.STALLED * np.ldexp(bias.largest, bias.exponent)
            return earlier is not None and bool(np.abs(earlier - self._last_bias).max() <= limit)

    def _is_relapse(self, coefficient: Coefficient) -> bool:
        """Tell whether the last policy was unbeaten at this order, and had much the same values."""
        earlier = self._unbeaten.get(coefficient.order)
        if earlier is None:
            return False
        if self._problem.base is not None and coefficient.order == 0:
            earlier = earlier - self._problem.base.sum(axis=0)
        moved = np.ldexp(earlier * self._problem.sign, -coefficient.exponent) - coefficient.stored()
        return bool(np.abs(moved).max() <= tolerances.UNMOVED * coefficient.largest)

    def _keep(self, step: Step, coefficient: Coefficient) -> bool:
        """Keep a coefficient, if it is within range."""
        try:
            step.values[coefficient.order] = self._true_values(coefficient)
        except OverflowError:
            return False
        return True

    def _beyond_bias(self, step: Step, last_order: int) -> None:
        improvement, expansion = self._improvement, self.expansion
        while improvement.tied and expansion.order < last_order:
            with self._record.phase("substitute"):
                coefficient = next_coefficient(expansion)
            self._narrow(step, coefficient)
            if step.outcome is Outcome.IMPROVED:
                return
            step.state = max(step.state, improvement.doubt)
            if step.state >= 0 and self.is_cautious:
                break
            if improvement.tied and expansion.order == tolerances.PROBE_ORDER:
                self._drop_lasting_ties()
            slight_order = min(tolerances.SLIGHT_ORDER, last_order)
            if expansion.order >= max(tolerances.PROBE_ORDER, slight_order):
                improvement.drop_lasting_ties(keep_slight=False)
        if improvement.blurred >= 0 and expansion.order < tolerances.PROBE_ORDER:
            self._drop_lasting_ties()
        step.state = max(step.state, improvement.blurred)
        if step.state >= 0:
            step.outcome = Outcome.DOUBTFUL
        elif not improvement.tied:
            step.outcome = Outcome.SETTLED

    def _narrow(self, step: Step, coefficient: Coefficient) -> None:
        improvement = self._improvement
        with self._record.phase("improve"):
            improvement.narrow(coefficient)
        if step.outcome is Outcome.IMPROVED:
            return
        step.order = coefficient.order
        if improvement.improved:
            step.outcome, step.improved = Outcome.IMPROVED, improvement.improved
        elif step.sharp_order == coefficient.order - 1 and self._is_sharp(coefficient):
            step.sharp_order = coefficient.order

    def _is_sharp(self, coefficient: Coefficient) -> bool:
        widest = self._improvement.widest
        scale = coefficient.exponent - self.expansion.reward_exponent
        limit = math.log2(tolerances.SHARP) + math.log2(coefficient.unit) - scale
        return self._improvement.doubt < 0 and (widest == 0 or math.log2(widest) <= limit)

    def _drop_lasting_ties(self) -> None:
        with self._record.phase("probe"):
            for discounted in probes(self._problem, self._pairs):
                self._improvement.probe(discounted)
            self._improvement.drop_lasting_ties(keep_slight=True)
