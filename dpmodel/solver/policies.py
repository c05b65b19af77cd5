"""Read the policies that callers give."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from dpmodel.errors import ModelError
from dpmodel.mdp import MDP
from dpmodel.mdp.goals import played
from dpmodel.mdp.lots import checked_chances, drawing_states, likeliest
from dpmodel.mdp.objective import Objective
from dpmodel.mdp.system import Floats, Integers
from dpmodel.solver.course import Course
from dpmodel.solver.results import Evaluation

Policy = ArrayLike | str | Evaluation


def course_of(
    mdp: MDP, objective: Objective, policy: Policy | None, chances: ArrayLike | None = None
) -> Course:
    if (policy is None) == (chances is None):
        raise ModelError("give a policy or chances" + ", not both" * (policy is not None))
    if policy is not None and (chances := _chances_in(mdp, policy)) is None:
        return Course(played(mdp, objective), schedule_of(mdp, policy, objective))
    checked, system = checked_chances(mdp, chances), mdp._system
    draws = len(drawing_states(system, checked)) > 0
    return Course(played(mdp, objective), likeliest(system, checked), checked if draws else None)


def schedule_of(mdp: MDP, policy: Policy, objective: Objective) -> Integers:
    """Return the likeliest pairs: one row, or under a horizon perhaps one for each period."""
    if not isinstance(policy, Evaluation):
        return _numbered(mdp, policy, objective)
    if policy.mdp.n_states != mdp.n_states:
        raise ModelError(
            f"the policy is for a model of {policy.mdp.n_states:,} states, not {mdp.n_states:,}"
        )
    same_periods = policy._objective.horizon == objective.horizon
    numbers = policy.policy if same_periods else np.atleast_2d(policy.policy)[0]
    return _numbered(mdp, numbers, objective)


def _numbered(mdp: MDP, policy: ArrayLike | str, objective: Objective) -> Integers:
    rows = policy if isinstance(policy, Sequence | np.ndarray) and np.iterable(policy) else ()
    if objective.horizon is None or isinstance(rows, str) or not len(rows) or not np.ndim(rows[0]):
        return mdp._policy_pairs(policy)
    if len(rows) != objective.horizon:
        raise ModelError(f"the policy has {len(rows)} rows for {objective.horizon} periods")
    return np.array([mdp._policy_pairs(row) for row in rows])


def _chances_in(mdp: MDP, policy: Policy) -> Floats | None:
    """Return the chances of a result that draws lots, or those that `read_policy` gives."""
    if isinstance(policy, Mapping):
        return checked_chances(mdp, policy)  # which says what to give in place of a `mix`
    if isinstance(policy, np.ndarray):
        is_by_pair = policy.shape == (mdp.n_pairs,) and mdp.n_pairs > mdp.n_states
        return policy if is_by_pair and policy.dtype.kind == "f" else None
    if not isinstance(policy, Evaluation) or policy._chances is None:
        return None
    chances = np.zeros(mdp.n_pairs)
    chances[schedule_of(mdp, policy, Objective())] = 1
    for state, lot in policy.mix.items():
        pairs = np.arange(*mdp._held.pair_starts[state : state + 2])
        numbers = mdp._numbers(pairs).tolist()
        if missing := lot.keys() - set(numbers):
            raise ModelError(f"{mdp._notes.states.describe(state)} has no action {min(missing)}")
        chances[pairs] = [lot.get(number, 0) for number in numbers]
    return chances
