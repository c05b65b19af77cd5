"""What `solve` and `evaluate` return."""

import math
import operator
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from dpmodel.errors import ModelError, import_extra
from dpmodel.mdp import MDP
from dpmodel.mdp.goals import arrival
from dpmodel.mdp.lots import CHANCE, drawing_states
from dpmodel.mdp.names import Action, Column, Value
from dpmodel.mdp.objective import Objective
from dpmodel.mdp.system import Flags, Floats, Integers
from dpmodel.solver.certify.certificate import Certificate
from dpmodel.solver.certifying import certificate_of, certify_policy
from dpmodel.solver.course import Course
from dpmodel.solver.in_time import series_in_time
from dpmodel.solver.prices import Attained
from dpmodel.solver.residuals import residuals
from dpmodel.solver.rivals import differences, priced_differences, staged_rivals
from dpmodel.solver.series import Series
from dpmodel.solver.staged.rivals import Rivals
from dpmodel.solver.staged.series import StagedSeries
from dpmodel.solver.stats import Stats
from dpmodel.solver.tables import policy_columns
from dpmodel.solver.ties import Differences
from dpmodel.solver.tolerances import DEFAULT_MAX_ORDER

if TYPE_CHECKING:
    import pandas

    from dpmodel.solver.exact import Proof


class Evaluation:
    """A policy and its worth in each state, in the sign in which the rewards were written."""

    def __init__(
        self,
        mdp: MDP,
        objective: Objective,
        course: Course,
        series: Series,
        value: Floats | None,
        stats: Stats,
        in_time: Series | None = None,
    ) -> None:
        """`series` counts the course's steps. Give `in_time` if that is known too."""
        self._mdp = mdp
        self._objective = objective
        self._course = course
        self._schedule = course.likeliest  # for a horizon, a row for each period
        self._pairs: Integers = np.atleast_2d(course.likeliest)[0]
        if in_time is not None:
            self._in_time = in_time
        self._series = series
        self._value = value
        self._stats = stats
        self._coefficients: dict[int, Floats] = {}

    @property
    def mdp(self) -> MDP:
        """The decision process."""
        return self._mdp

    @property
    def criterion(self) -> str:
        """The criterion as a model writes it, such as "blackwell" or "discounted(0.9)"."""
        return str(self._objective)

    @property
    def minimize(self) -> bool:
        """Whether small rewards are good."""
        return self._objective.minimize

    @cached_property
    def policy(self) -> Integers:
        """One action number for each state; for a horizon, one row for each period.

        Where lots are drawn, it is the likeliest.
        """
        return self._mdp._policy_numbers(self._schedule)

    @cached_property
    def mix(self) -> dict[int, dict[int, float]]:
        """For each state where the policy draws lots, the chance of each action number."""
        if (chances := self._chances) is None:
            return {}
        mdp = self._mdp
        pairs = mdp._system.pairs_of(drawing_states(mdp._system, chances))
        pairs = pairs[chances[pairs] > 0]
        mix: dict[int, dict[int, float]] = {}
        columns = mdp.pair_states[pairs], mdp._numbers(pairs), chances[pairs]
        for state, number, chance in zip(*(column.tolist() for column in columns), strict=True):
            mix.setdefault(state, {})[number] = chance
        return mix

    @property
    def gain(self) -> Floats:
        """The coefficient of order -1: up to degree 1, the long-run reward per unit of time."""
        return self.coefficient(-1)

    @property
    def bias(self) -> Floats:
        """The coefficient of order 0: up to degree 1, the total reward beyond the gain."""
        return self.coefficient(0)

    @property
    def value(self) -> Floats | None:
        """The discounted, total or horizon value; None under the other criteria."""
        return self._value

    @property
    def degree(self) -> int:
        """The longest chain of recurrent classes. Coefficients below `-degree` are zero."""
        return self._in_time.degree

    @cached_property
    def stats(self) -> Stats:
        """The policies tried, the classes and the method each took, residuals and times."""
        classes = self._stats.classes
        if not classes and isinstance(self._series, StagedSeries):
            classes = self._series.routes(self._objective.criterion)
        return replace(
            self._stats,
            classes=classes,
            residuals=residuals(
                self._course, self._objective, self._series, self._in_time, self._value
            ),
        )

    def coefficient(self, n: int) -> Floats:
        """Return the coefficient of rho**n in V(rho) = (rho I - Q)^-1 r, for any whole n."""
        try:
            order = operator.index(n)
        except TypeError:
            raise ModelError(f"an order must be a whole number, not {n!r}") from None
        if order not in self._coefficients:
            self._coefficients[order] = self._in_time.floats(order)
        return self._coefficients[order]

    def action(self, index: int | None = None, /, **values: Value) -> Action:
        """Return the action in a state, given by number or by variables; else the initial one.

        For a horizon, it is the action of the first period.
        """
        return self._mdp._action(int(self._pairs[self._mdp._find_state(index, values)]))

    def to_frame(self) -> "pandas.DataFrame":
        """Return a pandas table with a row for each state: variables, action and worth.

        If the policy draws lots, the action is the likeliest, and a last column has its chance.
        """
        return self._frame({})

    def _frame(self, extra: dict[str, Column]) -> "pandas.DataFrame":
        table = self._table() | extra
        if (chances := self._chances) is not None:
            table[CHANCE] = chances[self._pairs]
        frame: pandas.DataFrame = import_extra("pandas", "pandas").DataFrame(table)
        return frame

    def __repr__(self) -> str:
        name = "gain" if self._value is None else "value"
        worth = getattr(self, name)[self._mdp.initial]
        return (
            f"<{type(self).__name__}: {self._headline()}, {self._mdp.n_states:,} states, "
            f"{name} {worth:.6g} from the initial state>"
        )

    def _headline(self) -> str:
        return self.criterion

    @cached_property
    def _course(self) -> Course:
        """An older pickle has none."""
        return Course(self._mdp, self._schedule)

    @cached_property
    def _in_time(self) -> Series:
        return series_in_time(self._course.mdp, self._course.pairs, self._series)

    @property
    def _played(self) -> MDP:
        """The process whose paths stop at the goal, if there is one."""
        return self._course.played

    @cached_property
    def _arrived(self) -> Flags | None:
        return arrival(self._mdp, self._objective)

    @property
    def _chances(self) -> Floats | None:
        return self._course.chances

    def _differences(self, rivals: Integers, last_order: int = DEFAULT_MAX_ORDER) -> Differences:
        if self._staged_rivals is not None:
            return self._staged_rivals.differences(rivals, last_order)
        return differences(
            self._course, self._objective, self._series, self._in_time, rivals, last_order
        )

    @cached_property
    def _staged_rivals(self) -> Rivals | None:
        if not isinstance(self._series, StagedSeries):
            return None
        return staged_rivals(self._course, self._objective, self._series, self._value)

    def _contenders(self) -> Integers:
        """Return pairs among which are all that tie with the policy's, or beat them."""
        staged = self._staged_rivals
        return np.arange(self._mdp.n_pairs) if staged is None else staged.contenders()

    def _table(self) -> dict[str, Column]:
        """Return the columns: state variables, `action`, arguments, then the worth."""
        worth = {"value": self._value} if self._value is not None else self._gain_and_bias()
        return {**policy_columns(self._mdp, self._pairs), **worth}

    def _gain_and_bias(self) -> dict[str, Floats]:
        return {"gain": self.gain, "bias": self.bias}


