"""A policy beside the optimum, and the states where it loses most."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from dpmodel.analysis.occupancy import occupancy
from dpmodel.analysis.pages.comparison import comparison_page
from dpmodel.analysis.pages.wording import action_text, measure_text, worth_names
from dpmodel.analysis.play import Play
from dpmodel.analysis.regret import Regret, Shortfall, loss_from, regret
from dpmodel.analysis.start import Start, find_start
from dpmodel.analysis.summary import report_means
from dpmodel.errors import ModelError
from dpmodel.mdp.actions import distinct_actions
from dpmodel.mdp.constraints import Constraint
from dpmodel.mdp.names import Column
from dpmodel.mdp.objective import Objective
from dpmodel.mdp.system import Floats, Integers
from dpmodel.solver import Evaluation, Solution, evaluate
from dpmodel.solver.evaluation import report_mean
from dpmodel.solver.options import whole_number
from dpmodel.text.page import count_text, number_text, plain_text

if TYPE_CHECKING:
    import pandas

SHOWN = 10  # states, unless the reader asks for more
_ACCOUNTED_FOR = 1 - 1e-6
_MET = 1e-8  # of a bound: a mean that passes it by less is taken to meet it


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """An `evaluation` beside the `solution`, as seen from the state `start`.

    `loss` is the gain (`order` -1) or the value (`order` 0) that the policy gives up; at a degree
    above 1 it may be of a lower order. It is positive when the policy is worse, whether rewards
    are maximised or minimised. `n_different` counts the states in which the two act differently,
    and `worst` holds those where the policy loses most. `reports` and `optimal_reports` are the
    long-run means.
    """

    solution: Solution
    evaluation: Evaluation
    name: str
    start: int
    order: int
    loss: float
    n_different: int
    worst: tuple[Shortfall, ...]
    reports: dict[str, float]
    optimal_reports: dict[str, float]
    _regret: Regret
    _shares: Floats | None
    _steps: Floats | None = None  # an older pickle has only the shares
    _bounded: tuple[float, ...] = ()  # the policy's mean for each of the solution's constraints

    @property
    def violated(self) -> tuple[str, ...]:
        """The solution's constraints that the policy does not meet."""
        both = zip(self.solution._objective.constraints, self._bounded, strict=True)
        return tuple(str(constraint) for constraint, mean in both if _breaks(constraint, mean))

    @property
    def _visits(self) -> Floats | None:
        return self._shares if self._steps is None else self._steps

    def to_frame(self) -> "pandas.DataFrame":
        """Return the policy's pandas table, with the optimum and the loss in each state."""
        return self.evaluation._frame(self._extra_columns())

    def __str__(self) -> str:
        return plain_text(comparison_page(self))

    def __repr__(self) -> str:
        return (
            f"<Comparison: {self.name} loses {number_text(self.loss)} in "
            f"{measure_text(self.solution, self.order)}, and differs in "
            f"{count_text(self.n_different, 'state')}>"
        )

    def _extra_columns(self) -> dict[str, Column]:
        """A dot keeps these headings apart from any name in a model."""
        best, losses = self.solution, self._regret
        return {
            "optimal.action": _action_texts(best),
            **{f"optimal.{name}": getattr(best, name) for name in worth_names(best)},
            "loss.order": np.where(losses.amounts != 0, losses.orders, np.array(None)),
            "loss.amount": losses.amounts,
        }


def compare(
    solution: Solution,
    policy: Evaluation | ArrayLike | str,
    *,
    name: str | None = None,
    start: Start = None,
    top: int = SHOWN,
    threads: int | None = None,
) -> Comparison:
    """Put a policy beside a solution, under the solution's criterion.

    `policy` is the name of a `policy` block, action numbers, a chance for each pair, or an
    evaluation; `name` is what to call it.
    `start` is a state's number or a dict of its variables. `top` is the most states to
    keep in `worst`.
    """
    if not isinstance(solution, Solution):
        raise ModelError(f"compare takes what solve returns, not {solution!r:.60}")
    top = whole_number("top", top, 0)
    state = find_start(solution.mdp, start)
    other = _evaluated(solution, policy, threads)
    order, loss = loss_from(solution, other, state, last=-1)
    losses, found = regret(solution, other), occupancy(other, state)
    ranking = _worst_first(losses, found.visits if solution.value is None else None, loss)
    differs = Play.of(solution).differs_from(Play.of(other))
    return Comparison(
        solution=solution,
        evaluation=other,
        name=name or (policy if isinstance(policy, str) else "policy"),
        start=state,
        order=order,
        loss=loss,
        n_different=int(np.count_nonzero(differs)),
        worst=tuple(
            Shortfall(
                s,
                other.action(s),
                solution.action(s),
                int(losses.orders[s]),
                float(losses.amounts[s]),
                None if found.shares is None else float(found.shares[s]),
            )
            for s in ranking[:top].tolist()
        ),
        reports=found.reports,
        optimal_reports=report_means(solution, state),
        _regret=losses,
        _shares=found.shares,
        _steps=found.visits,
        _bounded=tuple(
            report_mean(other, c.report, solution.mdp.initial)
            for c in solution._objective.constraints
        ),
    )


def _evaluated(
    solution: Solution, policy: Evaluation | ArrayLike | str, threads: int | None
) -> Evaluation:
    objective = solution._objective
    if isinstance(policy, Evaluation):
        if policy.mdp is not solution.mdp:
            raise ModelError("the policy was evaluated for another model: pass its `.policy`")
        if _measure(policy._objective) == _measure(objective):
            return policy
        policy = policy.policy if policy._chances is None else policy._chances
    numbers: dict[str, Any] = {
        name: value
        for name in ("order", "discount", "horizon")
        if (value := getattr(objective, name)) is not None
    }
    criterion = None if numbers else objective.criterion
    goal: dict[str, Any] = {"until": objective.until, "reach": objective.reach}
    return evaluate(solution.mdp, policy, criterion, threads=threads, **numbers, **goal)


def _measure(objective: Objective) -> tuple[object, ...]:
    """Return all that a policy's worth depends on."""
    return str(objective), objective.until, objective.reach


def _breaks(constraint: Constraint, mean: float) -> bool:
    excess = (mean - constraint.bound) * (1 if constraint.at_most else -1)
    return excess > _MET * (abs(constraint.bound) or 1)


def _worst_first(losses: Regret, visits: Floats | None, gain_lost: float) -> Integers:
    """Rank the states that lose: by their cost per period, then by order, then by amount.

    If those costs do not add up to the gain lost, the rest went in steps that cannot be undone,
    in states which are then left for good; those come first.
    """
    states = np.flatnonzero(losses.amounts > 0)
    orders, amounts = losses.orders[states], losses.amounts[states]
    if visits is None:
        return states[np.lexsort((-amounts, orders))]
    costs = np.where(orders == 0, visits[states] * amounts, 0)
    fatal = (orders < 0) & (costs.sum() < gain_lost * _ACCOUNTED_FOR)
    return states[np.lexsort((-amounts, orders, -costs, ~fatal))]


def _action_texts(solution: Solution) -> Column:
    mdp, pairs = solution.mdp, solution._pairs
    if mdp._notes.actions is None:
        return mdp._policy_numbers(pairs)
    actions, places = distinct_actions(mdp, pairs)
    return np.array([action_text(mdp, action) for action in actions])[places]