class Solution(Evaluation):
    """An optimal policy, its worth, and how far its optimality was established."""

    _certificate: Certificate | None = None  # a pickle of the first release has none
    _limits: tuple[Attained, ...] = ()

    def __init__(
        self,
        *evaluation: Any,
        order: float | None,
        certificate: Certificate,
        exact: "Proof | None" = None,
        limits: tuple[Attained, ...] = (),
    ) -> None:
        super().__init__(*evaluation)
        self._limits = limits
        self._certificate = certificate
        self._order = order
        self._exact = exact

    @property
    def order(self) -> float | None:
        """Optimality holds through this order: math.inf for Blackwell, None with no orders."""
        return self._order

    @property
    def certificate(self) -> Certificate:
        """Proved bounds on the optimal `value`, or on the optimal gain where there is none."""
        if self._certificate is None:
            self._certificate = (
                certificate_of(self._exact)
                if self._exact is not None
                else certify_policy(self._played, self._objective, self._schedule, None)
            )
        return self._certificate

    @cached_property
    def undecided(self) -> Integers:
        """The states where another action is shown neither to be worse nor to be the same."""
        found = self._differences(self._contenders())
        distinct = ~self._played._are_alike(found.rivals, self._pairs[found.states])
        return np.unique(found.states[distinct & ~(found.amounts < 0)])

    @property
    def prices(self) -> dict[str, float]:
        """By how much the gain or value at the start improves, per unit that a bound is eased."""
        return {str(limit.constraint): limit.price for limit in self._limits}

    @property
    def exact(self) -> "Proof | None":
        """The proof and the fractions, after `solve(..., exact=True)`."""
        return self._exact

    def _differences(self, rivals: Integers, last_order: int = DEFAULT_MAX_ORDER) -> Differences:
        """Under constraints, the actions are charged for their reports at the prices."""
        if not self._limits:
            return super()._differences(rivals, last_order)
        return priced_differences(self._course, self._objective, self._limits, rivals)

    def _headline(self) -> str:
        if not self._stats.warnings:
            return self.criterion
        reached = "" if self._order in (None, math.inf) else f" at order {self._order}"
        return f"{self.criterion} (stopped{reached})"
